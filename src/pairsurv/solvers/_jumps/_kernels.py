"""Between the K jumps and the m pairs, in single passes.

A member meets the jumps at one row of a table (K, 2): through the logs of the hazard there and of the next jump.
A censored member has no jump of its own: whatever it reads there is multiplied by 0, and it adds 0.

First members come in the order of the rows, and second members in none. In a large sample each of those is a trip to
memory, and only in a loop that does nothing else do the trips overlap. So they are fetched in batches.
"""

import numpy as np

from pairsurv._types import Floats, Ints
from pairsurv.numerics._compiled import compiled
from pairsurv.solvers._jumps._terms import Links, Workspace

_BATCH = 512


@compiled
def fill(links: Links, vector: Floats, table: Floats) -> None:
    """From changes in the logs of the jumps to those in the two variables of each row."""
    is_jump = links.is_jump
    jumps = links.jumps
    per_hazard = links.per_hazard
    running = 0.0
    for k in range(len(vector)):
        running = running + vector[k] * jumps[k] if is_jump[k] else 0.0
        table[k, 0] = running * per_hazard[k]
        table[k, 1] = vector[min(k + 1, len(vector) - 1)]


@compiled
def drain(links: Links, sums: Floats, out: Floats) -> None:
    """The transpose of ``fill``, added to ``out`` (K,)."""
    is_jump = links.is_jump
    jumps = links.jumps
    per_hazard = links.per_hazard
    running = 0.0
    for k in range(len(out) - 1, 0, -1):
        running = running + sums[k, 0] * per_hazard[k] if is_jump[k] else 0.0
        out[k] += running * jumps[k] + sums[k - 1, 1]


@compiled
def _fetch(table: Floats, rows: Ints, batch: Floats) -> None:
    for i in range(len(rows)):
        row = np.uintp(rows[i])  # unsigned, or each look-up would check for an index that counts from the end
        batch[i, 0] = table[row, 0]
        batch[i, 1] = table[row, 1]


@compiled
def _add(values: Floats, rows: Ints, sums: Floats) -> None:
    for i in range(len(rows)):
        row = np.uintp(rows[i])
        sums[row, 0] += values[i, 0]
        sums[row, 1] += values[i, 1]


@compiled
def _add_second(links: Links, workspace: Workspace) -> None:
    """Add what the second members hold to their rows, in the order of those."""
    batch = np.empty((_BATCH, 2))
    for start in range(0, len(workspace.second), _BATCH):
        _fetch(workspace.second, links.by_second[start : start + _BATCH], batch)
        _add(batch, links.second_rows[start : start + _BATCH], workspace.sums)


@compiled
def gather(links: Links, values: Floats, scale: Floats, workspace: Workspace) -> None:
    """Fill ``workspace.sums`` from the derivatives ``values`` (4, m) in the pairs' variables, times ``scale`` (m,)."""
    sums = workspace.sums
    second = workspace.second
    rows = links.before[0]
    sums[:] = 0.0
    for i in range(len(scale)):
        sums[rows[i], 0] += values[0, i] * scale[i]
        sums[rows[i], 1] += values[1, i] * scale[i]
        second[i, 0] = values[2, i] * scale[i]
        second[i, 1] = values[3, i] * scale[i]
    _add_second(links, workspace)


@compiled
def _times(h: Floats, i: int, w: float, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """A product with the symmetric matrix whose upper triangle is row ``i`` of ``h``."""
    return (
        h[i, 0] * w + h[i, 1] * x + h[i, 2] * y + h[i, 3] * z,
        h[i, 1] * w + h[i, 4] * x + h[i, 5] * y + h[i, 6] * z,
        h[i, 2] * w + h[i, 5] * x + h[i, 7] * y + h[i, 8] * z,
        h[i, 3] * w + h[i, 6] * x + h[i, 8] * y + h[i, 9] * z,
    )


@compiled
def gather_along(links: Links, matrices: Floats, first: Floats, second: Floats, workspace: Workspace) -> None:
    """As ``gather``, from ``matrices`` (m, 10) times changes (m,) in the two members' log risks."""
    sums = workspace.sums
    held = workspace.second
    rows = links.before[0]
    sums[:] = 0.0
    for i in range(len(matrices)):
        hazard, jump, held[i, 0], held[i, 1] = _times(matrices, i, first[i], first[i], second[i], second[i])
        sums[rows[i], 0] += hazard
        sums[rows[i], 1] += jump
    _add_second(links, workspace)


@compiled
def product(
    links: Links, matrices: Floats, hazard_information: Floats, vectors: Floats, workspace: Workspace, out: Floats
) -> None:
    """Add to ``out`` the product of each row of ``vectors`` with the pairs' ``matrices`` (m, 10), and with a further
    information ``hazard_information`` (K,) in the log of each hazard."""
    table, sums, second = workspace
    batch = np.empty((_BATCH, 2))
    for r in range(len(vectors)):
        fill(links, vectors[r], table)
        for k in range(len(hazard_information)):
            sums[k, 0] = hazard_information[k] * table[k, 0]
            sums[k, 1] = 0.0
        for start in range(0, len(matrices), _BATCH):
            rows = links.before[0, start : start + _BATCH]
            of_batch = matrices[start:]
            held = second[start:]
            _fetch(table, links.before[1, start : start + _BATCH], batch)
            for i in range(len(rows)):
                w = table[np.uintp(rows[i]), 0]
                x = table[np.uintp(rows[i]), 1]
                y = batch[i, 0]
                z = batch[i, 1]
                batch[i, 0], batch[i, 1], held[i, 0], held[i, 1] = _times(of_batch, i, w, x, y, z)
            _add(batch, rows, sums)
        _add_second(links, workspace)
        drain(links, sums, out[r])
