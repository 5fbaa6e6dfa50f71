"""The R script of a comparison: from the fit's raw columns to its rows, margins and designs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pairsurv._errors import PairsurvError
from pairsurv._types import Floats, Ints
from pairsurv.formula._response import Outcome
from pairsurv.formula._syntax import Call, Node, column_names, is_call
from pairsurv.formula._terms import Terms, unwrapped
from pairsurv.frames._frame import Frame, Source
from pairsurv.frames._stacking import Stacking
from pairsurv.r import _departures as why
from pairsurv.r._comparison import Ledger
from pairsurv.r._expressions import Expressions
from pairsurv.r._transcript import Transcript
from pairsurv.r._translate import Algebra, as_series, restore_names, with_class
from pairsurv.tables._values import Factor, Unusable, as_numbers, kind_of


def is_stacked(frame: Frame) -> bool:
    """Whether this is the common margin of a table with one row a pair."""
    return len(frame.times) == 1 and len(frame.source.outcomes) == 2 and frame.source.member is None


def stacking_of(source: Source) -> Stacking:
    return Stacking.match(*(side.terms for side in source.sides))


@dataclass(frozen=True)
class Model:
    """A list in R, by its ``name`` there, with the ``labels`` of its formula's placeholders."""

    name: str
    labels: Mapping[str, str]

    def column_names(self, design: Mapping[str, Any]) -> list[str]:
        suffixes = {name: level[0] for name, level in (design["constants"] or {}).items()}
        labels = {name: text + suffixes.get(name, "") for name, text in self.labels.items()}
        return restore_names(design["names"], labels)


