"""Decides which covariates are matched exactly and which approximately: in blocks, or by a kernel."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, listing, suggestion
from pairsurv._types import Floats, Ints
from pairsurv.formula._syntax import Call, Name, Node, column_names, is_call, walk
from pairsurv.frames._frame import Frame, RightSide
from pairsurv.margins._risk_scores import log_risks
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.models.crossreg._estimator._blocks import small_set_factor, split_into_blocks, spread_within
from pairsurv.models.crossreg._estimator._layout import MatchedProfiles
from pairsurv.numerics._segments import totals
from pairsurv.observations._observations import Observations
from pairsurv.tables._values import Basis, Column, Numbers, as_factor

MOST_EXACT_VALUES = 10
# With bins=, a smoothed covariate is grouped in steps of this many bandwidths.
STEP = 0.5
# With fewer groups than this, a pair's own leverage already allows for the size of its group.
_MANY_GROUPS = 20


def _argument(node: Node) -> Node:
    """What a spline or polynomial is a function of."""
    call = next(child for child in walk(node) if is_call(child, "bs", "ns", "poly"))
    assert isinstance(call, Call)
    return call.arguments[0] if call.arguments else dict(call.keywords)["x"]


def basis_arguments(side: RightSide) -> dict[str, str]:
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
    if isinstance(value, Numbers):
        codes, distinct = pd.factorize(value.values)
        if len(distinct) > 100 * MOST_EXACT_VALUES:
            return codes
    return as_factor(value).without_unused().codes


@dataclass(frozen=True)
class Matching:
    """How the pairs are matched: on which covariates exactly, and on which in blocks or by a kernel."""

    exact: tuple[str, ...]  # covariates and strata
    bandwidths: Mapping[str, float]
    profiles: MatchedProfiles
    n_groups: int  # of the exact covariates and strata
    growth: Floats | float  # of each pair's influence, under the leverage correction
    blocked: bool = False  # each profile is then a block, and a bandwidth the standard deviation within blocks
    frailty: float = 0.0  # the covariance of the two log hazards within blocks, which passes for dependence

    def describe(self) -> str:
        parts = []
        if self.exact:
            noun = "groups" if self.n_groups > 1 else "group"
            parts.append(f"exactly on {', '.join(self.exact)} ({self.n_groups:,} {noun})")
        if self.blocked:
            blocks = len(self.profiles.group)
            parts.append(
                f"in {blocks:,} blocks of neighbouring values of {', '.join(self.bandwidths)}, each at its mean"
            )
        elif self.bandwidths:
            widths = ", ".join(f"{name} (bandwidth {width:.4g})" for name, width in self.bandwidths.items())
            parts.append(f"by a normal kernel on {widths}")
        return "; ".join(parts) or "none: all pairs are compared"


def match(frame: Frame, times: Sequence[Observations], bandwidth: object, counts: Floats, binned: bool) -> Matching:
    """Match the pairs on their covariates. ``counts`` (n,) says how many rows each row stands for."""
    side = frame.sides[0]
    size = len(frame)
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
    chosen = _chosen(bandwidth, distinct, widths)
    widths = {name: width for name, width in (widths | chosen).items() if width}
    smoothed = [node for node in numeric if str(node) in widths]
    exact = [node for node in codes if node not in smoothed]

    group = _crossed([side.design.stratum, *(codes[node] for node in exact)], size)
    names = tuple(dict.fromkeys(map(str, (*exact, *side.encoder.terms.strata))))
    n_groups = int(group.max()) + 1
    if smoothed and not any(chosen.values()):
        return _in_blocks(names, {str(x): numeric[x] for x in smoothed}, group, times, side.design.matrix, counts)
    position = np.array([(numeric[x] - numeric[x].min()) / widths[str(x)] for x in smoothed]).reshape(-1, size)
    steps = [pd.factorize(np.floor(x / STEP))[0] for x in position] if binned else [codes[x] for x in smoothed]
    of_pair = _crossed([group, *steps], size) if smoothed else group
    member = _one_of_each(of_pair)
    if binned and smoothed:
        places = _means(of_pair, position, counts)
        design = _means(of_pair, side.design.matrix, counts)
    else:
        places = position[:, member]
        design = side.design.matrix[:, member]
    growth = small_set_factor(group, counts) if n_groups >= _MANY_GROUPS and not smoothed else 1.0
    profiles = MatchedProfiles(of_pair, group[member], places.T.copy(), design.copy())
    return Matching(names, {str(node): widths[str(node)] for node in smoothed}, profiles, n_groups, growth)


def _one_of_each(profile: Ints) -> Ints:
    member = np.empty(profile.max() + 1, dtype=np.intp)
    member[profile] = np.arange(len(profile))
    return member


def _means(profile: Ints, rows: Floats, counts: Floats) -> Floats:
    """Each profile's mean, formed so that equal values stay exactly as they are."""
    reference = rows[:, _one_of_each(profile)]
    return reference + totals(profile, (rows - reference[:, profile]) * counts, reference.shape[1]) / np.bincount(
        profile, counts
    )


