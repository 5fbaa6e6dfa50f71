"""Fits to competing risks beside those of survival and mets."""

import numpy as np
import pandas as pd

from pairsurv._errors import DataWarning, silenced
from pairsurv._types import Floats
from pairsurv.inference._fit import Fit, record
from pairsurv.inference._units import Units
from pairsurv.models.cifreg._result import CifRegFit
from pairsurv.models.cuminc2._entered_margin import PairIncidenceFit
from pairsurv.models.cuminc2._result import CumInc2
from pairsurv.models.liability._result import LiabilityFit
from pairsurv.models.survdiff._result import SurvDiff
from pairsurv.models.survfit._incidence import IncidenceFit
from pairsurv.models.survfit._turnbull import TurnbullFit
from pairsurv.r._comparison import Ledger
from pairsurv.r._fine_gray import check_cifreg, check_gray
from pairsurv.r._liability import check_liability
from pairsurv.r._margins import CORRECTED, EXACT
from pairsurv.r._script import Script

# survival holds the influence of every row on every time that is compared.
_MOST_INFLUENCES = 4_000_000
_TOO_MANY = f"R's memory for this grows with a group's rows times its times, and the limit is {_MOST_INFLUENCES:,}."
_ONE_PROCESS = (
    "mets follows a pair as one process, which is consistent only if both members have one censoring time. Here they "
    "have not, or the pairs have weights."
)


def check_special_fit(ledger: Ledger, script: Script, fit: Fit) -> bool:
    """Compare a fit whose rows or status are read by other rules than usual. Return False for any other fit."""
    source = record(fit).frame.source
    if isinstance(fit, TurnbullFit):
        ledger.skip("estimates", "survival stops its search for Turnbull's estimate well short of the maximum.")
    elif isinstance(fit, LiabilityFit):
        with ledger.attempt("all else"):
            check_liability(ledger, script, fit)
    elif isinstance(fit, PairIncidenceFit) or (
        isinstance(fit, CumInc2) and isinstance(fit.margins[0], PairIncidenceFit)
    ):
        ledger.skip("estimates and standard errors", "R has no counterpart for the weights of pairs who enter late.")
    elif isinstance(fit, IncidenceFit) and len(source.outcomes) > 1:
        ledger.skip("estimates and standard errors", "This is a margin of cuminc2(). Compare that fit.")
    elif isinstance(fit, IncidenceFit | CumInc2):
        with ledger.attempt("all else"):
            if script.select_rows(source.weights[source.used[0]], keeps_lone=isinstance(fit, CumInc2)):
                if isinstance(fit, CumInc2):
                    _check_pairs(ledger, script, fit)
                else:
                    _check_one(ledger, script, fit)
    elif isinstance(fit, CifRegFit) or (isinstance(fit, SurvDiff) and fit.cause is not None):
        with ledger.attempt("all else"):
            if script.select_rows(source.weights[source.used[0]]):
                if isinstance(fit, CifRegFit):
                    check_cifreg(ledger, script, fit)
                else:
                    check_gray(ledger, script, fit)
    else:
        return False
    return True


def _check_curves(
    ledger: Ledger, script: Script, name: str, fit: Fit, ours: pd.DataFrame, rows: str, pick: str
) -> None:
    """``ours`` is one group's prediction, ``rows`` that group in R, and ``pick`` R's columns for its causes."""
    frame = record(fit).frame
    times = np.unique(ours.iloc[:, 0])
    withheld = _TOO_MANY if script.probe(f"nrow({rows})")[0] * len(times) > _MOST_INFLUENCES else ""
    if record(fit).corrected or fit.glance()["se_method"][0] != "influence":
        withheld = CORRECTED if record(fit).corrected else "This fit's errors are not the influence function's."
    counts = Units.of(frame, rows_are_units=record(fit).robust).are_counts
    options = f"counts = {str(counts).upper()}, errors = {str(not withheld).upper()}"
    theirs = script.value(
        f"lapply(aalen_johansen({rows}, {_given(script, times)}, {options}), function(x) c(x[, {pick}]))"
    )
    ledger.check(name, ours["estimate"], theirs["estimate"], EXACT)
    if withheld:
        ledger.skip(f"se of {name}", withheld)
    else:
        known = ours["se"].notna().to_numpy()
        ledger.check(f"se of {name}", ours["se"][known], theirs["se"][known], 100 * EXACT)


def _given(script: Script, times: Floats) -> str:
    """Give the times to R, and return the name of their variable."""
    name = f"times{len(script.inputs)}"
    script.give(**{name: times})
    return name


def _groups(ledger: Ledger, script: Script, fit: Fit, table: str) -> list[str]:
    """The labels of the groups, or none if R's differ."""
    names = list(record(fit).frame.sides[0].encoder.strata)
    same = len(names) == 1 or ledger.labels(
        "strata with the same label", names, script.value(f"levels({table}$stratum)")
    )
    return names if same else []


