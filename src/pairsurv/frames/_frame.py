"""The one way from a formula and a table to the arrays that an estimator sees."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from pairsurv import _limits
from pairsurv._errors import DataError, DataWarning, FitError, FormulaError, check_choice, warn
from pairsurv._types import Bools, Floats, Ints
from pairsurv.formula._causes import Causes, lumped_causes
from pairsurv.formula._design import Design, Encoder
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._response import USAGE, Outcome, outcomes
from pairsurv.formula._spellings import stray_spellings
from pairsurv.formula._syntax import Call, Node, column_names, is_call, parse
from pairsurv.formula._terms import Right, Terms, parse_argument, parse_formula
from pairsurv.formula._times import read_outcomes
from pairsurv.frames import _lone, _long, _order
from pairsurv.frames._rows import blank_text, missing_rows, read_subset, read_weights, row_argument
from pairsurv.observations._observations import Observations
from pairsurv.tables._table import Table
from pairsurv.tables._values import Column, Factor, Numbers, as_factor

# These estimate hazards, which keep their meaning when a competing event counts as censoring.
_OF_HAZARDS = ("coxph", "crossreg", "survdiff")


@dataclass(frozen=True)
class RightSide:
    """A right-hand side on the rows used. ``variables`` are its covariates before any coding."""

    text: str
    encoder: Encoder
    _design: Design
    _variables: Mapping[str, Column]
    _rows: Ints | None = None

    def take(self, rows: Ints) -> "RightSide":
        """Nothing is copied until it is read, which for the members of a pair is seldom."""
        return replace(self, _rows=rows if self._rows is None else self._rows[rows])

    @cached_property
    def design(self) -> Design:
        return self._design if self._rows is None else self._design.take(self._rows)

    @cached_property
    def variables(self) -> Mapping[str, Column]:
        return {name: x if self._rows is None else x.take(self._rows) for name, x in self._variables.items()}


@dataclass(frozen=True)
class Source:
    """The formula and the columns that it names, dropped rows included: enough for R to start afresh."""

    outcomes: tuple[Outcome, ...]
    sides: tuple[Right, ...]  # one for each of outcomes
    extras: Mapping[str, Right]
    also: tuple[Node, ...]  # further variables that a row must have
    subset: Node | None
    columns: Mapping[str, Numbers | Factor]  # the table's own conversions, which are copies already
    weights: Floats  # of every row of the table; 0 outside the subset
    inside: Ints | slice  # the rows of the subset
    used: tuple[Ints | slice, ...]  # for each of outcomes
    pairs: _long.LongPairs | None  # if two rows were joined into each of the frame's
    member: int | None = None  # in the frame of one member
    competing: bool = False  # whether the statuses were read as causes
    events: tuple[str, ...] = ()  # the one cause that is the event, for each of outcomes

    def table(self, rows: Ints | slice) -> Table:
        whole = Table.from_columns(self.columns, pd.RangeIndex(len(self.weights)), "data")
        return whole if isinstance(rows, slice) else whole.take(rows)


@dataclass(frozen=True)
class Frame:
    """The n rows that a fit uses, in the table's order."""

    responses: tuple[str, ...]  # each event time as its own Surv(...)
    times: tuple[Observations, ...]
    sides: tuple[RightSide, ...]  # one for each of times; the same object twice if there is no |
    extras: Mapping[str, RightSide]
    weights: Floats  # positive
    cluster: Ints | None  # 0, 1, ... without gaps
    index: pd.Index
    n_missing: int
    n_zero_weight: int
    notes: tuple[str, ...]  # how the input was read, for the summary
    source: Source
    weight_type: str  # as the caller gave it
    clusters_repeat: bool = False  # the weights count repeats of whole clusters, which are pairs
    present: Bools | None = None  # (2, n), if pairs may lack a member. That one stands as censored at time 0
    n_alone: int = 0  # rows that were dropped because they entered late without a relative

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def weights_are_counts(self) -> bool:
        return self.weight_type != "sampling" and bool((self.weights == np.floor(self.weights)).all())

    @property
    def terminal(self) -> int | None:
        """Which of the pair's times, 0 or 1, has an event that ends follow-up for the other."""
        return next((k for k, outcome in enumerate(self.source.outcomes) if outcome.terminal), None)

    @property
    def composite(self) -> bool:
        """Whether the table counted the terminal event as the other time's event too. ``times`` do not."""
        return any(outcome.composite for outcome in self.source.outcomes)

    @property
    def serial(self) -> bool:
        """Whether the second time starts when the first ends. One that never began is censored at 0."""
        return any(outcome.serial for outcome in self.source.outcomes)

    @property
    def in_order(self) -> bool:
        """Whether the formula declares that one of the two times sets the censoring of the other."""
        return self.terminal is not None or self.serial

    @property
    def shares_strata(self) -> bool:
        return np.array_equal(self.sides[0].design.stratum, self.sides[-1].design.stratum)

    def require_events(self) -> None:
        for response, times in zip(self.responses, self.times, strict=True):
            if not times.event.any():
                raise FitError(f"{response} has no events among its {len(self):,} rows. Check the status.")

    def margin(self, which: int) -> "Frame":
        """The frame of one member of the pair."""
        one = slice(which, which + 1)
        own = replace(self, responses=self.responses[one], times=self.times[one], sides=self.sides[one], extras={})
        return replace(own, source=replace(self.source, member=which))


