"""The power of a test by simulation, and the sample size that reaches a power.

``sample_size`` doubles or halves the size, with 60 runs each, until the power crosses the target. It then simulates
``n_runs`` studies at 1.3 times below and above that guess, and moves on if the target does not lie between their
powers. The normal quantile of a power is nearly linear in the square root of the size, so the answer is interpolated on
those scales. Its error is the delta method's.
"""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pairsurv._errors import (
    ArgumentError,
    ConvergenceWarning,
    FitError,
    check_choice,
    check_count,
    check_level,
    listing,
    silenced,
    warn,
)
from pairsurv.inference._fit import CoefficientFit
from pairsurv.inference._intervals import critical_value
from pairsurv.inference._parallel import check_run_options, seeded_runs, whole_seed

_PILOT_RUNS = 60
# The two sizes between which the search interpolates lie this factor below and above its guess.
_SPREAD = 1.3
_MOST_ROUNDS = 8


@dataclass(frozen=True)
class _Rejections:
    """The outcome of some runs of a test."""

    count: int
    n_runs: int
    failures: Counter[str]  # how many runs gave no p-value, by cause

    @property
    def share(self) -> float:
        return self.count / self.n_runs

    def probit(self) -> tuple[float, float]:
        """Return the normal quantile of the power, and its variance. Half a run on each side keeps both finite."""
        share = (self.count + 0.5) / (self.n_runs + 1)
        quantile = float(special.ndtri(share))
        density = np.exp(-(quantile**2) / 2) / np.sqrt(2 * np.pi)
        return quantile, share * (1 - share) / self.n_runs / density**2

    def report_failures(self) -> None:
        n_failed = self.failures.total()
        if not n_failed:
            return
        cause = self.failures.most_common(1)[0][0]
        if n_failed == self.n_runs:
            raise FitError(f"Every run failed. The commonest cause: {cause}")
        if n_failed > 0.01 * self.n_runs:
            warn(
                f"{n_failed:,} of {self.n_runs:,} runs gave no p-value, and count as not rejecting. "
                f"The commonest cause: {cause}",
                ConvergenceWarning,
            )


@dataclass(frozen=True)
class _Trial:
    """A test, and how its runs are made."""

    test: Callable[[Any], Any]
    term: str | None
    alpha: float
    n_jobs: int | None
    progress: bool | None

    def __post_init__(self) -> None:
        if not callable(self.test):
            raise ArgumentError("test must be a function of a data set.")
        _check_share("alpha", self.alpha, "0.05")

    def repeat(self, generator: Callable[[Any], Any], n_runs: int, seed: int, description: str) -> _Rejections:
        outcomes = seeded_runs(
            partial(self._run, generator),
            n_runs,
            per_task=20,
            seed=seed,
            n_jobs=self.n_jobs,
            progress=self.progress,
            description=description,
        )
        failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
        return _Rejections(outcomes.count(True), n_runs, failures)

    def _run(self, generator: Callable[[Any], Any], rng: np.random.Generator) -> bool | str:
        """Return whether the test rejects, or a text that says why it has no answer."""
        data = generator(rng)
        try:
            with silenced(ConvergenceWarning):  # a fit without a standard error is counted as failed
                result = self.test(data)
                if isinstance(result, bool | np.bool_) and self.term is None:
                    return bool(result)
                p_value = _p_value(result, self.term)
        except FitError as error:
            return str(error)
        if np.isnan(p_value):
            return "The p-value was NaN."
        if not 0 <= p_value <= 1:
            raise ArgumentError(f"test returned {p_value:g}, which is no p-value.")
        return p_value <= self.alpha


def _p_value(result: Any, term: str | None) -> float:
    if isinstance(result, CoefficientFit):
        p_values = result.tidy().set_index("term")["p_value"]
        if term is not None:
            check_choice("term", term, list(p_values.index))
            return float(p_values[term])
        if len(p_values) != 1:
            raise ArgumentError(
                f"The fit has {len(p_values)} coefficients: {listing(p_values.index, 12)}. "
                "Name one with term=, or return a test such as fit.wald(...)."
            )
        return float(p_values.iloc[0])
    if term is not None:
        raise ArgumentError(f"term= names a coefficient of a fit, but test returned a {type(result).__name__}.")
    value = getattr(result, "p_value", result)
    if isinstance(value, pd.Series | np.ndarray) and value.size == 1:
        value = value.item()
    # A whole number is refused, since 1 may be meant as a rejection.
    if not isinstance(value, float | np.floating):
        raise ArgumentError(
            "test must return a test, a fit with coefficients, one p-value, or True or False for a rejection; "
            f"got a {type(value).__name__}."
        )
    return float(value)


