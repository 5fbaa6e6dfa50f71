"""A study whose pairs are those that twins or a pedigree make relatives."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from pairsurv._errors import DataError, DataWarning, listing, warn
from pairsurv._types import Bools, Ints
from pairsurv.formula._design import Design, Encoder
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._syntax import Name, Node, column_names
from pairsurv.formula._terms import Right, parse_argument
from pairsurv.frames._frame import Frame, RightSide, build_side, reference_notes
from pairsurv.frames._members import id_index, require_equal, successive_rows
from pairsurv.frames._study import Study, read_study
from pairsurv.observations._clusters import Pairs
from pairsurv.observations._related import RELATIONS, RelatedPairs
from pairsurv.relatives._base import Relatives
from pairsurv.relatives._twins import Twins
from pairsurv.tables._table import Table
from pairsurv.tables._values import Factor, Numbers, as_factor

# The variables that belong to a pair. In the dependence they hide any columns of the data with these names.
PAIR_TERMS = ("relation", "kinship", "home", "dominance")
_COMPONENT_TERMS = {"A": "I(2 * kinship)", "C": "home", "D": "dominance"}


def pair_columns(related: RelatedPairs) -> dict[str, Numbers | Factor]:
    return {
        "relation": Factor(related.relation, np.array(RELATIONS, dtype=object)),
        "kinship": Numbers(related.kinship),
        "home": Numbers(related.home.astype(float)),
        "dominance": Numbers(related.dominance),
    }


@dataclass(frozen=True)
class _TwinEncoder(Encoder):
    """New twins may be described by their zygosity, as the fitted ones were."""

    twins: Twins

    def encode_new(self, table: Table) -> Design:
        if self.twins.zygosity in table:
            columns = {name: table.column(name) for name in self.columns if name not in PAIR_TERMS}
            columns |= pair_columns(self.twins._pair_in_each_row(table))
            table = Table.from_columns(columns, table.index, table.what)
        return super().encode_new(table)


@dataclass(frozen=True)
class Kin:
    """The arguments ``relatives``, ``dependence`` and ``components``. ``letters`` are the shared components."""

    relatives: Relatives
    right: Right
    letters: str

    @classmethod
    def of(cls, relatives: Relatives, dependence: str, letters: str, table: Table) -> "Kin":
        if letters:
            dependence = " + ".join(["0", *(_COMPONENT_TERMS[letter] for letter in letters)])
        names = list(dict.fromkeys([*table.names, *PAIR_TERMS]))
        return cls(relatives, parse_argument(dependence, "dependence", names, names), letters)

    @property
    def own_columns(self) -> list[str]:
        """Those of the data that the dependence uses."""
        names = (name for node in self.right.terms.variables for name in column_names(node))
        return [name for name in dict.fromkeys(names) if name not in PAIR_TERMS]

    @property
    def variables(self) -> tuple[Node, ...]:
        """What a row must have."""
        return tuple(map(Name, (*self.relatives._columns, *self.own_columns)))

    def pairs_among(self, frame: Frame, table: Table) -> tuple[RelatedPairs, Ints]:
        """The related pairs, and for each member its last row of ``table``, which holds the frame's rows."""
        rows = np.arange(len(frame))
        if len(frame.times) == 2:
            rows = np.tile(rows, 2)
            return self.relatives._pairs_among(table.take(rows), rows, None), rows
        evaluator = Evaluator(table)
        ids = None
        if frame.source.subject is not None:
            assert frame.subject is not None
            rows = np.delete(rows, successive_rows(frame.times[0].entry, frame.subject)[0])
            column = evaluator.column(frame.source.subject)
            ids = (column if isinstance(column, Numbers) else as_factor(column)).take(rows)
        nodes = frame.sides[0].encoder.terms.clusters
        cluster = as_factor(evaluator.column(nodes[0])).codes[rows] if nodes else None
        related = self.relatives._pairs_among(table.take(rows), cluster, ids)
        if not len(related):
            raise DataError("No two complete rows are relatives, so there is no pair.")
        return related, rows

    def dependence(self, related: RelatedPairs, table: Table, rows: Ints) -> RightSide:
        """The design for m pairs, whose members have these ``rows`` (2, m) of the table."""
        columns = pair_columns(related)
        for name in self.own_columns:
            column = table.column(name)
            values = column.values if isinstance(column, Numbers) else column.codes
            advice = "Beside relation and kinship, dependence takes only what two relatives have in common."
            require_equal(name, values[None], rows, table.index[rows[0]], advice)
            columns[name] = column.take(rows[0])
        of_pairs = Table.from_columns(columns, pd.RangeIndex(len(related)), "the related pairs")
        side = build_side(self.right, self.right.terms, Evaluator(of_pairs), True)
        if isinstance(self.relatives, Twins):
            parts = {field.name: getattr(side.encoder, field.name) for field in fields(Encoder)}
            side = replace(side, encoder=_TwinEncoder(**parts, twins=self.relatives))
        if not self.letters:
            return side
        variables = {name: columns[name] for name in side.encoder.columns}
        design = replace(side.design, names=tuple(self.letters))
        return RightSide(f"{self.letters}E", side.encoder, design, variables)


