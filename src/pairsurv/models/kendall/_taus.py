"""What ``kendall`` and ``kendall_matrix`` share: several taus on one sample, with their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np

from pairsurv import _limits
from pairsurv._errors import ArgumentError, ConvergenceWarning, DataWarning, FitError, check_choice, warn
from pairsurv._types import Bools, Floats, Ints
from pairsurv.frames._frame import Frame
from pairsurv.frames._recurring import members_recur
from pairsurv.inference._fit import Coefficients
from pairsurv.inference._intervals import FISHER
from pairsurv.inference._jackknife import check_jackknife_size, jackknife
from pairsurv.inference._units import Units
from pairsurv.inference._variance import Variance, VarianceOptions
from pairsurv.margins._joint_censoring import SCHEMES
from pairsurv.models.kendall._choice import choose_scheme
from pairsurv.models.kendall._estimator._pairs import Couples
from pairsurv.models.kendall._estimator._problem import (
    METHODS,
    WEIGHTED,
    WITH_INFLUENCE,
    TauEstimate,
    TauProblem,
    replicate,
)
from pairsurv.models.kendall._reach import OrderableShares
from pairsurv.models.kendall._serial import gap_problem
from pairsurv.models.kendall._shared import relatives_among
from pairsurv.models.survfit2._sample import members, require_univariate
from pairsurv.observations._observations import Observations

SE_METHODS = ("auto", "influence", "jackknife", "bootstrap", "none")

# Where there is no influence, the jackknife stands in up to this many units, and the bootstrap beyond.
_FEW_UNITS = 1_000
# With less of the mass than this on its grid, Wang and Wells's estimate can be too low by about 0.1 or more.
_LEAST_PLACED = 0.8
# A standard error below this is rounding noise.
_NO_SPREAD = 1e-7


@dataclass(frozen=True)
class Target:
    """One tau to estimate."""

    name: str
    first: Observations
    second: Observations
    rows: Ints
    horizon: tuple[float, float] | None = None  # the times are already cut off there, unless they are serial


@dataclass(frozen=True)
class Taus:
    """The k taus of a fit, each with its problem and its estimate."""

    method: str
    chosen: bool  # whether the data chose the schemes
    problems: list[TauProblem]
    estimates: list[TauEstimate]
    shares: OrderableShares
    cautions: tuple[str, ...]

    def influence(self, weights: Floats) -> Floats:
        """Return the derivative (k, n) of each tau in each row's weight."""
        if self.method not in WITH_INFLUENCE:
            raise ArgumentError('The influence has a closed form for "oakes" and the IPCW methods. This fit has none.')
        influence = np.zeros((len(self.problems), len(weights)))
        for row, problem, estimate in zip(influence, self.problems, self.estimates, strict=True):
            known = estimate if estimate.influence is not None else problem.estimate(weights[problem.rows], True)
            row[problem.rows] = np.nan if np.isnan(estimate.tau) else known.influence
        return influence


def check_method(method: str, censoring: str) -> None:
    check_choice("method", method, METHODS)
    check_choice("censoring", censoring, ("auto", *SCHEMES))


def fit_taus(
    frame: Frame, targets: Sequence[Target], method: str, censoring: str, options: VarianceOptions
) -> tuple[Coefficients, Taus]:
    check_size(frame, targets, method, options)
    units = options.units(frame, frame.sides[0].design.stratum)
    names = tuple(target.name for target in targets)
    stand_in = options.method == "influence" and method not in WITH_INFLUENCE
    if stand_in:
        options = replace(options, se="jackknife" if units.n_clusters <= _FEW_UNITS else "bootstrap")
    problems = weighted = _weighted_problems(frame, units, targets, method, censoring)
    if method not in WEIGHTED:
        problems = [TauProblem(x.couples, x.rows, x.copies, method, None, False, x.relatives) for x in weighted]
    estimates = [problem.estimate(frame.weights[problem.rows], options.method == "influence") for problem in problems]
    tau = np.array([estimate.tau for estimate in estimates])
    if np.isnan(tau).all():
        raise FitError(_doubt(targets[0], tau[0]))

    weighted_estimates = (
        estimates if problems is weighted else [x.estimate(frame.weights[x.rows], False) for x in weighted]
    )
    taus = Taus(
        method,
        censoring == "auto",
        problems,
        estimates,
        OrderableShares.of(names, weighted, weighted_estimates, Units.of(frame)),
        (),
    )
    has_maximum = np.abs(tau) < 1
    variance = _variance(taus, units, has_maximum, options)
    if options.se != "none":
        has_maximum &= np.diag(variance.covariance) > _NO_SPREAD**2
    description = variance.description
    if stand_in:
        description += " (this estimate has no influence in closed form)"
    cautions = [(_doubt(targets[k], tau[k]), ConvergenceWarning) for k in np.flatnonzero(~has_maximum).tolist()]
    short = [_unplaced(x, e) for x, e in zip(targets, estimates, strict=True) if _falls_short(e)]
    short += taus.shares.cautions(targets[0].horizon is not None)
    for text, category in [*cautions, *((text, DataWarning) for text in short)]:
        warn(text, category)
    variance = replace(variance.without(~has_maximum), description=description)
    coefficients = Coefficients(names, tau, variance, FISHER)
    return coefficients, replace(taus, cautions=(*short, *(text for text, _ in cautions)))


