"""Kaplan-Meier and Cox fits beside survival's."""

from typing import Any

import numpy as np
import pandas as pd

from pairsurv._types import Floats, Ints
from pairsurv.frames._frame import RightSide
from pairsurv.inference._fit import Fit, record
from pairsurv.models.coxph._result import CoxFit
from pairsurv.models.rmst._result import RmstContrast, RmstFit
from pairsurv.models.survdiff._result import SurvDiff
from pairsurv.models.survfit._result import SurvFit
from pairsurv.numerics._linalg import independent_columns
from pairsurv.r._comparison import Ledger, unpadded
from pairsurv.r._departures import AT_THE_ENDS, ONE_COLUMN, RECODED
from pairsurv.r._script import Model, Script
from pairsurv.r._steps import check_at_risk, check_diagnostics, check_log_rank, check_means, flag
from pairsurv.tables._values import Basis

# Rows for a calculation whose time in R grows with their square.
MOST_QUADRATIC_ROWS = 30_000

# Relative tolerances.
EXACT = 1e-9
ITERATED = 1e-6

SAMPLED = "The sampling design's weights are estimated, and R's errors would take them as known."
CORRECTED = "pairsurv has corrected these errors for few clusters, and R has no such correction."
TOO_MANY = f"R's time for this grows with the square of the rows, and the limit is {MOST_QUADRATIC_ROWS:,}."
INFINITE = "A Cox coefficient may be infinite, so the values depend on where each search stops."


def is_plain(margin: Fit) -> bool:
    """Whether survival has this estimator. A subclass is another one, such as a margin fitted with a copula."""
    return type(margin) in (SurvFit, CoxFit, SurvDiff, RmstFit, RmstContrast)


def has_no_maximum(margin: Fit) -> bool:
    return bool(record(margin).no_maximum.any())


def check_margin(ledger: Ledger, script: Script, fit: Any, name: str, sampled: bool) -> None:
    """Also defines the margin in R, as ``name``."""
    frame = record(fit).frame
    (side,) = record(fit).frame.sides
    model = script.margin(frame, name, record(fit).ties)
    if side.encoder.has_strata:
        labels, codes = script.value(f"with({name}$table, list(levels(stratum), as.integer(stratum)))")
        ledger.labels("strata with the same label", list(side.encoder.strata), labels)
        ledger.count("each row's stratum", side.design.stratum + 1, codes)
    withheld = SAMPLED if sampled else CORRECTED if record(fit).corrected else ""
    repeats = record(fit).counts and bool((frame.weights != 1).any())
    slow = TOO_MANY if len(frame) > MOST_QUADRATIC_ROWS else ""
    if isinstance(fit, SurvDiff):
        check_log_rank(ledger, script, fit, name, slow)
        return
    if isinstance(fit, RmstFit | RmstContrast):
        check_means(ledger, script, fit, name, withheld)
        return
    if isinstance(fit, CoxFit):
        report = script.value(f"cox_report({name}, robust = {flag(record(fit).robust)}, repeats = {flag(repeats)})")
        recoding = _check_cox(ledger, fit, model, report, withheld)
        if recoding is not None:
            _check_cox_curves(ledger, fit, recoding, report, withheld)
            check_diagnostics(ledger, script, fit, name, _is_identity(recoding), SAMPLED if sampled else "", slow)
        return
    size = frame.weights.sum() if repeats else len(frame)
    no_errors = withheld or (TOO_MANY if record(fit).robust and size > MOST_QUADRATIC_ROWS else "")
    options = (
        f'"{record(fit).conf_type}", robust = {flag(record(fit).robust and not no_errors)}, repeats = {flag(repeats)}'
    )
    _check_kaplan_meier(ledger, fit, script.value(f"kaplan_meier_report({name}, {options})"), no_errors)
    check_at_risk(ledger, script, fit, name)


