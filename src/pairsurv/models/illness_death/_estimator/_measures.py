"""What follows from a fitted model for one patient, whatever the kind of its hazards.

A *quantity* is an array (1 + q,): a value, and then its gradient in the q things that the course depends on. So sums
and multiples of quantities are those of the arrays.
"""

from typing import Protocol

import numpy as np

from pairsurv._types import Floats
from pairsurv.numerics._segments import totals

_CELLS = 70  # of each of the three spacings that make the grid of the correlations


class Course(Protocol):
    """The fitted course of one patient, who is healthy at the start."""

    def healthy(self, times: Floats, weights: Floats) -> Floats:
        """The quantity that sums the chances of being healthy at ``times`` (l,), with these weights."""

    def healthy_values(self, times: Floats) -> Floats:
        """Those chances (l,) themselves."""

    def ill(self, edges: Floats, times: Floats, weights: Floats) -> Floats:
        """The quantity that sums the entries of ``ill_values`` with ``weights`` (k, l)."""

    def ill_values(self, edges: Floats, times: Floats) -> Floats:
        """(k, l): the chance of falling ill between two neighbouring ``edges`` (k + 1,), and not dying by each time.

        No time lies strictly between two edges.
        """

    def ill_at(self, times: Floats) -> Floats:
        """(l,): the chance of being ill at each time."""

    def survival_after(self, onset: float, alive_at: float, time: float) -> Floats:
        """The chance of outliving ``time``, for one who fell ill at ``onset`` and is ``alive_at`` a time between."""

    def mean_times(self, horizon: float) -> tuple[Floats, Floats]:
        """The mean times that are spent healthy, and ill, before the horizon."""

    def linearised(self, gradients: Floats) -> Floats:
        """From gradients (m, q) to what the errors are computed from, which is alike for all patients of a fit."""


def ratio(top: Floats, bottom: Floats) -> Floats:
    if not bottom[0] > 0:
        return np.full(len(top), np.nan)
    value = top[0] / bottom[0]
    return np.append(value, (top[1:] - value * bottom[1:]) / bottom[0])


def rest_of(total: float, quantity: Floats) -> Floats:
    rest = -quantity
    rest[0] += total
    return rest


def _healthy(course: Course, time: float) -> Floats:
    return course.healthy(np.array([time]), np.ones(1))


def _ill(course: Course, start: float, stop: float, time: float) -> Floats:
    """The chance of falling ill after ``start`` and by ``stop``, and not dying by ``time``."""
    edges = np.array([start, time, stop] if start < time < stop else [start, stop])
    return course.ill(edges, np.array([time]), np.ones((len(edges) - 1, 1)))


def states(course: Course, time: float) -> list[Floats]:
    """The chances of being healthy, ill and dead."""
    healthy = _healthy(course, time)
    ill = _ill(course, -np.inf, time, time)
    return [healthy, ill, rest_of(1.0, healthy + ill)]


def joint(course: Course, t1: float, t2: float) -> Floats:
    """The chance of being healthy at ``t1`` and alive at ``t2``."""
    if t2 <= t1:
        return _healthy(course, t1)
    return _healthy(course, t2) + _ill(course, t1, t2, t2)


def prediction(course: Course, type: str, t1: float, t2: float, until: float, after: float) -> Floats:
    """The chance of outliving ``t2``, for a patient who is known to be alive at ``after``."""
    if type == "joint":
        return ratio(joint(course, t1, max(t2, after)), joint(course, -np.inf, after))
    after = max(after, t1)
    t2 = max(t2, after)
    if type == "given_event":
        return course.survival_after(t1, after, t2)
    if type == "given_survival":
        return ratio(joint(course, t1, t2), joint(course, t1, after))
    return ratio(_ill(course, t1, until, t2), _ill(course, t1, until, after))


def mean_times(course: Course, horizon: float) -> list[Floats]:
    """The mean times that are spent healthy, ill and dead."""
    healthy, ill = course.mean_times(horizon)
    return [healthy, ill, rest_of(horizon, healthy + ill)]


def correlation_grid(horizon: float, event_times: Floats) -> Floats:
    """Times up to the horizon that are close where events are many, and nowhere far apart."""
    grid = [np.linspace(0, horizon, _CELLS + 1)[1:]]
    early = event_times[(event_times > 0) & (event_times < horizon)]
    if len(early):
        grid.append(np.quantile(early, np.linspace(0, 1, _CELLS)))
        grid.append(np.geomspace(np.quantile(early, 0.2), horizon, _CELLS)[:-1])
    return np.unique(np.concatenate(grid))


def correlations(course: Course, grid: Floats) -> list[Floats]:
    """Kendall's tau and Pearson's correlation of the two times, each cut off at the last time of the ``grid`` (k,).

    The k cells that end at those times, and one beyond them, make a table of the joint distribution.
    """
    size = len(grid)
    edges = np.append(-np.inf, grid)
    later = np.triu(np.ones((size, size)))
    # Healthy at one edge and alive at another, with a last row and column of zeros for the end of the last cell.
    latest = np.maximum.outer(np.arange(size + 1), np.arange(size + 1))
    survival = np.zeros((size + 2, size + 2))
    survival[:-1, :-1] = course.healthy_values(edges)[latest]
    survival[:-2, 1:-1] += later @ (course.ill_values(edges, grid) * later)
    cells = np.diff(np.diff(survival, axis=0), axis=1)

    midpoints = np.append((np.append(0.0, grid[:-1]) + grid) / 2, grid[-1])
    quantities = []
    with np.errstate(divide="ignore", invalid="ignore"):
        for value, in_cells in (_kendall(cells), _pearson(cells, midpoints / grid[-1])):
            in_survival = np.diff(np.diff(np.pad(in_cells, 1), axis=0), axis=1)
            in_healthy = totals(latest.ravel(), in_survival[:-1, :-1].ravel(), size + 1)
            in_ill = later.T @ in_survival[:-2, 1:-1] * later
            quantity = course.healthy(edges, in_healthy) + course.ill(edges, grid, in_ill)
            quantity[0] = value
            quantities.append(quantity)
    return quantities


def _kendall(cells: Floats) -> tuple[float, Floats]:
    """Tau-b, in which only times beyond the horizon are tied, and its gradient in the cells."""
    order = np.arange(len(cells))
    signs = np.sign(order[:, None] - order).astype(float)
    agreement = signs @ cells @ signs.T
    # Two patients who leave health and die within one and the same cell do both in the same order, or very nearly.
    inner = order[:-1]
    agreement[inner, inner] += cells[inner, inner]
    healthy = cells[-1].sum()
    alive = cells[:, -1].sum()
    untied = np.sqrt((1 - healthy**2) * (1 - alive**2))
    tau = np.sum(cells * agreement) / untied
    gradient = 2 * agreement / untied
    gradient[-1] += tau * healthy / (1 - healthy**2)
    gradient[:, -1] += tau * alive / (1 - alive**2)
    return tau, gradient


def _pearson(cells: Floats, times: Floats) -> tuple[float, Floats]:
    """The correlation, and its gradient in the cells."""
    scores = []
    for margin in (cells.sum(axis=1), cells.sum(axis=0)):
        centred = times - margin @ times
        scores.append(centred / np.sqrt(margin @ centred**2))
    first, second = scores
    correlation = first @ cells @ second
    return correlation, np.outer(first, second) - correlation * np.add.outer(first**2, second**2) / 2
