"""One description of a study, from either form of table.

A *row* is a stretch of one member's follow-up. A *member* has one event time. A *pair* is two members that a model
joins, and has the terms of the dependence. A *cluster* holds the members that depend on each other. A *group* holds
clusters, and is independent of all other groups.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pairsurv._errors import ArgumentError, DataError, FormulaError, listing
from pairsurv._types import Bools, Floats, Ints
from pairsurv.formula._design import Design
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._syntax import Node, column_names
from pairsurv.frames._evaluated import blanked
from pairsurv.frames._frame import Frame, RightSide, build_side, reference_notes
from pairsurv.frames._members import WEIGHTS_ADVICE, id_index, require_equal, require_shared, switches_of
from pairsurv.frames._paths import read_paths
from pairsurv.frames._stacking import Stacking, shared_name
from pairsurv.observations._clusters import Clusters, Pairs
from pairsurv.relatives._base import Relatives
from pairsurv.tables._table import Table
from pairsurv.tables._values import Factor, as_factor


@dataclass(frozen=True)
class NewMember:
    """One member of each of m new pairs. Each of K designs holds from its start until that of the next."""

    designs: tuple[Design, ...]
    starts: Floats  # (K, m)

    @classmethod
    def constant(cls, design: Design) -> "NewMember":
        return cls((design,), np.full((1, len(design.stratum)), -np.inf))


@dataclass(frozen=True)
class NewPairs:
    """The pairs of ``newdata``."""

    members: tuple[NewMember, ...]
    shared: Table  # one row a pair, for what belongs to the pair as a whole
    in_roles: bool = True  # whether each pair's first member is known to have the first role


@dataclass(frozen=True, kw_only=True)
class Study(ABC):
    """The rows, members, pairs and clusters of a sample.

    At first each cluster stands as one pair, of its first two members. ``with_pairs`` puts others in their place.
    """

    margins: tuple[Frame, ...]  # the rows: of each member, or of all together
    clusters: Clusters
    # One row a cluster, with its weight, its group and its first two members. An absent one is censored at time 0.
    by_cluster: Frame
    pairs: Pairs
    dependence: RightSide  # one row a pair
    whole: bool  # whether some of the pairs stand for a larger cluster
    has_roles: bool  # whether something says which member of a pair is the first
    of_survivors: bool = False  # each cluster holds whoever was alive at its entry
    probands: Bools | None = None  # the last rows of the members through whom their clusters were found
    relatives: Relatives | None = None  # who set the pairs, if not the clusters alone
    shares: str = ""  # the letters of the variance components, if the dependence is made of those

    @property
    def has_two_outcomes(self) -> bool:
        """Whether the response gives the two members an outcome each. If not, any number of members share one."""
        return len(self.by_cluster.source.outcomes) == 2

    @cached_property
    def entered(self) -> Bools:
        """Over all rows: whether the row's member entered late."""
        entries = [
            np.zeros(len(x), dtype=bool) if x.times[0].entry is None else x.times[0].entry > 0 for x in self.margins
        ]
        late = self.clusters.together(entries)
        return late if self.clusters.switches is None else late[self.clusters.switches.first]

    @property
    def has_entry(self) -> bool:
        return bool(self.entered.any())

    @property
    def has_intervals(self) -> bool:
        return any(frame.times[0].has_intervals for frame in self.margins)

    @cached_property
    def members(self) -> Frame:
        """For one margin: a row for each member, from its entry to its exit, with the covariates at its entry."""
        (frame,) = self.margins
        switches = self.clusters.switches
        if switches is None:
            return replace(frame, cluster=self.clusters.of_row)
        last = self.clusters.last_rows
        first = switches.first[last]
        (seen,) = frame.times
        assert seen.entry is not None
        return replace(
            frame,
            times=(replace(seen.take(last), entry=seen.entry[first] if self.has_entry else None),),
            sides=(frame.sides[0].take(first),),
            weights=frame.weights[last],
            cluster=self.clusters.of_row[last],
            index=frame.index[last],
            subject=None,
        )

    def with_pairs(self, pairs: Pairs, dependence: RightSide | None = None) -> Self:
        """By default each pair has its cluster's terms of the dependence."""
        if dependence is None:
            dependence = self.by_cluster.extras["dependence"].take(pairs.cluster)
        return replace(self, pairs=pairs, dependence=dependence, whole=False)

    def in_pairs(self) -> Self:
        """With every two members of a cluster as a pair; or with probands, each proband with each of its relatives.

        As a rule each member counts once in all. But where the sizes of the clusters depend on the times, no weight may
        depend on the sizes.
        """
        factors = self.clusters.row_factors
        if self.probands is None and factors is None and not self.whole:
            return self
        pairs = self.clusters.pairs()
        if self.probands is not None:
            pairs = pairs.take(np.flatnonzero(pairs.of(self.probands).any(axis=0)))
        share = pairs.share
        if factors is not None:
            share = pairs.of(factors).prod(axis=0)
        elif self.of_survivors or self.probands is not None:
            share = np.ones(len(share))
        return self.with_pairs(replace(pairs, share=share))

    @abstractmethod
    def encode_new(self, table: Table) -> NewPairs: ...


