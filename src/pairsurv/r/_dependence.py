"""Estimates of dependence beside R's."""

from typing import Any

import numpy as np

from pairsurv._errors import DataWarning, silenced
from pairsurv._types import Floats
from pairsurv.frames._study import Study
from pairsurv.inference._fit import CoefficientFit, record
from pairsurv.models.crossratio._result import CrossRatioFit
from pairsurv.models.kendall._result import KendallFit
from pairsurv.models.survcopula._result import CopulaFit
from pairsurv.r._comparison import Ledger
from pairsurv.r._margins import EXACT, MOST_QUADRATIC_ROWS, SAMPLED, TOO_MANY, check_design, recoded
from pairsurv.r._script import Script

# R's copula takes one parameter at a time, and the joint method's Hessian is by differences.
MOST_PARAMETER_VALUES = 500
MOST_JOINT_STRIPS = 20

# Tolerances, as shares. R's searches take their derivatives by differences, and the influence is one more.
SEARCHED = 1e-5
DIFFERENCED = 1e-3

# mets' own fit is another estimator, which comes close only if the margins' jumps are small.
METS_LEAST_DOUBLE_EVENTS = 30
METS_LARGEST_JUMP = 0.03
# Tolerances, in standard errors. The largest gaps in 127 such simulated fits were 0.59 and 0.15.
METS_ESTIMATE = 1.0
METS_SE = 0.25

BOUNDARY = "It is a boundary value, which depends on where the search stops."
NO_COUNTERPART = "R has no counterpart."


def study_of(fit: CopulaFit) -> Study:
    study = record(fit).study
    assert study is not None
    return study


def is_plain_clayton(fit: CopulaFit) -> bool:
    return fit.family == "clayton" and not fit.rotation


def define_family(script: Script, fit: CopulaFit) -> None:
    """Defines the fit's ``family`` in R, and the ``pair`` and ``rank`` of the rows that it joins."""
    script.run(f'family <- copula_family("{fit.family}", rotation = {fit.rotation})')
    script.clusters(study_of(fit).margins[0])


def skip_estimates(ledger: Ledger, fit: Any, reason: str) -> None:
    if isinstance(fit, CoefficientFit):
        for name, estimate in fit.coef().items():
            ledger.skip(str(name), reason, estimate)
        ledger.skip("standard errors", reason)
    else:
        ledger.skip("estimates and standard errors", reason)


def _direction(fit: CoefficientFit) -> Floats:
    return np.random.default_rng(0).uniform(-1, 1, fit.n)


def _check_influence(ledger: Ledger, fit: CoefficientFit, theirs: Floats) -> None:
    """``theirs`` is the change in R's estimate along ``_direction``. An error in any row's influence moves ours."""
    moves = fit.influence().to_numpy().T * record(fit).frame.weights
    has_maximum = np.isfinite(moves).all(axis=1)
    ours = moves[has_maximum] @ _direction(fit)
    size = np.linalg.norm(moves[has_maximum], axis=1)
    ledger.check(
        "influence, along random weights",
        ours,
        theirs[has_maximum],
        DIFFERENCED * size + 1e-7 * np.abs(fit.coef()[has_maximum]),
    )


def _skip_errors(ledger: Ledger, sampled: bool) -> None:
    reason = "R has no counterpart. By default they come from the influence, which R checks by refitting."
    ledger.skip("standard errors", SAMPLED if sampled else reason)


def check_crossratio(ledger: Ledger, script: Script, fit: CrossRatioFit, sampled: bool) -> None:
    coef = fit.coef()
    no_maximum = record(fit).no_maximum
    if fit.method == "joint" and len(coef) > MOST_JOINT_STRIPS:
        skip_estimates(ledger, fit, f"The joint method is compared for up to {MOST_JOINT_STRIPS} strips.")
        return
    ledger.notes.append("No R package has this estimator. Its likelihood is written out in R, on survival's margins.")
    script.give(breaks=np.array(fit.breaks), known=np.where(no_maximum, coef, np.nan), direction=_direction(fit))
    script.run(
        "estimate <- function(by) "
        f'crossratio_fit(reweighted(margin1, by), reweighted(margin2, by), breaks, "{fit.method}", known)'
    )
    with ledger.attempt("cross-ratios"):
        for (name, ours), theirs, held in zip(coef.items(), script.value("estimate(1)"), no_maximum, strict=True):
            if held:
                ledger.skip(f"cross-ratio {name}", BOUNDARY, ours)
            else:
                ledger.close(f"cross-ratio {name}", ours, theirs, SEARCHED)
        if no_maximum.any():
            ledger.skip("influence", "Beside a boundary value, the likelihood need not be smooth enough to difference.")
        elif not sampled:
            with ledger.attempt("influence"):
                _check_influence(ledger, fit, script.value("along(estimate, direction)"))
    _skip_errors(ledger, sampled)


