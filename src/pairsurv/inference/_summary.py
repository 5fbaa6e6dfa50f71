"""One look for every summary, as text and as HTML."""

import textwrap
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from pairsurv.saved._envelope import SavedFields

_WIDTH = 100


@dataclass(frozen=True, repr=False, eq=False)
class Summary(SavedFields):
    """A fit's report. Print it, or show it in a notebook.

    Attributes
    ----------
    call : str
    facts : dict
        The sample and the conventions in force, by label.
    tables : dict
        DataFrames at full precision, by heading.
    notes : tuple of str
    """

    call: str
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0) + 2
        facts = [_wrap(text, f"{label}:".ljust(width)) for label, text in self.facts.items()]
        blocks = [f"Call:\n{self.call}", "\n".join(facts)]
        blocks += [f"{heading}:\n{_as_text(table).to_string()}" for heading, table in self.tables.items()]
        blocks.append("\n".join(_wrap(note) for note in self.notes))
        return "\n\n".join(block for block in blocks if block)

    def to_html(self) -> str:
        """The report as an HTML fragment, with all names and levels escaped."""
        facts = "".join(
            f'<tr><th style="text-align:left">{escape(label)}</th><td style="text-align:left">{escape(text)}</td></tr>'
            for label, text in self.facts.items()
        )
        parts = [f"<pre>{escape(self.call)}</pre>", f"<table>{facts}</table>"]
        for heading, table in self.tables.items():
            parts += [f"<p><b>{escape(heading)}</b></p>", _as_text(table).to_html(border=0, escape=True)]
        parts += [f"<p>{escape(note)}</p>" for note in self.notes]
        return f'<div class="pairsurv">{"".join(parts)}</div>'

    _repr_html_ = to_html


def _wrap(text: str, label: str = "") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=label, subsequent_indent=" " * len(label), break_on_hyphens=False)


def format_p(p: float) -> str:
    if np.isnan(p):
        return "NaN"
    return "<2e-16" if p < 2e-16 else f"{p:.3g}"


def quote_p(p: float) -> str:
    """A p-value as it stands in a sentence."""
    return "p < 2e-16" if p < 2e-16 else f"p = {format_p(p)}"


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    columns = {name: _column(name, column) for name, column in table.items()}
    return pd.DataFrame(columns, index=table.index, dtype=object)


def _column(name: str, column: pd.Series) -> list[str]:
    if column.dtype.kind not in "fiu":
        return [str(value) for value in column]
    values = column.to_numpy(dtype=float)
    if name == "p":
        return [format_p(p) for p in values]
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if (sizes == np.round(sizes)).all() and (sizes < 1e12).all():
        layout = ".0f"
    elif name == "z":
        layout = ".2f"
    elif sizes.min() < 1e-4 or sizes.max() > 1e7:
        layout = ".3e"
    else:
        # As R does: one number of decimals, enough for the smallest value to keep its digits.
        layout = f".{int(np.clip(3 - np.floor(np.log10(sizes.min())), 1, 6))}f"
    return ["NaN" if np.isnan(value) else format(value, layout) for value in values]


def format_call(function: str, first: str | list[str] | dict[str, str], **arguments: Any) -> str:
    """The call as it could be typed, from its formula or formulas. Arguments that are None or "auto" are left out."""
    literals = {name: _literal(value) for name, value in arguments.items() if value is not None}
    shown = [f"{name}={text}" for name, text in literals.items() if text != '"auto"']
    opening = _literal(" ".join(first.split())) if isinstance(first, str) else repr(first)
    return f"{function}({', '.join([opening, 'data', *shown])})"


def unless(value: Any, default: str) -> Any:
    """For ``format_call``: the argument, unless it is its default."""
    return None if value == default else value


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return repr(value) if '"' in value else f'"{value}"'
    if isinstance(value, float):
        return f"{value:.10g}"
    if np.ndim(value) == 0:
        return str(value)
    items = list(np.asarray(value).ravel()[:21].tolist())
    return "..." if len(items) > 20 else f"[{', '.join(map(_literal, items))}]"
