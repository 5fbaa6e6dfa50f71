"""The two sweeps over the risk sets: from weights to the counts of each cell, and back for the influence.

Both take the centres ``first:last``. For each profile they go from its last row to its first, so pairs join the
risk set at their last row, and with delayed entry leave it before their first.
"""

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.models.crossreg._layout import Centres, Pairs
from pairsurv.numerics._compiled import compiled

# At this squared distance, in bandwidths, the kernel is 4e-18: less than rounding error beside the centre itself.
_FAR = 80.0
_ROUNDING = 1e-13


@compiled
def _kernel(position: Floats, centre: int, other: int) -> float:
    if centre == other:
        return 1.0
    distance = 0.0
    for k in range(position.shape[1]):
        distance += (position[centre, k] - position[other, k]) ** 2
    return np.exp(-0.5 * distance) if distance < _FAR else 0.0


@compiled
def count(
    pairs: Pairs, centres: Centres, position: Floats, weights: Floats, first: int, last: int, room: int
) -> tuple[Ints, Ints, Floats]:
    """The cells at which the centre is at risk and a pair at risk has the column's event.

    ``weights`` are in the order of ``pairs``. Returns where each centre's cells begin, their columns, and their
    counts (4, m): at risk, with the row's event, with the column's event, and the centre's own.
    """
    origin = centres.group_column_start[first]
    size = centres.group_column_stop[last - 1] - origin + 1
    bounds, columns, counts = np.zeros(last - first + 1, np.intp), np.empty(room + 1, np.intp), np.empty((4, room + 1))
    # Changes from one column to the next. Whole-number tallies decide what is empty, since sums leave rounding.
    risk, exposed, own, own_tally = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size, np.intp)
    events, event_tally = np.zeros(size), np.zeros(size, np.intp)
    m = joining = leaving = 0
    total = 0.0
    for centre in range(first, last):
        profile, row, floor = centres.profile[centre], centres.row[centre], centres.pair_start[centre]
        low, high = centres.group_column_start[centre] - origin, centres.group_column_stop[centre] - origin + 1
        if centre == first or profile != centres.profile[centre - 1]:
            risk[low:high], events[low:high], event_tally[low:high] = 0.0, 0.0, 0
            joining = leaving = centres.pair_stop[centre] - 1
            total = 0.0
        end = centres.column_stop[centre] - origin
        exposed[low:end], own[low:end], own_tally[low:end] = 0.0, 0.0, 0
        while joining >= floor and pairs.row_stop[joining] > row:
            k, joining = joining, joining - 1
            weight = weights[k] * _kernel(position, profile, pairs.profile[k])
            start, stop = pairs.column_start[k] - origin, pairs.column_stop[k] - origin
            total += weight
            risk[start] += weight
            risk[stop] -= weight
            events[stop - 1] += weight * pairs.column_event[k]
            event_tally[stop - 1] += pairs.column_event[k] & (weight > 0)
            if pairs.row_stop[k] == row + 1 and pairs.row_event[k] and weight > 0:
                exposed[start] += weight
                exposed[stop] -= weight
                if pairs.profile[k] == profile:
                    own[start] += weight
                    own[stop] -= weight
                    own_tally[start] += 1
                    own_tally[stop] -= 1
        while leaving >= floor and pairs.row_start[pairs.by_start[leaving]] > row:
            k, leaving = pairs.by_start[leaving], leaving - 1
            weight = weights[k] * _kernel(position, profile, pairs.profile[k])
            start, stop = pairs.column_start[k] - origin, pairs.column_stop[k] - origin
            risk[start] -= weight
            risk[stop] += weight
            events[stop - 1] -= weight * pairs.column_event[k]
            event_tally[stop - 1] -= pairs.column_event[k] & (weight > 0)
        at_risk = in_row = in_centre = 0.0
        tally, opening = 0, m
        for column in range(low, end):
            at_risk += risk[column]
            in_row += exposed[column]
            in_centre += own[column]
            tally += own_tally[column]
            # Always written and only sometimes kept: a branch here could not be predicted.
            columns[m], counts[0, m], counts[1, m], counts[3, m] = column + origin, at_risk, in_row, in_centre
            m += (tally > 0) & (event_tally[column] > 0)
        least = _ROUNDING * total
        for cell in range(opening, m):
            counts[1, cell] = max(counts[1, cell], least)
            counts[2, cell] = max(events[columns[cell] - origin], 0.0)
            most = max(counts[1, cell], counts[2, cell])
            if counts[0, cell] < most + least:
                counts[0, cell] = most
        bounds[centre - first + 1] = m
    return bounds, columns[:m], counts[:, :m]