def _rows_of_group(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table[table["strata"] == name] if name else table


def _check_one(ledger: Ledger, script: Script, fit: IncidenceFit) -> None:
    frame = record(fit).frame
    script.margin(frame, "margin", None)
    entry = "" if frame.times[0].entry is None else ", entry = y[, 1]"
    script.run(
        f"people <- transform(margin$table, time = y[, ncol(y) - 1]{entry}, state = data$state1, "
        f"unit = {'data$row' if Units.of(frame).of_row is None else 'cluster'})"
    )
    same = ledger.count("rows used", fit.n, script.value("nrow(people)"))
    same &= ledger.labels("causes with the same label", list(fit.causes), script.value("levels(people$state)[-1]"))
    if not same:
        return
    table = fit.tidy().rename(columns={"std_error": "se"})
    for k, name in enumerate(_groups(ledger, script, fit, "people")):
        ledger.prefix = f"{name}: " if name else ""
        _check_curves(
            ledger,
            script,
            "incidence",
            fit,
            _rows_of_group(table, name),
            f"people[as.integer(people$stratum) == {k + 1}, ]",
            "TRUE",
        )


def _check_pairs(ledger: Ledger, script: Script, fit: CumInc2) -> None:
    frame = record(fit).frame
    counts = fit.glance().iloc[0]
    common = counts["margins"] == "common"
    if common:
        script.run(
            "both <- merge_ties(c(data$y1, data$y2))\n"
            "data$y1 <- both[seq_len(nrow(data))]\ndata$y2 <- both[-seq_len(nrow(data))]"
        )
    script.margin(frame, "margin", None)
    script.run(
        "pairs <- transform(margin$table, time1 = y[, 1], time2 = data$y2[, 1], state1 = data$state1, "
        f"state2 = {'second' if frame.source.pairs else 'data'}$state2, "
        "present1 = !is.na(y), present2 = !is.na(data$y2), "
        f"unit = {'data$row' if frame.cluster is None else 'cluster'})"
    )
    n_complete, n_lone = script.value("with(pairs, c(sum(present1 & present2), sum(present1 != present2)))")
    same = ledger.count("complete pairs", fit.n - counts["n_lone"], n_complete)
    same &= ledger.count("lone members", counts["n_lone"], n_lone)
    if not same:
        return
    causes = script.text(fit.cause)
    if common and fit.cause[0] != fit.cause[1]:
        ledger.skip("estimates and standard errors", "R has no counterpart for two causes in either order.")
        return
    table = fit.tidy()
    ages = np.unique(table["t1"])
    joint = table[table["type"] == "joint"].rename(columns={"std_error": "se"})
    for g, name in enumerate(_groups(ledger, script, fit, "pairs")):
        ledger.prefix = f"{name}: " if name else ""
        ours = _rows_of_group(joint, name)
        script.run(f"own <- pairs[as.integer(pairs$stratum) == {g + 1}, ]")
        for k in range(1 if common else 2):
            title = "incidence" if common else f"incidence of member {k + 1}"
            people = "rbind(members_of(own, 1), members_of(own, 2))" if common else f"members_of(own, {k + 1})"
            script.run(f"people <- {people}")
            with silenced(DataWarning):
                margin = _rows_of_group(fit.margins[k].predict(ages, cause=fit.cause[k]), name)
            _check_curves(
                ledger, script, title, fit, margin, "people", f"levels(people$state)[-1] == {causes}[{k + 1}]"
            )
        script.run("own <- subset(own, present1 & present2)")
        if fit.censoring == "univariate":
            _check_curves(ledger, script, "concordance", fit, ours, f"as_subjects(own, {causes})", "1")
        _check_with_mets(ledger, script, fit, ours, causes)


def _check_with_mets(ledger: Ledger, script: Script, fit: CumInc2, ours: pd.DataFrame, causes: str) -> None:
    name = "concordance, by mets"
    last = ours.iloc[-1]
    if fit.cause[0] != fit.cause[1] or not last["estimate"]:
        ledger.skip(name, "The comparison is of one cause, which some pairs have in both members.", last["estimate"])
        return
    with ledger.attempt(name, last["estimate"]):
        ledger.require("mets")
        theirs = script.value(f"mets_concordance(own, {causes}[1], {_given(script, np.array([last['t1']]))})")
        if fit.censoring == "univariate" and (record(fit).frame.weights == 1).all():
            # Another estimator: it does not use the censorings that follow a member's competing event.
            ledger.check(name, last["estimate"], theirs["estimate"], theirs["se"])
        else:
            ledger.skip(f"{name} ({theirs['estimate'][0]:.4g})", _ONE_PROCESS, last["estimate"])