def read_study(frame: Frame, table: Table, margins: str, clusters: Factor | None = None) -> Study:
    """``table`` holds the frame's rows. ``clusters`` labels them, in place of the formula's ``cluster()``."""
    if len(frame.times) == 2:
        return _with_common_margins(frame, table) if margins == "common" else _with_separate_margins(frame)
    (side,) = frame.sides
    if margins == "separate" and not side.encoder.has_strata:
        raise ArgumentError(
            'With one row for each member, margins="separate" cannot tell the members apart. '
            "Add strata(member) to the formula, or reshape with pairsurv.pair()."
        )
    if clusters is None:
        if not side.encoder.terms.clusters:
            raise FormulaError(
                "With one row for each member, the formula needs cluster(id) to say which rows form a pair. "
                "With one row for each pair, write Surv2(x1, d1, x2, d2)."
            )
        clusters = as_factor(Evaluator(table).column(side.encoder.terms.clusters[0]))
    return _of_members(frame, table, clusters)


@dataclass(frozen=True, kw_only=True)
class _OfTwoOutcomes(Study):
    """A study from a table with one row a pair. ``stacking`` joins the members' columns, if they share one margin."""

    stacking: Stacking | None

    @classmethod
    def of(cls, frame: Frame, margins: tuple[Frame, ...], stacking: Stacking | None) -> "_OfTwoOutcomes":
        clusters = Clusters.of_pairs(len(frame), len(margins))
        return cls(
            margins=margins,
            clusters=clusters,
            by_cluster=frame,
            pairs=clusters.leading,
            dependence=frame.extras["dependence"],
            whole=False,
            has_roles=True,
            stacking=stacking,
        )

    def encode_new(self, table: Table) -> NewPairs:
        if self.stacking is None:
            designs = [side.encoder.encode_new(table) for side in self.by_cluster.sides]
        else:
            both = self.margins[0].sides[0].encoder.encode_new(self.stacking.stack(table))
            designs = [both.take(rows) for rows in np.arange(2 * len(table)).reshape(2, -1)]
        return NewPairs(tuple(map(NewMember.constant, designs)), table)


def _with_separate_margins(frame: Frame) -> Study:
    return _OfTwoOutcomes.of(frame, (frame.margin(0), frame.margin(1)), None)


def _with_common_margins(frame: Frame, table: Table) -> Study:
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
    return _OfTwoOutcomes.of(replace(frame, sides=tuple(map(side.take, rows))), (stacked,), stacking)


class _OfMembers(Study):
    """A study from a table with a row for each member, or for each stretch of a member's follow-up."""

    def encode_new(self, table: Table) -> NewPairs:
        (frame,) = self.margins
        design = frame.sides[0].encoder.encode_new(table)
        paths = read_paths(frame, table)
        first_rows = table if len(paths.rows) == 1 else table.take(paths.rows[0])
        if len(first_rows) == 1:
            subjects = np.zeros((2, 1), dtype=np.intp)
            shared = first_rows
        else:
            subjects, shared = self._new_pairs(first_rows)
        members = tuple(
            NewMember(tuple(design.take(rows) for rows in paths.rows[:, chosen]), paths.starts[:, chosen])
            for chosen in subjects
        )
        first, second = (member.designs[0].stratum for member in members)
        return NewPairs(members, shared, bool((first < second).all()))

    def _new_pairs(self, table: Table) -> tuple[Ints, Table]:
        """For a table with a row for each member: the two rows of each pair, and a table with a row for each pair."""
        nodes = self.margins[0].sides[0].encoder.terms.clusters
        if not nodes:
            raise DataError("This fit has no cluster() to pair the rows of newdata. Give one row, for both members.")
        ids = _new_labels(nodes[0], table)
        clusters = Clusters.of_ids(ids.codes, np.zeros(len(table), dtype=np.intp))
        rows = clusters.leading.rows
        index = id_index(ids, rows[0])
        if clusters.largest > 2:
            raise DataError(
                f"A prediction is for two members, but newdata has more than two with the id "
                f"{listing(index[clusters.sizes > 2])}. given_relatives() allows for more."
            )
        rows = np.where(rows < 0, rows[0], rows)
        require_equal("dependence", self.dependence.encoder.encode_new(table).matrix, rows, index)
        shared = table.take(rows[0])
        shared.index = index
        return rows, shared