def _check_kaplan_meier(ledger: Ledger, fit: SurvFit, theirs: dict[str, Any], no_errors: str) -> None:
    ours = fit.tidy()
    unit = record(fit).frame.weights.max()
    if not ledger.check("times", ours["time"], theirs["time"], 1e-12 * np.abs(theirs["time"]), is_estimate=False):
        ledger.skip("survival", "The curves step at different times.")
        return
    for name, title in (("n_risk", "at risk"), ("n_event", "events"), ("n_censor", "censored")):
        ledger.check(title, ours[name], theirs[name], EXACT * np.fmax(theirs[name], unit), is_estimate=False)
    ledger.check("survival", ours["estimate"], theirs["estimate"], EXACT)
    ledger.close("cumulative hazard", ours["cumhaz"], theirs["cumhaz"], EXACT, 1)
    ledger.close("quartiles", fit.quantile()["estimate"], theirs["quartiles"], EXACT)
    if no_errors:
        ledger.skip("se and limits", no_errors)
        return
    inside = ((ours["estimate"] > 0) & (ours["estimate"] < 1)).to_numpy()
    if not inside.all():
        ledger.depart("errors and limits where survival is 0 or 1", AT_THE_ENDS)
    for name, title in (("std_error", "se of survival"), ("conf_low", "lower limit"), ("conf_high", "upper limit")):
        if theirs[name] is not None:
            ledger.check(title, ours[name][inside], theirs[name][inside], 100 * EXACT)
    if theirs["conf_low"] is not None:
        limits = theirs["median_limits"]
        stratum = ours["strata"].cat.codes if "strata" in ours else np.zeros(len(ours))
        at_zero = ours["time"].where(ours["estimate"] == 0).groupby(stratum).min().to_numpy()
        kept = limits != at_zero[:, None]
        ledger.close(
            "limits of the median", fit.quantile(0.5)[["lower", "upper"]].to_numpy()[kept], limits[kept], EXACT
        )


def check_design(
    ledger: Ledger, side: RightSide, model: Model, theirs: dict[str, Any], absorbed: bool
) -> Floats | None:
    """Returns the matrix that takes R's coefficients to ours, or None if the designs differ.

    With ``absorbed``, the model has a constant for each stratum that is no column of the design.
    """
    ours = side.design.matrix.T
    names = model.column_names(theirs)
    encoder = side.encoder
    matrix = theirs["matrix"].reshape(len(theirs["matrix"]), len(names)) if names else np.empty((len(ours), 0))
    if len(matrix) != len(ours):
        ledger.count("rows of the design", len(ours), len(matrix))
        return None
    our_names = [unpadded(name) for name in side.design.names]
    names = [unpadded(name) for name in names]
    for variable, value in side.variables.items():
        if isinstance(value, Basis) and value.values.shape[1] == 1:
            ledger.depart(f"name of {variable}", ONE_COLUMN)
            our_names = [name.replace(f"{variable}1", variable) for name in our_names]
    if our_names != names and any(sum(x in encoder.levels for x in term) > 1 for term in encoder.terms.products):
        return _check_span(ledger, side, matrix, absorbed)
    same = ledger.labels("columns with the same name", our_names, names) if our_names or names else True
    if ours.shape == matrix.shape:
        size = np.broadcast_to(np.abs(matrix).max(axis=0, initial=0), matrix.shape)
        same &= ledger.check("design matrix", ours, matrix, 10 * EXACT * size, is_estimate=False)
    return np.eye(len(names)) if same else None


def _check_span(ledger: Ledger, side: RightSide, theirs: Floats, absorbed: bool) -> Floats | None:
    """Factors that interact with no main effect are coded differently on purpose. The model must be the same."""

    ours = side.design.matrix.T
    if absorbed:
        ours = _centered(ours, side.design.stratum)
        theirs = _centered(theirs, side.design.stratum)
    sizes = [np.where(x.any(axis=0), np.linalg.norm(x, axis=0), 1.0) for x in (ours, theirs)]
    a = ours / sizes[0]
    b = theirs / sizes[1]
    keep = independent_columns(a.T @ a)
    forward = np.zeros((a.shape[1], b.shape[1]))
    forward[keep] = np.linalg.lstsq(a[:, keep], b)[0]
    gaps = np.concatenate([np.linalg.norm(x, axis=0) for x in (a @ forward - b, b @ np.linalg.lstsq(b, a)[0] - a)])
    ledger.depart(f"coding of ~ {side.text}", RECODED)
    same = ledger.check(
        "distance between the designs' spans", gaps, np.zeros(len(gaps)), 100 * EXACT, is_estimate=False
    )
    forward[~keep] = np.nan
    return forward * sizes[1] / sizes[0][:, None] if same else None


def _centered(matrix: Floats, stratum: Ints) -> Floats:
    """Subtract from each row of ``matrix`` (n, p) the mean of its stratum."""
    return matrix - pd.DataFrame(matrix).groupby(stratum).transform("mean").to_numpy()


def recoded(recoding: Floats, coefficients: Floats) -> Floats:
    """R's coefficients in our coding. Under the same coding an NA stays one."""
    return coefficients if _is_identity(recoding) else recoding @ np.nan_to_num(coefficients)


