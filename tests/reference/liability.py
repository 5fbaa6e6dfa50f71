"""The weights of pairs that enter late, and the liability model's likelihood, as the manual defines them."""

import numpy as np
from scipy import optimize, special, stats


def _pass_on(entry, exit, event, inflow, weights):
    """Each row's mass, by a walk through the times. The rows that are censored last keep what is left."""
    mass = np.zeros(len(exit))
    held = 0.0
    arrived = np.zeros(len(exit), dtype=bool)
    for time in np.unique(exit[event]):
        held += inflow[(entry < time) & ~arrived].sum()
        arrived |= entry < time
        at_risk = (entry < time) & (exit >= time)
        falls = event & (exit == time)
        mass[falls] = held * weights[falls] / weights[at_risk].sum()
        held -= mass[falls].sum()
    last = ~event & (exit == exit.max())
    if last.any():
        mass[last] = (held + inflow[~arrived].sum()) * weights[last] / weights[last].sum()
    return mass


def masses(time, status, entry, weights, horizon):
    """For one group: each pair's mass (n,), and who (2, n) has had cause 1. The weights do not count repeats."""
    first = time.min(axis=0)
    fell = (time == first) & (status > 0)
    event = fell.any(axis=0) & (first <= horizon)
    mass = np.zeros(len(first))
    rows = np.flatnonzero(entry < horizon)
    inflow = np.arange(len(rows)) == entry[rows].argmin()
    mass[rows] = _pass_on(entry[rows], np.minimum(first, horizon)[rows], event[rows], inflow, weights[rows])
    for is_disease in (True, False):
        kind = np.flatnonzero((fell.sum(axis=0) == 1) & ((fell & (status == 1)).any(axis=0) == is_disease))
        number = max(round(len(kind) ** (1 / 3) / 2), 1)
        band = np.array([(first[kind] < first[i]).sum() * number // len(kind) for i in kind])
        for b in range(number):
            own = kind[(band == b) & (first[kind] <= horizon)]
            if len(own):
                survivor = fell[0, own].astype(int)
                exit = time[survivor, own]
                falls = (status[survivor, own] > 0) & (exit <= horizon)
                mass[own] = _pass_on(first[own], np.minimum(exit, horizon), falls, mass[own], weights[own])
    return mass, (status == 1) & (time <= horizon) & event


def log_likelihood(probits, correlation, affected, mass):
    """``probits`` and ``affected`` are (2, n)."""
    cells, which = np.unique(np.vstack([probits, correlation, affected]), axis=1, return_inverse=True)
    total = 0.0
    for (x, y, rho, first, second), weight in zip(cells.T, np.bincount(which.ravel(), mass), strict=True):
        both = stats.multivariate_normal.cdf([x, y], cov=[[1, rho], [rho, 1]])
        one, other = special.ndtr([x, y])
        table = [[1 - one - other + both, other - both], [one - both, both]]
        total += weight * np.log(table[int(first)][int(second)])
    return total


def fit(z, loadings, affected, mass):
    """An intercept, the slope of z (2, n), and the shares, by a general optimiser."""

    def loss(point):
        return -log_likelihood(point[0] + point[1] * z, point[2:] @ loadings, affected, mass) / mass.sum()

    start = [-1, 0, *[0.2] * len(loadings)]
    bounds = [(-3, 3), (-2, 2), *[(0, 0.9)] * len(loadings)]
    within = {"type": "ineq", "fun": lambda point: 0.97 - point[2:].sum()}
    found = optimize.minimize(loss, start, method="SLSQP", bounds=bounds, constraints=within, tol=1e-14)
    return found.x, -found.fun * mass.sum()
