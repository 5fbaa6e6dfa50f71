"""Clusters and their members, from a wide table with separate or common margins, or from a long one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from pairsurv._errors import DataError, FormulaError, listing
from pairsurv.formula._design import Design
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._syntax import column_names
from pairsurv.frames._frame import Frame, build_side, reference_notes
from pairsurv.frames._long import id_index, pair_up, require_equal
from pairsurv.frames._stacking import Stacking, shared_name
from pairsurv.observations._clusters import Clusters
from pairsurv.tables._table import Table
from pairsurv.tables._values import as_factor


@dataclass(frozen=True)
class NewPairs:
    """The pairs of ``newdata``."""

    members: tuple[Design, ...]
    shared: Table  # one row a pair, for what belongs to the pair as a whole


@dataclass(frozen=True)
class Arrangement(ABC):
    """``pairs`` has the first two members of each cluster. An absent one stands there as censored at time 0."""

    pairs: Frame
    margins: tuple[Frame, ...]  # one for each member, or one for all
    clusters: Clusters

    @abstractmethod
    def encode_new(self, table: Table) -> NewPairs: ...


class _Separate(Arrangement):
    def encode_new(self, table: Table) -> NewPairs:
        return NewPairs(tuple(side.encoder.encode_new(table) for side in self.pairs.sides), table)


def separate(frame: Frame) -> Arrangement:
    return _Separate(frame, (frame.margin(0), frame.margin(1)), Clusters.of_pairs(len(frame), 2))


@dataclass(frozen=True)
class _Common(Arrangement):
    stacking: Stacking

    def encode_new(self, table: Table) -> NewPairs:
        design = self.margins[0].sides[0].encoder.encode_new(self.stacking.stack(table))
        return NewPairs(tuple(map(design.take, np.arange(2 * len(table)).reshape(2, -1))), table)


def common(frame: Frame, table: Table) -> Arrangement:
    """``table`` holds the frame's rows."""
    stacking = Stacking.match(*(side.encoder.terms for side in frame.sides))
    side = build_side(stacking.terms, stacking.terms, Evaluator(stacking.stack(table)), keep_intercept=False)
    # The members' own levels give way to the shared ones.
    replaced = reference_notes([*frame.sides, *frame.extras.values()])
    notes = (*(note for note in frame.notes if note not in replaced), *reference_notes([side, *frame.extras.values()]))
    frame = replace(frame, notes=notes)
    first, second = frame.times
    both = replace(first.followed_by(second), name=shared_name(first.name, second.name)).with_ties_merged()
    stacked = replace(
        frame,
        responses=(" and ".join(frame.responses),),
        times=(both,),
        sides=(side,),
        extras={},
        weights=np.tile(frame.weights, 2),
        cluster=np.tile(np.arange(len(frame)) if frame.cluster is None else frame.cluster, 2),
        index=frame.index.append(frame.index),
        clusters_repeat=frame.cluster is None and frame.weights_are_counts,
    )
    rows = np.arange(2 * len(frame)).reshape(2, -1)
    return _Common(
        replace(frame, sides=tuple(map(side.take, rows))), (stacked,), Clusters.of_pairs(len(frame), 1), stacking
    )


class _Long(Arrangement):
    def encode_new(self, table: Table) -> NewPairs:
        encoder = self.margins[0].sides[0].encoder
        design = encoder.encode_new(table)
        node = encoder.terms.clusters[0]
        if len(table) == 1:
            return NewPairs((design, design), table)
        if not set(column_names(node)) <= set(table.names):
            raise DataError(
                f"This fit has one row for each member, so newdata needs {listing(column_names(node))} to say which "
                "rows form a pair. A single row stands for both members."
            )
        ids = as_factor(Evaluator(table).column(node))
        if ids.missing.any():
            raise DataError(f"In newdata, {node} is missing ({table.describe(ids.missing)}).")
        rows, index = pair_up(ids, np.zeros(len(table), dtype=np.intp))
        rows = np.where(rows < 0, rows[0], rows)
        for name, side in self.pairs.extras.items():
            require_equal(name, side.encoder.encode_new(table).matrix, rows, index)
        shared = table.take(rows[0])
        shared.index = index
        return NewPairs(tuple(map(design.take, rows)), shared)


def long(frame: Frame, table: Table) -> Arrangement:
    """``frame`` has one row for each member."""
    (times,) = frame.times
    (side,) = frame.sides
    if frame.cluster is None:
        raise FormulaError(
            "With one row for each member, the formula needs cluster(id) to say which rows form a pair. "
            "With one row for each pair, write Surv2(x1, d1, x2, d2)."
        )
    ids = as_factor(Evaluator(table).column(side.encoder.terms.clusters[0]))
    clusters = Clusters.of_ids(ids.codes, side.design.stratum)
    rows = clusters.leading.rows
    index = id_index(ids, rows[0])
    present = rows >= 0
    filled = np.where(rows < 0, rows[0], rows)
    if not present[1].any():
        raise DataError("No cluster has two complete rows, so there is no pair.")
    with_first = np.array([rows[0][clusters.of_row], np.arange(len(frame))])
    for name, values in {
        "The weight": frame.weights[None],
        **{x: y.design.matrix for x, y in frame.extras.items()},
    }.items():
        if not np.array_equal(values.take(with_first[0], axis=1), values):
            require_equal(name, values, with_first, index[clusters.of_row])
    members = []
    for k, own in enumerate(filled):
        arrays = {
            name: np.where(present[k], x, np.inf) if name == "upper" else x * present[k]
            for name, x in times.take(own).arrays.items()
        }
        members.append(replace(times.with_arrays(arrays), name=f"{times.name}{k + 1}"))
    pairs = replace(
        frame,
        responses=frame.responses * 2,
        times=tuple(members),
        sides=tuple(map(side.take, filled)),
        extras={name: extra.take(rows[0]) for name, extra in frame.extras.items()},
        weights=frame.weights[rows[0]],
        cluster=None,
        index=index,
    )
    return _Long(pairs, (replace(frame, extras={}, clusters_repeat=frame.weights_are_counts),), clusters)