def _is_identity(recoding: Floats) -> bool:
    return np.array_equal(recoding, np.eye(len(recoding)))


def _check_cox(ledger: Ledger, fit: CoxFit, model: Model, theirs: dict[str, Any], no_errors: str) -> Floats | None:
    """Returns the matrix of ``check_design``, or None if nothing more can be compared."""
    (side,) = record(fit).frame.sides
    glance = fit.glance().iloc[0]
    recoding = check_design(ledger, side, model, theirs["design"], absorbed=True)
    total = record(fit).frame.weights.sum()
    if has_no_maximum(fit):
        ledger.check(
            "log likelihood", glance["log_lik"], theirs["log_lik"][-1], 100 * ITERATED * total, is_estimate=False
        )
        ledger.skip("coefficients, errors and curves", INFINITE)
        return None
    ledger.close("log likelihood", glance["log_lik"], theirs["log_lik"][-1], EXACT, total)
    if recoding is None:
        ledger.skip("coefficients, errors and curves", "The designs differ.")
        return None
    if len(recoding):
        _check_coefficients(ledger, fit, recoding, theirs, no_errors)
        ledger.close("score test", glance["statistic_sc"], theirs["score"], ITERATED, total / fit.n)
    ledger.close("martingale residuals", fit.residuals(), theirs["martingale"], ITERATED, 1)
    return recoding


def _check_cox_curves(ledger: Ledger, fit: CoxFit, recoding: Floats, theirs: dict[str, Any], no_errors: str) -> None:
    (side,) = record(fit).frame.sides
    if "why" in theirs["baseline"] or not _is_identity(recoding):
        ledger.skip("baseline hazard", _why(theirs["baseline"]) or "The reference subject depends on the coding.")
    else:
        ledger.close("baseline hazard", fit.basehaz(centered=True)["hazard"], theirs["baseline"]["hazard"], ITERATED)
    why = _why(theirs["curve"])
    if why:
        ledger.skip("survival of the first row", why)
        return
    (seen,) = record(fit).frame.times
    curve = record(fit).curve
    assert curve is not None
    times = np.unique(seen.time[side.design.stratum == side.design.stratum[0]])
    survival, se = curve(times, side.design.take(np.zeros(len(times), dtype=np.intp)))
    ledger.check("survival of the first row", survival, theirs["curve"]["estimate"], ITERATED)
    if not no_errors and fit.se().notna().sum() == fit.coef().notna().sum():
        se = np.where(survival > 0, se, 0.0)
        ledger.close("se of that survival", se, theirs["curve"]["se"], 10 * ITERATED, 0.1)


def _why(outcome: dict[str, Any]) -> str:
    return f"R says: {outcome['why'][0]}" if "why" in outcome else ""


def _check_coefficients(ledger: Ledger, fit: CoxFit, recoding: Floats, theirs: dict[str, Any], no_errors: str) -> None:
    coef = recoded(recoding, theirs["coef"])
    size = len(theirs["coef"])
    vcov = recoding @ np.reshape(theirs["vcov"], (size, size)) @ recoding.T
    model_vcov = vcov
    if theirs["model_vcov"] is not None:
        model_vcov = recoding @ np.reshape(theirs["model_vcov"], (size, size)) @ recoding.T
    # For an aliased coefficient R has a variance of 0.
    se = np.where(np.isnan(coef), np.nan, np.sqrt(np.abs(np.diag(vcov))))
    scale = np.where(np.isnan(coef), np.nan, np.sqrt(np.abs(np.diag(model_vcov))))
    for k, (name, estimate) in enumerate(fit.coef().items()):
        ledger.close(f"coef {name}", estimate, coef[k], ITERATED, scale[k])
    if no_errors:
        ledger.skip("standard errors", no_errors)
        return
    vanished = fit.se().isna().to_numpy() & (se < 1e-5 * scale)
    for k, (name, error) in enumerate(fit.se().items()):
        if vanished[k]:
            ledger.skip(f"se {name}", "With so few events or clusters R's robust variance is 0, and pairsurv's NaN.")
        else:
            ledger.close(f"se {name}", error, se[k], ITERATED)
    kept = np.flatnonzero(~vanished & ~np.isnan(coef))
    rows, columns = kept[np.array(np.triu_indices(len(kept), 1))]
    ledger.check(
        "covariances", fit.vcov().to_numpy()[rows, columns], vcov[rows, columns], ITERATED * se[rows] * se[columns]
    )
