"""The two sweeps over the risk sets: from weights to the counts of each cell, and back for the influence.

Both take the centres ``first:last``. For each profile they go from its last row to its first, so pairs join the
risk set at their last row, and with delayed entry leave it before their first.
"""

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.models.crossreg._estimator._layout import Centres, SortedPairs
from pairsurv.numerics._compiled import compiled

# At this squared distance, in bandwidths, the kernel is 4e-18: less than rounding error beside the centre itself.
_FAR = 80.0
_ROUNDING = 1e-13


@compiled
def _kernel(position: Floats, around: Floats, values: Floats) -> None:
    """Fill ``values`` with the normal kernel at the columns of ``position``.

    The C library's exp takes one number at a time, and was half of a sweep. This form runs on vectors: a series for
    the 256th root, squared eight times. Its relative error is below 1e-13.
    """
    values[:] = 0.0
    for j in range(len(around)):
        row = position[j]
        middle = around[j]
        for i in range(len(values)):
            values[i] += (row[i] - middle) * (row[i] - middle)
    for i in range(len(values)):
        x = min(values[i], _FAR) / -512.0
        power = 1.0
        for k in range(11, 0, -1):
            power = 1.0 + x * (1.0 / k) * power
        for _ in range(8):
            power *= power
        values[i] = power if values[i] < _FAR else 0.0


@compiled
def _first_after(pairs: SortedPairs, centres: Centres, centre: int, row: int) -> int:
    """The first pair of the centre's group that outlasts ``row``."""
    floor = centres.pair_start[centre]
    return int(floor + np.searchsorted(pairs.row_stop[floor : centres.pair_stop[centre]], row, side="right"))


@compiled
def _weigh(pairs: SortedPairs, centres: Centres, position: Floats, centre: int, last: int, near: Floats) -> None:
    """Fill ``near`` with the kernel around this centre's profile, for the pairs that its rows will reach."""
    profile = centres.profile[centre]
    final = centre + np.searchsorted(centres.profile[centre:last], profile, side="right") - 1
    start = _first_after(pairs, centres, centre, centres.row[final])
    stop = centres.pair_stop[centre]
    if len(position) < (stop - start) // 2:
        by_profile = np.empty(len(position))
        _kernel(np.ascontiguousarray(position.T), position[profile], by_profile)
        for k in range(start, stop):
            near[k] = by_profile[pairs.profile[k]]
    else:
        _kernel(pairs.position[:, start:stop].copy(), position[profile], near[start:stop])
    if centres.mirror[centre] >= start:
        near[centres.mirror[centre]] *= centres.mirror_share[centre]


@compiled
def count(
    pairs: SortedPairs, centres: Centres, position: Floats, weights: Floats, first: int, last: int, workspace: int
) -> tuple[Ints, Ints, Floats]:
    """The cells at which the centre is at risk and a pair at risk has the column's event.

    ``weights`` are in the order of ``pairs``. Returns where each centre's cells begin, their columns, and their
    counts (4, m): at risk, with the row's event, with the column's event, and the centre's own.
    """
    _, row_start, row_stop, row_event, column_start, column_stop, column_event, profiles, by_start, _ = pairs
    origin = centres.group_column_start[first]
    size = centres.group_column_stop[last - 1] - origin + 1
    bounds = np.zeros(last - first + 1, np.intp)
    columns = np.empty(workspace + 1, np.intp)
    counts = np.empty((4, workspace + 1))
    # Changes from one column to the next. Whole-number tallies decide what is empty, since sums leave rounding.
    risk = np.zeros(size)
    exposed = np.zeros(size)
    centre_exposed = np.zeros(size)
    centre_tally = np.zeros(size, np.intp)
    events = np.zeros(size)
    event_tally = np.zeros(size, np.intp)
    near = np.empty(len(weights))
    m = joining = leaving = 0
    total = 0.0
    for centre in range(first, last):
        profile = centres.profile[centre]
        row = centres.row[centre]
        floor = centres.pair_start[centre]
        low = centres.group_column_start[centre] - origin
        high = centres.group_column_stop[centre] - origin + 1
        if centre == first or profile != centres.profile[centre - 1]:
            _weigh(pairs, centres, position, centre, last, near)
            risk[low:high] = 0.0
            events[low:high] = 0.0
            event_tally[low:high] = 0
            joining = leaving = centres.pair_stop[centre] - 1
            total = 0.0
        end = centres.column_stop[centre] - origin
        exposed[low:end] = 0.0
        centre_exposed[low:end] = 0.0
        centre_tally[low:end] = 0
        while joining >= floor and row_stop[joining] > row:
            k = joining
            joining = joining - 1
            weight = weights[k] * near[k]
            start = column_start[k] - origin
            stop = column_stop[k] - origin
            total += weight
            risk[start] += weight
            risk[stop] -= weight
            events[stop - 1] += weight * column_event[k]
            event_tally[stop - 1] += column_event[k] & (weight > 0)
            if row_stop[k] == row + 1 and row_event[k] and weight > 0:
                exposed[start] += weight
                exposed[stop] -= weight
                if profiles[k] == profile:
                    centre_exposed[start] += weight
                    centre_exposed[stop] -= weight
                    centre_tally[start] += 1
                    centre_tally[stop] -= 1
        while leaving >= floor and row_start[by_start[leaving]] > row:
            k = by_start[leaving]
            leaving = leaving - 1
            weight = weights[k] * near[k]
            start = column_start[k] - origin
            stop = column_stop[k] - origin
            risk[start] -= weight
            risk[stop] += weight
            events[stop - 1] -= weight * column_event[k]
            event_tally[stop - 1] -= column_event[k] & (weight > 0)
        at_risk = in_row = in_centre = 0.0
        tally = 0
        opening = m
        for column in range(low, end):
            at_risk += risk[column]
            in_row += exposed[column]
            in_centre += centre_exposed[column]
            tally += centre_tally[column]
            # Always written and only sometimes kept: a branch here could not be predicted.
            columns[m] = column + origin
            counts[0, m] = at_risk
            counts[1, m] = in_row
            counts[3, m] = in_centre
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
def _collect_remaining(
    pairs: SortedPairs,
    first: int,
    last: int,
    row: int,
    origin: int,
    near: Floats,
    risk: Floats,
    events: Floats,
    out: Floats,
) -> None:
    """The pairs ``first:last`` that are still at risk take the sums of ``spread``, which are now complete."""
    starts = pairs.column_start[first:last]
    stops = pairs.column_stop[first:last]
    shares = near[first:last]
    entered = pairs.row_start[first:last]
    failed = pairs.column_event[first:last]
    for j in range(len(out)):
        sums = risk[j]
        event_sums = events[j]
        taken = out[j][first:last]
        for k in range(len(taken)):
            # Unsigned, or every look-up would check for an index that counts from the end.
            start = np.uintp(starts[k] - origin)
            stop = np.uintp(stops[k] - origin)
            gain = sums[stop] - sums[start] + failed[k] * event_sums[stop - np.uintp(1)]
            taken[k] += shares[k] * (entered[k] <= row) * gain


