"""The estimators for two gap times, one subject and one couple at a time. Times are whole numbers."""

import itertools

import numpy as np


def followed(data, weights, time):
    """Kaplan-Meier's chance that follow-up lasts until ``time``. A second event comes before a tied censoring."""
    total = (data["x1"] + data["x2"]).to_numpy()
    censored = data["d2"].to_numpy() == 0
    chance = 1.0
    for end in np.unique(total[censored & (total < time)]):
        leaving = weights[censored & (total == end)].sum()
        chance *= 1 - leaving / (leaving + weights[total > end].sum())
    return chance


def short_then_long(data, weights, a, b):
    """P(T1 <= a, T2 > b)"""
    total = 0.0
    for row, weight in zip(data.itertuples(), weights, strict=True):
        if row.d1 and row.x1 <= a and (row.x2 > b or (row.x2 == b and not row.d2)):
            total += weight / followed(data, weights, row.x1 + max(b, 0))
    return total / weights.sum()


def tau(data, weights, a, b):
    subjects = [
        (row.x1, min(row.x2, b), weight / followed(data, weights, row.x1 + min(row.x2, b)))
        for row, weight in zip(data.itertuples(), weights, strict=True)
        if row.d1 and row.x1 <= a and (row.d2 or row.x2 >= b)
    ]
    sums = np.zeros(3)
    for one, other in itertools.combinations(subjects, 2):
        first = np.sign(one[0] - other[0])
        second = np.sign(one[1] - other[1])
        sums += one[2] * other[2] * np.array([first * second, first**2, second**2])
    return sums[0] / np.sqrt(sums[1] * sums[2])
