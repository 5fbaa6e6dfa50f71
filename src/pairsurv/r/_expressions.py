"""Has R evaluate the variables of a formula. What R refuses, or does otherwise, becomes a row of the comparison."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pairsurv.formula._evaluate import Evaluator
from pairsurv.formula._syntax import Call, Constant, Name, Node, column_names, is_call, walk
from pairsurv.r import _departures as why
from pairsurv.r._session import RError
from pairsurv.r._transcript import Transcript
from pairsurv.r._translate import as_series, with_class, write
from pairsurv.tables._table import Table
from pairsurv.tables._values import Basis, Column, Factor, Numbers, as_factor, as_numbers, kind_of


class Expressions:
    """Writes the R code of a formula's variables, to be run within R's table ``name``.

    That table has the rows of ``table``, and ``columns`` gives the name in R of each column.
    """

    def __init__(
        self, script: Transcript, name: str, table: Table, columns: Mapping[str, str], lacks_rows: bool
    ) -> None:
        self.name = name
        self.evaluator = Evaluator(table)
        self._script = script
        self._ledger = script.ledger
        self._columns = columns
        self._lacks_rows = lacks_rows
        self._codes: dict[tuple[Node, bool], str] = {}

    def column(self, node: Node, bare: bool = False) -> str:
        """Return code that gives one value a row.

        With ``bare`` it need only be missing in the right rows. A basis is then left out, as R's refuse missing values.
        """
        code = self._code(node, bare)
        return code if column_names(node) else f"rep_len({code}, length(weight))"

    def numbers(self, node: Node) -> str:
        """Return the code of a time, a status or an offset."""
        value = self.evaluator.column(node)
        if isinstance(value, Factor):
            self._ledger.depart(f"values of {node}", why.TEXT_AS_NUMBERS)
            return self._borrow(Numbers(as_numbers(value)))
        return self.column(node) if kind_of(value) == "logical" else f"as.numeric({self.column(node)})"

    def covariate(self, node: Node) -> str:
        value = self.evaluator.column(node)
        code = self.column(node)
        if kind_of(value) in ("text", "factor", "logical"):
            ordered, declared, present = self._probe(f"level_facts({code})")
            for applies, reason in (
                (ordered, why.ORDERED),
                (declared > present, why.UNUSED),
                (present == 1, why.ONE_LEVEL),
            ):
                if applies:
                    self._ledger.depart(f"levels of {node}", reason)
            return f"constant({self.levels(node)})" if present == 1 else self.levels(node)
        chooses = any(is_call(x, "ifelse", "np.where", "pmin", "pmax") for x in walk(node))
        if chooses and self._probe(f"is.logical({code})")[0]:
            self._ledger.depart(f"name of {node}", why.NUMERIC_CHOICE)
            return f"as.numeric({code})"
        return code

    def levels(self, node: Node) -> str:
        """Return the code of the variable as a factor of the levels that occur."""
        code = f"factor({self.column(node)}, ordered = FALSE)"
        ours = as_factor(self.evaluator.column(node)).without_unused().labels
        theirs = self._probe(f"levels({code})")
        if ours != theirs and sorted(ours) == sorted(theirs) and why.sorts_text(node, self.evaluator):
            self._ledger.depart(f"order of the levels of {node}", why.ORDER)
            return f"factor({code}, levels = {self._script.text(ours)})"
        if (
            len(ours) == len(theirs)
            and sorted(ours) != sorted(theirs)
            and why.spells_levels(node, self.evaluator, ours, theirs)
        ):
            self._ledger.depart(f"names of the levels of {node}", why.LEVEL_NAMES)
            return f"factor({code}, labels = {self._script.text(ours)})"
        return code

    def _probe(self, code: str) -> Any:
        return self._script.probe(f"with({self.name}, {code})")

    def _borrow(self, value: Column) -> str:
        """Give R our values of a variable that it cannot compute as we do, and return their code."""
        name = f"given{len(self._script.inputs) + 1}"
        self._script.give(**{name: value.values if isinstance(value, Basis) else as_series(value)})
        return name if isinstance(value, Basis) else with_class(name, value)

    def _code(self, node: Node, bare: bool) -> str:
        if (node, bare) not in self._codes:
            value = self.evaluator.value(node)
            if bare and isinstance(node, Call) and isinstance(value, Basis):
                return self._code(node.arguments[0] if node.arguments else node.keywords[0][1], bare)
            code = write(node, self._columns, self._script.text, lambda inner: self._code(inner, bare))
            is_plain = isinstance(node, Name | Constant) or isinstance(value, tuple | str)
            self._codes[node, bare] = code if is_plain else self._tried(node, code)
            if self._lacks_rows and not bare:
                for learner in why.learners(node, self.evaluator):
                    self._ledger.depart(f"what {learner} learns", why.LEARNED)
        return self._codes[node, bare]

    def _tried(self, node: Node, code: str) -> str:
        """Try the code in R. Return it if R gives our values, and otherwise the code of our values."""
        departure = why.departure(node, self.evaluator)
        value = self.evaluator.value(node)
        ours = self.evaluator.column(node)
        if not isinstance(value, Column) or (isinstance(value, Numbers) and not value.values.ndim):
            ours = ours.take(np.zeros(1, dtype=np.intp))
        try:
            theirs = self._probe(f"plain({code})" if departure else f"is.null({code})")
        except RError as error:
            self._ledger.skip_once(f"values of {node}", f"{str(error).rstrip('. ')}. {why.GIVEN}")
            return self._borrow(ours)
        if departure is None:
            return code
        differ = _differences(ours, theirs)
        if not differ.any():
            return code
        faults = differ & ~np.asarray(departure.rows)
        if faults.any():
            self._ledger.count(f"rows with the same value of {node}", len(faults), (~faults).sum())
        self._ledger.depart(f"values of {node}", departure.reason)
        return self._borrow(ours)


def _differences(ours: Column, theirs: Any) -> Any:
    """Mark the rows (n,) in which R's value is not ours. Labels differ from numbers, whatever they spell."""
    size = len(ours.missing)
    if isinstance(ours, Factor):
        labels = np.array([*ours.labels, None], dtype=object)[ours.codes]
        comparable = isinstance(theirs, list) and len(theirs) == size
        return labels != np.array(theirs, dtype=object) if comparable else np.ones(size, dtype=bool)
    if isinstance(theirs, list) or theirs.size != ours.values.size:
        return np.ones(size, dtype=bool)
    close = np.isclose(ours.values.ravel(order="F"), theirs, rtol=1e-12, atol=0, equal_nan=True)
    return ~close.reshape(-1, size).all(axis=0)
