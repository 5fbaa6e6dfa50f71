"""Parametric margins, intervals, entries and large clusters, beside ``survreg`` or a likelihood written out in R."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pairsurv.inference._fit import CoefficientFit, record
from pairsurv.margins._distributions import DISTRIBUTIONS
from pairsurv.models.survcopula._result import CopulaFit
from pairsurv.models.survreg._result import SurvRegFit
from pairsurv.r._comparison import Ledger
from pairsurv.r._dependence import (
    BOUNDARY,
    MOST_PARAMETER_VALUES,
    check_mets,
    define_family,
    is_plain_clayton,
    skip_estimates,
    study_of,
)
from pairsurv.r._margins import CORRECTED, EXACT, ITERATED, SAMPLED, check_design
from pairsurv.r._script import Script

MOST_PAIRS = 200_000
STATIONARY = 1e-4  # standard errors
WRITTEN_OUT = (
    "No R package has this fit. Its likelihood is written out in R, and must be level at pairsurv's estimates."
)
UNWEIGHTED_SANDWICH = (
    "Before survival 3.8, survreg's robust variance leaves out the weights. pairsurv's is the derivative in them."
)
INTERVAL_SANDWICH = (
    "survreg's robust variance has the wrong sign in an interval's score for the scale. pairsurv's is the derivative "
    "in the weights."
)
NO_ENTRY = "R's Surv() has no entry time for left or interval censoring."


def obstacle(fit: Any) -> str:
    """Why R cannot read this response, if it cannot."""
    source = record(fit).frame.source
    study = record(fit).study
    outcomes = source.outcomes
    if source.group is not None or source.member_weights or (source.pairs and source.pairs.shares_members):
        return "The script in R forms no groups of clusters, no weights of pairs, and no pairs from larger clusters."
    if study is not None and (study.probands is not None or study.clusters.switches is not None):
        return "The likelihood in R has neither probands nor several rows for a member."
    if study is not None and study.relatives is not None:
        return "R has no copula model whose pairs come from relatives=."
    if any(x.composite and x.type != "right" for x in outcomes):
        return "R has no rule for a composite time that lies in an interval."
    return NO_ENTRY if any(x.type != "right" and x.entry is not None for x in outcomes) else ""


def is_beyond_pairs(fit: CopulaFit) -> bool:
    """Whether the fit has more than right-censored pairs with margins of steps."""
    study = study_of(fit)
    entered = any(x.entry is not None for x in study.by_cluster.times)
    return entered or study.clusters.largest > 2 or isinstance(fit.margins[0], SurvRegFit)


def _define(ledger: Ledger, script: Script, fit: SurvRegFit, name: str) -> bool:
    """Defines the margin in R with its design, and its ``distribution``. False if the design is not ours."""
    frame = record(fit).frame
    (side,) = record(fit).frame.sides
    model = script.margin(frame, name, "efron")
    script.run(f"{name} <- with_design({name})")
    recoding = check_design(ledger, side, model, script.value(f"design_values({name}$x, {name}$table)"), absorbed=True)
    knots = {"knots": fit.knots.to_numpy()} if fit.dist == "spline" else {}
    intercepts = list(fit.coef().index).index(side.design.names[0]) if side.design.names else _intercepts(fit)
    script.give(**{f"{name}_law": {"dist": fit.dist, "intercepts": intercepts, **knots}})
    return recoding is not None and np.array_equal(recoding, np.eye(len(recoding)))


def _intercepts(fit: SurvRegFit) -> int:
    return int(fit.coef().index.isin(["(Intercept)", *record(fit).frame.sides[0].encoder.strata]).sum())


def _check_level(ledger: Ledger, script: Script, fit: Any, parts: Sequence[CoefficientFit], free: int) -> None:
    """R has ``likelihood`` of the coefficients of all ``parts``, of which the last ``free`` are at a maximum."""
    point = np.concatenate([CoefficientFit.coef(part) for part in parts])
    unit = np.concatenate([CoefficientFit.se(part) for part in parts])
    unit[: len(unit) - free] = np.nan
    script.give(point=np.nan_to_num(point), unit=unit)
    theirs = script.value("stationarity(likelihood, point, unit)")
    checked = np.isfinite(unit)
    total = record(fit).frame.weights.sum()
    ledger.close("log likelihood", fit.glance()["log_lik"], theirs["log_lik"], 100 * EXACT, total)
    ledger.check(
        "distance from R's maximum, in standard errors", 0 * unit[checked], theirs["offsets"][checked], STATIONARY
    )
    ledger.notes.append(WRITTEN_OUT)


def check_survreg(ledger: Ledger, script: Script, fit: SurvRegFit, sampled: bool, name: str = "margin") -> None:
    frame = record(fit).frame
    glance = fit.glance().iloc[0]
    if np.isnan(glance["log_lik"]) or not glance["converged"]:
        skip_estimates(ledger, fit, BOUNDARY if np.isfinite(glance["log_lik"]) else "R fits each margin alone.")
        return
    if DISTRIBUTIONS[fit.dist].accelerated and frame.times[0].entry is None and _intercepts(fit) <= 1:
        script.margin(frame, name, "efron")
        robust = glance["se_method"] == "influence"
        theirs = script.value(f'survreg_report({name}, "{fit.dist}", {str(robust).upper()})')
        ledger.close("coefficients", fit.coef(), theirs["coef"], ITERATED, np.resize(fit.se(), len(theirs["coef"])))
        ledger.close("log likelihood", glance["log_lik"], theirs["log_lik"], EXACT, frame.weights.sum())
        if sampled or record(fit).corrected:
            ledger.skip("standard errors", SAMPLED if sampled else CORRECTED)
        elif robust and frame.times[0].has_intervals:
            ledger.depart("robust standard errors", INTERVAL_SANDWICH)
        elif robust and (frame.weights != 1).any() and script.probe('utils::packageVersion("survival") < "3.8"')[0]:
            ledger.depart("robust standard errors", UNWEIGHTED_SANDWICH)
        else:
            ledger.close("standard errors", fit.se(), theirs["se"], ITERATED)
    elif not _intercepts(fit) or not _define(ledger, script, fit, name):
        skip_estimates(ledger, fit, "The likelihood in R needs an intercept, and R's own coding of the covariates.")
    else:
        script.run(
            f"likelihood <- function(x) alone_likelihood(parametric_ends({name}, {name}_law, x), {name}$table$weight)"
        )
        _check_level(ledger, script, fit, [fit], len(fit.coef()))


def check_joint(ledger: Ledger, script: Script, fit: CopulaFit, sampled: bool) -> None:
    study = study_of(fit)
    side = record(fit).frame.extras["dependence"]
    margins = fit.margins[: len(study.margins)]
    whole = fit.glance()["likelihood"].iloc[0] == "full"
    whole &= study.clusters.largest > 2
    values = np.unique(side.design.matrix, axis=1).shape[1]
    reasons = {
        BOUNDARY: not fit.glance()["converged"].iloc[0],
        "The likelihood in R has no rule for a terminal event.": fit.method == "spmle"
        and study.by_cluster.terminal is not None,
        f"The likelihood in R takes up to {MOST_PAIRS:,} pairs.": not whole and study.clusters.n_pairs > MOST_PAIRS,
        f"R's copula is too slow for over {MOST_PARAMETER_VALUES} values.": not is_plain_clayton(fit)
        and values > MOST_PARAMETER_VALUES,
    }
    reason = next((text for text, applies in reasons.items() if applies), "")
    if reason:
        skip_estimates(ledger, fit, reason)
        return
    parametric = [margin for margin in margins if isinstance(margin, SurvRegFit)]
    same = True
    ends = []
    first = 0
    for k, margin in enumerate(parametric, start=1):
        same &= _define(ledger, script, margin, f"margin{k}")
        last = first + len(margin.coef())
        ends.append(f"parametric_ends(margin{k}, margin{k}_law, x[{first + 1}:{last}])")
        first = last
    cell_ends = record(fit).cell_ends
    if fit.method == "spmle" and cell_ends:
        script.give(cells=dict(zip(("upper", "lower", "entry"), cell_ends(), strict=True)))
        ends = ["data.frame(cells, exact = FALSE, density = 0)"]
    elif not parametric:
        script.run("pseudo <- pseudo_ends(margin1)")
        ends = ["pseudo"]
    define_family(script, fit)
    model = script.design("dependence")
    script.give(first_rows=study.clusters.leading.rows[0] + 1)
    theirs = script.value("design_values(dependence$matrix[first_rows, , drop = FALSE], dependence$table)")
    recoding = check_design(ledger, side, model, theirs, absorbed=False) if side.variables else np.eye(1)
    if not same or recoding is None or not np.array_equal(recoding, np.eye(len(recoding))):
        skip_estimates(ledger, fit, "The likelihood in R needs R's own coding of the covariates.")
        return
    design = "dependence$matrix" if side.variables else "NULL"
    parameters = f"row_parameters(x[{first + 1}:length(x)], length(pair), family, {design})"
    pairs = f"all_pairs(pair, rank, alike = {str(study.of_survivors).upper()})"
    with ledger.attempt("estimates"):
        if not is_plain_clayton(fit):
            ledger.require("copula")
        script.run(
            f"pairs <- {'NULL' if whole else pairs}\n"
            f"likelihood <- function(x) joint_likelihood(rbind({', '.join(ends)}), pair, pairs,\n"
            f"  rep_len(data$weight, length(pair)), family, {parameters})"
        )
        if parametric or fit.method == "spmle":
            n_free = len(fit.coef())
            if fit.method == "mle":
                n_free += first
            _check_level(ledger, script, fit, [*parametric, fit], n_free)
        else:
            # With margins of steps the log likelihood is the copula's alone, to which a lone row adds nothing.
            script.run("whole <- likelihood\nlone <- !(pair %in% pair[duplicated(pair)])")
            script.run("likelihood <- function(x) whole(x) - alone_likelihood(pseudo[lone, ], data$weight[lone])")
            _check_level(ledger, script, fit, [fit], len(fit.coef()))
    if whole and not parametric:
        script.run("margins <- list(margin1)")
        check_mets(ledger, script, fit, sampled)
    ledger.skip("standard errors", SAMPLED if sampled else "R has no counterpart.")
