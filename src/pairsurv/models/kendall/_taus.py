"""What ``kendall`` and ``kendall_matrix`` share: several taus on one sample, with their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pairsurv import _limits
from pairsurv._errors import ArgumentError, ConvergenceWarning, DataWarning, FitError, check_choice, warn
from pairsurv._types import Bools, Floats, Ints
from pairsurv.formula._frame import Frame
from pairsurv.formula._response import Times
from pairsurv.inference._fit import Coefficients
from pairsurv.inference._intervals import Scale
from pairsurv.inference._jackknife import check_jackknife_size, jackknife
from pairsurv.inference._units import Units
from pairsurv.inference._variance import Variance, VarianceOptions
from pairsurv.models.kendall._estimator._pairs import Couples
from pairsurv.models.kendall._estimator._problem import (
    METHODS,
    WEIGHTED,
    Estimate,
    Problem,
    has_influence,
    is_quadratic,
    replicate,
)
from pairsurv.models.kendall._estimator._schemes import SCHEMES
from pairsurv.models.surface._sample import is_univariate, members, require_univariate
from pairsurv.sampling._frame import SampledFrame

SE_METHODS = ("influence", "jackknife", "bootstrap", "none")

# Where there is no influence, the jackknife stands in up to this many units, and the bootstrap beyond.
_FEW_UNITS = 1_000
# With less of the mass than this on its grid, Wang and Wells's estimate can be too low by about 0.1 or more.
_LEAST_PLACED = 0.8
# A standard error below this is rounding noise.
_NO_SPREAD = 1e-7


def _fisher_slope(tau: Floats) -> Floats:
    return 1 / (1 - tau**2)


FISHER = Scale(np.arctanh, np.tanh, _fisher_slope)


@dataclass(frozen=True)
class Target:
    """One tau to estimate."""

    name: str
    first: Times
    second: Times
    rows: Ints


@dataclass(frozen=True)
class Taus:
    method: str
    chosen: bool  # whether the data chose the schemes
    problems: list[Problem]
    estimates: list[Estimate]
    cautions: tuple[str, ...]

    def influence(self, weights: Floats) -> Floats:
        """(k, n)"""
        if not has_influence(self.method, self.problems[0].scheme):
            raise ArgumentError(
                'The influence has a closed form for method="oakes", and for the IPCW methods under independent '
                "or univariate censoring. This fit has none."
            )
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
    units = Units.of(frame)
    schemes = _schemes(frame, targets, method, censoring)
    _check_size(frame, targets, is_quadratic(method, schemes[0]))
    stand_in = options.se == "influence" and not has_influence(method, schemes[0])
    if stand_in:
        options = replace(options, se="jackknife" if units.n_clusters <= _FEW_UNITS else "bootstrap")
    if options.se == "jackknife":
        check_jackknife_size(units)
    copies = units.case_weights if units.are_counts else np.ones(len(frame))
    problems = [
        Problem(Couples(*members(x.first, x.second, x.rows)), x.rows, copies[x.rows], method, scheme)
        for x, scheme in zip(targets, schemes, strict=True)
    ]
    estimates = [problem.estimate(frame.weights[problem.rows], options.se == "influence") for problem in problems]
    tau = np.array([estimate.tau for estimate in estimates])
    if np.isnan(tau).all():
        raise FitError(_doubt(targets[0], tau[0]))

    taus = Taus(method, censoring == "auto", problems, estimates, ())
    settled = np.abs(tau) < 1
    variance = _variance(taus, units, settled, options)
    if options.se != "none":
        settled &= np.diag(variance.covariance) > _NO_SPREAD**2
    description = variance.description + " (this estimate has no influence in closed form)" * stand_in
    covariance = np.where(np.outer(settled, settled), variance.covariance, np.nan)
    cautions = [(_doubt(targets[k], tau[k]), ConvergenceWarning) for k in np.flatnonzero(~settled).tolist()]
    short = [_unplaced(x, e) for x, e in zip(targets, estimates, strict=True) if _falls_short(e)]
    for text, category in [*cautions, *((text, DataWarning) for text in short)]:
        warn(text, category)
    variance = replace(variance, covariance=covariance, description=description)
    coefficients = Coefficients(tuple(target.name for target in targets), tau, variance, FISHER)
    return coefficients, replace(taus, cautions=(*(text for text, _ in cautions), *short))


def _schemes(frame: Frame, targets: Sequence[Target], method: str, censoring: str) -> list[str | None]:
    """The scheme of each tau. All rows decide it, so that groups are estimated alike."""
    schemes: dict[tuple[int, int], str | None] = {}
    for x in targets:
        if (key := (id(x.first), id(x.second))) in schemes:
            continue
        if censoring == "univariate":
            cure = 'Use censoring="independent" or "general".'
            require_univariate(frame, x.first, x.second, 'censoring="univariate"', cure)
        schemes[key] = censoring if method in WEIGHTED else None
        if schemes[key] == "auto":
            shared = not isinstance(frame, SampledFrame) and is_univariate(x.first, x.second)
            schemes[key] = "univariate" if shared else "independent"
    return [schemes[id(x.first), id(x.second)] for x in targets]


def _check_size(frame: Frame, targets: Sequence[Target], quadratic: bool) -> None:
    largest = max(len(target.rows) for target in targets)
    if quadratic and largest > _limits.QUADRATIC_TAU_ROWS:
        raise ArgumentError(
            f'method="wang-wells" and censoring="general" take quadratic time and memory, and at most '
            f"{_limits.QUADRATIC_TAU_ROWS:,} rows for one tau; got {largest:,}. The other choices have no such limit."
        )
    if len(targets) > 1 and len(targets) * len(frame) > _limits.ENTRIES:
        raise ArgumentError(
            f"{len(targets):,} taus times {len(frame):,} rows exceeds the limit of {_limits.ENTRIES:,}. "
            "Estimate fewer in one call."
        )


def _variance(taus: Taus, units: Units, settled: Bools, options: VarianceOptions) -> Variance:
    if not settled.any() and options.se != "none":
        return Variance(options.se, np.full((len(settled),) * 2, np.nan), "none can be given")
    if options.se != "jackknife":
        return options.variance(
            units, settled, lambda: np.nan_to_num(taus.influence(units.weights)), partial(replicate, taus.problems)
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
    return Variance("jackknife", covariance, f"jackknife, without one {_unit(units)} at a time")


def _unit(units: Units) -> str:
    return "pair" if units.cluster is None else "cluster"


def _label(target: Target) -> str:
    return "Tau" if target.name == "tau" else f"The tau of {target.name}"


def _doubt(target: Target, tau: float) -> str:
    """Why a tau has no value, or no standard error."""
    first, second = (int(times.event[target.rows].sum()) for times in (target.first, target.second))
    counts = f"{len(target.rows):,} rows, with {first:,} events of {target.first.name} and {second:,} of "
    counts += target.second.name
    if np.isnan(tau):
        return f"{_label(target)} is undefined: too few subjects can be ordered, untied, in both times ({counts})."
    if abs(tau) > 1:
        cure = 'method="ipcw-bounded" stays within it.'
        return f"{_label(target)} is {tau:.3f}, outside the range of a tau, and has no standard error. {cure}"
    cause = "it is at the edge of its range" if abs(tau) == 1 else "too few pairs or clusters bear on it"
    return f"{_label(target)} has no standard error: {cause} ({counts})."


def _falls_short(estimate: Estimate) -> bool:
    return estimate.details.get("placed", 1.0) < _LEAST_PLACED and not np.isnan(estimate.tau)


def _unplaced(target: Target, estimate: Estimate) -> str:
    return (
        f"{_label(target)} is biased downwards: the surface places only {estimate.details['placed']:.0%} of its mass "
        'within follow-up, and method="wang-wells" counts as discordant what it cannot see. Use method="ipcw-bounded".'
    )
