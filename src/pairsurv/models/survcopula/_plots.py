"""The plot that shows where a family fails.

The plot's estimate in a strip solves the equation of ``crossreg`` for a constant cross-ratio, on a grid of at most 200
bins for each time. The dashed line solves the same equation with the double events that the model's cross-ratio leads
one to expect.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, FitError, check_level
from pairsurv._types import Bools, Floats
from pairsurv.display import _plotting
from pairsurv.frames._pair import check_pairs
from pairsurv.inference._intervals import IDENTITY
from pairsurv.models.survcopula._measures import observed_groups
from pairsurv.models.survcopula._method import Method
from pairsurv.numerics._segments import totals
from pairsurv.solvers._local import BinnedPairs, in_strips
from pairsurv.tables._values import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_cross_ratio(ax: Axes | None, method: Method, level: float) -> Axes:
    check_level(level)
    frame = method.sample.study.by_cluster
    problem = method.estimate.problem
    if method.sample.study.has_intervals or method.sample.study.has_entry:
        raise ArgumentError(
            "This plot's model-free estimate needs right-censored times, without delayed entry. Use test_fit()."
        )
    if problem.probands is not None or problem.clusters.switches is not None:
        raise ArgumentError(
            "This plot's model-free estimate allows for neither probands nor split rows. Use test_fit()."
        )
    if frame.serial:
        raise ArgumentError("This plot's model-free estimate is biased for serial times. Use test_fit().")
    groups = observed_groups(method.sample.study.dependence)
    if groups is None:
        raise ArgumentError("This plot needs groups of pairs with one copula each, and the dependence has too many.")
    if frame.terminal is not None and not _one_curve_each(method):
        raise ArgumentError("With terminal=, this plot needs margins without covariates or strata. Use test_fit().")
    tables = {}
    for column, values in zip(groups[0].T, groups[1].to_dict("index").values(), strict=True):
        name = ", ".join(f"{name}={label(value)}" for name, value in values.items())
        table = along_time(method, problem.dependence.transform @ column, level)
        if table is not None:
            tables[f", {name}" if name else ""] = table
    if not tables:
        raise FitError("No pair has both events, so there is no cross-ratio to draw.")
    time = frame.times[0].name if method.sample.study.has_roles else method.sample.study.margins[0].times[0].name
    ax = _plotting.axes(ax, time if _one_curve_each(method) else f"{time}, as 1 - its survival", "Cross-ratio")
    for name, table in tables.items():
        colour = _plotting.step_curve(ax, table["time"], table, f"Model-free{name}", True)
        model = _plotting.text(f"{problem.family.name}{name}")
        ax.plot(table["time"], table["model"], "--", drawstyle="steps-post", color=colour, linewidth=2, label=model)
    _plotting.ratio_axis(ax)
    _plotting.legend(ax)
    return ax


def _one_curve_each(method: Method) -> bool:
    """Whether a member's hazard is a function of its time alone."""
    margins = [model.covariates for model in method.estimate.problem.models]
    return not any(len(x.matrix) or x.offset.any() or x.stratum.any() for x in margins)


def along_time(method: Method, design: Floats, level: float) -> pd.DataFrame | None:
    """For the pairs with this whitened design: a row for the start of each strip, and one for the last one's end."""
    estimate = method.estimate
    units = method.errors.units
    problem = estimate.problem
    sides = estimate.hazard_intervals()
    pairs = problem.pairs
    alike = (np.abs(problem.dependence.matrix - design[:, None]) < 1e-9).all(axis=0)
    chosen = alike & estimate.informative
    if problem.whole:
        check_pairs(problem.clusters, "Draw the plot for a part of the clusters.")
        pairs = problem.clusters.pairs()
        chosen = chosen[pairs.cluster]
    pairs = pairs.take(np.flatnonzero(chosen))
    if not method.sample.study.has_roles:  # each pair in both orders
        pairs = pairs.take(np.tile(np.arange(len(pairs.share)), 2))
        pairs.rows[:] = np.where(np.arange(len(pairs.share)) < len(pairs.share) / 2, pairs.rows, pairs.rows[::-1])
    hazards = pairs.of(sides.middle)
    events = pairs.of(sides.event)
    if not events.all(axis=0).any():
        return None
    times = pairs.of(problem.clusters.together([x.times[0].time for x in method.sample.study.margins]))
    cells = BinnedPairs(hazards, events, estimate.weights[pairs.cluster] * pairs.share)
    theta = estimate.parameters(design[:, None])
    terminal = method.sample.study.by_cluster.terminal
    used = np.ones(cells.shape, dtype=bool) if terminal is None else _before_terminal(cells, times, events, terminal)
    strips = in_strips(cells, used, lambda a, b: problem.family.log_cross_ratio(a, b, theta).value)
    influence = totals(pairs.cluster, np.nan_to_num(strips.influence) * pairs.share, len(estimate.weights))
    lower, upper = IDENTITY.interval(strips.observed, np.sqrt(units.variances(influence)), level, units.df(influence))
    axis = (times[0] if _one_curve_each(method) else -np.expm1(-hazards[0]))[events[0]]
    edges = [*(axis[cells.bins[0][events[0]] >= start].min() for start in strips.starts), axis.max()]
    if edges[-1] == edges[-2]:  # the last strip's events are all tied
        edges[-1] += 0.05 * (edges[-1] - edges[0] or 1.0)
    logs = {"estimate": strips.observed, "lower": lower, "upper": upper, "model": strips.expected}
    return pd.DataFrame({"time": edges} | {name: np.exp(np.append(x, x[-1])) for name, x in logs.items()})


def _before_terminal(cells: BinnedPairs, times: Floats, events: Bools, terminal: int) -> Bools:
    """The cells that lie wholly before the terminal event. In the others it hides some double events."""
    other = 1 - terminal
    last = np.full(cells.shape[other], -np.inf)
    first = np.full(cells.shape[terminal], np.inf)
    np.maximum.at(last, cells.bins[other][events[other]], times[other][events[other]])
    np.minimum.at(first, cells.bins[terminal][events[terminal]], times[terminal][events[terminal]])
    used = last[:, None] < first
    return used if terminal else used.T