def _new_labels(node: Node, table: Table) -> Factor:
    if not set(column_names(node)) <= set(table.names):
        raise DataError(
            f"This fit has one row for each member, so newdata needs {listing(column_names(node))} to say which "
            "rows form a pair. A single row stands for both members."
        )
    ids = as_factor(Evaluator(table).column(node))
    if ids.missing.any():
        raise DataError(f"In newdata, {node} is missing ({table.describe(ids.missing)}).")
    return ids


def _of_members(frame: Frame, table: Table, ids: Factor) -> Study:
    source = frame.source
    (side,) = frame.sides
    switches = None
    if source.subject is not None:
        subjects = as_factor(Evaluator(table).column(source.subject))
        switches = switches_of(frame.times[0], subjects)
        if switches is not None:
            _require_constant(
                subjects, switches.earlier, switches.later, {"cluster": ids.codes, "weight": frame.weights}
            )
    clusters = Clusters.of_ids(ids.codes, side.design.stratum, switches)
    if not clusters.complete.any():
        raise DataError("No cluster has two complete rows, so there is no pair.")
    if clusters.complete.sum() == 1:
        raise DataError("Only one cluster has two complete rows, and dependence cannot be estimated from one.")
    if source.member_weights:
        clusters = replace(clusters, row_factors=frame.weights)

    group = frame.cluster if source.group is not None else None
    rows = replace(
        frame,
        extras={},
        cluster=clusters.of_row if frame.cluster is None else frame.cluster,
        clusters_repeat=frame.weights_are_counts and group is None,
    )
    by_cluster = _by_cluster(frame, clusters, ids)
    roles = clusters.leading.of(side.design.stratum)[:, clusters.complete]
    return _OfMembers(
        margins=(rows,),
        clusters=clusters,
        by_cluster=by_cluster,
        pairs=clusters.leading,
        dependence=by_cluster.extras["dependence"],
        whole=clusters.largest > 2,
        has_roles=bool(clusters.largest == 2 and (roles[0] != roles[1]).all()),
    )


def _require_constant(subjects: Factor, earlier: Ints, later: Ints, columns: dict[str, Ints | Floats]) -> None:
    for name, values in columns.items():
        changes = values[earlier] != values[later]
        if changes.any():
            names = listing(id_index(subjects, later[changes]).unique())
            raise DataError(
                f"The {name} changes between the rows of the subject(s) {names}. An id must name one member in the "
                "whole table, and that member has one weight."
            )


def _by_cluster(frame: Frame, clusters: Clusters, ids: Factor) -> Frame:
    """From the frame of all rows to one with a row for each cluster."""
    source = frame.source
    (seen,) = frame.times
    rows = clusters.leading.rows
    index = id_index(ids, rows[0])
    group = frame.cluster if source.group is not None else None
    if not source.member_weights:
        require_shared("The weight", frame.weights[None], clusters, index, WEIGHTS_ADVICE)
    if group is not None:
        require_shared(source.group, group[None], clusters, index)
    for name, extra in frame.extras.items():
        require_shared(name, extra.design.matrix, clusters, index)
    if clusters.switches is not None and seen.entry is not None:
        entry = seen.entry[clusters.switches.first]
        seen = replace(seen, entry=entry if entry.any() else None)

    filled = np.where(rows < 0, rows[0], rows)
    members = [blanked(seen.take(filled[k]), rows[k] >= 0) for k in (0, 1)]
    notes = frame.notes
    if source.member_weights:
        notes = (*notes, "Each member has a sampling weight of its own, and a pair has the product of its two.")
    return replace(
        frame,
        responses=frame.responses * 2,
        times=tuple(replace(member, name=f"{seen.name}{k}") for k, member in enumerate(members, start=1)),
        sides=tuple(map(frame.sides[0].take, filled)),
        extras={name: extra.take(rows[0]) for name, extra in frame.extras.items()},
        weights=np.ones(len(clusters)) if source.member_weights else frame.weights[rows[0]],
        cluster=None if group is None else group[rows[0]],
        index=index,
        notes=notes,
        subject=None,
    )


def with_probands(study: Study, is_proband: Bools) -> Study:
    """``is_proband`` runs over the rows. Each cluster must have been found through exactly one member."""
    clusters = study.clusters
    probands = is_proband & (clusters.member >= 0)
    counts = np.bincount(clusters.of_row[probands], minlength=len(clusters))
    index = study.by_cluster.index
    if (counts == 0).any():
        raise DataError(
            f"proband= needs one proband in each cluster, and {listing(index[counts == 0])} has none among its "
            "complete rows. Without its proband's outcome a cluster cannot be used, so drop it. With a pedigree, add "
            "cluster(family) to the formula, to join those who are no relatives of anyone in their family."
        )
    if (counts > 1).any():
        raise DataError(
            f"proband= needs one proband in each cluster, and {listing(index[counts > 1])} has several. If each of "
            "them brought the cluster into the sample on its own, list the cluster once for each, under a new id, "
            "and pass the old id as cluster=."
        )
    return replace(study, probands=probands)
