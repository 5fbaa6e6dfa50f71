"""The public call ``compare``.

Each line names a fit, what it is compared with, and the tolerances in the same order.

- ``survfit``: ``survfit``: counts, curves, quartiles; errors and limits; 1e-9; 1e-7.
- ``coxph``: ``coxph``: design, likelihood, coefficients, covariance, residuals, baseline, one curve; 1e-6 or less; 1e-5
  for the curve's error.
- The margins of a fit on pairs: The same.
- ``crossratio``: Each strip's likelihood, written out in R on ``survival``'s margins. No R package has it; 1e-5.
- ``survcopula``, two-stage, with any family and rotation: The likelihood from ``copula``'s functions, on ``survival``'s
  margins; 1e-5.
- The same, one positive Clayton parameter: ``mets``' likelihood at those margins; 1e-4.
- The same, unweighted, with 30 double events and few ties: ``mets::twostageMLE``, a slightly different estimator; 1
  standard error; 25% for the error.
- ``survcopula``, ``"spmle"``: ``copula``'s maximum with the margins held at pairsurv's. The margins are not compared;
  1e-5.
- ``kendall``, uncensored and unweighted: ``cor(method = "kendall")``; 1e-9.
- ``survdiff``, ``rmst``, and the checks of a Cox model: ``survival``'s functions for them; 1e-6 or less.
- ``survreg``, with one of R's four distributions and no entry: ``survreg``: coefficients, likelihood, errors; 1e-6 or
  less.
- Any other ``survreg``; ``survcopula`` with parametric margins, entry, or clusters above two: The likelihood written
  out in R, whose maximum must lie at pairsurv's estimates; 1e-4 standard errors.
- ``survfit`` with competing risks, and the margins of ``cuminc2``: ``survfit``'s multi-state curves; their errors;
  1e-9; 1e-7.
- ``illness_death`` without a ``dist``: ``coxph`` for each transition, with robust errors; without covariates,
  ``survfit``'s multi-state curves; 1e-7; 1e-9.
- The concordance of ``cuminc2``, with one censoring time for both members: ``mets::bicomprisk``; 1 standard error.
- ``liability`` of twins, without strata: ``mets::bptwin`` with our weights; ``mets::bptwin.time``; 0.05 standard
  errors; 1 standard error.
- ``cifreg``: ``survival::finegray``; ``mets::cifreg``; its errors; 1e-6 standard errors; 0.02, or 0.25 with weights;
  2%.
- Gray's test, without clusters: ``cmprsk::cuminc``; 1e-6.
- ``crossreg``, a ``survfit2`` surface, ``kendall_matrix``, Turnbull's estimate: Nothing.

An estimate at the end of its range is not compared, and nor is a margin of steps that a terminal event censors. A
comparison takes at most 500,000 rows, or 30,000 for Kendall's tau and for robust Kaplan-Meier errors. It also takes at
most 500 distinct values of a copula's parameter, and 20 strips under the joint method of ``crossratio``. The errors of
an incidence are compared if a group's rows, multiplied by the number of times, are at most 4,000,000.
"""

from importlib.metadata import version
from typing import Any

from pairsurv._errors import ArgumentError
from pairsurv._types import Floats
from pairsurv.inference._fit import Fit, record
from pairsurv.models.crossratio._result import CrossRatioFit
from pairsurv.models.illness_death._result import IllnessDeathFit
from pairsurv.models.kendall._matrix import KendallMatrix
from pairsurv.models.kendall._result import KendallFit
from pairsurv.models.survcopula._result import CopulaFit
from pairsurv.models.survreg._result import SurvRegFit
from pairsurv.r import _dependence, _likelihood
from pairsurv.r._comparison import DIFFERS, Comparison, Ledger
from pairsurv.r._competing import check_special_fit
from pairsurv.r._illness_death import check_illness_death
from pairsurv.r._margins import INFINITE, check_margin, has_no_maximum, is_plain
from pairsurv.r._script import Script, is_stacked
from pairsurv.sampling._frame import SampledFrame

MOST_ROWS = 500_000