def check_copula(ledger: Ledger, script: Script, fit: CopulaFit, sampled: bool) -> None:
    clusters = study_of(fit).clusters
    method = fit.method
    if record(fit).no_maximum.any():
        skip_estimates(ledger, fit, BOUNDARY)
        return
    if method == "spmle" and record(fit).frame.terminal is not None:
        skip_estimates(ledger, fit, "The likelihood in R has no rule for a terminal event at the other member's time.")
        return
    define_family(script, fit)
    model = script.design("dependence")
    script.run("rows <- paired_rows(pair, rank)\ndesign <- dependence$matrix[rows[, 1], , drop = FALSE]")
    side = record(fit).frame.extras["dependence"]
    whole = np.flatnonzero(clusters.complete)
    recoding: Floats | None = np.eye(1)
    if side.variables:
        ledger.prefix = "dependence: "
        script.give(first_rows=clusters.leading.rows[0] + 1)
        theirs = script.value("design_values(dependence$matrix[first_rows, , drop = FALSE], dependence$table)")
        recoding = check_design(ledger, side, model, theirs, absorbed=False)
        ledger.prefix = ""
    if recoding is None:
        skip_estimates(ledger, fit, "The designs differ.")
    elif np.unique(side.design.matrix[:, whole], axis=1).shape[1] > MOST_PARAMETER_VALUES:
        skip_estimates(ledger, fit, f"R's copula is too slow for over {MOST_PARAMETER_VALUES} values of the parameter.")
    elif method == "spmle":
        _check_given_margins(ledger, script, fit, recoding)
    else:
        script.run(f"margins <- list({', '.join(f'margin{k + 1}' for k in range(clusters.n_margins))})")
        _check_two_stage(ledger, script, fit, recoding, sampled)
        if is_plain_clayton(fit):
            check_mets(ledger, script, fit, sampled)


def _recoded_first(recoding: Floats, values: Floats) -> Floats:
    """R's coefficients of the first parameter in our coding, and then the family's other parameters as they are."""
    size = len(recoding)
    return np.append(recoded(recoding, values[:size]), values[size:])


def _check_copula_fit(ledger: Ledger, fit: CopulaFit, theirs: dict[str, Any], recoding: Floats, by: str) -> None:
    matrix = record(fit).frame.extras["dependence"].design.matrix
    with np.errstate(divide="ignore"):
        units = 1 / np.sqrt(np.mean(matrix**2, axis=1))  # what moves the predictor by about 1
    units = np.append(units, np.ones(len(fit.coef()) - len(units)))
    values = _recoded_first(recoding, theirs["coef"])
    for (name, ours), value, unit in zip(fit.coef().items(), values, units, strict=True):
        ledger.close(f"{name}, {by}", ours, value, SEARCHED, unit)
    if "tau" in theirs:
        with silenced(DataWarning):  # that tau is extrapolated has no bearing on whether R agrees
            ledger.check(f"Kendall's tau, {by}", fit.tau()["estimate"], theirs["tau"], SEARCHED)


def _check_two_stage(ledger: Ledger, script: Script, fit: CopulaFit, recoding: Floats, sampled: bool) -> None:
    coef = fit.coef()
    with ledger.attempt(f"{', '.join(coef.index)}, by copula", coef.iloc[0] if len(coef) == 1 else np.nan):
        ledger.require("copula")
        theirs = script.value("fit <- two_stage_fit(margins, rows, design, family)")
        _check_copula_fit(ledger, fit, theirs, recoding, "by copula")
        total = record(fit).frame.weights.sum()
        ledger.check("log likelihood, by copula", fit.glance()["log_lik"], theirs["log_lik"], 100 * EXACT * total)
        if not sampled:
            # A pair's weight is that of both its rows.
            script.give(direction=study_of(fit).clusters.row_weights(0, _direction(fit)))
            refit = "two_stage_fit(lapply(margins, reweighted, by), rows, design, family, fit$predictors)"
            with ledger.attempt("influence"):
                slopes = script.value(f"along(function(by) {refit}$coef, direction)")
                _check_influence(ledger, fit, _recoded_first(recoding, slopes))
    _skip_errors(ledger, sampled)


