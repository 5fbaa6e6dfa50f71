"""Seeded work spread over processes, with a progress bar."""

import numbers
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pairsurv._errors import ArgumentError, check_count, check_flag
from pairsurv._inputs import note_seed
from pairsurv._progress import showing


def check_run_options(seed: object, n_jobs: object = None, progress: object = None) -> None:
    if not isinstance(seed, np.random.Generator | None):
        check_count("seed", seed, least=0)
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or not n_jobs):
        raise ArgumentError(f"n_jobs must be a number of processes, or -1 for all cores; got {n_jobs!r}.")
    if progress is not None:
        check_flag("progress", progress)


def whole_seed(seed: int | np.random.Generator | None) -> int:
    """The seed as a number, drawn if need be, so that a result can say how to repeat it."""
    if isinstance(seed, np.random.Generator | None):
        drawn = int(np.random.default_rng(seed).integers(2**32))
        note_seed(drawn)
        return drawn
    return int(seed)


def progress_bar(total: int, description: str, progress: bool | None) -> Any:
    """A tqdm bar. With ``progress=None`` it appears only once the work has taken a few seconds."""
    from tqdm import tqdm

    hidden = progress is not None and not progress
    return tqdm(total=total, desc=description, disable=hidden, delay=0 if progress else 3, leave=False)


def in_order(jobs: Iterable[Any], n_jobs: int | None) -> Iterable[Any]:
    """The outcomes of joblib's delayed calls: as they finish, or with a backend that cannot do that, all at the end."""
    from joblib import Parallel

    try:
        pool = Parallel(n_jobs, return_as="generator")
    except ValueError:  # the backend "multiprocessing"
        pool = Parallel(n_jobs)
    return pool(jobs)


def seeded_runs(
    work: Callable[[Any], Any],
    n_runs: int,
    *,
    per_task: int,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
    description: str,
    batched: bool = False,
) -> list[Any]:
    """``work`` on ``n_runs`` random streams. A run's stream depends on its number alone, not on ``n_jobs``.

    A ``batched`` work takes the streams of a whole task, and returns a list.
    """
    from joblib import delayed

    size = max(1, min(per_task, n_runs // 8))
    tasks = (range(start, min(start + size, n_runs)) for start in range(0, n_runs, size))
    outcomes: list[Any] = []
    with progress_bar(n_runs, description, progress) as bar:
        for done in in_order((delayed(_task)(work, seed, task, batched, progress) for task in tasks), n_jobs):
            outcomes += done
            bar.update(len(done))
    return outcomes


def _task(work: Callable[[Any], Any], seed: int, runs: range, batched: bool, progress: bool | None) -> list[Any]:
    streams = [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(run,))) for run in runs]
    with showing(progress):
        return work(streams) if batched else [work(rng) for rng in streams]
