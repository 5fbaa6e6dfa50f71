"""Monte Carlo studies: bias, spread and coverage of an estimator."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import (
    ArgumentError,
    ConvergenceWarning,
    FitError,
    check_count,
    check_level,
    check_numbers,
    listing,
    silenced,
)
from pairsurv.inference._parallel import check_run_options, seeded_runs, whole_seed

_VALUES = ["estimate", "se", "lower", "upper"]


def study(
    generator: Callable[[np.random.Generator], Any],
    fit: Callable[[Any], Any],
    truth: ArrayLike | Mapping[Any, float],
    n_runs: int = 1000,
    seed: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    *,
    level: float = 0.95,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Simulate and fit many times, and compare the estimates with the truth.

    Parameters
    ----------
    generator : callable
        Takes a NumPy ``Generator`` and returns one data set.
    fit : callable
        Takes a data set and returns a fit. Or it returns a table with the columns ``estimate, se, lower, upper``,
        as ``predict`` does; only ``estimate`` is required.
    truth : array or mapping
        The true values: all of them in order, or some by name.
    n_runs : int
    seed : int or Generator, optional
    n_jobs : int, optional
        Processes; -1 is all cores. The answer does not depend on it.
    level : float
        Of a fit's intervals.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after three seconds.

    Returns
    -------
    DataFrame
        A row for each quantity: ``truth, mean, bias, sd, mean_se, coverage``, the Monte Carlo errors ``bias_mcse,
        sd_mcse, coverage_mcse``, and ``n_failed``. A run that raises ``FitError``, or leaves a quantity without
        an estimate or without the standard error that other runs have, counts as failed and is left out of that
        row. ``attrs["seed"]`` repeats the study.

    Examples
    --------
    >>> import pairsurv as ps
    >>> table = ps.simulate.study(
    ...     lambda rng: ps.simulate.piecewise(300, 2.0, censoring=2.0, seed=rng),
    ...     lambda pairs: ps.crossratio("Surv2(x1, d1, x2, d2) ~ 1", pairs),
    ...     truth=2.0,
    ...     n_runs=40,
    ...     seed=1,
    ... )
    >>> table[["truth", "mean", "sd", "mean_se"]].round(1)
              truth  mean   sd  mean_se
    [0, inf)    2.0   2.0  0.2      0.2
    """
    check_count("n_runs", n_runs, least=2)
    check_level(level)
    check_run_options(seed, n_jobs, progress)
    if not (callable(generator) and callable(fit)):
        raise ArgumentError("generator and fit must be functions: of a random Generator, and of a data set.")
    seed = whole_seed(seed)
    outcomes = seeded_runs(
        partial(_run, generator, fit, level),
        n_runs,
        per_task=20,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        description="study",
    )
    tables = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    if not tables:
        raise FitError(f"Every run failed. The commonest cause: {Counter(outcomes).most_common(1)[0][0]}")
    runs = pd.concat(tables)
    true = _true_values(truth, max(tables, key=len).index)
    summary = pd.DataFrame(
        [_describe(runs[runs.index.isin([name])], value, n_runs) for name, value in true.items()], true.index
    )
    summary.attrs["seed"] = seed
    return summary


def _run(
    generator: Callable[[np.random.Generator], Any],
    fit: Callable[[Any], Any],
    level: float,
    rng: np.random.Generator,
) -> pd.DataFrame | str:
    data = generator(rng)
    try:
        with silenced(ConvergenceWarning):  # counted in n_failed
            result = fit(data)
    except FitError as error:
        return str(error)
    if hasattr(result, "confint"):
        return pd.concat([result.coef(), result.se(), result.confint(level)], axis=1).set_axis(_VALUES, axis=1)
    if not (isinstance(result, pd.DataFrame) and "estimate" in result and result.index.is_unique):
        raise ArgumentError("fit must return a fit, or a table with a column 'estimate' and a unique index.")
    return result.reindex(columns=_VALUES)


def _true_values(truth: Any, names: pd.Index) -> pd.Series:
    if isinstance(truth, Mapping | pd.Series):
        given = dict(truth)
        unknown = [name for name in given if name not in names]
        if unknown:
            raise ArgumentError(f"truth names {listing(unknown)}, but the fit gives {listing(names, 12)}.")
        return pd.Series(check_numbers("truth", list(given.values())), list(given))
    values = check_numbers("truth", truth)
    if values.shape != names.shape:
        raise ArgumentError(f"truth has {values.size} value(s), but the fit gives {listing(names, 12)}.")
    return pd.Series(values, names)


def _describe(runs: pd.DataFrame, truth: float, n_runs: int) -> dict[str, float]:
    runs = runs[np.isfinite(runs["estimate"]) & (runs["se"].notna() | runs["se"].isna().all())]
    size = max(len(runs), 1)
    estimate = runs["estimate"]
    covered = (runs["lower"] <= truth) & (truth <= runs["upper"])
    coverage = covered.mean() if runs["lower"].notna().any() else np.nan
    return {
        "truth": truth,
        "mean": estimate.mean(),
        "bias": estimate.mean() - truth,
        "sd": estimate.std(),
        "mean_se": runs["se"].mean(),
        "coverage": coverage,
        "bias_mcse": estimate.std() / np.sqrt(size),
        # By the fourth moment: the normal-theory formula is too small for skewed estimates.
        "sd_mcse": ((estimate - estimate.mean()) ** 2).std() / np.sqrt(size) / (2 * estimate.std() or np.nan),
        "coverage_mcse": np.sqrt(coverage * (1 - coverage) / size),
        "n_failed": n_runs - len(runs),
    }