@compiled
def spread(
    pairs: Pairs,
    centres: Centres,
    position: Floats,
    first: int,
    bounds: Ints,
    columns: Ints,
    slopes: Floats,
    design: Floats,
    out: Floats,
) -> None:
    """Add to ``out`` (pairs, p) each pair's share of ``slopes`` (4, m), the derivatives in the counts, times
    ``design`` (p, m). A pair takes what the running sums gain between its joining and its leaving."""
    last, p = first + len(bounds) - 1, len(design)
    origin = centres.group_column_start[first]
    size = centres.group_column_stop[last - 1] - origin + 1
    # risk and events add up the rows so far. risk is also summed over the earlier columns.
    risk, events = np.zeros((size, p)), np.zeros((size, p))
    # For one row: the sums over its first so many cells, and how many cells lie before each column.
    partial, before = np.zeros((size, 3, p)), np.zeros(size, np.intp)
    joining = leaving = 0
    for centre in range(first, last):
        profile, row, floor = centres.profile[centre], centres.row[centre], centres.pair_start[centre]
        low, high = centres.group_column_start[centre] - origin, centres.group_column_stop[centre] - origin + 1
        opens = centre == first or profile != centres.profile[centre - 1]
        if opens:
            risk[low:high], events[low:high] = 0.0, 0.0
            joining = leaving = centres.pair_stop[centre] - 1
        opening, closing = bounds[centre - first], bounds[centre - first + 1]
        before[low:high] = 0
        for cell in range(opening, closing):
            before[columns[cell] - origin + 1] = 1
            i = cell - opening
            for j in range(p):
                partial[i + 1, 0, j] = partial[i, 0, j] + slopes[0, cell] * design[j, cell]
                partial[i + 1, 1, j] = partial[i, 1, j] + slopes[1, cell] * design[j, cell]
                partial[i + 1, 2, j] = partial[i, 2, j] + slopes[3, cell] * design[j, cell]
        for column in range(low + 1, high):
            before[column] += before[column - 1]

        while joining >= floor and pairs.row_stop[joining] > row:
            k, joining = joining, joining - 1
            if not opens:
                _take(pairs, k, origin, -_kernel(position, profile, pairs.profile[k]), risk, events, out)
            if pairs.row_stop[k] == row + 1 and pairs.row_event[k]:
                start, stop = before[pairs.column_start[k] - origin], before[pairs.column_stop[k] - origin]
                near, is_own = _kernel(position, profile, pairs.profile[k]), pairs.profile[k] == profile
                for j in range(p):
                    out[k, j] += near * (partial[stop, 1, j] - partial[start, 1, j])
                    out[k, j] += is_own * (partial[stop, 2, j] - partial[start, 2, j])
        while leaving >= floor and pairs.row_start[pairs.by_start[leaving]] > row:
            k, leaving = pairs.by_start[leaving], leaving - 1
            _take(pairs, k, origin, _kernel(position, profile, pairs.profile[k]), risk, events, out)

        for cell in range(opening, closing):
            for j in range(p):
                events[columns[cell] - origin, j] += slopes[2, cell] * design[j, cell]
        for column in range(low, high):
            for j in range(p):
                risk[column, j] += partial[before[column], 0, j]
        if centre == last - 1 or profile != centres.profile[centre + 1]:
            for k in range(joining + 1, centres.pair_stop[centre]):
                if pairs.row_start[k] <= row:
                    _take(pairs, k, origin, _kernel(position, profile, pairs.profile[k]), risk, events, out)


@compiled
def _take(pairs: Pairs, k: int, origin: int, factor: float, risk: Floats, events: Floats, out: Floats) -> None:
    start, stop, event = pairs.column_start[k] - origin, pairs.column_stop[k] - origin, pairs.column_event[k]
    for j in range(out.shape[1]):
        out[k, j] += factor * (risk[stop, j] - risk[start, j] + event * events[stop - 1, j])
