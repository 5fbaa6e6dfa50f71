"""The step surfaces, cell by cell from their definitions. A sample is the arrays (x, dx, y, dy)."""

import numpy as np


def hazard(time, event, w, t):
    at_risk = w[time >= t].sum()
    return w[(time == t) & event].sum() / at_risk if at_risk else 0.0


def kaplan_meier(time, event, w, t):
    return np.prod([1 - hazard(time, event, w, u) for u in np.unique(time[event & (time <= t)])])


def censoring_survival(time, event, w, t, before=False):
    """P(C > t), or P(C >= t). An event at a censoring time has left before the censoring."""
    times = np.unique(time[~event & ((time < t) if before else (time <= t))])
    return np.prod([w[time > u].sum() / w[(time > u) | ((time == u) & ~event)].sum() for u in times])


def cell_hazards(sample, w, u, v):
    """Of the first event, the second and both, among those at risk at (u, v); None if nobody is."""
    x, dx, y, dy = sample
    at_risk = w * (x >= u) * (y >= v)
    first, second = (x == u) & dx, (y == v) & dy
    return [at_risk[rows].sum() / at_risk.sum() for rows in (first, second, first & second)] if at_risk.any() else None


def dabrowska(sample, w, s, t):
    x, dx, y, dy = sample
    value = kaplan_meier(x, dx, w, s) * kaplan_meier(y, dy, w, t)
    for u in np.unique(x[dx & (x <= s)]):
        for v in np.unique(y[dy & (y <= t)]):
            first, second, both = cell_hazards(sample, w, u, v) or (0, 0, 0)
            if max(first, second) < 1 - 1e-13:
                value *= 1 - (first * second - both) / ((1 - first) * (1 - second))
    return value


def volterra(sample, w, s, t):
    """S(s, t) = S1(s) + S2(t) - 1 + the sum of S(u-, v-) times the double hazard."""
    x, dx, y, dy = sample
    us, vs = ([-np.inf, *np.unique(z[d & (z <= end)])] for z, d, end in ((x, dx, s), (y, dy, t)))
    surface, terms = np.zeros((2, len(us), len(vs)))
    for i, u in enumerate(us):
        for j, v in enumerate(vs):
            if i and j:
                terms[i, j] = surface[i - 1, j - 1] * (cell_hazards(sample, w, u, v) or [0])[-1]
            surface[i, j] = kaplan_meier(x, dx, w, u) + kaplan_meier(y, dy, w, v) - 1 + terms[: i + 1, : j + 1].sum()
    return surface[-1, -1]


def prentice_cai(sample, w, s, t):
    """S = S1 S2 Q, with Q = 1 + the sum of Q(u-, v-) times the scaled covariance of the two martingales."""
    x, dx, y, dy = sample
    margins = kaplan_meier(x, dx, w, s) * kaplan_meier(y, dy, w, t)
    if margins < 1e-13:
        return None  # Q is then 0/0
    us, vs = np.unique(x[dx & (x <= s)]), np.unique(y[dy & (y <= t)])
    terms = np.zeros((len(us), len(vs)))
    for i, u in enumerate(us):
        for j, v in enumerate(vs):
            if cell := cell_hazards(sample, w, u, v):
                a, b = hazard(x, dx, w, u), hazard(y, dy, w, v)
                covariance = cell[2] - cell[0] * b - cell[1] * a + a * b
                terms[i, j] = (1 + terms[:i, :j].sum()) * covariance / ((1 - a) * (1 - b))
    return margins * (1 + terms.sum())


def lin_ying(sample, w, s, t):
    x, dx, y, dy = sample
    followed = censoring_survival(np.maximum(x, y), dx & dy, w, max(s, t))
    return w[(x > s) & (y > t)].sum() / w.sum() / followed if followed else None


SURFACES = {"dabrowska": dabrowska, "prentice-cai": prentice_cai, "volterra": volterra, "lin-ying": lin_ying}


def arrays(data):
    return data["x1"].to_numpy(), data["d1"].to_numpy() == 1, data["x2"].to_numpy(), data["d2"].to_numpy() == 1
