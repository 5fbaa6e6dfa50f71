"""Log-rank tests, restricted means, numbers at risk and the checks of a Cox model, beside survival's."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pairsurv._errors import DataWarning, FitError, silenced
from pairsurv.inference._fit import record
from pairsurv.models.coxph._result import CoxFit
from pairsurv.models.rmst._result import RmstContrast, RmstFit
from pairsurv.models.survdiff._result import SurvDiff
from pairsurv.models.survfit._result import SurvFit
from pairsurv.r._comparison import Ledger
from pairsurv.r._script import Script

# Relative tolerances.
CLOSE = 1e-8
ITERATED = 1e-6
# Of a table that R is given with its rows repeated, or with every risk set written out.
MOST_EXPANDED_ROWS = 2_000_000


def flag(value: bool) -> str:
    return "TRUE" if value else "FALSE"


def _load(script: Script) -> None:
    if not script.probe('exists("by_unit", inherits = FALSE)')[0]:
        script.load("steps")


@contextmanager
def _attempt(ledger: Ledger, quantity: str) -> Iterator[None]:
    """Skip the quantity if either R or pairsurv finds it undefined."""
    try:
        with ledger.attempt(quantity), silenced(DataWarning):
            yield
    except FitError as error:
        ledger.skip(quantity, str(error))


def check_log_rank(ledger: Ledger, script: Script, test: SurvDiff, name: str, slow: str) -> None:
    """``slow`` is the reason, if there is one, to leave out what takes R quadratic time."""
    frame = record(test).frame
    robust = record(test).robust
    (times,) = frame.times
    if times.entry is not None and test.rho and not robust:
        ledger.skip("chi-square", "survival has no G-rho test with delayed entry.", test.statistic)
        return
    if robust and slow:
        ledger.skip("chi-square", slow, test.statistic)
        return
    by_risk_set = bool(test.rho) if robust else times.entry is not None
    size = len(frame) if robust else frame.weights.sum()
    if size * (len(np.unique(times.time[times.event])) if by_risk_set else 1) > MOST_EXPANDED_ROWS:
        reason = "R would need each risk set or count written out, and there are too many rows for that."
        ledger.skip("chi-square", reason, test.statistic)
        return
    _load(script)
    script.margin(replace(frame, sides=(frame.extras["strata"],)), "blocks", None)
    options = f"rho = {test.rho!r}, robust = {flag(robust)}, by_risk_set = {flag(by_risk_set)}"
    theirs = script.value(f"log_rank_report({name}$table, blocks$table$stratum, {options})")
    ledger.close("chi-square", test.statistic, theirs["statistic"], CLOSE, 1)
    if robust:
        ledger.notes.append("R's survdiff has no robust variance, so R's value is the robust score test of coxph.")
        return
    ledger.check("p-value", test.p_value, theirs["p_value"], CLOSE)
    for column in ("observed", "expected"):
        ledger.close(column, test.tidy()[column], theirs[column], CLOSE, 1)
    ledger.close("covariances", test.vcov(), theirs["vcov"], CLOSE, 1)


def check_means(ledger: Ledger, script: Script, fit: RmstFit | RmstContrast, name: str, no_errors: str) -> None:
    _load(script)
    means = fit.means if isinstance(fit, RmstContrast) else fit
    robust = record(fit).robust and not no_errors
    options = f"robust = {flag(robust)}, counts = {flag(record(fit).counts)}"
    script.run(f"means <- restricted_means_report({name}$table, {fit.horizon!r}, {options})")
    estimate, vcov = script.value("unname(means)")
    if isinstance(fit, RmstContrast):
        base = list(means.coef().index).index(fit.reference)
        unit = np.eye(len(estimate))
        others = np.delete(estimate, base)
        slopes = np.delete(unit, base, axis=0)
        if fit.type == "ratio":
            slopes = (slopes / others[:, None] - unit[base] / estimate[base]) * (others / estimate[base])[:, None]
            estimate = others / estimate[base]
        else:
            estimate = others - estimate[base]
            slopes = slopes - unit[base]
        vcov = slopes @ vcov @ slopes.T
        ledger.notes.append("The contrasts in R's column are formed from R's means and their covariance.")
    vcov = np.reshape(vcov, (len(estimate),) * 2)
    se = np.sqrt(np.diag(vcov))
    for k, (group, value) in enumerate(fit.coef().items()):
        ledger.close(f"estimate {group}", value, estimate[k], CLOSE, se[k])
    if no_errors or np.isnan(se).any():
        ledger.skip("standard errors", no_errors or "R has no robust variance for a curve of fewer than two steps.")
        return
    kept = fit.se().notna().to_numpy()
    if not kept.all():
        ledger.skip("some standard errors", "For a group in one cluster R's robust variance is 0, and pairsurv's NaN.")
    ledger.close("se", fit.se()[kept], se[kept], CLOSE, 1e-6 * estimate[kept])
    rows, columns = np.flatnonzero(kept)[np.array(np.triu_indices(kept.sum(), 1))]
    ledger.close(
        "covariances", fit.vcov().to_numpy()[rows, columns], vcov[rows, columns], CLOSE, se[rows] * se[columns]
    )


def check_at_risk(ledger: Ledger, script: Script, fit: SurvFit, name: str) -> None:
    _load(script)
    frame = record(fit).frame
    times = np.unique(frame.times[0].time.max() * np.array([0.1, 0.3, 0.5, 0.7, 0.9]))
    times = times[times > (0 if frame.times[0].entry is None else frame.times[0].entry.min())]
    if len(times):
        script.give(**{f"{name}_times": times})
        with _attempt(ledger, "at risk at chosen times"):
            ours = fit.predict(times)["n_risk"]
            theirs = script.value(f"at_risk_report({name}$table, {name}_times)")
            ledger.check("at risk at chosen times", ours, theirs, CLOSE * frame.weights.sum(), is_estimate=False)


def check_diagnostics(
    ledger: Ledger, script: Script, fit: CoxFit, name: str, same_coding: bool, sampled: str, slow: str
) -> None:
    """``sampled`` is the reason, if there is one, for which R cannot allow for the weights."""
    _load(script)
    frame = record(fit).frame
    robust = record(fit).robust
    glance = fit.glance().iloc[0]
    counts = flag(record(fit).counts)
    if record(fit).counts and (frame.weights != 1).any():
        ledger.notes.append("The error of the concordance is R's for repeated rows, since the weights are counts.")
    script.run(f"{name}$fit <- cox({name})")
    with _attempt(ledger, "concordance"):
        ours = fit.concordance().iloc[0]
        estimate, se = script.value(f"concordance_report({name}$fit, {name}$table, counts = {counts})")
        ledger.check("concordance", ours["estimate"], estimate, ITERATED)
        if not sampled and not record(fit).corrected:
            ledger.close("se of the concordance", ours["se"], se, ITERATED, 0.1)
    estimable = fit.coef().notna()
    if not estimable.any():
        return
    if robust and (sampled or slow or np.isnan(glance["statistic_robust"])):
        ledger.skip("robust score test", sampled or slow or "There are too few events or clusters for it.")
    elif robust:
        with _attempt(ledger, "robust score test"):
            theirs = script.value(f"robust_score({name}, counts = {counts})")
            ledger.close("robust score test", glance["statistic_robust"], theirs, ITERATED, 1)
    with _attempt(ledger, "tests of proportional hazards"):
        ours = fit.zph()
        theirs = script.value(f'survival::cox.zph({name}$fit)$table[, c("chisq", "df")]')
        rows = slice(None) if same_coding else slice(-1, None)  # only GLOBAL is free of the coding
        ledger.close("tests of proportional hazards", ours["statistic"].iloc[rows], theirs[rows, 0], ITERATED, 1)
        ledger.count("their degrees of freedom", ours["df"].iloc[rows], theirs[rows, 1])
    if slow:
        ledger.skip("Schoenfeld residuals", slow)
    elif same_coding:
        with _attempt(ledger, "Schoenfeld residuals"):
            ours = fit.residuals("schoenfeld").loc[:, estimable].to_numpy()
            spread = np.broadcast_to(frame.sides[0].design.matrix[estimable].std(axis=1), ours.shape)
            ledger.check(
                "Schoenfeld residuals", ours, script.value(f"schoenfeld_report({name}$fit)"), ITERATED * spread
            )
    if same_coding:
        ratios = fit.tidy(exponentiate=True)["estimate"]
        theirs = script.value(f"exp(stats::coef({name}$fit))")
        # The tolerance of a coefficient, which grows with it, is a share of its exponential.
        size = np.fmax(np.fmax(fit.coef().abs(), fit.se()), 1).to_numpy()
        ledger.check("hazard ratios", ratios, theirs, ITERATED * size * theirs)
