"""The R script of a comparison: from the fit's raw columns to its rows, margins and designs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pairsurv._types import Floats
from pairsurv.formula._evaluate import SPECIALS, Evaluator
from pairsurv.formula._frame import Frame, Source
from pairsurv.formula._response import Outcome
from pairsurv.formula._stacking import Stacking
from pairsurv.formula._syntax import Call, Node, column_names, is_call
from pairsurv.formula._table import Table
from pairsurv.formula._terms import Terms
from pairsurv.formula._values import Basis, Column, Factor
from pairsurv.r._session import Scope, script
from pairsurv.r._translate import Algebra, NoRForm, Translator, as_series, restore_names


def _whole_table(source: Source) -> Table:
    return Table.from_columns(source.columns, pd.RangeIndex(len(source.weightless)), "data")


def used_table(source: Source) -> Table:
    return _whole_table(source).take(np.arange(len(source.weightless))[source.used])


def is_stacked(frame: Frame) -> bool:
    """Whether this is the common margin of a table with one row a pair."""
    return len(frame.times) == 1 and len(frame.source.outcomes) == 2 and frame.source.member is None


def stacking_of(source: Source) -> Stacking:
    return Stacking.match(*(terms for _, terms in source.sides))


def unwrapped(nodes: Iterable[Node]) -> list[Node]:
    """The nodes, with the arguments of each special in its place."""
    return [
        x for node in nodes for x in (node.arguments if isinstance(node, Call) and is_call(node, *SPECIALS) else [node])
    ]


@dataclass(frozen=True)
class Model:
    """A list in R, by its ``name`` there, with the ``labels`` of its formula's placeholders."""

    name: str
    labels: Mapping[str, str]

    def column_names(self, design: Mapping[str, Any]) -> list[str]:
        suffixes = {name: level[0] for name, level in (design["constants"] or {}).items()}
        labels = {name: text + suffixes.get(name, "") for name, text in self.labels.items()}
        return restore_names(design["names"], labels)