def model_frame(formula: str, data: object, **options: Any) -> Frame:
    """The frame of ``read_formula``."""
    return read_formula(formula, data, **options)[0]


def read_formula(
    formula: str,
    data: object,
    *,
    call: str,
    response: Sequence[str],
    right: Literal["covariates", "margins", "groups"],
    weights: object = None,
    weight_type: str = "auto",
    subset: object = None,
    cluster: object = None,
    na_action: str = "omit",
    entry: bool = False,
    terminal: bool = False,
    composite: bool = False,
    serial: bool = False,
    intervals: bool = False,
    causes: Causes = "never",
    lone: bool = False,
    lone_entrants: bool = True,
    intercept: bool = False,
    symmetric: bool = False,
    unordered: bool = False,
    extras: Mapping[str, str] | None = None,
    also: tuple[Node, ...] = (),
    more: Sequence[str] = (),
) -> tuple[Frame, Table]:
    """Evaluate ``formula`` on the complete rows of ``data``. The table holds those rows; no fit should keep it.

    ``call`` names the public function in messages, and ``response`` lists which of Surv and Surv2 it takes.
    ``right`` says what the right-hand side is; only "margins" may have ``a | b``. ``entry``, ``terminal``,
    ``composite``, ``serial`` and ``intervals`` are whether the call honours a response of that kind. With
    ``intercept``, a formula that removes its intercept codes its first factor in full.
    A ``symmetric`` call treats the members alike, and so
    also takes one row for each; an ``unordered`` one gives the same result for either order of those two.
    ``extras`` are further right-hand sides, by argument name, which share the
    complete-case mask and keep their intercept. ``also`` are variables that share the mask and are in no design, and
    ``more`` are further responses. ``causes`` says when a status is read as competing risks. With ``lone`` a pair may
    lack a member, and the call sees to it that the order of a pair's two rows plays no part. Without
    ``lone_entrants``, a table of members with entry times loses each row that is alone in its cluster.
    """
    check_choice("na_action", na_action, ("omit", "fail"))
    check_choice("weight_type", weight_type, ("auto", "counts", "sampling"))
    table = Table.of(data)
    if not len(table):
        raise DataError("data has no rows.")
    subset_node = row_argument(subset, "subset", "values of True or False", table)
    cluster_node = row_argument(cluster, "cluster", "labels", table)
    weight_name = weights if isinstance(weights, str | None) else table.adopt(weights, "weights", "numbers")
    reserved = [name for node in (*also, cluster_node) if node is not None for name in column_names(node)]
    parsed = parse_formula(formula, table.names, [*reserved, *filter(None, [weight_name])])
    if parsed.response is None:
        raise FormulaError(f'The formula needs a response and a ~, as in "{USAGE[response[0]]} ~ 1".')
    rights = _with_cluster(parsed.sides, cluster_node)
    clusters = [node for side in rights for node in side.terms.clusters]
    is_long = "Surv" not in response and is_call(parsed.response, "Surv")
    accepted = ["Surv"] if is_long else response
    wanted = [x for node in (parsed.response, *(parse(x, table) for x in more)) for x in outcomes(node, call, accepted)]
    if is_long and not (symmetric and clusters):
        raise _long.needs_wide_form(call, wanted[0], clusters, symmetric)
    _check_order(call, wanted, composite, serial)
    _check_call(call, wanted, rights, right, entry, terminal)
    if not intervals and wanted[0].type != "right":
        raise FormulaError(
            f'{call}() takes right-censored times, and cannot honour type = "{wanted[0].type}". survcopula() takes '
            "intervals for pairs, and survfit() and survreg() for one time. Midpoints would bias the fit."
        )
    others = {name: parse_argument(text, name, table.names, parsed.reserved) for name, text in (extras or {}).items()}

    whole = evaluator = Evaluator(table)
    notes: list[str] = []
    cautions: list[str] = []
    inside: Ints | slice = slice(None)
    n_undecided = 0
    if subset_node is not None:
        chosen, undecided = read_subset(subset_node, whole, na_action)
        inside = np.flatnonzero(chosen)
        n_undecided = int(undecided.sum())
        evaluator = Evaluator(table.take(inside))
        notes.append(f"The subset has {len(inside):,} of the table's {len(table):,} rows.")
    shown = f"the weights {weights}" if isinstance(weights, str) else "the weights"
    case_weights = read_weights(weight_name, shown, weight_type, evaluator)
    readings = read_outcomes(wanted, evaluator, whole, notes, cautions, causes)
    if call not in _OF_HAZARDS:
        notes += lumped_causes([x.status for x in wanted], evaluator)
    is_serial = wanted[-1].serial
    if is_serial:
        readings = _order.with_unbegun_gaps(readings, evaluator.table)
    present = None
    if lone and not is_long and na_action == "omit":
        readings, present = _lone.wide_members(readings)
    variables = [*(node for side in (*rights, *others.values()) for node in side.terms.variables), *also]
    gaps = {name: rows for reading in readings for name, rows in reading.gaps.items()}
    gaps |= {str(node): evaluator.column(node).missing for node in variables}
    if is_serial:
        _order.require_unbegun_kept(readings[0], gaps)
    weightless = case_weights == 0
    missing = missing_rows(gaps, weightless, evaluator.table, na_action)
    named = [*(node for x in wanted for node in x.parts), *variables, *filter(None, [subset_node])]

    pairs = None
    n_missing = int(missing.sum())
    n_zero_weight = int(weightless.sum())
    kept = ~missing & ~weightless
    n_alone = 0
    if not lone_entrants and len(wanted) == 1 and clusters:
        alone = _lone.lone_entrants(readings[0].raw, as_factor(evaluator.column(clusters[0])), kept)
        n_alone = int(alone.sum())
        kept &= ~alone
        case_weights = case_weights * ~alone
    used: list[Ints | slice] = [slice(None) if kept.all() else np.flatnonzero(kept)]
    if is_long:
        pairs = _long.complete_pairs(rights[0].terms, evaluator, case_weights, missing, na_action)
        if lone:
            pairs, present = _lone.long_members(pairs, evaluator, case_weights, missing)
        terms = _long.own_terms(rights[0].terms, pairs, evaluator, per_member=right == "margins")
        if pairs.member or not (lone or unordered):
            (notes if pairs.member else cautions).append(_long.describe_order(pairs, evaluator, readings[0].raw.time))
        n_missing = pairs.n_missing
        n_zero_weight = pairs.n_zero_weight
        used = list(pairs.rows)
        wanted = wanted * 2
        readings = readings * 2
        clusters = []
        rights = [replace(rights[0], terms=terms)] * (2 if right == "margins" else 1)
    elif present is not None:
        present = present[:, used[0]]
    if len(wanted) == 2 and not more and len(case_weights[used[0]]) < 2:
        raise DataError("Only one pair is complete, and dependence cannot be estimated from one.")
    if right == "groups":
        rights = [replace(side, terms=side.terms.as_groups()) for side in rights]

    # A fresh start, so that levels, knots and means are learned from the rows used.
    fresh = [evaluator if isinstance(rows, slice) else Evaluator(evaluator.table.take(rows)) for rows in used]
    used, fresh = (x * (len(wanted) // len(x)) for x in (used, fresh))  # type: ignore[assignment]
    sides = [
        build_side(x.terms if is_long else x, x.terms, own, intercept and not x.terms.intercept)
        for x, own in zip(rights, fresh, strict=False)
    ]
    if right == "groups" and len(sides[0].encoder.strata) > _limits.GROUPS:
        raise FormulaError(
            f"{sides[0].text} makes {len(sides[0].encoder.strata):,} groups; the limit is {_limits.GROUPS:,}. "
            "Group a continuous variable with cut()."
        )
    extra_sides = {name: build_side(side, side.terms, fresh[0], True) for name, side in others.items()}
    times = [reading.checked(rows, own.table) for reading, rows, own in zip(readings, used, fresh, strict=True)]
    for which, outcome in enumerate(wanted):
        if outcome.terminal:
            times = _order.with_terminal(times, which, wanted[1 - which].composite, fresh[0].table)
    if pairs is not None:
        times = [replace(own, name=f"{own.name}{k}") for k, own in enumerate(times, start=1)]
        times = times if present is None else list(map(_lone.blanked, times, present))
    cautions += blank_text(named, [own.table for own in dict.fromkeys(fresh)])
    cautions += stray_spellings(variables, evaluator)
    for caution in cautions:
        warn(caution, DataWarning)

    all_weights = case_weights
    if not isinstance(inside, slice):
        all_weights = np.zeros(len(table))
        all_weights[inside] = case_weights
    case_weights = case_weights[used[0]]
    case_weights.flags.writeable = False
    source = Source(
        outcomes=tuple(wanted),
        sides=tuple(rights) * (len(wanted) // len(rights)),
        extras=others,
        also=also,
        subset=subset_node,
        columns={name: table.column(name) for node in named for name in column_names(node)},
        weights=all_weights,
        inside=inside,
        used=tuple(rows if isinstance(inside, slice) else inside[rows] for rows in used),
        pairs=pairs,
        competing=times[0].cause is not None,
    )
    frame = Frame(
        responses=tuple(map(str, wanted)),
        times=tuple(times),
        sides=tuple(sides * (len(wanted) // len(sides))),
        extras=extra_sides,
        weights=case_weights,
        cluster=as_factor(fresh[0].column(clusters[0])).without_unused().codes if clusters else None,
        index=fresh[0].table.index if pairs is None else pairs.index,
        n_missing=n_missing + n_undecided,
        n_zero_weight=n_zero_weight,
        notes=tuple(dict.fromkeys([*notes, *reference_notes([*sides, *extra_sides.values()]), *cautions])),
        source=source,
        weight_type=weight_type,
        present=present,
        n_alone=n_alone,
    )
    return frame, fresh[0].table


def parse_right_side(text: str, argument: str) -> Node:
    """An argument that is one expression; a leading ``~`` is optional."""
    try:
        return parse(text.strip().removeprefix("~"))
    except FormulaError as error:
        raise FormulaError(f"{argument} must be a column or one expression. {error}") from None


def _with_cluster(sides: Sequence[Right], cluster: Node | None) -> list[Right]:
    """``cluster=`` is as if the formula had ``cluster()``."""
    given = () if cluster is None else (Call("cluster", (cluster,)),)
    if len({*given, *(node for side in sides for node in side.terms.clusters)}) > 1:
        raise FormulaError("A formula can have only one cluster(), and cluster= counts as one.")
    return [replace(side, terms=replace(side.terms, clusters=side.terms.clusters or given)) for side in sides]


def _check_order(call: str, wanted: Sequence[Outcome], composite: bool, serial: bool) -> None:
    if not composite and any(outcome.composite for outcome in wanted):
        raise FormulaError(f"{call}() cannot honour composite=TRUE. survcopula() allows for it.")
    if not serial and any(outcome.serial for outcome in wanted):
        raise FormulaError(
            f"{call}() cannot honour serial=TRUE: a long first gap leaves less follow-up for the second, which would "
            "bias it. survcopula() allows for that."
        )


def _check_call(
    call: str, wanted: Sequence[Outcome], sides: Sequence[Right], right: str, entry: bool, terminal: bool
) -> None:
    if not entry and any(outcome.entry is not None for outcome in wanted):
        names = "entry1= and entry2=" if len(wanted) == 2 and call != "kendall_matrix" else "Surv(start, stop, status)"
        raise FormulaError(
            f"{call}() cannot honour entry times: it does not take {names}. "
            "crossreg() and survcopula() take "
            "them for pairs, and survfit(), coxph() and survreg() for one time."
        )
    if not terminal and any(outcome.terminal for outcome in wanted):
        raise FormulaError(
            f"{call}() cannot honour terminal=: it takes each time's censoring to be independent of both times, so "
            "it would be biased. survcopula() and crossreg() allow for an event that ends follow-up for the other."
        )
    if len(sides) > 1 and not (right == "margins" and len(wanted) == 2):
        raise FormulaError(f"{call}() takes one right-hand side here, with no |. For a logical or, write I(a | b).")
    if len(sides) > 2:
        raise FormulaError("A pair has two margins, so the formula can have only one |.")
    if right == "groups" and sides[0].terms.offsets:
        raise FormulaError(f"{call}() takes groups to the right of ~, and has no use for offset().")


def build_side(text: object, terms: Terms, evaluator: Evaluator, keep_intercept: bool) -> RightSide:
    encoder = Encoder.learn(terms, evaluator, keep_intercept)
    variables = {str(node): evaluator.column(node) for node in terms.covariates}
    return RightSide(str(text), encoder, encoder.encode(evaluator), variables)


def reference_notes(sides: Iterable[RightSide]) -> list[str]:
    references = dict.fromkeys(text for side in sides for text in side.encoder.references)
    return [f"Reference level{'s' * (len(references) > 1)}: {', '.join(references)}."] if references else []