def without_relatives(frame: Frame, related: RelatedPairs, rows: Ints) -> Bools:
    """The rows of the frame whose members are in no pair. ``rows`` are the members' last."""
    alone = np.zeros(len(frame), dtype=bool)
    alone[rows] = np.bincount(related.members.ravel(), minlength=len(rows)) == 0
    if frame.subject is None:
        return alone
    return np.isin(frame.subject, frame.subject[alone])


def require_several_families(related: RelatedPairs) -> None:
    if np.ptp(related.family[related.members]) == 0:
        raise DataError(
            "Genes and homes join all the relatives into one family, and the errors need many. If there are many, look "
            "in the pedigree for a code for an unknown parent or home, or for homes that are numbered anew in each."
        )


def study_of_families(
    frame: Frame, table: Table, margins: str, related: RelatedPairs, rows: Ints, is_argument: bool
) -> Study:
    """The clusters are those of ``cluster()``, or else the families, each named after its first member.

    ``is_argument`` is whether any clusters of the frame came from ``cluster=``, which only groups the errors.
    """
    if len(frame.times) == 2 or frame.source.subject is None:
        return read_study(frame, table, margins)
    evaluator = Evaluator(table)
    subjects = as_factor(evaluator.column(frame.source.subject))
    nodes = frame.sides[0].encoder.terms.clusters
    for node in filter(None, [*nodes, frame.source.group]):
        first, second = rows[related.members]
        codes = as_factor(evaluator.column(node)).codes
        apart = np.flatnonzero(codes[first] != codes[second])
        if len(apart):
            names = listing(id_index(subjects, rows[related.members[:, apart[0]]]))
            raise DataError(
                f"Relatives such as {names} differ in {node}, so those clusters are not independent. If they are "
                "neither kin nor housemates, a code for an unknown parent or home joins them, or the homes are "
                "numbered anew in each family: mend the pedigree. Otherwise leave the clusters out, and the errors "
                "are by the families of the pedigree."
            )
    if nodes and not is_argument:
        return read_study(frame, table, margins)
    require_several_families(related)
    if nodes:
        frame = replace(frame, source=replace(frame.source, group=nodes[0]))
    family = np.zeros(len(subjects.levels), dtype=np.intp)
    family[subjects.codes[rows]] = related.family
    eldest = rows[np.unique(related.family, return_index=True)[1]]
    return read_study(frame, table, margins, Factor(family[subjects.codes], subjects.levels[subjects.codes[eldest]]))


def _without_empty_relations(related: RelatedPairs, event: Bools) -> tuple[RelatedPairs, list[str]]:
    """The pairs and a caution. A relation with no double event has no estimate, and would spoil the others' errors."""
    both = event[related.members].all(axis=0)
    is_kept = np.isin(related.relation, related.relation[both])
    if is_kept.all() or not is_kept.any():
        return related, []
    names = listing((RELATIONS[code] for code in np.unique(related.relation[~is_kept])), len(RELATIONS))
    caution = (
        f"No pair has two events among {names}, so their dependence has no estimate. Those {(~is_kept).sum():,} pairs "
        'are left out. To use them, pool the relations, as by dependence="0 + kinship".'
    )
    warn(caution, DataWarning)
    return related.take(np.flatnonzero(is_kept)), [caution]


def with_related_pairs(study: Study, table: Table, kin: Kin, related: RelatedPairs, rows: Ints) -> Study:
    """Every related pair counts alike, or with probands every pair that has one. The others stand alone."""
    clusters = study.clusters
    last = clusters.last_rows
    if study.probands is not None:
        related = related.take(np.flatnonzero(study.probands[last[related.members]].any(axis=0)))
        if not len(related):
            raise DataError("No proband has a relative among the complete rows.")
    cautions: list[str] = []
    if Name("relation") in kin.right.terms.covariates:
        event = clusters.together([frame.times[0].event for frame in study.margins])
        related, cautions = _without_empty_relations(related, event[last])
    paired = last[related.members]
    paired = np.where(clusters.member[paired[0]] < clusters.member[paired[1]], paired, paired[::-1])
    lone = last[np.bincount(related.members.ravel(), minlength=len(last)) == 0]
    if study.of_survivors:
        lone = lone[:0]
    members = np.hstack([paired, [lone, np.full(len(lone), -1)]])
    order = np.argsort(clusters.of_row[members[0]], kind="stable")
    members = members.take(order, axis=1)
    pairs = Pairs(members, clusters.of_row[members[0]], np.ones(len(order)))
    if clusters.row_factors is not None:
        pairs = replace(pairs, share=pairs.of(clusters.row_factors).prod(axis=0))
    side = kin.dependence(related, table, rows[related.members])
    # Someone alone needs a place in the design, and any will do.
    side = side.take(np.where(order < len(related), order, 0))
    by_cluster = replace(study.by_cluster, notes=(*study.by_cluster.notes, *reference_notes([side]), *cautions))
    return replace(study.with_pairs(pairs, side), by_cluster=by_cluster, relatives=kin.relatives, shares=kin.letters)
