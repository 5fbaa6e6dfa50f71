"""The one way from a formula and a table to the arrays that an estimator sees.

It has four steps: parse the request, evaluate it in every row, select the rows or pairs that are used, and build the
designs on those.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pairsurv import _limits
from pairsurv._errors import ArgumentError, DataError, DataWarning, FormulaError, check_choice, warn
from pairsurv._types import Bools, Floats, Ints
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._spellings import stray_spellings
from pairsurv.formula._syntax import Node, column_names
from pairsurv.formula._terms import Right
from pairsurv.frames import _members, _order, _pairing
from pairsurv.frames._evaluated import Evaluated, blanked, evaluate
from pairsurv.frames._frame import Frame, RightSide, Source, build_side, reference_notes
from pairsurv.frames._request import THIRD_SIDE, Request, Takes, parse_request
from pairsurv.frames._rows import blank_text
from pairsurv.frames._split import refuse_split_follow_up
from pairsurv.numerics._threads import in_parallel, sharing_cores
from pairsurv.observations._observations import Observations
from pairsurv.tables._table import Table
from pairsurv.tables._values import as_factor

WEIGHT_TYPES = ("auto", "counts", "sampling", "members")


@dataclass(frozen=True)
class _Selection:
    """The n rows of a frame, by the rows of the subset that they are made of."""

    used: list[Ints | slice]  # one entry if all outcomes come from the same rows, and otherwise one for each
    sides: list[Right]
    weights: Floats  # (n,)
    cluster: Ints | None
    present: Bools | None
    n_missing: int
    n_zero_weight: int
    dropped_alone: Bools | None = None  # over the subset
    pairing: _pairing.Pairing | None = None


def model_frame(formula: str, data: object, **options: Any) -> Frame:
    """The frame of ``read_formula``."""
    return read_formula(formula, data, **options)[0]


def read_formula(
    formula: str,
    data: object,
    *,
    weights: object = None,
    weight_type: str = "auto",
    subset: object = None,
    cluster: object = None,
    id: object = None,
    na_action: str = "omit",
    extras: Mapping[str, str] | None = None,
    also: tuple[Node, ...] = (),
    more: Sequence[str] = (),
    n_jobs: int | None = 1,
    **honoured: Any,
) -> tuple[Frame, Table]:
    """Evaluate ``formula`` on the complete rows of ``data``. The table holds those rows; no fit should keep it.

    ``extras`` are further right-hand sides, by argument name, which keep their intercept. ``also`` are variables that
    are in no design, and ``more`` are further responses. A row must be complete in all of these. The other keywords
    are the fields of ``Takes``.
    """
    check_choice("na_action", na_action, ("omit", "fail"))
    check_choice("weight_type", weight_type, WEIGHT_TYPES)
    takes = Takes(**honoured)
    table = Table.of(data)
    if not len(table):
        raise DataError("data has no rows.")
    arguments = {"weights": weights, "subset": subset, "cluster": cluster, "id": id}
    request = parse_request(formula, table, takes, **arguments, extras=extras or {}, also=also, more=more)
    if weight_type == "members" and len(request.outcomes) > 1:
        raise ArgumentError('weight_type="members" needs one row for each member. For pairs, use "sampling".')
    weights_shown = f"the weights {weights}" if isinstance(weights, str) else "the weights"
    rows = evaluate(request, table, takes, weights_shown, weight_type, na_action)

    if THIRD_SIDE in request.extras:
        terms = request.extras[THIRD_SIDE].terms
        gaps = {str(node): rows.evaluator.column(node).missing for node in terms.variables}
        _order.require_unbegun_kept(rows.readings[0], gaps, "only the ill need it, and no illness can go unseen")

    if request.forms_pairs:
        selection = _select_pairs(request, rows, takes, weight_type == "members", na_action)
        request = replace(request, outcomes=request.outcomes * 2)
        rows = replace(rows, readings=rows.readings * 2)
    else:
        selection = _select_rows(request, rows, takes)
    if len(request.outcomes) == 2 and not more and len(selection.weights) < 2:
        raise DataError("Only one pair is complete, and dependence cannot be estimated from one.")
    with sharing_cores(n_jobs, len(request.outcomes) * len(selection.weights)):
        return _build(request, table, rows, selection, takes, weight_type)


def _select_rows(request: Request, rows: Evaluated, takes: Takes) -> _Selection:
    """Each usable row of the table is a row of the frame."""
    usable = rows.usable
    alone = None
    if "Surv2" in takes.response and len(request.outcomes) == 1 and request.cluster is not None:
        _refuse_split_rows(request, rows)
        if not takes.lone_entrants:
            subjects = None if request.subject is None else rows.labels(request.subject)
            alone = _members.lone_entrants(rows.readings[0].raw, rows.labels(request.cluster), subjects, usable)
            usable &= ~alone
    used = slice(None) if usable.all() else np.flatnonzero(usable)
    return _Selection(
        used=[used],
        sides=list(request.sides),
        weights=rows.weights[used],
        cluster=_codes(rows, request.group or request.cluster, used),
        present=None if rows.present is None else rows.present[:, used],
        n_missing=int(rows.missing.sum()),
        n_zero_weight=int((rows.weights == 0).sum()),
        dropped_alone=alone,
    )


def _select_pairs(request: Request, rows: Evaluated, takes: Takes, member_weights: bool, na_action: str) -> _Selection:
    """Every two usable rows of a cluster are a row of the frame."""
    _refuse_split_rows(request, rows)
    pairing = _pairing.form_pairs(request, rows, takes, member_weights, na_action)
    terms = _pairing.terms_of_pairs(request.sides[0].terms, pairing, rows, per_member=takes.right == "margins")
    _pairing.describe_order(pairing, rows, takes)
    if request.group is not None:
        _members.require_equal(request.group, rows.labels(request.group).codes[None], pairing.rows, pairing.index)
    unit = request.group or (request.cluster if pairing.shares_members else None)
    weights = rows.weights[pairing.rows]
    side = replace(request.sides[0], terms=terms)
    return _Selection(
        used=list(pairing.rows),
        sides=[side, side] if takes.right == "margins" else [side],
        weights=weights.prod(axis=0) if member_weights else weights[0],
        cluster=_codes(rows, unit, pairing.rows[0]),
        present=pairing.present if takes.lone else None,
        n_missing=pairing.n_missing,
        n_zero_weight=pairing.n_zero_weight,
        pairing=pairing,
    )


def _refuse_split_rows(request: Request, rows: Evaluated) -> None:
    """Without ``id=``, each row of a cluster must be another member."""
    seen = rows.readings[0].raw
    if request.subject is None and request.cluster is not None and seen.entry is not None:
        used = np.flatnonzero(rows.usable)
        refuse_split_follow_up(seen.take(used).with_ties_merged(), rows.labels(request.cluster).codes[used])


def _codes(rows: Evaluated, node: Node | None, used: Ints | slice) -> Ints | None:
    """The labels of these rows, numbered without gaps."""
    if node is None:
        return None
    labels = rows.labels(node)
    return (labels if isinstance(used, slice) else labels.take(used)).without_unused().codes


def _build(
    request: Request, table: Table, rows: Evaluated, selection: _Selection, takes: Takes, weight_type: str
) -> tuple[Frame, Table]:
    # A fresh start, so that levels, knots and means are learned from the rows used.
    evaluators = [
        rows.evaluator if isinstance(used, slice) else Evaluator(rows.evaluator.table.take(used))
        for used in selection.used
    ]
    n_outcomes = len(request.outcomes)
    if takes.right == "groups":
        selection = replace(selection, sides=[replace(x, terms=x.terms.as_groups()) for x in selection.sides])
    sides = _build_sides(selection, _for_each(evaluators, n_outcomes), takes)
    extras = {
        name: build_side(side, side.terms, evaluators[0], keep_intercept=name != THIRD_SIDE)
        for name, side in request.extras.items()
    }
    times = _checked_times(request, rows, selection, _for_each(evaluators, n_outcomes))
    if request.subject is not None:
        _members.check_subjects(times[0], as_factor(evaluators[0].column(request.subject)))

    cautions = rows.cautions + blank_text(request.expressions, [evaluator.table for evaluator in evaluators])
    cautions += stray_spellings(request.variables, rows.evaluator)
    for caution in cautions:
        warn(caution, DataWarning)
    notes = [*rows.notes, *reference_notes([*sides, *extras.values()]), *cautions]
    pairing = selection.pairing
    selection.weights.flags.writeable = False
    frame = Frame(
        responses=tuple(map(str, request.outcomes)),
        times=tuple(times),
        sides=tuple(_for_each(sides, n_outcomes)),
        extras=extras,
        weights=selection.weights,
        cluster=selection.cluster,
        index=evaluators[0].table.index if pairing is None else pairing.index,
        n_missing=selection.n_missing + rows.n_undecided,
        n_zero_weight=selection.n_zero_weight,
        notes=tuple(dict.fromkeys(notes)),
        source=_source(request, table, rows, selection, times[0].cause is not None, weight_type == "members"),
        weight_type="sampling" if weight_type == "members" else weight_type,
        present=selection.present,
        n_alone=0 if selection.dropped_alone is None else int(selection.dropped_alone.sum()),
        subject=_codes(rows, request.subject, selection.used[0]),
    )
    return frame, evaluators[0].table


def _for_each(items: list[Any], n_outcomes: int) -> list[Any]:
    """One item for each outcome, from a list that may have one for all."""
    return items * (n_outcomes // len(items))


def _build_sides(selection: _Selection, evaluators: list[Evaluator], takes: Takes) -> list[RightSide]:
    sides = []
    for side, evaluator in zip(selection.sides, evaluators, strict=False):
        text = side if selection.pairing is None else side.terms
        sides.append(build_side(text, side.terms, evaluator, takes.intercept and not side.terms.intercept))
    n_groups = len(sides[0].encoder.strata)
    if takes.right == "groups" and n_groups > _limits.GROUPS:
        raise FormulaError(
            f"{sides[0].text} makes {n_groups:,} groups; the limit is {_limits.GROUPS:,}. "
            "Group a continuous variable with cut()."
        )
    return sides


def _checked_times(
    request: Request, rows: Evaluated, selection: _Selection, evaluators: list[Evaluator]
) -> list[Observations]:
    used = _for_each(selection.used, len(evaluators))
    times = list(in_parallel(lambda k: rows.readings[k].checked(used[k], evaluators[k].table), range(len(used))))
    for which, outcome in enumerate(request.outcomes):
        if outcome.terminal:
            times = _order.with_terminal(times, which, request.outcomes[1 - which].composite, evaluators[0].table)
    if selection.pairing is not None:
        times = [replace(seen, name=f"{seen.name}{k}") for k, seen in enumerate(times, start=1)]
        if selection.present is not None:
            times = list(map(blanked, times, selection.present))
    return times


def _source(
    request: Request, table: Table, rows: Evaluated, selection: _Selection, competing: bool, member_weights: bool
) -> Source:
    weights = rows.weights if selection.dropped_alone is None else rows.weights * ~selection.dropped_alone
    used = _for_each(selection.used, len(request.outcomes))
    if not isinstance(rows.inside, slice):
        in_table = np.zeros(len(table))
        in_table[rows.inside] = weights
        weights = in_table
        used = [rows.inside[chosen] for chosen in used]
    return Source(
        outcomes=request.outcomes,
        sides=tuple(_for_each(selection.sides, len(request.outcomes))),
        extras=request.extras,
        also=request.also,
        subset=request.subset,
        columns={name: table.column(name) for node in request.expressions for name in column_names(node)},
        weights=weights,
        inside=rows.inside,
        used=tuple(used),
        pairs=selection.pairing,
        competing=competing,
        subject=request.subject,
        group=request.group,
        member_weights=member_weights,
    )
