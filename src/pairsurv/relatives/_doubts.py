"""Signs that a pedigree is valid but miscoded. Each check returns the text of a warning, or nothing."""

import numpy as np
import pandas as pd

from pairsurv._errors import listing
from pairsurv._types import Ints

# A sibship or a home is a crowd if it has this many members, and this many times the usual number.
_CROWD = 15
_TIMES_USUAL = 5
# Parents with a row are at least this share of a pedigree whose sibships have up to six children.
_FOUNDERS_SHARE = 0.25
_FEWEST_FOUNDERS = 10


def _crowds(codes: Ints) -> tuple[Ints, Ints]:
    """Return the codes that far more people have than is usual, and how many have each. A code of -1 is nobody's."""
    distinct, counts = np.unique(codes[codes >= 0], return_counts=True)
    if not len(distinct):
        return distinct, counts
    is_crowd = counts >= max(_CROWD, _TIMES_USUAL * np.median(counts))
    return distinct[is_crowd], counts[is_crowd]


def coded_parents(people: pd.Index, parents: Ints, n_rows: int) -> str:
    """Whether a code such as -9 passes for a parent. ``parents`` (2, N) are positions, the first ``n_rows`` in rows."""
    for role, positions in zip(("father", "mother"), parents, strict=True):
        crowded, counts = _crowds(positions)
        has_no_row = crowded >= n_rows
        if has_no_row.any():
            return (
                f"In the pedigree, {counts[has_no_row].sum():,} people have the {role} "
                f"{listing(people[crowded[has_no_row]])}, who has no row. That makes them relatives. If it is a code "
                "for an unknown parent, it biases the heritability, so write it as missing. If it is a real parent, "
                "give it a row."
            )
    return ""


def unmatched_parents(people: pd.Index, parents: Ints, n_rows: int) -> str:
    """Whether the parents seem to have rows under another spelling of their ids. The arguments are as above."""
    named = parents[parents >= 0]
    if not len(named) or (named < n_rows).any():
        return ""
    founders = np.flatnonzero((parents[:, :n_rows] < 0).all(axis=0))
    if len(founders) < max(_FEWEST_FOUNDERS, _FOUNDERS_SHARE * n_rows):
        return ""
    return (
        f"No parent in the pedigree has a row, so {len(founders):,} people are nobody's parent or child. The parents "
        f"are written as {listing(people[n_rows:], 2)} and those people as {listing(people[founders], 2)} If they are "
        "the same people, write their ids alike in all three columns. If not, give a parent a row."
    )


def coded_homes(labels: pd.Index, home: Ints) -> str:
    """Whether a code such as 0 passes for a home. ``home`` (n,) has each person's position in ``labels``, or -1."""
    crowded, counts = _crowds(home)
    if not len(crowded):
        return ""
    return (
        f"In the pedigree, {counts.sum():,} people have the household {listing(labels[crowded])}, which is far larger "
        "than the others. If it is a code for an unknown home, or for none, it hides the share C and inflates the "
        "heritability, so write it as missing."
    )