def _check_given_margins(ledger: Ledger, script: Script, fit: CopulaFit, recoding: Floats) -> None:
    """At a joint maximum, the dependence also maximises the likelihood with the margins held where they are."""
    cell_ends = record(fit).cell_ends
    assert cell_ends is not None
    upper, lower, _ = cell_ends()
    weights = np.concatenate([frame.weights for frame in study_of(fit).margins])
    script.give(upper=upper, lower=lower, row_weight=weights)
    by = "by copula at pairsurv's margins"
    with ledger.attempt(f"dependence, {by}"):
        ledger.require("copula")
        # The four corners of a small cell nearly cancel, so the differences take a longer step.
        theirs = script.value(
            "fit <- copula_regression(cell_likelihood, matrix(upper[rows], ncol = 2), matrix(lower[rows], ncol = 2),\n"
            "  row_weight[rows[, 1]], design, family, NULL, h = 1e-3)"
        )
        _check_copula_fit(ledger, fit, theirs, recoding, by)
        alone = script.value("sum((row_weight * log(upper - lower))[-rows])")
        allowed = 100 * EXACT * record(fit).frame.weights.sum()
        ledger.check(f"log likelihood, {by}", fit.glance()["log_lik"], theirs["log_lik"] + alone, allowed)
    ledger.skip("standard errors", NO_COUNTERPART)


def check_mets(ledger: Ledger, script: Script, fit: CopulaFit, sampled: bool) -> None:
    theta = fit.coef().iloc[0]
    se = fit.se().iloc[0]
    frame = record(fit).frame
    if frame.extras["dependence"].variables or theta < 0.01:
        ledger.skip("theta, by mets", "mets is compared for one parameter of at least 0.01: it has no negative ones.")
        return
    with ledger.attempt("theta, by mets", theta):
        ledger.require("mets")
        script.run("long <- mets_table(margins, pair)")
        if study_of(fit).clusters.largest <= 2:
            theirs = script.value("mets_given_margins(long)")
            ledger.close("theta, by mets' likelihood", theta, theirs, 10 * SEARCHED, 1)
        reason = SAMPLED if sampled else _why_not_mets(fit)
        if reason:
            ledger.skip("theta and se, by twostageMLE", reason)
            return
        theirs = script.value("mets_fit(long)")
        ledger.check("theta, by twostageMLE", theta, theirs["estimate"], METS_ESTIMATE * theirs["se"])
        ledger.check("se, by twostageMLE", se, theirs["se"], METS_SE * theirs["se"])
        ledger.notes.append(
            "mets::twostageMLE takes an event's survival from before its jump, not the midpoint, so it is close "
            f"and not equal. Its tolerances are {METS_ESTIMATE:g} and {METS_SE:g} times its standard error."
        )


def _why_not_mets(fit: CopulaFit) -> str:
    frame = record(fit).frame
    has_offset = any(side.encoder.terms.offsets for side in frame.sides)
    if (frame.weights != 1).any() or frame.cluster is not None or has_offset:
        return "twostageMLE is compared without weights, offsets or clusters of pairs."
    if fit.glance()["se_method"].iloc[0] != "influence":
        return 'twostageMLE is compared with se="influence".'
    jumps = []
    for margin in study_of(fit).margins:
        (times,) = margin.times
        stratum = margin.sides[0].design.stratum
        cells, events = np.unique([stratum[times.event], times.time[times.event]], axis=1, return_counts=True)
        jumps.append(np.average(events / np.bincount(stratum)[cells[0].astype(int)], weights=events))
    clusters = study_of(fit).clusters
    seen = [frame.times[0].event for frame in study_of(fit).margins]
    n_double_events = (np.bincount(clusters.of_row, clusters.together(seen)) > 1).sum()
    if n_double_events < METS_LEAST_DOUBLE_EVENTS or max(jumps) > METS_LARGEST_JUMP:
        return "twostageMLE is another estimator, and with few double events or many ties it is not close."
    return ""


def check_kendall(ledger: Ledger, script: Script, fit: KendallFit, sampled: bool) -> None:
    frame = record(fit).frame
    first, second = frame.times
    group = frame.sides[0].design.stratum
    script.margin(frame.margin(0), "margin1", None)
    script.run("groups <- split(data, margin1$table$stratum)")
    if frame.sides[0].encoder.has_strata:
        ledger.labels("groups with the same label", list(fit.coef().index), script.value("names(groups)"))
    for k, (name, tau) in enumerate(fit.coef().items()):
        rows = group == k
        quantity = "tau" if name == "tau" else f"tau {name}"
        if not (first.event & second.event)[rows].all() or np.ptp(frame.weights[rows]):
            ledger.skip(quantity, "R's cor() takes neither censored times nor weights.", tau)
        elif fit.method not in ("ipcw", "ipcw-bounded", "oakes", "brown") or (frame.serial and fit.horizon):
            ledger.skip(quantity, NO_COUNTERPART, tau)
        elif rows.sum() > MOST_QUADRATIC_ROWS:
            ledger.skip(quantity, TOO_MANY, tau)
        else:
            code = f'with(groups[[{k + 1}]], stats::cor(y1[, "time"], y2[, "time"], method = "kendall"))'
            ledger.check(quantity, tau, script.value(code), EXACT)
    ledger.skip("standard errors", SAMPLED if sampled else NO_COUNTERPART)
