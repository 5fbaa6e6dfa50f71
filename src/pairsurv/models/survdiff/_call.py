"""The public call."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pairsurv import _limits
from pairsurv._errors import ArgumentError, FitError, FormulaError, check_numbers, explains_arguments, listing
from pairsurv._types import Rows
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._terms import Terms
from pairsurv.frames._frame import Frame, build_side, reference_notes
from pairsurv.frames._read import read_formula
from pairsurv.inference._hypotheses import score_statistic
from pairsurv.inference._summary import format_call
from pairsurv.inference._units import Units
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.models._causes import has_cause
from pairsurv.models._cautions import cautioned, doubtful_counts
from pairsurv.models._incidence import one_incidence
from pairsurv.models.survdiff._estimator import LogRank
from pairsurv.models.survdiff._gray import Gray
from pairsurv.models.survdiff._result import SurvDiff
from pairsurv.sampling._frame import refuses_sampling
from pairsurv.saved._origin import savable
from pairsurv.tables._table import Table

# Below these, the robust variance is itself too uncertain for the chi-square to be trusted.
_FEWEST_EXPECTED = 10
_FEWEST_CLUSTERS = 12
# Gray's variance takes time in the cube of the number of groups.
_MOST_INCIDENCES = 50
_FEWEST_IN_STRATUM = 10  # of each group, on average


@refuses_sampling
@explains_arguments
@savable
def survdiff(
    formula: str,
    data: object,
    rho: float = 0,
    *,
    cause: object = None,
    weights: str | ArrayLike | None = None,
    weight_type: str = "auto",
    subset: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    na_action: str = "omit",
) -> SurvDiff:
    """Test whether groups have the same survival curve, or the same cumulative incidence of a cause.

    Parameters
    ----------
    formula : str
        ``"Surv(time, status) ~ group"``, or ``Surv(start, stop, status)`` for delayed entry. With ``strata()`` the
        groups are compared within each stratum. With ``cluster(id)`` the variance allows for rows that belong
        together, which for the two members of a pair gives the paired test.
    data : table
    rho : float
        Each time counts as the pooled survival just before it, to this power. 0 is the log-rank test, and 1 is
        Peto and Peto's, which stresses early differences.
    cause : label, optional
        Ask for Gray's test of the cumulative incidence of this value of the status, with the others as competing
        risks. The status is then a factor whose first level is censoring, or a number that is 0 for censoring, and
        ``rho`` is the power of one less the pooled incidence. Delayed entry is refused.
    weights, weight_type, subset, cluster
        As in :func:`crossratio`.
    na_action : {"omit", "fail"}
        What to do about incomplete rows.

    Returns
    -------
    SurvDiff

    References
    ----------
    Harrington and Fleming (1982), Biometrika 69, 553-566.

    Gray (1988), The Annals of Statistics 16, 1141-1154.

    Examples
    --------
    >>> import pairsurv as ps
    >>> test = ps.survdiff("Surv(x2, d2) ~ rx + strata(sex)", ps.datasets.load("colon"))
    >>> round(test.statistic, 2), test.df
    (11.77, 2)
    """
    power = check_numbers("rho", rho)
    if power.shape != (1,) or not np.isfinite(power[0]):
        raise ArgumentError(f"rho must be one finite number, such as 0 or 1; got {rho!r}.")
    rows = Rows(weights=weights, weight_type=weight_type, subset=subset, cluster=cluster)
    frame = _groups_within_strata(
        *read_formula(
            formula,
            data,
            call="survdiff",
            response=["Surv"],
            right="covariates",
            **rows,
            na_action=na_action,
            entry=True,
            causes="never" if cause is None else "always",
        )
    )
    frame.require_events()
    label = None if cause is None else one_incidence(frame, cause, "Gray's test")
    estimate = _estimate(frame, label, float(power[0]))
    keep = estimate.compared
    if not keep.any():
        raise FitError(
            "The groups cannot be compared: no event that someone survives has two of them at risk in one stratum."
        )
    units = Units.of(frame)
    robust = units.wants_robust(None)
    covariance = units.covariance(estimate.influence()) if robust else estimate.covariance
    gaps = estimate.observed - estimate.expected
    usual = estimate.expected * frame.weights.mean() if robust else np.zeros(len(gaps))
    statistic = score_statistic(gaps[keep], covariance[np.ix_(keep, keep)], usual[keep])
    if np.isnan(statistic) and not robust:
        raise FitError("The variance is not positive, as when most of those at risk have tied events.")
    if np.isnan(statistic):
        raise FitError("The variance is singular: the clusters are too few, or the groups do not differ within any.")
    frame = cautioned(frame, [*doubtful_counts(frame), *_cautions(frame, estimate, robust)])
    call = format_call("survdiff", formula, rho=float(power[0]) or None, cause=cause, **rows)
    return SurvDiff(call, frame, float(power[0]), statistic, estimate, covariance, robust, label)


def _estimate(frame: Frame, cause: str | None, rho: float) -> LogRank | Gray:
    (times,) = frame.times
    (groups,) = frame.sides
    strata = frame.extras["strata"]
    size = len(groups.encoder.strata)
    sets = RiskSets.build(times.time, times.event, strata.design.stratum, len(strata.encoder.strata), times.entry)
    if cause is None:
        return LogRank(sets, groups.design.stratum, size, frame.weights, rho)
    if size > _MOST_INCIDENCES:
        raise FormulaError(f"{groups.text} makes {size:,} groups; the limit for Gray's test is {_MOST_INCIDENCES}.")
    return Gray(sets, has_cause(times, cause), groups.design.stratum, size, frame.weights, rho)


def _groups_within_strata(frame: Frame, table: Table) -> Frame:
    """The frame whose side is the groups, with the strata among its extras."""
    (side,) = frame.sides
    terms = frame.sides[0].encoder.terms
    evaluator = Evaluator(table)
    if terms.offsets:
        raise FormulaError("survdiff() compares groups, and has no test against the expected survival of an offset().")
    if not terms.covariates:
        raise FormulaError('survdiff() needs groups to compare, as in "Surv(time, status) ~ arm".')
    groups = build_side(side.text, Terms((), True, terms.covariates, (), terms.clusters), evaluator, False)
    strata = build_side(side.text, Terms((), True, terms.strata, (), ()), evaluator, False)
    size = len(groups.encoder.strata)
    most = min(_limits.FACTOR_LEVELS, _limits.ENTRIES // len(frame))
    if size == 1:
        raise FitError(f"There is only one group, {groups.encoder.strata[0]!r}, so there is nothing to compare.")
    if size > most:
        raise FormulaError(
            f"{side.text} makes {size:,} groups; with these rows the limit is {most:,}. Group a continuous variable "
            "with cut(), or test its slope with coxph()."
        )
    notes = tuple(note for note in frame.notes if note not in reference_notes([side]))
    return replace(frame, sides=(groups,), extras={"strata": strata}, notes=notes)


def _has_small_strata(frame: Frame) -> bool:
    strata = frame.extras["strata"]
    sizes = np.bincount(strata.design.stratum, frame.weights if frame.weights_are_counts else None)
    is_small = sizes < _FEWEST_IN_STRATUM * len(frame.sides[0].encoder.strata)
    return strata.encoder.has_strata and bool(sizes[is_small].sum() > sizes.sum() / 2)


def _cautions(frame: Frame, estimate: LogRank | Gray, robust: bool) -> list[str]:
    (groups,) = frame.sides
    units = Units.of(frame)
    texts = []
    if estimate.has_lost_events:
        texts.append(
            "The pooled curve falls to 0 before all rows have entered, so with this rho the later events count for "
            "nothing. Use rho=0, or start follow-up when more are at risk."
        )
    if isinstance(estimate, Gray) and _has_small_strata(frame):
        texts.append(
            "Gray's test needs each group's own curves in every stratum, and these strata are too small for that, so "
            "the p-value is unreliable. For matched sets, write cluster(id) in place of strata(id)."
        )
    if not robust:
        return texts
    group = groups.design.stratum
    # In events of equal weight that would be as precise.
    expected = estimate.expected_events * np.bincount(group, frame.weights) / np.bincount(group, frame.weights**2)
    few = expected < _FEWEST_EXPECTED
    if frame.cluster is not None:
        few |= units.clusters_by_group(group)[1] <= _FEWEST_CLUSTERS
    if few.any():
        advice = (
            "Merge small groups; or if each cluster holds several groups, write strata(id) in place of cluster(id)."
        )
        if isinstance(estimate, Gray):
            advice = "Merge small groups."
        texts.append(
            f"The robust variance rests on few events or clusters in {listing(np.array(groups.encoder.strata)[few])}, "
            f"so the p-value may be too small. {advice}"
        )
    return texts
