"""A formula on the rows that a fit uses, and the source from which it was read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pairsurv._errors import FitError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.formula._design import Design, Encoder
from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._response import Outcome
from pairsurv.formula._syntax import Node
from pairsurv.formula._terms import Right, Terms
from pairsurv.frames._pairing import Pairing
from pairsurv.observations._observations import Observations
from pairsurv.tables._table import Table
from pairsurv.tables._values import Column, Factor, Numbers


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
    pairs: Pairing | None  # if two rows were joined into each of the frame's
    member: int | None = None  # in the frame of one member
    competing: bool = False  # whether the statuses were read as causes
    events: tuple[str, ...] = ()  # the one cause that is the event, for each of outcomes
    subject: Node | None = None  # the argument id=
    group: Node | None = None  # the argument cluster=, beside a term cluster() that joins members
    member_weights: bool = False  # each member was sampled on its own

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
    subject: Ints | None = None  # with id=, whose each row is: 0, 1, ... without gaps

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
    def has_roles(self) -> bool:
        """For a frame of pairs: whether something other than the order of the rows says which member is the first."""
        return self.source.pairs is None or self.source.pairs.member is not None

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
        of_member = replace(
            self, responses=self.responses[one], times=self.times[one], sides=self.sides[one], extras={}
        )
        return replace(of_member, source=replace(self.source, member=which))


def build_side(text: object, terms: Terms, evaluator: Evaluator, keep_intercept: bool) -> RightSide:
    encoder = Encoder.learn(terms, evaluator, keep_intercept)
    variables = {str(node): evaluator.column(node) for node in terms.covariates}
    return RightSide(str(text), encoder, encoder.encode(evaluator), variables)


def reference_notes(sides: Iterable[RightSide]) -> list[str]:
    references = dict.fromkeys(text for side in sides for text in side.encoder.references)
    if not references:
        return []
    heading = "Reference levels" if len(references) > 1 else "Reference level"
    return [f"{heading}: {', '.join(references)}."]
