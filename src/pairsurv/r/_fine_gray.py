"""Fine and Gray's regression beside survival and mets, and Gray's test beside cmprsk."""

from dataclasses import replace

import numpy as np

from pairsurv._types import Floats
from pairsurv.inference._fit import record
from pairsurv.models._causes import has_cause
from pairsurv.models.cifreg._censoring import crossed
from pairsurv.models.cifreg._result import CifRegFit
from pairsurv.models.survdiff._result import SurvDiff
from pairsurv.r._comparison import Ledger
from pairsurv.r._margins import ITERATED, check_design
from pairsurv.r._script import Script

_MOST_WRITTEN_OUT = 1_000_000  # rows
_MOST_TIED = 1e-4  # the share of the rows that have the cause at the time of a typical event
# In standard errors. mets's curves of censoring differ a little from ours where a group's follow-up ends.
_NEAR = 0.02
_WITHOUT_WEIGHTS = 0.25
_SE_SHARE = 0.02


def check_gray(ledger: Ledger, script: Script, test: SurvDiff) -> None:
    frame = record(test).frame
    if record(test).robust or not frame.weights_are_counts or frame.weights.sum() > _MOST_WRITTEN_OUT:
        ledger.skip("chi-square", "cmprsk takes neither clusters nor weights, but for small counts.", test.statistic)
        return
    assert test.cause is not None
    ledger.require("cmprsk")
    script.load("fine_gray")
    script.margin(frame, "margin", None)
    script.margin(replace(frame, sides=(frame.extras["strata"],)), "blocks", None)
    script.run(f"people <- as_people(margin$table, data$state1, {script.text([test.cause])})")
    theirs = script.value(f"gray_statistic(people, blocks$table$stratum, {test.rho!r})")
    ledger.close("chi-square", test.statistic, theirs, ITERATED, 1)


def check_cifreg(ledger: Ledger, script: Script, fit: CifRegFit) -> None:
    frame = record(fit).frame
    (times,) = frame.times
    if not len(fit.coef()) or not np.isfinite(fit.coef()).all():
        ledger.skip("estimates", "The comparison is of coefficients, and needs an estimate of each.")
        return
    script.load("fine_gray")
    model = script.margin(frame, "margin", "breslow")
    script.margin(replace(frame, sides=(frame.extras["censoring"],)), "groups", None)
    script.run(
        "design <- suppressWarnings(cox(margin))\n"
        f"people <- with_design(as_people(margin$table, data$state1, {script.text([fit.cause])}), design)\n"
        "people$group <- groups$table$stratum"
    )
    counts = fit.glance().iloc[0]
    ours = [fit.n, counts["n_event"], counts["n_competing"]]
    same = ledger.count(
        "rows, events and competing events", ours, script.value("c(nrow(people), tabulate(people$status, 2))")
    )
    recoding = check_design(ledger, frame.sides[0], model, script.value("design_values(design$x, margin$table)"), True)
    if not same or recoding is None:
        return
    _, n_tied = np.unique(times.time[has_cause(times, fit.cause)], return_counts=True)
    is_weighted = bool(np.ptp(frame.weights))
    se = np.sqrt(np.square(fit.influence().to_numpy().T * frame.weights).sum(axis=1))

    stratum = frame.sides[0].design.stratum
    name = "coefficients, by survival's finegray"
    if is_weighted or counts["n_competing"] * len(n_tied) > _MOST_WRITTEN_OUT:
        ledger.skip(name, f"It is compared without weights, and on up to {_MOST_WRITTEN_OUT:,} written-out rows.")
    elif crossed(stratum, frame.extras["censoring"].design.stratum).max() > stratum.max():
        ledger.skip(
            name, "finegray writes out a group's rows only for its own events, and these groups share a stratum."
        )
    else:
        with ledger.attempt(name):
            ledger.check(name, fit.coef(), recoding @ script.value("survival_fine_gray(people)"), ITERATED * se)
    name = "coefficients, by mets"
    if n_tied @ (n_tied - 1) > _MOST_TIED * n_tied.sum() * fit.n:
        ledger.skip(name, "mets takes tied times in the order of the rows, and here many are tied.")
        return
    with ledger.attempt(name):
        _check_with_mets(ledger, script, fit, recoding, (_WITHOUT_WEIGHTS if is_weighted else _NEAR) * se)


def _check_with_mets(ledger: Ledger, script: Script, fit: CifRegFit, recoding: Floats, tolerance: Floats) -> None:
    frame = record(fit).frame
    ledger.require("mets")
    theirs = script.value("mets_fine_gray(people)")
    ledger.check("coefficients, by mets", fit.coef(), recoding @ theirs["coef"], tolerance)
    is_sandwich = fit.glance()["se_method"][0] == "influence" and not record(fit).corrected
    has_our_units = (frame.cluster is None) == (script.cluster() is None)
    if (frame.weights != 1).any():
        ledger.depart("weights", "mets leaves the weights out of its curves of censoring.")
    elif is_sandwich and has_our_units and np.array_equal(recoding, np.eye(len(recoding))):
        ledger.close("standard errors, by mets", fit.se(), theirs["se"], _SE_SHARE)
        return
    ledger.skip("standard errors", "They are compared only where both are the plain, unweighted sandwich.")
