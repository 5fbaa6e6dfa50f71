"""Runs the R code of a comparison, and keeps it so that the user can read it and run it again."""

from collections.abc import Sequence
from typing import Any

from pairsurv.r._comparison import Ledger
from pairsurv.r._session import Scope, script


class Transcript:
    """Runs R code in one scope, and keeps the code and the ``inputs`` that it reads."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.scope = Scope()
        self.inputs: dict[str, Any] = {}
        self._libraries: list[str] = []
        self._lines: list[str] = []
        self._texts: dict[tuple[str, ...], str] = {}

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

    def probe(self, code: str) -> Any:
        """The value of a trial, which is no part of the script."""
        return self.scope.value(f"suppressWarnings({code})")

    def text(self, labels: Sequence[str]) -> str:
        """Give the labels to R as a variable, and return its name. Text is thus never pasted into code."""
        key = tuple(labels)
        if key not in self._texts:
            name = f"text{len(self._texts) + 1}"
            self._texts[key] = name
            self.give(**{name: list(labels)})
        return self._texts[key]
