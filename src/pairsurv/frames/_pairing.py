"""From a table of members to the pairs that a call on pairs takes: every two members of each cluster."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pairsurv._errors import DataError, FormulaError, listing
from pairsurv._types import Bools, Floats, Ints
from pairsurv.formula._syntax import Call, Node, is_call
from pairsurv.formula._terms import Terms, unwrapped
from pairsurv.frames._evaluated import Evaluated
from pairsurv.frames._members import WEIGHTS_ADVICE, id_index, require_equal, require_shared
from pairsurv.frames._pair import check_pairs
from pairsurv.frames._request import Request, Takes
from pairsurv.observations._clusters import Clusters
from pairsurv.tables._values import Basis, Factor

# With this many pairs in the order of their times and none against it, chance is no explanation.
_SORTED_PAIRS = 12


@dataclass(frozen=True)
class Pairing:
    """The m pairs that are used. A member without a partner stands in both places of its pair."""

    rows: Ints  # (2, m), of the subset
    present: Bools  # (2, m)
    index: pd.Index  # each pair's cluster
    id: Node
    member: Node | None  # the strata() that says which member is the first, if one does
    n_missing: int
    n_zero_weight: int
    shares_members: bool  # some cluster has more than two


def form_pairs(request: Request, rows: Evaluated, takes: Takes, member_weights: bool, na_action: str) -> Pairing:
    """A pair is incomplete if either of its rows is, or is absent."""
    assert request.cluster is not None
    ids = rows.labels(request.cluster)
    known = np.flatnonzero(~ids.missing)
    clusters = Clusters.of_ids(ids.codes[known], np.zeros(len(known), dtype=np.intp))
    check_pairs(clusters, "Use survcopula(), whose likelihood for Clayton's family needs no pairs.")
    index = id_index(ids, known[clusters.leading.rows[0]])
    if not member_weights:
        require_shared("The weight", rows.weights[None, known], clusters, index, WEIGHTS_ADVICE)

    pairs = clusters.pairs()
    alone = pairs.rows[1] < 0
    candidates = known[np.where(alone, pairs.rows[0], pairs.rows)]
    counted = (rows.weights[candidates] > 0).all(axis=0)
    if na_action == "fail" and (alone & counted).any():
        names = listing(index[pairs.cluster[alone & counted]])
        raise DataError(f'na_action is "fail"; "omit" drops incomplete pairs. {names} has only one row.')
    complete = counted & ~alone & ~rows.missing[candidates].any(axis=0)
    if not complete.any():
        raise DataError("No cluster has two complete rows, so there is no pair.")
    cluster = pairs.cluster[complete]
    member, ordered, kept = _in_roles(request.sides[0].terms, rows, candidates[:, complete], cluster)
    pairing = Pairing(
        rows=ordered[:, kept],
        present=np.ones((2, kept.sum()), dtype=bool),
        index=index[cluster[kept]],
        id=request.cluster,
        member=member,
        n_missing=int((counted & ~complete).sum() + (ids.missing & (rows.weights > 0)).sum()),
        n_zero_weight=int((~counted).sum() + (ids.missing & (rows.weights == 0)).sum()),
        shares_members=bool(np.bincount(cluster[kept]).max() > 1),
    )
    # Under the members' own weights, the pairs alone already stand for all members.
    return _with_lone_members(pairing, rows) if takes.lone and not member_weights else pairing


def _in_roles(terms: Terms, rows: Evaluated, pairs: Ints, cluster: Ints) -> tuple[Node | None, Ints, Bools]:
    """The ``strata()`` that tells the members apart, the ``pairs`` (2, m) in its order, and those that it keeps.

    It does so if it has two values, and every cluster has both: the pairs are then those with one of each, such as a
    mother and each daughter. In clusters above two it also does so if it differs between all members, as a rank does.
    """
    n_pairs = np.bincount(cluster)
    for node in terms.strata:
        if not (isinstance(node, Call) and node.function == "strata" and len(node.arguments) == 1):
            continue
        codes = rows.labels(node).codes[pairs]
        differ = codes[0] != codes[1]
        has_two_roles = len(np.unique(codes)) == 2 and np.bincount(cluster, differ)[n_pairs > 0].all()
        if has_two_roles or (differ.all() and n_pairs.max() > 1):
            return node, np.where(codes[0] < codes[1], pairs, pairs[::-1]), differ
    return None, pairs, np.ones(len(cluster), dtype=bool)


def _with_lone_members(pairing: Pairing, rows: Evaluated) -> Pairing:
    """The complete pairs, and after them each usable row that is in none."""
    unpaired = rows.usable
    unpaired[pairing.rows] = False
    lone = np.flatnonzero(unpaired)
    if not len(lone):
        return pairing
    is_second = np.zeros(len(lone), dtype=bool)
    if pairing.member is not None:
        codes = rows.labels(pairing.member).codes
        if not np.isin(codes[lone], codes[pairing.rows]).all():
            raise DataError(f"{pairing.member} tells the members apart, but has another value in a row on its own.")
        is_second = ~np.isin(codes[lone], codes[pairing.rows[0]])
    return replace(
        pairing,
        rows=np.hstack([pairing.rows, [lone, lone]]),
        present=np.hstack([pairing.present, [~is_second, is_second]]),
        index=pairing.index.append(id_index(rows.labels(pairing.id), lone)),
        n_missing=max(pairing.n_missing - len(lone), 0),
    )


def terms_of_pairs(terms: Terms, pairing: Pairing, rows: Evaluated, per_member: bool) -> Terms:
    """The terms without those that form the pairs. Unless ``per_member``, both rows must agree on them."""
    if pairing.member in terms.covariates:
        raise FormulaError(f"{pairing.member} tells the members apart here, and cannot be part of an interaction.")
    strata = tuple(node for node in terms.strata if node != pairing.member)
    remaining = Terms(terms.products, terms.intercept, strata, terms.offsets, ())
    if per_member:
        return remaining
    for node in remaining.variables:
        value = rows.evaluator.column(node)
        values = value.codes[None].astype(float) if isinstance(value, Factor) else np.atleast_2d(value.values.T)
        first = values[:, pairing.rows[0]]
        second = values[:, pairing.rows[1]]
        if isinstance(value, Basis):  # whose equal rows can differ by rounding error
            second = np.where(np.isclose(first, second, rtol=1e-12, atol=1e-14), first, second)
        advice = (
            "" if is_call(node, "strata") else f"If it tells the members apart, write strata({unwrapped([node])[0]})."
        )
        positions = np.arange(2 * len(pairing.index)).reshape(2, -1)
        require_equal(node, np.hstack([first, second]), positions, pairing.index, advice)
    return remaining


def describe_order(pairing: Pairing, rows: Evaluated, takes: Takes) -> None:
    """Adds a note on who is the first member. If the order of the rows decides, and that matters, it is a caution."""
    if pairing.shares_members:
        rows.notes.append("Clusters above two give a pair for every two members, and the errors allow for that.")
    if pairing.member is not None:
        roles = rows.labels(pairing.member)
        first, second = (np.unique(codes) for codes in roles.codes[pairing.rows[:, pairing.present.all(axis=0)]])
        text = f"The first member of a pair is the earlier in {pairing.member}."
        if len(first) == len(second) == 1:
            text = f"Member 1 is {roles.labels[first[0]]}, and member 2 is {roles.labels[second[0]]}."
        rows.notes.append(f"The table has one row for each member. {text}")
        return
    if takes.lone or takes.unordered:
        return
    advice = (
        "Add strata(member) to the formula, with the column that tells the members apart, such as the side or the "
        'order of birth. If nothing does, use survcopula() or crossreg(margins="common"), which ignore the order.'
    )
    if takes.needs_roles:
        raise FormulaError(
            f"This fit treats the two members differently, and nothing says which is the first. {advice}"
        )
    if _is_sorted(rows.readings[0].raw.time[pairing.rows]):
        raise DataError(
            "Each pair's two rows are in the order of their times, as after sorting. Taking the first row for the "
            f"first member would then create a dependence that is not there. {advice}"
        )
    rows.cautions.append(
        f"Each pair's first row is taken as its first member, so the result depends on the order of the rows. {advice}"
    )


def _is_sorted(times: Floats) -> bool:
    signs = np.sign(times[1] - times[0])
    return bool(np.abs(signs.sum()) == np.abs(signs).sum() >= _SORTED_PAIRS)
