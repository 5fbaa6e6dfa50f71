"""The result of ``compare``, and the ledger in which its rows collect."""

import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import DependencyError
from pairsurv.r._session import RError, versions
from pairsurv.saved._envelope import SavedFields

AGREES = "agrees"
DIFFERS = "DIFFERS"
NOT_COMPARED = "not compared"
ON_PURPOSE = "differs on purpose"
_COLUMNS = ("quantity", "pairsurv", "R", "difference", "tolerance", "verdict", "reason")


def unpadded(name: str) -> str:
    """R fills the labels of strata up with spaces."""
    return re.sub(" +(?=[,:]|$)", "", name)


class Ledger:
    """Collects the rows of a comparison. ``prefix`` goes before the name of each quantity."""

    def __init__(self) -> None:
        self.rows: list[tuple[str, float, float, float, float, str, str]] = []
        self.versions = versions("survival")
        self.notes: list[str] = []
        self.prefix = ""
        self.an_estimate_agrees = False

    def check(
        self, quantity: str, ours: ArrayLike, theirs: ArrayLike, tolerance: ArrayLike, is_estimate: bool = True
    ) -> bool:
        """Add one row, and return whether it agrees. Of several values it shows the worst. A NaN equals only a NaN."""
        a = np.ravel(np.asarray(ours, dtype=float))
        b = np.ravel(np.asarray(theirs, dtype=float))
        if len(a) != len(b):
            return self.check(f"{quantity}: number of values", len(a), len(b), 0)
        if not len(a):
            return True
        allowed = np.broadcast_to(np.nan_to_num(np.ravel(tolerance), posinf=0.0), a.shape)
        with np.errstate(all="ignore"):
            gap = np.where((a == b) | (np.isnan(a) & np.isnan(b)), 0.0, a - b)
            excess = np.where(gap == 0, 0.0, np.nan_to_num(np.abs(gap) / allowed, nan=np.inf))
        worst = int(np.argmax(excess if excess.any() else ~np.isnan(a)))
        agrees = bool(excess[worst] <= 1)
        self.an_estimate_agrees |= agrees and is_estimate and not np.isnan(a[worst])
        name = self.prefix + quantity
        if len(a) > 1:
            name += f" (worst of {len(a):,})"
        self.rows.append((name, a[worst], b[worst], gap[worst], allowed[worst], AGREES if agrees else DIFFERS, ""))
        return agrees

    def count(self, quantity: str, ours: ArrayLike, theirs: ArrayLike) -> bool:
        return self.check(quantity, ours, theirs, 0, is_estimate=False)

    def close(self, quantity: str, ours: ArrayLike, theirs: ArrayLike, share: float, floor: ArrayLike = 0.0) -> bool:
        """The tolerance is a ``share`` of R's value, or of ``floor`` if that is larger."""
        return self.check(quantity, ours, theirs, share * np.fmax(np.abs(np.ravel(theirs)), np.ravel(floor)))

    def labels(self, quantity: str, ours: list[str], theirs: list[str]) -> bool:
        """Compare the number of labels with the number that have the same text in the same place in R."""
        same = sum(unpadded(a) == unpadded(b) for a, b in zip(ours, theirs, strict=False))
        return self.count(quantity, max(len(ours), len(theirs)), same)

    def skip(self, quantity: str, reason: str, ours: float = np.nan) -> None:
        self.rows.append((self.prefix + quantity, ours, np.nan, np.nan, np.nan, NOT_COMPARED, reason))

    def skip_once(self, quantity: str, reason: str, verdict: str = NOT_COMPARED) -> None:
        """Add the row unless it is there already, as it is for a variable that stands in both margins."""
        if not any((row[0], row[-1]) == (quantity, reason) for row in self.rows):
            self.rows.append((quantity, np.nan, np.nan, np.nan, np.nan, verdict, reason))

    def depart(self, quantity: str, reason: str) -> None:
        self.skip_once(quantity, reason, ON_PURPOSE)

    def require(self, package: str) -> None:
        self.versions |= versions(package)

    @contextmanager
    def attempt(self, quantity: str, ours: float = np.nan) -> Iterator[None]:
        """If R fails, or lacks a package, the quantity is not compared."""
        try:
            yield
        except (RError, DependencyError) as error:
            self.skip(quantity, str(error), ours)

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows, columns=list(_COLUMNS))


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(SavedFields):
    """A fit beside the same model in R, from :func:`compare`. Print it, or show it in a notebook.

    Attributes
    ----------
    call : str
    ok : bool
        Whether nothing differs and at least one estimate agrees. It says nothing of the rows that are not
        compared, or that differ on purpose.
    table : DataFrame
        ``quantity, pairsurv, R, difference, tolerance, verdict, reason``. The verdict is ``"agrees"`` or
        ``"DIFFERS"``; or, with a reason, ``"not compared"`` or ``"differs on purpose"``.
    versions : dict
        Of pairsurv, of R, and of the R packages used.
    code : str
        The R code that ran.
    inputs : dict
        The variables that the code reads, by name.
    placeholders : dict
        The name in the code of each column.
    notes : tuple of str
        They include R's warnings.
    """

    call: str
    ok: bool
    table: pd.DataFrame
    versions: dict[str, str]
    code: str
    inputs: dict[str, Any]
    placeholders: dict[str, str]
    notes: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.ok

    def _parts(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        """The lines above the table, the table as text, and the notes below it."""
        table = self.table
        counts = self.table["verdict"].value_counts()
        agree = counts.get(AGREES, 0)
        differ = counts.get(DIFFERS, 0)
        skipped = counts.get(NOT_COMPARED, 0)
        if differ:
            lead = "pairsurv and R DIFFER"
        elif self.ok:
            lead = "All that was compared agrees"
        else:
            lead = "No estimate was compared"
        deliberate = f", {counts[ON_PURPOSE]} different on purpose" if ON_PURPOSE in counts else ""
        head = [
            f"{lead}: {agree} agree, {differ} differ, {skipped} not compared{deliberate}.",
            ", ".join(f"{name} {version}" for name, version in self.versions.items()),
        ]
        reasons = {reason: k + 1 for k, reason in enumerate(dict.fromkeys(filter(None, table["reason"])))}
        shown = {"quantity": table["quantity"].tolist()}
        for name, layout in {"pairsurv": ".8g", "R": ".8g", "difference": ".2g", "tolerance": ".2g"}.items():
            cells = zip(table[name], table["reason"], strict=True)
            shown[name] = ["" if reason and np.isnan(x) else format(x, layout) for x, reason in cells]
        cells = zip(table["verdict"], table["reason"], strict=True)
        shown["verdict"] = [f"{verdict} [{reasons[reason]}]" if reason else verdict for verdict, reason in cells]
        return head, pd.DataFrame(shown), [*(f"[{k}] {reason}" for reason, k in reasons.items()), *self.notes]

    def __repr__(self) -> str:
        head, table, notes = self._parts()
        columns = []
        for name, cells in table.items():
            align = str.ljust if name in ("quantity", "verdict") else str.rjust
            columns.append([align(cell, max(map(len, [name, *cells]))) for cell in [name, *cells]])
        lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        wrapped = [textwrap.fill(note, 100) for note in [*notes, "The R code that ran is in .code."]]
        return "\n\n".join("\n".join(block) for block in ([self.call], head, lines, wrapped))

    def to_html(self) -> str:
        """The report with its R code as an HTML fragment, with all names and levels escaped."""
        head, table, notes = self._parts()
        key = "".join(f"# {code}: {name!r}\n" for name, code in self.placeholders.items())
        parts = [
            f"<pre>{escape(self.call)}</pre><p><b>{escape(head[0])}</b><br>{escape(head[1])}</p>",
            table.to_html(border=0, escape=True, index=False),
            *(f"<p>{escape(note)}</p>" for note in notes),
            f"<details><summary>The R code that ran</summary><pre>{escape(key + self.code)}</pre></details>",
        ]
        return f'<div class="pairsurv">{"".join(parts)}</div>'

    _repr_html_ = to_html