class Script:
    """Runs R code in one scope, and keeps the code and its inputs."""

    def __init__(self, source: Source) -> None:
        self.source, self.scope = source, Scope()
        self.inputs: dict[str, Any] = {}
        self.borrowed: list[str] = []  # variables whose values R took from pairsurv
        self._libraries: list[str] = []
        self._lines: list[str] = []
        self._texts: dict[tuple[str, ...], str] = {}
        self.placeholders = {name: f"col{k + 1}" for k, name in enumerate(source.columns)}
        self._all = Translator(Evaluator(_whole_table(source)), self.placeholders, self._text)
        self._used_table = used_table(source)
        self._used = Translator(Evaluator(self._used_table), self.placeholders, self._text)

    @property
    def code(self) -> str:
        return "\n".join([*map(script, self._libraries), "# ---- This fit ----\n", *self._lines]) + "\n"

    def load(self, library: str) -> None:
        self.scope.r_value(script(library))
        self._libraries.append(library)

    def give(self, /, **inputs: object) -> None:
        self.scope.assign(**inputs)
        self.inputs |= inputs

    def run(self, code: str) -> None:
        self.scope.r_value(code)
        self._lines.append(code)

    def value(self, code: str) -> Any:
        value = self.scope.value(code)
        self._lines.append(code)
        return value

    def _text(self, labels: Sequence[str]) -> str:
        if tuple(labels) not in self._texts:
            name = self._texts[tuple(labels)] = f"text{len(self._texts) + 1}"
            self.give(**{name: list(labels)})
        return self._texts[tuple(labels)]

    def _borrow(self, node: Node, value: Column) -> str:
        name = f"given{len(self.inputs) + 1}"
        self.give(**{name: value.values if isinstance(value, Basis) else as_series(value)})
        self.borrowed.append(str(node))
        return name

    def _expression(self, translator: Translator, node: Node, kind: str = "value", bare: bool = False) -> str:
        """One value a row."""
        try:
            code: str = getattr(translator, kind)(node, bare)
        except NoRForm:
            code = self._borrow(node, translator.evaluator.column(node))
        return code if column_names(node) else f"rep_len({code}, length(weight))"

    def select_rows(self, weights: Floats) -> None:
        """Leaves the complete rows in ``data``, with the responses ``y1`` and perhaps ``y2``.

        ``weights`` are those of the rows that the fit used.
        """
        source = self.source
        all_weights = (~source.weightless).astype(float)
        all_weights[source.used] = weights
        columns = {self.placeholders[name]: as_series(column) for name, column in source.columns.items()}
        self.give(raw=pd.DataFrame({**columns, "weight": all_weights}))
        self.load("margins")
        self.run("data <- raw")
        responses = [f"y{k + 1}" for k in range(len(source.outcomes))]
        for name, outcome in zip(responses, source.outcomes, strict=True):
            self.run(f"data${name} <- with(data, {self._response(outcome)})")
        nodes = [node for _, terms in (*source.sides, *source.extras.values()) for node in terms.variables]
        needed = [
            self._expression(self._all, node, bare=True) for node in dict.fromkeys(unwrapped([*nodes, *source.also]))
        ]
        self.run(f"data <- data[with(data, weight > 0 & complete({', '.join([*responses, *needed])})), ]")
        for name in responses:
            self.run(f"data${name} <- merge_ties(data${name})")

    def _response(self, outcome: Outcome) -> str:
        parts = [node for node in (outcome.entry, outcome.time, outcome.status) if node is not None]
        return f"Surv({', '.join(self._expression(self._all, node, 'number') for node in parts)})"

    def cluster(self) -> str | None:
        """The expression of the clusters, if there are any."""
        clusters = unwrapped(node for _, side in self.source.sides for node in side.clusters)
        return self._expression(self._used, clusters[0], "factor") if clusters else None

    def margin(self, frame: Frame, name: str, ties: str | None) -> Model:
        """Defines the margin of this frame in R: Cox, or Kaplan-Meier if there is no rule for ``ties``."""
        source, member = self.source, frame.source.member or 0
        (tree, written), terms = source.sides[member], frame.sides[0].encoder.terms
        cluster = self.cluster()
        table, translator, columns = "data", self._used, {"y": f"y{member + 1}"}
        if is_stacked(frame):
            table, translator, columns = "stacked", self._stack(cluster), {"y": "y", "cluster": "cluster"}
        elif cluster:
            columns["cluster"] = cluster
        columns["stratum"] = self._crossed(translator, terms.strata) if terms.strata else "factor(1)"
        if ties is None:
            self._define(name, table, columns, "")
            return Model(name, {})
        algebra = Algebra(tree, source.dot)
        # A common margin's variables stand where the first member's did.
        variables, labels = self._variables(translator, algebra, dict(zip(_used(written), _used(terms), strict=True)))
        self._define(name, table, columns | variables, f'formula = y ~ {algebra.code}, ties = "{ties}", ')
        return Model(name, labels)

    def design(self, name: str) -> Model:
        """Defines the design matrix of one of the fit's further right-hand sides."""
        tree, terms = self.source.extras[name]
        algebra = Algebra(tree, self.source.dot)
        variables, labels = self._variables(self._used, algebra, {node: node for node in _used(terms)})
        self._define(name, "data", variables, f"formula = ~ {algebra.code}, ")
        self.run(f"{name}$matrix <- stats::model.matrix({name}$formula, {name}$table)")
        return Model(name, labels)

    def _define(self, name: str, table: str, columns: Mapping[str, str], head: str) -> None:
        body = "".join(f",\n  {key} = {code}" for key, code in columns.items())
        self.run(f"{name} <- list({head}table = with({table}, variables(\n  weight{body}\n)))")

    def _crossed(self, translator: Translator, nodes: Sequence[Node]) -> str:
        parts = unwrapped(nodes)
        codes = ", ".join(self._expression(translator, node, "factor") for node in parts)
        return f"crossed({self._text([str(node) for node in parts])}, {codes})"

    def _variables(
        self, translator: Translator, algebra: Algebra, used: Mapping[Node, Node]
    ) -> tuple[dict[str, str], dict[str, str]]:
        """The code and the label of each placeholder."""
        codes, labels = {}, {}
        for written, name in algebra.placeholders.items():
            node = used.get(written)
            labels[name] = str(node or written)
            if node is None:  # the formula subtracts it
                codes[name] = "0"
            elif isinstance(node, Call) and node.function == "offset":
                codes[name] = self._expression(translator, node.arguments[0], "number")
            elif is_call(node, "strata"):
                codes[name] = self._crossed(translator, [node])
            else:
                codes[name] = f"covariate({self._expression(translator, node)})"
        return codes, labels

    def _stack(self, cluster: str | None) -> Translator:
        """Defines ``stacked``: all first members, and then all second members."""
        stacking = stacking_of(self.source)
        table = stacking.stack(self._used_table)
        names = {name: f"both{k + 1}" for k, name in enumerate(stacking.sources)}
        columns = {"y": "merge_ties(c(y1, y2))", "cluster": f"rep({cluster or 'seq_along(weight)'}, 2)"}
        for name, nodes in stacking.sources.items():
            first, second = (self._expression(self._used, node) for node in nodes)
            columns[names[name]] = f"c({first}, {second})"
            if isinstance(column := table.column(name), Factor):
                joined = f"c(as.character({first}), as.character({second}))"
                columns[names[name]] = f"factor({joined}, {self._text(column.labels)})"
        body = "".join(f",\n  {key} = {code}" for key, code in columns.items())
        self.run(f"stacked <- with(data, variables(\n  rep(weight, 2){body}\n))")
        return Translator(Evaluator(table), names, self._text)


def _used(terms: Terms) -> list[Node]:
    return [*(node for product in terms.products for node in product), *terms.strata, *terms.offsets]
