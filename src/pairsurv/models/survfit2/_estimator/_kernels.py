"""Sweeps over the grid of event times, a row at a time, in linear memory.

The first member's event times are u = 1, ..., and the second's v = 1, ...; 0 is the time before them all. A pair's
``line`` is 2u - 1 if its first event is at u, and 2u if it is censored from u on; its ``column`` is the same in v.
Pairs come sorted by line. In cell (u, v), ``risk`` (4, v) holds the weight at risk, and of that the weight which
survives the first event, the second event, and both.
"""

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.numerics._compiled import compiled

DABROWSKA, PRENTICE_CAI, VOLTERRA = range(3)


@compiled
def _start(column: Ints, weights: Floats, width: int) -> tuple[Floats, Floats]:
    """Return two copies of each column's weight, and the weight (n,) that remains in it when each pair has left.

    Nothing is ever subtracted, so an empty risk set is exactly 0.
    """
    held = np.zeros((2, 2 * width + 1))
    left = np.empty(len(column))
    for k in range(len(column) - 1, -1, -1):
        left[k] = held[0, column[k]]
        held[0, column[k]] += weights[k]
        held[1, column[k]] += weights[k]
    return held, left


@compiled
def _advance(u: int, line: Ints, column: Ints, left: Floats, held: Floats, gone: Ints, risk: Floats) -> None:
    """Fill ``risk`` for row u. ``held`` is by column, just before and after the events at u."""
    for side in range(2):
        while gone[side] < len(line) and line[gone[side]] < 2 * u - 1 + side:
            held[side, column[gone[side]]] = left[gone[side]]
            gone[side] += 1
    before = held[0]
    after = held[1]
    at_risk = risk[0]
    first = risk[1]
    second = risk[2]
    both = risk[3]
    total = 0.0
    survivors = 0.0
    for step in range(len(at_risk) - 1, 0, -1):
        # Unsigned, so that numba does not test each index for its sign.
        v = np.uint64(step)
        censored = np.uint64(2 * step)
        failed = np.uint64(2 * step - 1)
        second[v] = total + before[censored]
        both[v] = survivors + after[censored]
        total += before[censored] + before[failed]
        survivors += after[censored] + after[failed]
        at_risk[v] = total
        first[v] = survivors
    at_risk[0] = second[0] = total + before[0]
    first[0] = both[0] = survivors + after[0]


@compiled
def _next_row(method: int, risk: Floats, hazard: Floats, old: Floats, new: Floats) -> None:
    """From the surface at u - 1 to that at u. ``hazard`` is the second margin's."""
    at_risk = risk[0]
    first = risk[1]
    second = risk[2]
    both = risk[3]
    kept = first[0] / at_risk[0] if at_risk[0] > 0 else 1.0
    new[0] = old[0] * kept
    if method == DABROWSKA:
        # The divisions have a loop of their own, which the compiler can vectorise.
        for v in range(len(new)):
            odds_ratio = (at_risk[v] / first[v]) * (both[v] / second[v])
            new[v] = odds_ratio if (first[v] > 0) & (second[v] > 0) else 1.0
        new[0] = 1.0
        for v in range(len(new)):
            kept *= new[v]
            new[v] = old[v] * kept
        return
    for v in range(1, len(new)):
        double = covariance = 0.0
        if at_risk[v] > 0:
            double = ((at_risk[v] - second[v]) - (first[v] - both[v])) / at_risk[v]
            singles = (1 - first[v] / at_risk[v]) * hazard[v] + (1 - second[v] / at_risk[v]) * (1 - kept)
            covariance = double - singles + (1 - kept) * hazard[v]
        if method == VOLTERRA:
            new[v] = new[v - 1] + (old[v] - old[v - 1] * (1 - double))
        else:
            stays = 1 - hazard[v]
            new[v] = stays * new[v - 1] + (kept * old[v] + old[v - 1] * (covariance - kept * stays))


@compiled
def _negative(old: Floats, new: Floats) -> float:
    """The negative mass between two rows of a surface, the cell beyond the last column included."""
    total = max(new[-1] - old[-1], 0.0)
    before = old[0] - new[0]
    for v in range(len(new)):
        fall = old[v] - new[v]
        total = total + max(fall - before, 0.0)
        before = fall
    return total


@compiled
def surface(
    method: int,
    line: Ints,
    column: Ints,
    weights: Floats,
    width: int,
    us: Ints,
    vs: Ints,
    grid: Floats,
    mass: bool,
    halt: Ints,
) -> tuple[Floats, float]:
    """The surface at the points (us, vs), which are sorted by u, and if ``mass`` the negative mass up to the last u.

    ``width`` is the last v, and no column exceeds twice that. The rows are also written to ``grid``, if it has any.
    """
    held, left = _start(column, weights, width)
    risk = np.empty((4, width + 1))
    gone = np.zeros(2, dtype=np.intp)
    old = np.zeros(width + 1)
    new = np.ones(width + 1)
    hazard = np.zeros(width + 1)
    values = np.empty(len(us))
    point = 0
    negative = 0.0
    for u in range(us[-1] + 1):
        if halt[0]:
            break
        _advance(u, line, column, left, held, gone, risk)
        if u == 0:
            for v in range(1, width + 1):
                hazard[v] = 1 - risk[2, v] / risk[0, v] if risk[0, v] > 0 else 0.0
                new[v] = new[v - 1] * (1 - hazard[v])
        else:
            old, new = new, old
            _next_row(method, risk, hazard, old, new)
            if mass:
                negative += _negative(old, new)
        if len(grid):
            row = grid[u]
            for v in range(len(row)):
                row[v] = new[v]
        while point < len(us) and us[point] == u:
            values[point] = new[vs[point]]
            point += 1
    return values, negative + _negative(new, np.zeros(width + 1))


