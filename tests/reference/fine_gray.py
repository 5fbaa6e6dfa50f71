"""Fine and Gray's equations, with every row's weight at every time written out. The cause is 1."""

import numpy as np
from scipy import optimize


def followed(time, state, weights, until):
    """Kaplan-Meier's chance that follow-up lasts until a time. An event comes before a tied censoring."""
    chance = 1.0
    for end in np.unique(time[(state == 0) & (time < until)]):
        leaving = weights[(state == 0) & (time == end)].sum()
        chance *= 1 - leaving / (leaving + weights[time > end].sum())
    return chance


def risk_sets(time, state, weights, stratum, group):
    """For each time of the cause in each stratum: that time and stratum, and each row's events and weight at risk."""
    for own, at in sorted(set(zip(stratum[state == 1], time[state == 1], strict=True))):
        at_risk = 1.0 * (time >= at)
        for row in np.flatnonzero((state > 1) & (time < at)):
            alike = group == group[row]
            if at <= time[alike].max():
                sample = (time[alike], state[alike], weights[alike])
                at_risk[row] = followed(*sample, at) / followed(*sample, time[row])
        inside = weights * (stratum == own)
        yield at, own, inside * (state == 1) * (time == at), inside * at_risk


def fit(sets, matrix):
    """The coefficients of ``matrix`` (n, p), and the incidence as a function of time, stratum and covariates."""
    sets = list(sets)

    def score(beta):
        risk = np.exp(matrix @ beta)
        return sum(events @ (matrix - (held * risk) @ matrix / (held @ risk)) for _, _, events, held in sets)

    beta = optimize.root(score, np.zeros(matrix.shape[1]), tol=1e-13).x

    def incidence(time, stratum, covariates):
        risk = np.exp((matrix - covariates) @ beta)
        steps = [events.sum() / (held @ risk) for at, own, events, held in sets if own == stratum and at <= time]
        return 1 - np.exp(-sum(steps))

    return beta, incidence