class Script(Transcript):
    """Rebuilds a fit's rows, margins and designs in R, from its raw columns.

    R's tables are ``raw``, with all rows; ``chosen``, the subset; and ``data``, the rows used. If two rows make a
    pair, ``data`` has the first members and ``second`` the others.
    """

    def __init__(self, source: Source, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.source = source
        self.placeholders = {name: f"col{k + 1}" for k, name in enumerate(source.columns)}
        self._raw = self._expressions("raw", slice(None))
        self._chosen = self._expressions("chosen", source.inside)
        self._used = self._expressions("data", source.used[0])
        second = self._expressions("second", source.used[-1])
        self._members = (self._used, second if source.pairs else self._used)

    def _expressions(self, name: str, rows: Ints | slice) -> Expressions:
        table = self.source.table(rows)
        return Expressions(self, name, table, self.placeholders, lacks_rows=not isinstance(rows, slice))

    def select_rows(self, weights: Floats, keeps_lone: bool = False) -> bool:
        """Leaves the complete rows in ``data``, with the responses ``y1`` and perhaps ``y2``, and the number of the
        others in ``incomplete``. ``weights`` are those of the rows that the fit used. False if the subsets differ.

        With ``keeps_lone``, a pair that lacks one member stays, and that member's response is missing.
        """
        source = self.source
        rows = np.arange(len(self.source.weights))
        all_weights = source.weights.copy()
        for used in source.used:
            all_weights[used] = weights
        columns = {self.placeholders[name]: as_series(column) for name, column in source.columns.items()}
        self.give(columns=pd.DataFrame({**columns, "weight": all_weights}))
        self.load("margins")
        self.run("raw <- columns\nraw$row <- seq_len(nrow(raw))")
        for name, column in source.columns.items():
            place = f"raw${self.placeholders[name]}"
            code = with_class(place, column)
            if code != place:
                self.run(f"{place} <- {code}")
        inside = "TRUE" if source.subset is None else self._raw.column(source.subset)
        self.run(f"inside <- rep_len(with(raw, {inside}), nrow(raw))\nchosen <- raw[which(inside), , drop = FALSE]")
        if source.subset is not None:
            theirs = self.value("chosen$row")
            if not self.ledger.count("rows in the subset, by number", rows[source.inside] + 1, theirs):
                return False

        responses = [f"y{k + 1}" for k in range(len(source.outcomes))]
        if source.competing:
            self.load("competing")
        for k, (name, outcome) in enumerate(zip(responses, source.outcomes, strict=True)):
            response = self._competing_response(outcome, k) if source.competing else self._response(outcome)
            self.run(f"chosen${name} <- with(chosen, {response})")
        self._recode_order()
        nodes = [node for side in (*source.sides, *source.extras.values()) for node in side.terms.variables]
        needed = [self._chosen.column(node, bare=True) for node in dict.fromkeys(unwrapped([*nodes, *source.also]))]
        if source.subject is not None:
            needed.append(self._chosen.column(source.subject, bare=True))
        if keeps_lone and source.pairs is None:
            needed.append("ifelse(is.na(y1) & is.na(y2), NA, TRUE)")
        else:
            needed = [*responses, *needed]
        self.run(f"usable <- with(chosen, weight > 0 & complete({', '.join(needed)}))")
        if source.pairs is None:
            self.run("data <- chosen[usable, ]\nincomplete <- sum(chosen$weight > 0) - nrow(data) + sum(is.na(inside))")
        else:
            self._pair(source.pairs.id, source.pairs.member, keeps_lone)
        for name in responses:
            if self.probe(f"tie_unit(data${name})")[0] != 1:
                self.ledger.depart("near ties", why.TINY_UNIT)
            merging = f"data${name} <- merge_ties(data${name})"
            if source.pairs and name == "y2":
                merging = f"second$y2 <- {merging}"
            self.run(merging)
        return True

    def _recode_order(self) -> None:
        """Censors a composite time at its terminal event, and a second gap that never began at 0."""
        for k, outcome in enumerate(self.source.outcomes, start=1):
            response = f"chosen$y{k}"
            other = f"chosen$y{3 - k}"
            if outcome.composite and outcome.type == "right":
                # The time of exit is the last column before the status, with or without an entry.
                times = [f"{y}[, ncol({y}) - 1]" for y in (response, other)]
                same = f"abs({times[0]} - {times[1]}) <= 1e-6 * {times[1]}"
                self.run(f'{response}[which({other}[, "status"] == 1 & {same}), "status"] <- 0')
            if outcome.serial:
                self.run(f'{response}[which({other}[, "status"] == 0), ] <- 0')

    def _pair(self, id: Node, member: Node | None, keeps_lone: bool) -> None:
        rank = "row" if member is None else f"as.integer({self._chosen.levels(*unwrapped([member]))})"
        self.run(
            f"pair <- with(chosen, {self._chosen.column(unwrapped([id])[0])})\n"
            f"rank <- with(chosen, {rank})\n"
            "usable <- usable & complete(pair, rank)\n"
            "members <- member_rows(pair, rank, usable)"
        )
        if keeps_lone:
            self.run("members <- with_lone_rows(members, usable)")
        self.run(
            "data <- chosen[members[, 1], ]\nsecond <- chosen[members[, 2], ]\ndata$y2 <- second$y2\n"
            "counted <- pair[chosen$weight > 0]\n"
            "incomplete <- length(unique(counted, incomparables = NA)) - nrow(data) + sum(is.na(inside))"
        )
        if keeps_lone:
            is_second = "FALSE" if member is None else "rank[members[, 1]] == rank[members[1, 2]]"
            self.run(
                f"lone <- members[, 1] == members[, 2]\nis_second <- {is_second}\n"
                "data$y1[lone & is_second, ] <- NA\ndata$y2[lone & !is_second, ] <- NA"
            )

    def _response(self, outcome: Outcome) -> str:
        parts = [self._chosen.numbers(node) for node in outcome.parts]
        if outcome.type != "right":
            if outcome.entry is not None:
                parts = parts[1:]
            return f'Surv({", ".join(parts)}, type = "{outcome.type}")'
        if self.source.subset is not None and outcome.status is not None and column_names(outcome.status):
            if self._is_a_status_throughout(outcome.status):  # R reads its coding before it takes the subset
                parts[-1] = f'with(raw, Surv(row, {self._raw.numbers(outcome.status)}))[row, "status"]'
            else:
                self.ledger.depart(f"coding of {outcome.status}", why.OUTSIDE)
        return f"Surv({', '.join(parts)})"

    def _competing_response(self, outcome: Outcome, k: int) -> str:
        """Also leaves the status in ``chosen``, as a factor. The event is the fit's one cause, or else any."""
        assert outcome.status is not None
        state = f"state{k + 1}"
        events = self.source.events
        self.run(f"chosen${state} <- as_state(with(raw, {self._raw.column(outcome.status)}))[chosen$row]")
        event = f"{state} == {self.text(events)}[{k + 1}]" if events else f"as.integer({state}) > 1"
        return f"Surv({', '.join(self._chosen.numbers(node) for node in outcome.parts[:-1])}, {event})"

    def _is_a_status_throughout(self, node: Node) -> bool:
        try:
            values = as_numbers(self._raw.evaluator.column(node))
        except (PairsurvError, Unusable):
            return False
        return any(np.isin(values[~np.isnan(values)], codes).all() for codes in ((0, 1), (1, 2)))

    def cluster(self) -> str | None:
        """The expression of the clusters, if there are any."""
        clusters = unwrapped(node for side in self.source.sides for node in side.terms.clusters)
        return f"factor({self._used.column(clusters[0])})" if clusters else None

    def clusters(self, frame: Frame) -> None:
        """Defines the cluster of each row of all margins as ``pair``, and its place in the cluster as ``rank``."""
        if len(self.source.outcomes) == 2:
            self.run("pair <- rep(seq_len(nrow(data)), 2)\nrank <- rep(1:2, each = nrow(data))")
            return
        strata = frame.sides[0].encoder.terms.strata
        rank = f"as.integer({self._crossed(self._used, strata)})" if strata else "row"
        self.run(f"pair <- with(data, {self.cluster()})\nrank <- with(data, {rank})")

    def margin(self, frame: Frame, name: str, ties: str | None) -> Model:
        """Defines the margin of this frame in R: Cox, or Kaplan-Meier if there is no rule for ``ties``."""
        member = frame.source.member or 0
        side = frame.source.sides[member]
        terms = frame.sides[0].encoder.terms
        cluster = self.cluster()
        rows = self._members[member]
        columns = {"y": f"y{member + 1}"}
        if is_stacked(frame):
            rows = self._stack(cluster)
            columns = {"y": "y", "cluster": "cluster"}
        elif cluster:
            columns["cluster"] = cluster
        if self.source.subject is not None:
            columns["subject"] = f"factor({rows.column(self.source.subject)})"
            columns.setdefault("cluster", columns["subject"])
        columns["stratum"] = self._crossed(rows, terms.strata) if terms.strata else "factor(1)"
        if ties is None:
            self._define(name, rows, columns, "")
            return Model(name, {})
        if any(is_call(node, "strata") for node in terms.covariates):
            self.ledger.depart("names of the strata's interactions", why.STRATA_NAMES)
        algebra = Algebra(side)
        # A common margin's variables stand where the first member's did.
        variables, labels = self._variables(rows, algebra, dict(zip(_used(side.terms), _used(terms), strict=True)))
        self._define(name, rows, columns | variables, f'formula = y ~ {algebra.code}, ties = "{ties}", ')
        return Model(name, labels)

    def design(self, name: str) -> Model:
        """Defines the design matrix of one of the fit's further right-hand sides."""
        side = self.source.extras[name]
        algebra = Algebra(side)
        variables, labels = self._variables(self._used, algebra, {node: node for node in _used(side.terms)})
        self._define(name, self._used, variables, f"formula = ~ {algebra.code}, ")
        self.run(f"{name}$matrix <- stats::model.matrix({name}$formula, {name}$table)")
        return Model(name, labels)

    def _define(self, name: str, rows: Expressions, columns: Mapping[str, str], head: str) -> None:
        body = "".join(f",\n  {key} = {code}" for key, code in columns.items())
        self.run(f"{name} <- list({head}table = with({rows.name}, variables(\n  weight{body}\n)))")

    def _crossed(self, rows: Expressions, nodes: Sequence[Node]) -> str:
        parts = unwrapped(nodes)
        return f"crossed({self.text([str(node) for node in parts])}, {', '.join(map(rows.levels, parts))})"

    def _variables(
        self, rows: Expressions, algebra: Algebra, used: Mapping[Node, Node]
    ) -> tuple[dict[str, str], dict[str, str]]:
        """The code and the label of each placeholder."""
        codes = {}
        labels = {}
        for written, name in algebra.placeholders.items():
            node = used.get(written)
            labels[name] = str(node or written)
            if node is None:  # the formula subtracts it, or it tells the members apart
                codes[name] = "0"
            elif isinstance(node, Call) and node.function == "offset":
                codes[name] = rows.numbers(node.arguments[0])
            else:
                codes[name] = self._crossed(rows, [node]) if is_call(node, "strata") else rows.covariate(node)
        return codes, labels

    def _stack(self, cluster: str | None) -> Expressions:
        """Defines ``stacked``: all first members, and then all second members."""
        stacking = stacking_of(self.source)
        evaluator = self._used.evaluator
        table = stacking.stack(evaluator.table)
        names = {name: f"both{k + 1}" for k, name in enumerate(stacking.sources)}
        columns = {"y": "merge_ties(c(y1, y2))", "cluster": f"rep({cluster or 'seq_along(weight)'}, 2)"}
        for name, nodes in stacking.sources.items():
            codes = [self._used.column(node) for node in nodes]
            if isinstance(table.column(name), Factor) and len({kind_of(evaluator.column(x)) for x in nodes}) > 1:
                codes = [self._used.levels(node) for node in nodes]  # c() cannot join text and a factor
            columns[names[name]] = f"c({', '.join(codes)})"
        body = "".join(f",\n  {key} = {code}" for key, code in columns.items())
        self.run(f"stacked <- with(data, variables(\n  rep(weight, 2){body}\n))")
        return Expressions(self, "stacked", table, names, lacks_rows=not isinstance(self.source.used[0], slice))


def _used(terms: Terms) -> list[Node]:
    return [*(node for product in terms.products for node in product), *terms.strata, *terms.offsets]
