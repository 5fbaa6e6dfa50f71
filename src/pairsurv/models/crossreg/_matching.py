"""Decides which covariates are matched exactly and which are smoothed, and with what bandwidth."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, listing, suggestion
from pairsurv._types import Floats, Ints
from pairsurv.formula._frame import Frame, Side
from pairsurv.formula._syntax import Call, Name, Node, column_names, is_call, walk
from pairsurv.formula._values import Basis, Column, Numbers, as_factor
from pairsurv.models.crossreg._layout import Profiles
from pairsurv.numerics._segments import totals

MOST_EXACT_VALUES = 10
# With bins=, a smoothed covariate is grouped in steps of this many bandwidths.
STEP = 0.5


def _argument(node: Node) -> Node:
    """What a spline or polynomial is a function of."""
    call = next(child for child in walk(node) if is_call(child, "bs", "ns", "poly"))
    assert isinstance(call, Call)
    return call.arguments[0] if call.arguments else dict(call.keywords)["x"]


def basis_arguments(side: Side) -> dict[str, str]:
    """The ``extras`` that a frame needs, so that ``bs(age)`` can be matched on age."""
    nodes = [node for node in side.encoder.terms.covariates if isinstance(side.variables[str(node)], Basis)]
    return {str(node): f"as.numeric({_argument(node)})" for node in nodes}


def _crossed(codes: Sequence[Ints], size: int) -> Ints:
    combined = np.zeros(size, dtype=np.intp)
    for more in codes:
        combined = pd.factorize(combined * (more.max() + 1) + more, sort=True)[0]
    return combined


def _codes(value: Column) -> Ints:
    # A factor also merges numbers that print alike, which is too slow for a continuous covariate.
    if isinstance(value, Numbers) and len((found := pd.factorize(value.values))[1]) > 100 * MOST_EXACT_VALUES:
        return found[0]
    return as_factor(value).without_unused().codes


@dataclass(frozen=True)
class Matching:
    exact: tuple[str, ...]  # covariates and strata
    bandwidths: Mapping[str, float]
    profiles: Profiles

    def describe(self) -> str:
        groups = int(self.profiles.group.max()) + 1
        parts = [f"exactly on {', '.join(self.exact)} ({groups:,} group{'s' * (groups > 1)})"] if self.exact else []
        if self.bandwidths:
            widths = ", ".join(f"{name} (bandwidth {width:.4g})" for name, width in self.bandwidths.items())
            parts.append(f"by a normal kernel on {widths}")
        return "; ".join(parts) or "none: all pairs are compared"


def match(frame: Frame, bandwidth: object, counts: Floats, binned: bool) -> Matching:
    """``counts`` says how many rows each row stands for."""
    side, size = frame.sides[0], len(frame)
    values: dict[Node, Column] = {}
    for node in side.encoder.terms.covariates:
        if str(node) in frame.extras:
            values.setdefault(_argument(node), *frame.extras[str(node)].variables.values())
        else:
            values[node] = side.variables[str(node)]
    codes = {node: _codes(value) for node, value in values.items()}
    numeric = {node: x.values for node, x in values.items() if isinstance(x, Numbers) and x.kind != "logical"}
    for node in _implied(codes, numeric):
        del codes[node], numeric[node]

    distinct = {str(node): int(codes[node].max()) + 1 for node in numeric}
    widths = {
        str(node): float(np.ptp(x)) * float(counts.sum()) ** (-1 / 3)
        for node, x in numeric.items()
        if distinct[str(node)] > MOST_EXACT_VALUES
    }
    widths = {name: width for name, width in (widths | _chosen(bandwidth, distinct, list(widths))).items() if width}
    smoothed = [node for node in numeric if str(node) in widths]
    exact = [node for node in codes if node not in smoothed]

    group = _crossed([side.design.stratum, *(codes[node] for node in exact)], size)
    position = np.array([(numeric[x] - numeric[x].min()) / widths[str(x)] for x in smoothed]).reshape(-1, size)
    steps = [pd.factorize(np.floor(x / STEP))[0] for x in position] if binned else [codes[x] for x in smoothed]
    of_pair = _crossed([group, *steps], size) if smoothed else group
    member = np.empty(of_pair.max() + 1, dtype=np.intp)
    member[of_pair] = np.arange(size)

    def typical(rows: Floats) -> Floats:
        """A profile's mean, formed so that equal values stay exactly as they are."""
        if not (binned and smoothed):
            return rows[:, member]
        gaps = (rows - rows[:, member[of_pair]]) * counts
        return rows[:, member] + totals(of_pair, gaps, len(member)) / totals(of_pair, counts, len(member))

    profiles = Profiles(of_pair, group[member], typical(position).T.copy(), typical(side.design.matrix).copy())
    names = dict.fromkeys(map(str, (*exact, *side.encoder.terms.strata)))
    return Matching(tuple(names), {str(node): widths[str(node)] for node in smoothed}, profiles)


def _implied(codes: Mapping[Node, Ints], numeric: Mapping[Node, Floats]) -> list[Node]:
    """The numeric terms that others determine, as age does ``I(age^2)``. They need no kernel of their own."""
    kept = [node for node in codes if node not in numeric]
    implied: list[Node] = []
    for node in sorted(numeric, key=lambda node: not isinstance(node, Name)):
        columns, size = set(column_names(node)), len(codes[node])
        sources = [other for other in kept if set(column_names(other)) <= columns]
        if not isinstance(node, Name) and {name for x in sources for name in column_names(x)} == columns:
            known = _crossed([codes[other] for other in sources], size)
            if _crossed([known, codes[node]], size).max() == known.max():
                implied.append(node)
                continue
        kept.append(node)
    return implied


def _chosen(bandwidth: object, distinct: Mapping[str, int], smoothed: Sequence[str]) -> dict[str, float]:
    """The caller's bandwidths by covariate. ``distinct`` counts the values of each numeric covariate."""
    if bandwidth is None:
        return {}
    if isinstance(bandwidth, Mapping | pd.Series):
        given = dict(bandwidth)
    else:
        given = dict.fromkeys(smoothed or [name for name, count in distinct.items() if count > 2], bandwidth)
        if not given:
            raise ArgumentError("bandwidth is for numeric covariates with more than two values, and there is none.")
    for name, width in given.items():
        if name not in distinct:
            known = f"The numeric covariates are {listing(distinct, 12)}." if distinct else "There is none."
            raise ArgumentError(
                f"bandwidth names {name!r}, which is no numeric covariate.{suggestion(name, distinct)} {known}"
            )
        number = float(width) if isinstance(width, numbers.Real) and not isinstance(width, bool) else np.nan
        if not (number == 0 or 1e-100 < number < 1e100):
            raise ArgumentError(
                "bandwidth must be a positive number in the covariate's unit, 0 to match exactly, or a dict of such "
                f"numbers by covariate; got {width!r}."
            )
    return {name: float(width) for name, width in given.items()}
