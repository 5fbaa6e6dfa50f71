"""The bootstrap: the same estimator on new weights."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pairsurv._errors import ConvergenceWarning, FitError, warn
from pairsurv._types import Bools, Floats
from pairsurv.inference._parallel import seeded_runs
from pairsurv.inference._units import Units

# Rows that one task works through: enough to hide joblib's overhead, few enough for a smooth progress bar.
_ROWS_PER_TASK = 25_000
_ROWS_PER_BATCH = 75_000
_NOT_FINITE = "An estimate was infinite, or did not converge."


@dataclass(frozen=True)
class Replicates:
    """The bootstrap's values of k estimates."""

    values: Floats  # (replicates, k); NaN throughout a replicate that failed
    failures: Mapping[str, int]  # how many, by cause
    seed: int

    @property
    def n_failed(self) -> int:
        return sum(self.failures.values())

    def covariance(self) -> Floats:
        good = self.values[~np.isnan(self.values).all(axis=1)]
        if len(good) < 2:
            return np.full((self.values.shape[1],) * 2, np.nan)
        centred = good - good.mean(axis=0)
        return centred.T @ centred / (len(good) - 1)

    def describe(self) -> str:
        return f"bootstrap, {len(self.values):,} replicates ({self.n_failed:,} failed), seed {self.seed}"

    def failure_report(self) -> str:
        causes = " ".join(f"{count:,}: {cause}" for cause, count in Counter(self.failures).most_common(3))
        return (
            f"{self.n_failed:,} of {len(self.values):,} bootstrap replicates failed and are left out, "
            f"so the standard errors may be too small. {causes}"
        )


@dataclass(frozen=True)
class Batched:
    """An estimator in two forms: ``one`` takes weights (n,), and ``many`` takes B sets of them (B, n).

    ``many`` returns NaN for the sets that it leaves to ``one``.
    """

    one: Callable[[Floats], Floats]
    many: Callable[[Floats], Floats]

    def __call__(self, weights: Floats) -> Floats:
        return self.one(weights)


def bootstrap(
    estimator: Callable[[Floats], Floats],
    units: Units,
    wanted: Bools,
    *,
    n_boot: int,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> Replicates:
    """Resample the estimates that ``wanted`` (k,) marks. ``estimator(weights)`` fails by NaN or by ``FitError``."""
    outcomes = seeded_runs(
        partial(_replicates, estimator, units, wanted),
        n_boot,
        per_task=(_ROWS_PER_BATCH if isinstance(estimator, Batched) else _ROWS_PER_TASK) // len(units.weights),
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        description="bootstrap",
        batched=True,
    )
    values = np.full((n_boot, len(wanted)), np.nan)
    for row, outcome in zip(values, outcomes, strict=True):
        if not isinstance(outcome, str):
            row[wanted] = outcome
    replicates = Replicates(values, Counter(x for x in outcomes if isinstance(x, str)), seed)
    if replicates.n_failed > 0.01 * n_boot:
        warn(replicates.failure_report(), ConvergenceWarning)
    return replicates


def _replicates(
    estimator: Callable[[Floats], Floats], units: Units, wanted: Bools, streams: Sequence[np.random.Generator]
) -> list[Floats | str]:
    """Return for each random stream the estimates, or a text that says why there are none."""
    outcomes = [_or_cause(units.resample, rng) for rng in streams]
    drawn = {k: weights for k, weights in enumerate(outcomes) if not isinstance(weights, str)}
    quick = np.full((len(drawn), len(wanted)), np.nan)
    if isinstance(estimator, Batched) and len(drawn) > 1:
        quick = estimator.many(np.array(list(drawn.values())))
    for (k, weights), known in zip(drawn.items(), quick, strict=True):
        estimate = known if np.isfinite(known).all() else _or_cause(estimator, weights)
        if not isinstance(estimate, str):
            estimate = estimate[wanted] if np.isfinite(estimate[wanted]).all() else _NOT_FINITE
        outcomes[k] = estimate
    return outcomes


def _or_cause(step: Callable[[Any], Floats], argument: object) -> Floats | str:
    try:
        return step(argument)
    except FitError as error:
        return str(error)
