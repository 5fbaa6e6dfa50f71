"""The correlations between a member and its r relatives, and its survival given their times, by the normal copula."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pairsurv import _limits
from pairsurv._errors import ArgumentError, DataError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._syntax import column_names
from pairsurv.frames._related import PAIR_TERMS, pair_columns
from pairsurv.frames._study import Study
from pairsurv.likelihood._normal_history import given_history
from pairsurv.observations._related import RelatedPairs
from pairsurv.relatives._ids import as_column, comparable
from pairsurv.relatives._pedigree import Pedigree
from pairsurv.solvers._estimate import CopulaEstimate
from pairsurv.tables._table import Table
from pairsurv.tables._values import Numbers, as_factor


class Conditional(NamedTuple):
    """The survival at m points, and the derivatives of its logarithm."""

    survival: Floats  # (m,)
    in_point: Floats  # (m, size)
    in_hazards: Floats  # (r + 2, m): the relatives', and the member's at the time asked for and at ``after``


class DependentPairs(NamedTuple):
    """The pairs that depend on each other among the relatives and one member, who is last."""

    members: Ints  # (2, m)
    design: Floats  # (q, m)


def links_in_cluster(study: Study, member: Table, n_relatives: int) -> DependentPairs:
    """Every two have the dependence that ``member``, a table of one row, describes."""
    members = np.array(np.triu_indices(n_relatives + 1, 1))
    return DependentPairs(members, study.dependence.encoder.encode_new(member).matrix.repeat(members.shape[1], axis=1))


def links_in_pedigree(study: Study, pedigree: Pedigree, member: Table, relatives: Table) -> DependentPairs:
    """Only those count who are joined to the member by a chain of related pairs."""
    node = study.margins[0].source.subject
    assert node is not None
    columns = []
    for table in (relatives, member):
        if not all(name in table for name in column_names(node)):
            raise ArgumentError(f"With a pedigree, relatives and newdata each need the column {node}.")
        column = Evaluator(table).column(node)
        columns.append(column if isinstance(column, Numbers) else as_factor(column))
    others, member_id = comparable(*columns)
    ids = others.append(member_id)
    if ids.hasnans:
        raise DataError(f"In relatives or newdata, {node} is missing.")
    if member_id[0] in others:
        raise DataError("The member of newdata is among the relatives. For its own survival so far, use after=.")
    everyone = Table.from_columns({}, relatives.index.append(member.index), "relatives")
    related: RelatedPairs = pedigree._pairs_among(everyone, None, as_column(ids))
    related = related.take(np.flatnonzero(related.family[related.members[0]] == related.family[-1]))
    encoder = study.dependence.encoder
    if not len(related):
        return DependentPairs(related.members, study.dependence.design.matrix[:, :0])
    repeated = np.zeros(len(related), dtype=np.intp)
    shared = {name: member.column(name).take(repeated) for name in encoder.columns if name not in PAIR_TERMS}
    pairs = Table.from_columns(shared | pair_columns(related), pd.RangeIndex(len(related)), "the related pairs")
    return DependentPairs(related.members, encoder.encode_new(pairs).matrix)


def by_normal_copula(
    estimate: CopulaEstimate, links: DependentPairs, hazards: Floats, event: Bools, with_errors: bool
) -> Conditional:
    """For one member. ``hazards`` is (r + 2, m), in the order of ``Conditional.in_hazards``."""
    size = len(event)
    design = estimate.problem.dependence.transform @ links.design
    first, second = links.members
    correlation = np.eye(size + 1)
    correlation[first, second] = correlation[second, first] = estimate.parameters(design)[0]
    in_pairs = estimate.in_point(design, [np.ones(len(first))])

    known = hazards[:size, 0]
    # To have outlasted a time before any event says nothing.
    used = np.isin(np.arange(size), links.members) & (event | (known > 0))
    if not ((known[used] > 0) & (known[used] < np.inf)).all() or np.isinf(hazards[-1]).any():
        raise DataError(
            "The fit gives these relatives' times, or survival to after=, no probability. A margin of steps has none "
            'before its first event; dist="spline" has.'
        )
    n_censored = int((used & ~event).sum())
    if n_censored > _limits.CENSORED_RELATIVES:
        raise DataError(
            f"{n_censored} relatives are censored, and the limit under the normal copula is "
            f"{_limits.CENSORED_RELATIVES}. Leave out the most distant, whether or not they had the event."
        )
    people = np.ix_(np.append(used, True), np.append(used, True))
    if np.linalg.eigvalsh(correlation[people]).min() < 1e-8:
        raise DataError(
            "No joint distribution has the fitted correlations for all of these relatives. Leave some out, or fit "
            "components=, whose correlations always agree."
        )

    n_points = hazards.shape[1]
    result = Conditional(np.empty(n_points), np.empty((n_points, in_pairs.shape[1])), np.zeros(hazards.shape))
    rows = np.append(used, [True, True])
    in_correlations = np.zeros(correlation.shape)
    for point in range(n_points):
        found = given_history(hazards[rows, point], event[used], correlation[people], with_errors)
        in_correlations[people] = found.in_correlations
        result.survival[point] = found.survival
        result.in_hazards[rows, point] = found.in_hazards
        result.in_point[point] = in_correlations[first, second] @ in_pairs
    return result