def _weighted_problems(
    frame: Frame, units: Units, targets: Sequence[Target], method: str, censoring: str
) -> list[TauProblem]:
    """The problem of each tau; for an unweighted method, that of "ipcw", which tells how far follow-up reaches."""
    counted = units.are_counts or frame.weight_type == "counts"
    copies = units.case_weights if counted else np.ones(len(frame))
    if frame.serial:
        return [gap_problem(frame, x.name, x.rows, copies[x.rows], x.horizon, method) for x in targets]
    problems = []
    for _, grouped in groupby(targets, lambda x: (id(x.first), id(x.second))):
        same_times = list(grouped)
        first = same_times[0].first
        second = same_times[0].second
        scheme = censoring if method in WEIGHTED else "auto"
        if censoring == "univariate":
            require_univariate(frame, first, second, 'censoring="univariate"', 'Use censoring="auto" or "general".')
        groups = [(Couples(*members(first, second, x.rows)), x.rows, copies[x.rows]) for x in same_times]
        exact = scheme == "general" and max(len(x.rows) for x in same_times) <= _limits.QUADRATIC_TAU_ROWS
        if scheme == "auto":  # by all rows, so that groups are estimated alike
            scheme = choose_scheme(frame, first, second, groups)
        shared = members_recur(frame, first, second)
        if shared and method not in WITH_INFLUENCE:
            raise ArgumentError(f'These pairs share members, which method="{method}" cannot allow for. Use "ipcw".')
        for couples, rows, counts in groups:
            relatives = relatives_among(frame, couples, rows) if shared else None
            problems.append(
                TauProblem(couples, rows, counts, method if method in WEIGHTED else "ipcw", scheme, exact, relatives)
            )
    return problems


def check_size(frame: Frame, targets: Sequence[Target], method: str, options: VarianceOptions) -> None:
    largest = max(len(target.rows) for target in targets)
    if method == "wang-wells" and largest > _limits.QUADRATIC_TAU_ROWS:
        raise ArgumentError(
            f'method="wang-wells" takes quadratic time and memory, and at most {_limits.QUADRATIC_TAU_ROWS:,} rows '
            f"for one tau; got {largest:,}. The other methods have no such limit."
        )
    if len(targets) > 1 and len(targets) * len(frame) > _limits.ENTRIES:
        raise ArgumentError(
            f"{len(targets):,} taus times {len(frame):,} rows exceeds the limit of {_limits.ENTRIES:,}. "
            "Estimate fewer in one call."
        )
    if options.se == "jackknife":
        check_jackknife_size(Units.of(frame))


def _variance(taus: Taus, units: Units, has_maximum: Bools, options: VarianceOptions) -> Variance:
    if not has_maximum.any() and options.se != "none":
        return Variance(options.method, np.full((len(has_maximum),) * 2, np.nan), "none can be given")
    if options.se != "jackknife":
        return options.variance(
            units, has_maximum, lambda: np.nan_to_num(taus.influence(units.weights)), partial(replicate, taus.problems)
        )
    covariance = jackknife(
        [
            (partial(problem.tau, counts=units.are_counts and units.selection is None), problem.rows)
            for problem in taus.problems
        ],
        units,
        options.n_jobs,
        options.progress,
    )
    description = f"jackknife, without one {_unit(units)} at a time"
    if units.corrected:
        description += ", with t intervals"
    if not units.corrected or units.cluster is None:
        return Variance("jackknife", covariance, description)
    df = np.array([max(len(np.unique(units.cluster[problem.rows])) - 1.0, 1.0) for problem in taus.problems])
    return Variance("jackknife", covariance, description, None, df, units.most_df)


def _unit(units: Units) -> str:
    return "pair" if units.cluster is None else "cluster"


def _label(target: Target) -> str:
    return "Tau" if target.name == "tau" else f"The tau of {target.name}"


def _doubt(target: Target, tau: float) -> str:
    """Why a tau has no value, or no standard error."""
    first = int(target.first.event[target.rows].sum())
    second = int(target.second.event[target.rows].sum())
    counts = f"{len(target.rows):,} rows, with {first:,} events of {target.first.name} and {second:,} of "
    counts += target.second.name
    if np.isnan(tau):
        return f"{_label(target)} is undefined: too few subjects can be ordered, untied, in both times ({counts})."
    if abs(tau) > 1:
        advice = 'method="ipcw-bounded" stays within it.'
        return f"{_label(target)} is {tau:.3f}, outside the range of a tau, and has no standard error. {advice}"
    cause = "it is at the edge of its range" if abs(tau) == 1 else "too few pairs or clusters bear on it"
    return f"{_label(target)} has no standard error: {cause} ({counts})."


def _falls_short(estimate: TauEstimate) -> bool:
    return estimate.details.get("placed", 1.0) < _LEAST_PLACED and not np.isnan(estimate.tau)


def _unplaced(target: Target, estimate: TauEstimate) -> str:
    return (
        f"{_label(target)} is biased downwards: the surface places only {estimate.details['placed']:.0%} of its mass "
        'within follow-up, and method="wang-wells" counts as discordant what it cannot see. Use method="ipcw-bounded".'
    )