def _in_blocks(
    exact: tuple[str, ...],
    numeric: Mapping[str, Floats],
    group: Ints,
    times: Sequence[Observations],
    design: Floats,
    counts: Floats,
) -> Matching:
    covariates = np.array(list(numeric.values()))
    n_groups = int(group.max()) + 1
    sets = (RiskSets.build(x.time, x.event, group, n_groups, x.entry) for x in times)
    risks = np.array([log_risks(risk_sets, design, group, counts) for risk_sets in sets])
    block = split_into_blocks(group, covariates, risks, counts)
    gaps = spread_within(block, np.vstack([risks, covariates]), counts)[0]
    size = int(block.max()) + 1
    widths = np.sqrt(np.average(gaps[2:] ** 2, axis=1, weights=counts))
    profiles = MatchedProfiles(block, np.arange(size), np.empty((size, 0)), _means(block, design, counts))
    frailty = float(np.average(gaps[0] * gaps[1], weights=counts))
    bandwidths = dict(zip(numeric, widths.tolist(), strict=True))
    return Matching(exact, bandwidths, profiles, n_groups, small_set_factor(block, counts), True, frailty)


def _implied(codes: Mapping[Node, Ints], numeric: Mapping[Node, Floats]) -> list[Node]:
    """The numeric terms that others determine, as age does ``I(age^2)``. They need no kernel of their own."""
    kept = [node for node in codes if node not in numeric]
    implied: list[Node] = []
    for node in sorted(numeric, key=lambda node: not isinstance(node, Name)):
        columns = set(column_names(node))
        size = len(codes[node])
        sources = [other for other in kept if set(column_names(other)) <= columns]
        if not isinstance(node, Name) and {name for x in sources for name in column_names(x)} == columns:
            known = _crossed([codes[other] for other in sources], size)
            if _crossed([known, codes[node]], size).max() == known.max():
                implied.append(node)
                continue
        kept.append(node)
    return implied


def _chosen(bandwidth: object, distinct: Mapping[str, int], paper: Mapping[str, float]) -> dict[str, float]:
    """The caller's bandwidths by covariate. ``distinct`` counts the values of each numeric covariate,
    and ``paper`` has the paper's bandwidth of those with many."""
    if bandwidth is None:
        return {}
    if isinstance(bandwidth, str) and bandwidth in ("auto", "paper"):
        return dict(paper) if bandwidth == "paper" else {}
    if isinstance(bandwidth, Mapping | pd.Series):
        given = dict(bandwidth)
    else:
        given = dict.fromkeys(paper or [name for name, count in distinct.items() if count > 2], bandwidth)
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
                "bandwidth must be a positive number in the covariate's unit, 0 to match exactly, a dict of such "
                f"numbers by covariate, or 'paper'; got {width!r}."
            )
    return {name: float(width) for name, width in given.items()}
