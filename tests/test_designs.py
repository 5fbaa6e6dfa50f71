"""A quick, seeded version of the studies of designs that can mislead. ``make validate`` runs them at length."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pairsurv as ps
from validation._designs import DESIGNS, RIGHT, WARNED

SEED = 0
# A sound design fails one of the bounds below with about this chance.
CHANCE = 1e-3
# A bias that lowers the coverage to 80% is 1.1 standard errors. In this many studies pooled it is 6, and shows.
POOLED = 30
ESTIMATED = {name: x for name, x in DESIGNS.items() if x.expected == RIGHT and x.truth is not None}


def one_large_sample(design):
    studies = []
    for run in range(POOLED):
        study = design.sample(np.random.default_rng([SEED, run]))
        if "g" in study:  # each study has clusters of its own
            study["g"] += run * len(study)
        studies.append(study)
    return pd.concat(studies, ignore_index=True)


@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
@pytest.mark.long
def test_right_or_warned(design):
    n_runs = 20 if design.expected == RIGHT else 8
    _, covers, warned = np.array([design.run(SEED, run) for run in range(n_runs)], dtype=float).T
    if design.expected == WARNED:
        assert warned.sum() >= stats.binom.ppf(CHANCE, n_runs, 0.95)
        return
    assert warned.sum() <= stats.binom.isf(CHANCE, n_runs, 0.03)
    if design.expected == RIGHT:  # So few runs show only errors that are far too small.
        assert covers.sum() >= stats.binom.ppf(CHANCE, n_runs, 0.95)


@pytest.mark.parametrize("design", ESTIMATED.values(), ids=ESTIMATED)
@pytest.mark.long
def test_no_bias_in_one_large_sample(design):
    with warnings.catch_warnings(action="ignore", category=ps.DataWarning):  # these depend on the sample's size
        estimate, lower, upper = design.analyse(one_large_sample(design))
    se = (upper - lower) / (2 * stats.norm.ppf(0.975))
    assert abs(estimate - design.truth) < stats.norm.isf(CHANCE / 2) * se


def test_oakes_test_has_no_heavy_tail_with_few_double_events():
    design = DESIGNS["F2"]
    p = np.array([design.analyse(design.sample(np.random.default_rng([SEED, run]))).p_value for run in range(100)])
    for level in (0.001, 0.05):
        assert (p < level).sum() <= stats.binom.isf(CHANCE, len(p), level)