def _check_share(name: str, value: object, example: str) -> None:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ArgumentError(f"{name} must lie between 0 and 1, as {example} does; got {value!r}.")


def power(
    generator: Callable[[np.random.Generator], Any],
    test: Callable[[Any], Any],
    n_runs: int = 1000,
    seed: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    *,
    alpha: float = 0.05,
    term: str | None = None,
    level: float = 0.95,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The share of simulated studies in which a test rejects.

    Parameters
    ----------
    generator : callable
        Takes a NumPy ``Generator`` and returns one data set.
    test : callable
        Takes a data set. It returns a result with a ``p_value``, such as that of ``survdiff`` or ``wald``; or a fit,
        whose coefficient is tested as in its ``tidy()``; or a p-value; or True for a rejection and False for none.
    n_runs : int
    seed, n_jobs, progress
        As in :func:`study`.
    alpha : float
        The test rejects at a p-value of this or less.
    term : str, optional
        The coefficient to test, if the fit has several.
    level : float
        Of the interval for the power, which is Wilson's.

    Returns
    -------
    DataFrame
        One row of ``estimate, se, lower, upper``. The error is that of the simulation. A run that raises ``FitError``
        or has no p-value does not reject, and above 1% of such runs give a warning. ``attrs`` has their number,
        ``n_failed``, and the ``seed``.

    Examples
    --------
    >>> import pairsurv as ps
    >>> ps.simulate.power(
    ...     lambda rng: ps.simulate.copula(60, "clayton", tau=0.25, censoring=2.0, seed=rng),
    ...     lambda pairs: ps.survcopula("Surv2(x1, d1, x2, d2) ~ 1", pairs).test_independence(),
    ...     n_runs=40,
    ...     seed=1,
    ... ).columns.tolist()
    ['estimate', 'se', 'lower', 'upper']
    """
    check_count("n_runs", n_runs, least=2)
    check_level(level)
    check_run_options(seed, n_jobs, progress)
    if not callable(generator):
        raise ArgumentError("generator must be a function of a random Generator.")
    trial = _Trial(test, term, alpha, n_jobs, progress)
    seed = whole_seed(seed)
    rejections = trial.repeat(generator, n_runs, seed, "power")
    rejections.report_failures()

    share = rejections.share
    se = np.sqrt(share * (1 - share) / n_runs)
    z = float(critical_value(level, np.inf))
    pull = z**2 / n_runs
    centre = (share + pull / 2) / (1 + pull)
    margin = z * np.sqrt(se**2 + pull / (4 * n_runs)) / (1 + pull)
    row = {"estimate": share, "se": se, "lower": np.clip(centre - margin, 0, share)}
    row["upper"] = np.clip(centre + margin, share, 1)
    table = pd.DataFrame(row, index=["power"])
    table.attrs.update(seed=seed, n_failed=rejections.failures.total())
    return table


@dataclass
class _Search:
    """The search for a sample size. It rests on the probit of the power being nearly linear in the root of the size."""

    trial: _Trial
    generator: Callable[[int, np.random.Generator], Any]
    target: float
    step: int
    largest: int
    seeds: np.random.Generator
    tried: list[dict[str, float]] = field(default_factory=list)

    def allowed(self, size: float) -> int:
        """The nearest multiple of the step that lies within the limits."""
        return self.step * int(np.clip(round(size / self.step), 1, self.largest // self.step))

    def at(self, size: int, n_runs: int) -> _Rejections:
        seed = int(self.seeds.integers(2**32))
        rejections = self.trial.repeat(partial(self.generator, size), n_runs, seed, f"n = {size:,}")
        self.tried.append({"n": size, "n_runs": n_runs, "power": rejections.share})
        return rejections

    def first_guess(self, start: int) -> float:
        """Double or halve the size, with few runs, until the power crosses the target."""
        size = self.allowed(start)
        here = self.at(size, _PILOT_RUNS)
        factor = 2.0 if here.share < self.target else 0.5
        while self.allowed(size * factor) != size:
            following = self.allowed(size * factor)
            there = self.at(following, _PILOT_RUNS)
            if (there.share < self.target) != (here.share < self.target):
                return self.interpolate(size, here, following, there)[0]
            size = following
            here = there
        return size

    def interpolate(self, one: int, at_one: _Rejections, other: int, at_other: _Rejections) -> tuple[float, float]:
        """Return the size at the target, and its standard error, from two sizes whose powers lie on both sides."""
        first, first_variance = at_one.probit()
        second, second_variance = at_other.probit()
        way = np.clip((special.ndtri(self.target) - first) / (second - first), 0, 1)
        width = np.sqrt(other) - np.sqrt(one)
        root = np.sqrt(one) + way * width
        probit_se = np.sqrt((1 - way) ** 2 * first_variance + way**2 * second_variance)
        return root**2, 2 * root * probit_se * abs(width / (second - first))

    def refine(self, guess: float, n_runs: int) -> tuple[float, float]:
        """Simulate on both sides of the guess, and move on until the target lies between the two powers."""
        low = self.allowed(min(guess / _SPREAD, guess - self.step))
        high = self.allowed(max(guess * _SPREAD, low + self.step))
        at_low = self.at(low, n_runs)
        at_high = self.at(high, n_runs)
        for _ in range(_MOST_ROUNDS):
            if at_high.share < self.target:
                low = high
                at_low = at_high
                high = self.allowed(max(low * _SPREAD**2, low + self.step))
                if high == low:
                    at_low.report_failures()
                    raise FitError(
                        f"The power is only {at_low.share:.2f} at n = {low:,}. Check that the generator has an effect "
                        "and uses n, or raise largest=."
                    )
                at_high = self.at(high, n_runs)
            elif at_low.share >= self.target:
                high = low
                at_high = at_low
                low = self.allowed(min(high / _SPREAD**2, high - self.step))
                if low == high:
                    raise FitError(
                        f"The power is {at_high.share:.2f} even at n = {high:,}. Check that the generator uses n, "
                        "and that the test keeps its size."
                    )
                at_low = self.at(low, n_runs)
            else:
                at_high.report_failures()
                return self.interpolate(low, at_low, high, at_high)
        raise FitError("The power does not rise steadily with n, so the search has not settled. Raise n_runs.")


def sample_size(
    generator: Callable[[int, np.random.Generator], Any],
    test: Callable[[Any], Any],
    power: float = 0.8,
    n_runs: int = 1000,
    seed: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    *,
    alpha: float = 0.05,
    term: str | None = None,
    start: int = 100,
    step: int = 1,
    largest: int = 100_000,
    level: float = 0.95,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The sample size at which a test reaches a power, by simulation.

    A few short simulations find the size roughly. Then ``n_runs`` studies are simulated at a size below it and at one
    above it, and the probit of the power is interpolated in the square root of the size.

    Parameters
    ----------
    generator : callable
        Takes the size ``n`` and a NumPy ``Generator``, and returns one data set.
    test, alpha, term, seed, n_jobs, progress
        As in :func:`power`.
    power : float
        The power to reach.
    n_runs : int
        At each of the two sizes; at least 100.
    start, largest : int
        The size at which the search begins, and that at which it gives up.
    step : int
        Only multiples of this are tried and returned, as 2 for two equal arms.
    level : float
        Of the interval for the size.

    Returns
    -------
    DataFrame
        One row of ``estimate, se, lower, upper``, with the sizes rounded up. The error is that of the simulation.
        ``attrs`` has the ``seed``, and in ``tried`` each size that was simulated, with its power.

    Examples
    --------
    >>> import pairsurv as ps
    >>> size = ps.simulate.sample_size(
    ...     lambda n, rng: rng.normal(0.2, 1, n), lambda x: abs(x.sum()) > 1.96 * len(x) ** 0.5, seed=1
    ... )
    >>> bool(size["lower"].item() <= 197 <= size["upper"].item())  # 197 is the exact answer
    True
    """
    _check_share("power", power, "0.8")
    check_count("n_runs", n_runs, least=100)
    check_count("step", step, least=1)
    check_count("start", start, least=1)
    check_count("largest", largest, least=2 * step)
    check_level(level)
    check_run_options(seed, n_jobs, progress)
    if not callable(generator):
        raise ArgumentError("generator must be a function of a sample size and a random Generator.")
    trial = _Trial(test, term, alpha, n_jobs, progress)
    if power <= alpha:
        raise ArgumentError(f"power must exceed alpha, which is {alpha:g}; got {power:g}.")
    seed = whole_seed(seed)
    search = _Search(trial, generator, power, step, largest, np.random.default_rng(seed))
    size, se = search.refine(search.first_guess(start), n_runs)

    margin = float(critical_value(level, np.inf)) * se / size
    estimate, lower, upper = (step * int(np.ceil(size * np.exp(x) / step)) for x in (0, -margin, margin))
    table = pd.DataFrame({"estimate": estimate, "se": se, "lower": lower, "upper": upper}, index=["n"])
    table.attrs.update(seed=seed, tried=search.tried)
    return table
