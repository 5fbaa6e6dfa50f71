"""Collects a method's tables and checks, and writes them as a page of the manual."""

from pathlib import Path

import numpy as np

PAGES = Path(__file__).parent.parent / "docs" / "validation"


def markdown(table, digits=3):
    """A DataFrame as a Markdown table; the index is its first column."""

    def cell(value):
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.{digits}f}"
        return str(value).replace("|", r"\|")

    lines = [[table.index.name or "", *table.columns], ["---"] + ["---:"] * table.shape[1]]
    lines += table.itertuples(name=None)
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)


class Report:
    def __init__(self, name):
        self.name, self.blocks, self.missed = name, [], []

    def text(self, block):
        self.blocks.append(block)
        print(block, end="\n\n", flush=True)

    def table(self, table, digits=3):
        self.text(markdown(table, digits))

    def check(self, claim, holds, known=()):
        """State a target, and whether all of ``holds`` is true. A miss makes ``make validate`` fail.

        ``known`` are labels of ``holds`` whose miss the page explains. They are still shown as missed.
        """
        met = bool(np.all(holds))
        self.text(f"- {'Met' if met else '**Missed**'}: {claim}.")
        if not np.all(holds.drop(list(known)) if known else holds):
            self.missed.append(f"{self.name}: {claim}")

    def check_coverage(self, coverage, low=0.93, high=0.97):
        coverage = np.round(np.asarray(coverage, dtype=float), 9)
        self.check(f"95% intervals cover {low:.0%} to {high:.0%}", (coverage >= low) & (coverage <= high))

    def write(self):
        PAGES.mkdir(parents=True, exist_ok=True)
        credit = f"All data on this page are simulated. `make validate ONLY={self.name}` writes it."
        (PAGES / f"{self.name}.md").write_text("\n\n".join([self.blocks[0], credit, *self.blocks[1:]]) + "\n")