@compiled
def spread(
    pairs: SortedPairs,
    centres: Centres,
    position: Floats,
    first: int,
    bounds: Ints,
    columns: Ints,
    slopes: Floats,
    design: Floats,
    out: Floats,
) -> None:
    """Add to ``out`` (p, pairs) each pair's share of ``slopes`` (4, m), the derivatives in the counts, times
    ``design`` (p, m). A pair takes what the running sums gain between its joining and its leaving."""
    _, row_start, row_stop, row_event, column_start, column_stop, column_event, profiles, by_start, _ = pairs
    last = first + len(bounds) - 1
    p = len(design)
    origin = centres.group_column_start[first]
    size = centres.group_column_stop[last - 1] - origin + 1
    # risk and events add up the rows so far. risk is also summed over the earlier columns.
    risk = np.zeros((p, size))
    events = np.zeros((p, size))
    near = np.empty(out.shape[1])
    # For one row: the sums over its first so many cells, and how many cells lie before each column.
    partial = np.zeros((p, 3, size))
    before = np.zeros(size, np.intp)
    joining = leaving = 0

    def take(k: int, sign: float) -> None:
        start = column_start[k] - origin
        stop = column_stop[k] - origin
        for j in range(p):
            out[j, k] += sign * near[k] * (risk[j, stop] - risk[j, start] + column_event[k] * events[j, stop - 1])

    for centre in range(first, last):
        profile = centres.profile[centre]
        row = centres.row[centre]
        floor = centres.pair_start[centre]
        low = centres.group_column_start[centre] - origin
        high = centres.group_column_stop[centre] - origin + 1
        opens = centre == first or profile != centres.profile[centre - 1]
        if opens:
            _weigh(pairs, centres, position, centre, last, near)
            for j in range(p):
                risk[j][low:high] = 0.0
                events[j][low:high] = 0.0
            # The sums are 0, so those who joined at a later row have nothing to take.
            joining = _first_after(pairs, centres, centre, row + 1) - 1
            leaving = centres.pair_stop[centre] - 1
        opening = bounds[centre - first]
        closing = bounds[centre - first + 1]
        before[low:high] = 0
        seen = 0
        for cell in range(opening, closing):
            before[columns[cell] - origin + 1] = 1
        for column in range(low, high):
            seen += before[column]
            before[column] = seen
        for j in range(p):
            at_risk = in_row = in_centre = 0.0
            for cell in range(opening, closing):
                at_risk += slopes[0, cell] * design[j, cell]
                in_row += slopes[1, cell] * design[j, cell]
                in_centre += slopes[3, cell] * design[j, cell]
                i = cell - opening + 1
                partial[j, 0, i] = at_risk
                partial[j, 1, i] = in_row
                partial[j, 2, i] = in_centre

        while joining >= floor and row_stop[joining] > row:
            k = joining
            joining = joining - 1
            if not opens:
                take(k, -1.0)
            if row_stop[k] == row + 1 and row_event[k]:
                start = before[column_start[k] - origin]
                stop = before[column_stop[k] - origin]
                for j in range(p):
                    out[j, k] += near[k] * (partial[j, 1, stop] - partial[j, 1, start])
                    out[j, k] += (profiles[k] == profile) * (partial[j, 2, stop] - partial[j, 2, start])
        while leaving >= floor and row_start[by_start[leaving]] > row:
            take(by_start[leaving], 1.0)
            leaving -= 1

        for j in range(p):
            for cell in range(opening, closing):
                events[j, columns[cell] - origin] += slopes[2, cell] * design[j, cell]
            sums = risk[j][low:high]
            gains = partial[j, 0]
            places = before[low:high]
            for column in range(len(sums)):
                sums[column] += gains[np.uintp(places[column])]
        if centre == last - 1 or profile != centres.profile[centre + 1]:
            _collect_remaining(pairs, joining + 1, centres.pair_stop[centre], row, origin, near, risk, events, out)