def compare(fit: Fit) -> Comparison:
    """Refit a model in R, and set the two side by side.

    R gets the raw columns that the formula names. It takes the subset, drops incomplete rows, evaluates the terms
    and builds the design by its own rules. Each deliberate difference from those is a row of the result, and so is
    whatever R has no counterpart or no package for.

    Parameters
    ----------
    fit : fit
        Any result of this package, or one of its ``margins``.

    Returns
    -------
    Comparison

    Raises
    ------
    DependencyError
        If R, rpy2 or R's ``survival`` is missing. The message says what to install.

    Examples
    --------
    >>> import pairsurv as ps
    >>> fit = ps.coxph("Surv(x2, d2) ~ rx * sex + nodes", ps.datasets.load("colon"))
    >>> ps.r.compare(fit).ok
    True
    """
    if not isinstance(fit, Fit):
        raise ArgumentError(f"compare() takes a fit of pairsurv; got a {type(fit).__name__}.")
    source = record(fit).frame.source
    if len(source.weights) > MOST_ROWS:
        raise ArgumentError(f"compare() takes up to {MOST_ROWS:,} rows. Fit a sample of them, and compare that.")
    # With one row a member, it is the margin that has the table's rows.
    study = record(fit).study
    by_row = study.margins[0] if study else record(fit).frame
    weights = by_row.weights[: len(by_row) // 2] if is_stacked(by_row) else by_row.weights
    ledger = Ledger()
    script = Script(source, ledger)
    if not check_special_fit(ledger, script, fit):
        _check_ordinary_fit(ledger, script, fit, weights)
    table = ledger.table()
    return Comparison(
        call=fit.call,
        ok=ledger.an_estimate_agrees and not (table["verdict"] == DIFFERS).any(),
        table=table,
        versions={"pairsurv": version("pairsurv"), **ledger.versions},
        code=script.code,
        inputs=script.inputs,
        placeholders=script.placeholders,
        notes=tuple(dict.fromkeys([*ledger.notes, *(f"R warned: {text.strip()}" for text in script.scope.warnings)])),
    )


def _check_ordinary_fit(ledger: Ledger, script: Script, fit: Fit, weights: Floats) -> None:
    """Compare a fit of one formula to its complete rows, whose weights are ``weights``."""
    source = script.source
    if isinstance(fit, KendallMatrix) or len(weights) != len(source.weights[source.used[0]]):
        reason = "This fit is not that of one formula on its complete rows."
    else:
        reason = _likelihood.obstacle(fit)
    if not reason and not weights.all():
        reason = "R has no counterpart for an estimate from the complete cases alone."
    if reason:
        _dependence.skip_estimates(ledger, fit, reason)
        return
    with ledger.attempt("all else"):
        if script.select_rows(weights) and _check_counts(ledger, script, fit, len(weights)):
            _check_estimates(ledger, script, fit)
        else:
            _dependence.skip_estimates(ledger, fit, "R uses other rows or events.")


def _check_counts(ledger: Ledger, script: Script, fit: Fit, n_rows: int) -> bool:
    frame = record(fit).frame
    counts = fit.glance().iloc[0]
    used, missing = script.value("c(nrow(data), incomplete)")
    same = ledger.count("rows used", n_rows, used) & ledger.count("rows incomplete", frame.n_missing, missing)
    if frame.source.outcomes[0].type != "right":  # R's status then has other codes; the likelihood checks them
        return same
    if len(frame.times) == 1:
        response = "c(y1, y2)" if is_stacked(frame) else f"y{(frame.source.member or 0) + 1}"
        return same & ledger.count(
            "rows with an event", counts["n_event"], script.value(f'with(data, sum({response}[, "status"]))')
        )
    if len(frame.source.outcomes) == 2:
        theirs = script.value("patterns(data$y1, data$y2)")
        for name, count in zip(("neither", "second_only", "first_only", "both"), theirs, strict=True):
            same &= ledger.count(f"events: {name.replace('_', ' ')}", counts[f"n_{name}"], count)
    return same


def _check_estimates(ledger: Ledger, script: Script, fit: Any) -> None:
    sampled = isinstance(record(fit).frame, SampledFrame)
    if sampled:
        ledger.notes.append("R was given the weights of the sampling design, which are not themselves compared.")
    if isinstance(fit, IllnessDeathFit):
        check_illness_death(ledger, script, fit)
        return
    if is_plain(fit):
        check_margin(ledger, script, fit, "margin", sampled)
        return
    if isinstance(fit, SurvRegFit) or (isinstance(fit, CopulaFit) and _likelihood.is_beyond_pairs(fit)):
        script.load("dependence")
        script.load("likelihood")
    if isinstance(fit, SurvRegFit):
        _likelihood.check_survreg(ledger, script, fit, sampled)
        return
    margins = list({id(margin): margin for margin in getattr(fit, "margins", ())}.values())
    for k, margin in enumerate(margins):
        ledger.prefix = f"margin {k + 1}: " if len(margins) == 2 else "margin: "
        if isinstance(margin, SurvRegFit) and fit.method == "two-stage":
            with ledger.attempt("estimates"):
                _likelihood.check_survreg(ledger, script, margin, sampled, f"margin{k + 1}")
            continue
        if not is_plain(margin):
            ledger.skip("estimates and standard errors", "survival fits each margin alone, and this fit does not.")
            continue
        with ledger.attempt("estimates"):
            check_margin(ledger, script, margin, f"margin{k + 1}", sampled)
    ledger.prefix = ""
    check = _CHECKS.get(type(fit))
    if check is None or any(map(has_no_maximum, margins)):
        _dependence.skip_estimates(ledger, fit, INFINITE if check else _dependence.NO_COUNTERPART)
    elif isinstance(fit, CopulaFit) and fit.method == "two-stage" and record(fit).frame.in_order:
        _dependence.skip_estimates(ledger, fit, "R has no counterpart for a second stage that also fits a margin.")
    elif isinstance(fit, CopulaFit) and _likelihood.is_beyond_pairs(fit):
        _likelihood.check_joint(ledger, script, fit, sampled)
    else:
        script.load("dependence")
        check(ledger, script, fit, sampled)


# By exact class: a subclass is another estimator.
_CHECKS: dict[type, Any] = {
    CrossRatioFit: _dependence.check_crossratio,
    CopulaFit: _dependence.check_copula,
    KendallFit: _dependence.check_kendall,
}
