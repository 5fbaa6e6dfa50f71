"""A table with one row for each member: which rows form a pair, and which of the two is the first member."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pairsurv._errors import DataError, FormulaError, listing
from pairsurv._types import Bools, Floats, Ints
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._response import USAGE, Outcome
from pairsurv.formula._syntax import Call, Name, Node, is_call
from pairsurv.formula._terms import Terms, unwrapped
from pairsurv.tables._values import Basis, Factor, as_factor

# With this many pairs in the order of their times and none against it, chance is no explanation.
_SORTED_PAIRS = 12


@dataclass(frozen=True)
class LongPairs:
    """The complete pairs. ``member`` is the ``strata()`` that tells their members apart, if one does."""

    rows: Ints  # (2, n)
    index: pd.Index
    id: Node
    member: Node | None
    n_missing: int
    n_zero_weight: int


def needs_wide_form(call: str, outcome: Outcome, ids: Sequence[Node], symmetric: bool) -> FormulaError:
    """The error for ``Surv()`` in a call on pairs that cannot take it."""
    lead = f"{call}() needs {USAGE['Surv2']} to the left of ~; got {outcome}."
    if symmetric:
        return FormulaError(f"{lead} With one row for each member, add cluster(id) to say which rows form a pair.")
    id, time, status = (
        node.name if isinstance(node, Name) else default
        for node, default in zip(
            (next(iter(unwrapped(ids)), None), outcome.time, outcome.status), ("id", "time", "status"), strict=True
        )
    )
    columns = ", ".join(str(Name(f"{name}{k}")) for k in (1, 2) for name in (time, status))
    return FormulaError(
        f"{lead} This fit treats the two members differently, so it takes one row for each pair. Make that table by "
        f'ps.pair(data, id="{id}", member="<the column that tells them apart>"), and write Surv2({columns}).'
    )


def id_index(ids: Factor, rows: Ints) -> pd.Index:
    index = pd.Index(ids.levels[ids.codes[rows]]).infer_objects()
    if index.dtype.kind == "f" and (index == np.round(index)).all() and np.abs(index).max() < 2**53:
        return index.astype(np.int64)
    return index


def pair_up(ids: Factor, rank: Ints) -> tuple[Ints, pd.Index]:
    """The rows of each id, in order of first appearance. Within an id, the lower ``rank`` comes first."""
    row = np.arange(len(rank))
    earliest = np.full(len(ids.levels), len(row))
    latest = np.zeros(len(ids.levels), dtype=np.intp)
    np.minimum.at(earliest, ids.codes, row)
    np.maximum.at(latest, ids.codes, row)
    first = np.flatnonzero(earliest[ids.codes] == row)
    codes = ids.codes[first]
    sizes = np.bincount(ids.codes)[codes]
    index = id_index(ids, first)
    if (sizes > 2).any():
        raise DataError(
            f"A cluster is a pair here, but there are more than two rows with the id {listing(index[sizes > 2])}. "
            "survcopula() fits clusters of any size, and predicts for two members at a time. For the other calls, "
            "make a row of every pair by ps.pair(..., all_pairs=True), and write Surv2(...) ~ ... + cluster(id)."
        )
    rows = np.array([first, latest[codes]])
    rows = np.where(rank[rows[1]] < rank[first], rows[::-1], rows)
    rows[1, sizes == 1] = -1
    return rows, index


def require_equal(what: object, values: Floats, rows: Ints, index: pd.Index, advice: str = "") -> None:
    differ = (values[:, rows[0]] != values[:, rows[1]]).any(axis=0)
    if differ.any():
        problem = (
            f"{what} belongs to a pair or cluster, but differs between the rows of {listing(index[differ].unique())}."
        )
        raise DataError(f"{problem} {advice}".strip())


def complete_pairs(terms: Terms, evaluator: Evaluator, weights: Floats, missing: Bools, na_action: str) -> LongPairs:
    """A pair is incomplete if either row is, or is absent."""
    ids = as_factor(evaluator.column(terms.clusters[0]))
    known = np.flatnonzero(~ids.missing)
    rows, index = pair_up(ids.take(known), np.zeros(len(known), dtype=np.intp))
    lone = rows[1] < 0
    rows = known[np.where(lone, rows[0], rows)]
    require_equal("The weight", weights[None], rows, index)
    counted = weights[rows[0]] > 0
    if na_action == "fail" and (lone & counted).any():
        raise DataError(
            f'na_action is "fail"; "omit" drops incomplete pairs. {listing(index[lone & counted])} has only one row.'
        )
    whole = counted & ~lone & ~missing[rows].any(axis=0)
    if not whole.any():
        raise DataError("No cluster has two complete rows, so there is no pair.")
    rows = rows[:, whole]
    member = None
    for node in terms.strata:
        if isinstance(node, Call) and node.function == "strata" and len(node.arguments) == 1:
            codes = as_factor(evaluator.column(node)).codes[rows]
            if (codes[0] != codes[1]).all() and len(np.unique(codes)) == 2:
                rows = np.where(codes[0] < codes[1], rows, rows[::-1])
                member = node
                break
    n_missing = int((counted & ~whole).sum() + (ids.missing & (weights > 0)).sum())
    n_zero_weight = int((~counted).sum() + (ids.missing & (weights == 0)).sum())
    return LongPairs(rows, index[whole], terms.clusters[0], member, n_missing, n_zero_weight)


def own_terms(terms: Terms, pairs: LongPairs, evaluator: Evaluator, per_member: bool) -> Terms:
    """The terms without those that form the pairs. Unless ``per_member``, both rows must agree on them."""
    if pairs.member in terms.covariates:
        raise FormulaError(f"{pairs.member} tells the members apart here, and cannot be part of an interaction.")
    strata = tuple(node for node in terms.strata if node != pairs.member)
    own = Terms(terms.products, terms.intercept, strata, terms.offsets, ())
    for node in () if per_member else own.variables:
        value = evaluator.column(node)
        (first, *_) = unwrapped([node])
        values = value.codes[None].astype(float) if isinstance(value, Factor) else np.atleast_2d(value.values.T)
        if isinstance(value, Basis):  # whose equal rows can differ by rounding error
            values = values.copy()
            one, other = (values[:, rows] for rows in pairs.rows)
            values[:, pairs.rows[1]] = np.where(np.isclose(one, other, rtol=1e-12, atol=1e-14), one, other)
        advice = "" if is_call(node, "strata") else f"If it tells the members apart, write strata({first})."
        require_equal(node, values, pairs.rows, pairs.index, advice)
    return own


def describe_order(pairs: LongPairs, evaluator: Evaluator, times: Floats) -> str:
    """For the summary. Without ``pairs.member`` it is also a warning, since another order gives another number."""
    if pairs.member is not None:
        members = as_factor(evaluator.column(pairs.member))
        first, second = (members.labels[code] for code in members.codes[pairs.rows[:, 0]])
        return f"The table has one row for each member. Member 1 is {first}, and member 2 is {second}."
    advice = (
        "Add strata(member) to the formula, with the column that tells the members apart, such as the side or the "
        'order of birth. If nothing does, use survcopula() or crossreg(margins="common"), which ignore the order.'
    )
    signs = np.sign(times[pairs.rows[1]] - times[pairs.rows[0]])
    if np.abs(signs.sum()) == np.abs(signs).sum() >= _SORTED_PAIRS:
        raise DataError(
            "Each pair's two rows are in the order of their times, as after sorting. Taking the first row for the "
            f"first member would then create a dependence that is not there. {advice}"
        )
    return (
        f"Each pair's first row is taken as its first member, so the result depends on the order of the rows. {advice}"
    )
