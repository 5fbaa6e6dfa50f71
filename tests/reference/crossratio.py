"""Nan, Lin, Lisabeth and Harlow's estimators, written as the paper writes them: slowly, in survival functions."""

import itertools

import numpy as np
from scipy import optimize


def kaplan_meier(time, event, weights):
    """``survival(t, row, before)``, which ignores the row."""
    steps = np.unique(time[event == 1])
    factors = np.array([1 - weights[(time == t) & (event == 1)].sum() / weights[time >= t].sum() for t in steps])
    return lambda t, row=None, before=False: np.prod(factors[steps < t if before else steps <= t])


def cox_breslow(time, event, weights, z):
    """The same for a Cox model with one covariate."""

    def score(beta):
        risk = weights * np.exp(beta * z)
        means = [np.average(z[time >= t], weights=risk[time >= t]) for t in time]
        return np.sum(weights * event * (z - means))

    risk = np.exp(optimize.brentq(score, -5, 5, xtol=1e-14) * z)
    jumps = weights * event / [np.sum((weights * risk)[time >= t]) for t in time]
    return lambda t, row, before=False: np.exp(-risk[row] * jumps[time < t if before else time <= t].sum())


def pseudo(survival, time, event, row):
    return (survival(time, row, before=bool(event)) + survival(time, row)) / 2


def copula(u, v, theta):
    base = u ** (1 - theta) + v ** (1 - theta) - 1
    return np.where(np.real(base) > 0, base, np.nan) ** (-1 / (theta - 1))


def likelihood_17(u, v, d1, d2, theta):
    h = copula(u, v, theta)
    terms = {
        (1, 1): theta * h ** (2 * theta - 1) * (u * v) ** -theta,
        (1, 0): (h / u) ** theta,
        (0, 1): (h / v) ** theta,
        (0, 0): h,
    }
    return sum(term * ((d1 == i) & (d2 == j)) for (i, j), term in terms.items())


def slope(function, x):
    """The derivative by a complex step, which is exact to rounding."""
    return np.imag(function(x + 1e-30j)) / 1e-30


def maximise_17(u, v, d1, d2, weights):
    def log_likelihood(theta):
        with np.errstate(invalid="ignore"):
            return np.sum(weights * np.log(likelihood_17(u, v, d1, d2, theta)))

    grid = np.geomspace(0.51, 30, 400)
    best = np.nanargmax([log_likelihood(theta) for theta in grid])
    return optimize.brentq(lambda x: slope(log_likelihood, x), grid[best - 1], grid[best + 1], xtol=1e-13)


def arrays(data):
    return (data[name].to_numpy() for name in ("x1", "d1", "x2", "d2"))


def direct(data, breaks, weights):
    """Section 4.1: a truncated and censored data set for each strip, with its own Kaplan-Meier margins."""
    x1, d1, x2, d2 = arrays(data)
    thetas = []
    for left, right in itertools.pairwise([0, *breaks, np.inf]):
        keep = x1 >= left
        y1, e1, w = np.minimum(x1[keep], right), d1[keep] * (x1[keep] < right), weights[keep]
        scores = []
        for time, event in ((y1, e1), (x2[keep], d2[keep])):
            survival = kaplan_meier(time, event, w)
            scores.append(np.array([pseudo(survival, t, d, None) for t, d in zip(time, event, strict=True)]))
        thetas.append(maximise_17(*scores, e1, d2[keep], w))
    return np.array(thetas)


def joint_survival(s1, s2, edges, thetas):
    """Equation (10), strip by strip. ``s1`` and ``s2`` are marginal survivals, and ``edges`` is S1 at the left
    edges of the strips up to the one that ``s1`` lies in."""
    if not len(edges):
        return s2
    *earlier, corner = edges
    power = 1 - thetas[len(earlier)]
    left_boundary = joint_survival(corner, s2, earlier, thetas)
    with np.errstate(invalid="ignore"):
        return (s1**power + left_boundary**power - corner**power) ** (1 / power)


def _subjects(data, breaks, first, second):
    for row, (x1, d1, x2, d2) in enumerate(zip(*arrays(data), strict=True)):
        edges = [first(w, row, before=True) for w in (0, *breaks) if w <= x1]
        yield pseudo(first, x1, d1, row), d1, pseudo(second, x2, d2, row), d2, edges


def sequential(data, breaks, weights, first, second):
    """Section 4.2: each strip's left boundary is the right boundary of the one before."""
    thetas, subjects = [], list(_subjects(data, breaks, first, second))
    for k in range(len(breaks) + 1):
        table = []
        for (s1, d1, s2, d2, edges), weight in zip(subjects, weights, strict=True):
            if len(edges) > k:
                passes = len(edges) > k + 1
                u = (edges[k + 1] if passes else s1) / edges[k]
                v = joint_survival(edges[k], s2, edges[:k], thetas) / edges[k]
                table.append((u, v, d1 * (not passes), d2, weight))
        thetas.append(maximise_17(*np.array(table).T))
    return np.array(thetas)


def joint_log_likelihood(data, breaks, weights, first, second):
    """Section 7, as a function of all cross-ratios: the derivatives of (10) that each subject's events call for."""
    subjects = list(_subjects(data, breaks, first, second))

    def term(s1, d1, s2, d2, edges, thetas):
        def in_first(v):
            surface = joint_survival(s1, v, edges, thetas)
            return (surface / s1) ** thetas[len(edges) - 1] if d1 else surface

        return slope(in_first, s2) if d2 else in_first(s2)

    return lambda thetas: weights @ np.log([term(*subject, thetas) for subject in subjects])
