"""From a table of twins or of a pedigree's members to the related pairs, their model and their censoring groups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pairsurv import _limits
from pairsurv._errors import ArgumentError, DataError, FitError, FormulaError, listing
from pairsurv._types import Floats, Ints
from pairsurv.formula._design import Design
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._syntax import Node
from pairsurv.frames._frame import Frame, RightSide, build_side, reference_notes
from pairsurv.frames._members import id_index, require_equal
from pairsurv.frames._related import require_several_families
from pairsurv.frames._stacking import Stacking
from pairsurv.inference._components import LEAST_OWN, component_design, require_distinct, share_region
from pairsurv.margins._pair_states import PairHistories
from pairsurv.models._causes import has_cause
from pairsurv.models._shared_entry import has_entry, shared_entry
from pairsurv.models.liability._estimator import DISEASE, LEAST_CORRELATION, LiabilityModel
from pairsurv.numerics._codes import joint_codes
from pairsurv.numerics._constrained import Region
from pairsurv.numerics._linalg import whitening
from pairsurv.numerics._segments import totals
from pairsurv.numerics._ties import merge_near_ties
from pairsurv.observations._related import RELATIONS, RelatedPairs
from pairsurv.relatives._base import Relatives
from pairsurv.relatives._twins import Twins
from pairsurv.tables._table import Table
from pairsurv.tables._values import Basis, Column, Numbers, as_factor

# A covariate makes censoring groups by default unless more than this share of the pairs would lie in small ones.
_SMALL_GROUP = 100
_MOST_IN_SMALL_GROUPS = 0.05
_TWIN_NAMES = {"identical twins": "MZ", "fraternal twins": "DZ"}


@dataclass(frozen=True)
class RelatedMembers:
    """The m related pairs among N members. The rows of ``frame`` are pairs of twins, or a pedigree's members."""

    frame: Frame
    side: RightSide  # one row a member
    stacking: Stacking | None  # if the table has one row a pair
    pairs: RelatedPairs
    are_twins: bool

    @property
    def names(self) -> list[str]:
        """Those of the relations that occur."""
        names = [RELATIONS[code] for code in np.flatnonzero(np.bincount(self.pairs.relation))]
        return [_TWIN_NAMES[name] for name in names] if self.are_twins else names

    @property
    def kind(self) -> Ints:
        """Each pair's position in ``names``."""
        return (np.cumsum(np.bincount(self.pairs.relation) > 0) - 1)[self.pairs.relation]

    @property
    def stratum(self) -> Ints:
        return self.side.design.stratum[self.pairs.members[0]]

    def of_members(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """(2, m), from an array for each of the frame's times."""
        return np.array(arrays) if self.are_twins else arrays[0][self.pairs.members]

    def pair_weights(self, weights: Floats) -> Floats:
        return weights if self.are_twins else weights[self.pairs.members].mean(axis=0)

    def by_row(self, influence: Floats) -> Floats:
        """From derivatives (k, m) in the pairs' weights to those in the weights of the frame's rows."""
        if self.are_twins:
            return influence
        first, second = (totals(members, influence, len(self.frame)) for members in self.pairs.members)
        return (first + second) / 2

    def encode_new(self, table: Table) -> tuple[Design, Design]:
        """The two members of each new pair. Unless the formula has a ``|``, a row stands for both."""
        if self.stacking is None:
            design = self.side.encoder.encode_new(table)
            return design, design
        both = self.side.encoder.encode_new(self.stacking.stack(table))
        rows = np.arange(len(table))
        return both.take(rows), both.take(rows + len(table))

    def probit_terms(self, design: Design) -> tuple[list[str], Floats]:
        """The names and the (p, n) columns, which start with an intercept, or with one for each stratum."""
        encoder = self.side.encoder
        names = ["(Intercept)"] if encoder.terms.intercept else []
        if encoder.has_strata:
            names = list(encoder.strata)
        intercepts = np.arange(len(names))[:, None] == design.stratum
        return [*names, *design.names], np.vstack([intercepts, design.matrix])


def read_relations(frame: Frame, table: Table, relatives: Relatives) -> tuple[RelatedMembers, Table]:
    """The relations, and a table with a row for each member. ``table`` holds the frame's rows."""
    are_twins = isinstance(relatives, Twins)
    if len(frame.times) == 2:
        rows = np.tile(np.arange(len(frame)), 2)
        members = table.take(rows)
        pairs = relatives._pairs_among(members, rows, None)
        written = frame.sides[0].encoder.terms
        stacking = Stacking.match(written, frame.sides[1].encoder.terms)
        terms = replace(stacking.terms, intercept=written.intercept)
        side = build_side(terms, terms, Evaluator(stacking.stack(table)), keep_intercept=not terms.intercept)
        replaced = reference_notes(frame.sides)
        notes = (*(note for note in frame.notes if note not in replaced), *reference_notes([side]))
        frame = replace(frame, notes=notes, sides=tuple(map(side.take, pairs.members)))
        relations = RelatedMembers(frame, side, stacking, pairs, are_twins)
    else:
        members = table
        relations = _of_members(frame, table, relatives, are_twins)
    differs = np.ptp(relations.side.design.stratum[relations.pairs.members], axis=0) > 0
    if differs.any():
        raise DataError(
            "strata() makes groups with shares of their own, so relatives must be in the same one, and "
            f"{differs.sum():,} pairs are not. For a threshold that differs between members, use a plain covariate."
        )
    return relations, members


def _of_members(frame: Frame, table: Table, relatives: Relatives, are_twins: bool) -> RelatedMembers:
    (side,) = frame.sides
    (seen,) = frame.times
    evaluator = Evaluator(table)
    if not are_twins and has_entry(frame):
        raise FormulaError("liability() takes entry times for twins, who enter together, and not for a pedigree.")
    if frame.subject is not None and frame.subject.max() + 1 < len(frame):
        raise DataError(
            "liability() needs one row for each person, with covariates that do not change in time, since it models "
            "the status at one age. survcopula() takes covariates that change."
        )
    clusters = side.encoder.terms.clusters
    labels = as_factor(evaluator.column(clusters[0])) if clusters else None
    ids = None if frame.source.subject is None else evaluator.column(frame.source.subject)
    assert not isinstance(ids, Basis)
    pairs = relatives._pairs_among(table, None if labels is None else labels.codes, ids)
    if len(pairs) < 2:
        raise DataError("Fewer than two pairs of relatives have complete rows, so there is no correlation to estimate.")
    first = pairs.members[0]
    index = frame.index[first] if labels is None else id_index(labels, first)
    require_equal("The weight", frame.weights[None], pairs.members, index)
    if frame.cluster is not None:
        require_equal("cluster", frame.cluster[None], pairs.members, index, "Relatives must be in one cluster.")
    if not are_twins:
        if frame.cluster is None:
            require_several_families(pairs)
            frame = replace(frame, cluster=pairs.family, clusters_repeat=frame.weights_are_counts)
        return RelatedMembers(frame, side, None, pairs, are_twins)

    notes = frame.notes
    n_lone = len(frame) - 2 * len(pairs)
    if n_lone:
        notes = (*notes, f"{n_lone:,} twin(s) whose partner has no complete row are not used.")
    group = None
    if frame.source.group is not None and frame.cluster is not None:
        group = np.unique(frame.cluster[first], return_inverse=True)[1]
    of_pairs = replace(
        frame,
        responses=frame.responses * 2,
        times=tuple(map(seen.take, pairs.members)),
        sides=tuple(map(side.take, pairs.members)),
        weights=frame.weights[first],
        cluster=group,
        index=index,
        notes=notes,
        subject=None,
    )
    return RelatedMembers(of_pairs, side, None, pairs, are_twins)


@dataclass(frozen=True)
class Followed:
    """The pairs' histories. ``names`` are those of their censoring groups, and ``by`` the variables that make them."""

    histories: PairHistories
    names: list[str]
    by: list[str]


def follow(
    relations: RelatedMembers, members: Table, cause: str, censoring: Sequence[Node] | None, start: float | None
) -> Followed:
    """Without ``censoring``, the groups are made by as many of the discrete covariates as leave them large."""
    frame = relations.frame
    pairs = relations.pairs
    copies = relations.pair_weights(frame.weights) if frame.weights_are_counts else np.ones(len(pairs))
    kind = joint_codes(pairs.relation, relations.stratum)
    if censoring is None:
        candidates = {name: x for name, x in relations.side.variables.items() if _is_discrete(x)}
    else:
        candidates = {str(node): Evaluator(members).column(node) for node in censoring}
    role = np.zeros(len(members), dtype=np.intp)
    group = kind
    chosen = {}
    for name, column in candidates.items():
        factor = as_factor(column)
        finer_role = joint_codes(role, factor.codes)
        roles = finer_role[pairs.members]
        finer = joint_codes(kind, roles.min(axis=0), roles.max(axis=0))
        sizes = np.bincount(finer, copies)
        if censoring is None and sizes[sizes < _SMALL_GROUP].sum() > _MOST_IN_SMALL_GROUPS * sizes.sum():
            continue
        role = finer_role
        group = finer
        chosen[name] = factor
    if group.max() >= _limits.GROUPS:
        raise ArgumentError(
            f"There would be {group.max() + 1:,} censoring groups, and the limit is {_limits.GROUPS:,}. "
            "Group a continuous variable with cut()."
        )

    relation_names = np.array(relations.names)[relations.kind]
    strata = np.array(relations.side.encoder.strata)[relations.stratum]
    names = []
    for pair in np.unique(group, return_index=True)[1]:
        parts = [str(relation_names[pair]), str(strata[pair])]
        for name, factor in chosen.items():
            levels = sorted({factor.labels[code] for code in factor.codes[pairs.members[:, pair]]})
            parts.append(f"{name}={' and '.join(levels)}")
        names.append(", ".join(filter(None, parts)))

    time = relations.of_members([times.time for times in frame.times])
    time = merge_near_ties(time.ravel()).reshape(2, -1)
    classes = [np.where(has_cause(times, cause), DISEASE, 2 * times.event) for times in frame.times]
    entry = np.full(len(pairs), -np.inf)
    if relations.are_twins:
        entry = shared_entry(frame, np.ones(len(pairs), dtype=bool), start)
    histories = PairHistories.of(time, relations.of_members(classes), entry, group, role[pairs.members], copies)
    return Followed(histories, names, list(chosen))


def _is_discrete(column: Column) -> bool:
    if isinstance(column, Numbers):
        return bool(np.isin(column.values, [column.values.min(), column.values.max()]).all())
    return not isinstance(column, Basis)


@dataclass(frozen=True)
class Specification:
    """The model, whose probit terms are orthogonal, and the way back to the terms of the formula."""

    model: LiabilityModel
    letters: str | None  # the shared components; None for a free correlation of each relation
    names: list[str]  # of the q probit terms
    to_reported: Floats  # (q + k, p + k); the row of an aliased term is 0
    typical: Floats  # (relations, k of one stratum): the loadings of each relation's commonest kind of pair


def specify(relations: RelatedMembers, letters: str | None) -> Specification:
    pairs = relations.pairs
    design = relations.side.design
    names, columns = relations.probit_terms(design)
    if not names:
        raise FormulaError("The model needs a threshold. Keep the intercept, or add a term.")
    transform, _ = whitening(columns)
    profile = joint_codes(*columns, design.offset)
    kind = relations.kind
    pattern = joint_codes(*profile[pairs.members], kind, pairs.kinship, pairs.dominance, pairs.home)
    example = np.unique(pattern, return_index=True)[1]
    members = pairs.members[:, example]

    if letters is None:
        own = (np.arange(len(relations.names))[:, None] == kind[example]).astype(float)
    else:
        own = component_design(letters, pairs.kinship[example], pairs.dominance[example], pairs.home[example])
    strata = relations.side.encoder.strata
    stratum = relations.stratum[example]
    for position, name in enumerate(strata):
        where = f" in {name}" if name else ""
        inside = stratum == position
        if letters is not None:
            require_distinct(letters, own[:, inside], where)
        elif not own[:, inside].any(axis=1).all():
            absent = np.array(relations.names)[~own[:, inside].any(axis=1)]
            raise FitError(f"No pair{where} has the relation {listing(absent)}, so it has no correlation.")
    loadings = np.vstack([own * (stratum == position) for position in range(len(strata))])

    shape = joint_codes(kind[example], *own)
    frequency = np.bincount(shape, np.bincount(pattern))[shape]
    commonest = [np.argmax(frequency * (kind[example] == k)) for k in range(len(relations.names))]
    terms = np.array([transform @ columns[:, rows] for rows in members])
    region = _region(letters, len(transform), len(own), len(strata))
    model = LiabilityModel(pattern, terms, design.offset[members], loadings, len(strata), region, letters is None)
    to_reported = np.zeros((len(names) + len(loadings), len(transform) + len(loadings)))
    to_reported[: len(names), : len(transform)] = transform.T
    to_reported[len(names) :, len(transform) :] = np.eye(len(loadings))
    return Specification(model, letters, names, to_reported, own[:, commonest].T)


def _region(letters: str | None, n_terms: int, n_shares: int, n_strata: int) -> Region:
    """The range of the parameters. Each stratum has ``n_shares`` shares, or as many correlations."""
    if letters:
        return share_region(n_terms, n_shares, n_strata)
    size = n_shares * n_strata
    own = np.eye(n_terms + size)[n_terms:]
    return Region(np.vstack([own, -own]), np.repeat([LEAST_CORRELATION, LEAST_OWN - 1], size))
