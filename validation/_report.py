"""Collects a study's tables and checks, prints them, and writes them as a data file that the manual links to.

The file is JSON. Its ``parts`` are in the order of reading, and each is a heading, a text, a table or a check.
"""

import json
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent.parent / "docs" / "validation"


def _cell(value, digits):
    if isinstance(value, (float, np.floating)):
        return None if np.isnan(value) else round(float(value), digits)
    if isinstance(value, (int, np.integer)):
        return int(value)
    return str(value)


def _json(value):
    return json.dumps(value, ensure_ascii=False)


def _lines(part):
    """One part as JSON. A table gets a line for each row, so that it can be read and compared as text."""
    if "rows" not in part:
        return f"  {_json(part)}"
    rows = ",\n".join(f"    {_json(row)}" for row in part["rows"])
    return f'  {{"columns": {_json(part["columns"])},\n   "rows": [\n{rows}\n  ]}}'


class Report:
    def __init__(self, name):
        self.name = name
        self.parts = []
        self.missed = []

    def text(self, block):
        """Add paragraphs. One that starts with ``#`` is a heading, whose level is the number of those signs."""
        print(block, end="\n\n", flush=True)
        for paragraph in block.split("\n\n"):
            level = len(paragraph) - len(paragraph.lstrip("#"))
            if level:
                self.parts.append({"heading": paragraph[level:].strip(), "level": level})
            else:
                self.parts.append({"text": paragraph})

    def table(self, table, digits=3):
        """Add a DataFrame. Its index becomes the first column."""
        print(table.round(digits).to_string(), end="\n\n", flush=True)
        columns = [str(name) for name in (table.index.name or "", *table.columns)]
        rows = [[_cell(value, digits) for value in row] for row in table.itertuples(name=None)]
        self.parts.append({"columns": columns, "rows": rows})

    def check(self, claim, holds, known=()):
        """State a target, and whether all of ``holds`` is true. A miss makes ``make validate`` fail.

        ``known`` are labels of ``holds`` whose miss the study explains. They are still recorded as missed.
        """
        met = bool(np.all(holds))
        print(f"{'Met' if met else 'MISSED'}: {claim}.", end="\n\n", flush=True)
        self.parts.append({"check": claim, "met": met})
        if not np.all(holds.drop(list(known)) if known else holds):
            self.missed.append(f"{self.name}: {claim}")

    def check_coverage(self, coverage, low=0.93, high=0.97):
        coverage = np.round(np.asarray(coverage, dtype=float), 9)
        self.check(f"95% intervals cover {low:.0%} to {high:.0%}", (coverage >= low) & (coverage <= high))

    def write(self):
        FOLDER.mkdir(parents=True, exist_ok=True)
        source = f"The data are simulated unless a text says otherwise. `make validate ONLY={self.name}` writes this."
        parts = ",\n".join(_lines(part) for part in self.parts)
        content = f'{{"source": {_json(source)},\n "parts": [\n{parts}\n]}}\n'
        (FOLDER / f"{self.name}.json").write_text(content, encoding="utf-8")
