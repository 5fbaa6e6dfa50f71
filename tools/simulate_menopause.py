"""Writes the simulated ``menopause`` cohort. From the repository's root: python tools/simulate_menopause.py

Its size, cross-ratios and hazard ratios are those that Nan and others (2006) give for the Tremin data. The
four constants below were tuned so that this one sample also has their event counts and median ages.
"""

import numpy as np
from scipy import stats

import pairsurv as ps

MARKER_PACE = 1.01
MENOPAUSE_SCALE = 17.8
FOLLOW_UP_SHAPE = 1.04
FOLLOW_UP_SCALE = 16.26

BREAKS = [40, 46, 50]
CROSS_RATIOS = [0.81, 2.17, 4.41, 1.47]


class MarkerAge:
    """A piecewise constant hazard that rises from 35, so that the marker mostly precedes menopause."""

    ages = (35, 40, 46, 50, 53, 70)

    def __init__(self):
        self.hazards = MARKER_PACE * np.array([0, 0.4, 1.1, 2.2, 4.0, 25])

    def logsf(self, age):
        return -np.interp(age, self.ages, self.hazards)

    def isf(self, survival):
        return np.interp(-np.log(survival), self.hazards, self.ages)


def cohort():
    rng = np.random.default_rng(2006)
    menarche = np.clip(np.round(rng.normal(12.4, 1.4, 562)), 8, 17).astype(int)
    women = ps.simulate.piecewise(
        562,
        CROSS_RATIOS,
        BREAKS,
        margins=(MarkerAge(), stats.weibull_min(6.7, loc=35, scale=MENOPAUSE_SCALE)),
        covariates={"menarche": menarche - 12},
        coef=({"menarche": np.log(0.94)}, {"menarche": np.log(0.89)}),
        censoring=stats.weibull_min(FOLLOW_UP_SHAPE, loc=35, scale=FOLLOW_UP_SCALE),
        seed=rng,
    )
    return women.assign(menarche=menarche).round(2)


if __name__ == "__main__":
    cohort().to_csv("src/pairsurv/datasets/data/menopause.csv", index=False)