@compiled
def factors(line: Ints, column: Ints, weights: Floats, width: int, first: int, band: Floats, halt: Ints) -> None:
    """Fill ``band`` with the ratio of each row of Dabrowska's surface to the one before, from the row ``first`` on."""
    held, left = _start(column, weights, width)
    risk = np.empty((4, width + 1))
    gone = np.zeros(2, dtype=np.intp)
    ones = np.ones(width + 1)
    for u in range(len(band)):
        if halt[0]:
            break
        _advance(first + u, line, column, left, held, gone, risk)
        _next_row(DABROWSKA, risk, ones, ones, band[u])


@compiled
def multiply_down(band: Floats, start: int, stop: int, halt: Ints) -> None:
    """Running products down the columns ``start:stop``."""
    for u in range(1, len(band)):
        if halt[0]:
            break
        old = band[u - 1][start:stop]
        new = band[u][start:stop]
        for v in range(len(new)):
            new[v] *= old[v]


@compiled
def _slopes(u: int, risk: Floats, neither: Floats, first_only: Floats, second_only: Floats, double: Floats) -> None:
    """Add row u to the derivatives of Dabrowska's log factors in the weight of a pair, by its events in a cell.

    ``neither`` is summed over u and v, ``first_only`` over v in this row, and ``second_only`` over u.
    """
    at_risk = risk[0]
    first = risk[1]
    second = risk[2]
    both = risk[3]
    running = along = 0.0
    for v in range(len(neither)):
        double[v] = 0.0
        # A factor that is 0, or that has nobody to estimate it from, stays as it is under any change of weights.
        if both[v] > 0:
            share = 1 / at_risk[v]
            if u == 0:
                running += 1 / both[v] - share
                second_only[v] -= share
            elif v == 0:
                running += 1 / both[v] - share
                along -= share
            else:
                double[v] = share
                through_first = share - 1 / first[v]
                through_second = 1 / second[v]
                running += through_first + (1 / both[v] - through_second)
                along += share - through_second
                second_only[v] += through_first
        neither[v] += running
        first_only[v] = along


@compiled
def log_influence(line: Ints, column: Ints, weights: Floats, width: int, us: Ints, vs: Ints, halt: Ints) -> Floats:
    """Return the derivative (points, pairs) of the log of Dabrowska's surface in each weight, from one sweep.

    A pair's share in a point is complete at the earlier of their two rows, and is written then.
    """
    held, left = _start(column, weights, width)
    risk = np.empty((4, width + 1))
    gone = np.zeros(2, dtype=np.intp)
    sums = np.zeros((4, width + 1))
    influence = np.zeros((len(us), len(line)))
    neither = sums[0]
    first_only = sums[1]
    second_only = sums[2]
    double = sums[3]
    start = 0
    for u in range(us[-1] + 1):
        if halt[0]:
            break
        _advance(u, line, column, left, held, gone, risk)
        # Pairs whose first event is at u are read before this row joins the sums over u, and again after it.
        events = gone[1]
        for point in range(np.searchsorted(us, u), len(us)):
            for k in range(start, events):
                v = min(column[k], 2 * vs[point])
                influence[point, k] = neither[v // 2] + (second_only[v // 2 + 1] if v % 2 else 0.0)
        _slopes(u, risk, neither, first_only, second_only, double)
        stop = int(np.searchsorted(line, 2 * u + 1))
        for point in range(np.searchsorted(us, u), len(us)):
            for k in range(start, len(line) if us[point] == u else stop):
                v = min(column[k], 2 * vs[point])
                plain, at_event = (first_only, double) if k < events else (neither, second_only)
                influence[point, k] += plain[v // 2] + (at_event[v // 2 + 1] if v % 2 else 0.0)
        start = stop
    return influence


@compiled
def counted_negative_mass(
    line: Ints, column: Ints, weights: Floats, first_factor: Floats, second_factor: Floats, halt: Ints
) -> float:
    """The negative mass of the weight beyond (u, v) times the larger of two factors. Lines and columns are u and v."""
    width = len(second_factor)
    held, left = _start(column, weights, width)
    old = np.zeros(width)
    new = np.zeros(width)
    gone = 0
    negative = 0.0
    for u in range(len(first_factor)):
        if halt[0]:
            break
        while gone < len(line) and line[gone] <= u:
            held[0, column[gone]] = left[gone]
            gone += 1
        old, new = new, old
        beyond = 0.0
        for v in range(width - 1, -1, -1):
            beyond += held[0, v + 1]
            new[v] = beyond * max(first_factor[u], second_factor[v])
        if u:
            negative += _negative(old, new)
    return negative + _negative(new, np.zeros(width))
