"""Pairs of which only one member is known, for the calls in which that member informs the margins."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pairsurv._errors import DataError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._times import Reading
from pairsurv.frames._long import LongPairs, pair_up
from pairsurv.observations._observations import Observations
from pairsurv.tables._values import Factor, as_factor


def blanked(seen: Observations, present: Bools) -> Observations:
    """An absent member stands as censored at time 0."""
    return seen.with_arrays({name: np.where(present, x, x.dtype.type(0)) for name, x in seen.arrays.items()})


def wide_members(readings: Sequence[Reading]) -> tuple[list[Reading], Bools]:
    """The readings with gaps only where both members have one, and (2, rows) who is present."""
    present = np.array([~np.logical_or.reduce(list(x.gaps.values())) for x in readings])
    neither = ~present.any(axis=0)
    return [
        replace(x, raw=blanked(x.raw, own), gaps={name: rows & neither for name, rows in x.gaps.items()})
        for x, own in zip(readings, present, strict=True)
    ], present


def long_members(pairs: LongPairs, evaluator: Evaluator, weights: Floats, missing: Bools) -> tuple[LongPairs, Bools]:
    """The complete pairs and then the lone rows, each in the place of both members; and (2, n) who is present."""
    ids = as_factor(evaluator.column(pairs.id))
    unpaired = ~missing & (weights > 0)
    unpaired[pairs.rows] = False
    rows: Ints = np.flatnonzero(unpaired)
    present = np.ones((2, pairs.rows.shape[1] + len(rows)), dtype=bool)
    if not len(rows):
        return pairs, present
    second = np.zeros(len(rows), dtype=bool)
    if pairs.member is not None:
        codes = as_factor(evaluator.column(pairs.member)).codes
        if not np.isin(codes[rows], codes[pairs.rows[:, 0]]).all():
            raise DataError(f"{pairs.member} tells the two members apart, but has a third value in a row on its own.")
        second = codes[rows] == codes[pairs.rows[1, 0]]
    present[:, -len(rows) :] = ~second, second
    index = pairs.index.append(pair_up(ids.take(rows), np.zeros(len(rows), dtype=np.intp))[1])
    joined = np.hstack([pairs.rows, [rows, rows]])
    return replace(pairs, rows=joined, index=index, n_missing=pairs.n_missing - len(rows)), present


def lone_entrants(seen: Observations, ids: Factor, kept: Bools) -> Bools:
    """Under delayed entry, the ``kept`` rows that are alone in their cluster.

    Their relatives may have died before the entry. Such a member is frailer than its own margin says.
    """
    alone = np.zeros(len(kept), dtype=bool)
    if seen.entry is not None and seen.entry[kept].any():
        codes = ids.codes[kept]
        alone[kept] = np.bincount(codes)[codes] == 1
    if alone[kept].all():
        raise DataError("No cluster has two complete rows, so there is no pair.")
    return alone
