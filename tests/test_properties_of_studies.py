"""The rules of ``test_properties.py``, for the calls that need a study of their own kind."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pairsurv as ps

TERMINAL = "Surv2(x1, d1, x2, d2, terminal=2)"


def with_columns(data):
    rng = np.random.default_rng(0)
    n = len(data)
    return data.assign(z=rng.normal(size=n), share=rng.uniform(0.5, 1.5, n), count=rng.integers(1, 4, n))


def patients():
    return with_columns(ps.simulate.illness_death(300, frailty=0.5, censoring=stats.uniform(1, 4), seed=1))


def twins():
    return with_columns(ps.simulate.twins(1500, risk=0.3, censoring=stats.uniform(60, 60), seed=1))


def illness_death(data, right="z", **options):
    return ps.illness_death(f"{TERMINAL} ~ {right}", data, ties="breslow", **options)


def frailty(data, right="z", **options):
    return illness_death(data, right, dist="weibull", frailty=True, **options)


def liability(data, right="z", **options):
    formula = f"Surv2(x1, d1, x2, d2) ~ {right}"
    return ps.liability(formula, data, 85, relatives=ps.Twins("zygosity"), components="AE", **options)


BY_RANKS = [(illness_death, patients), (liability, twins)]
each_call = pytest.mark.parametrize(("call", "make"), [*BY_RANKS, (frailty, patients)])


def assert_same(fit, expected):
    assert np.isfinite(expected.se()).all()
    assert_allclose([fit.coef(), fit.se()], [expected.coef(), expected.se()], rtol=1e-5)


@each_call
def test_row_order(call, make):
    data = make()
    assert_same(call(data.sample(frac=1, random_state=0), weights="share"), call(data, weights="share"))


@each_call
def test_the_scale_of_sampling_weights(call, make):
    data = make()
    plain = call(data, weights="share")
    for scale in (1e-6, 1e9):
        scaled = call(data, weights=scale * data["share"], weight_type="sampling")
        assert_same(scaled, plain)
        assert_allclose(scaled.confint(), plain.confint(), rtol=1e-4)


@each_call
def test_whole_weights_are_repeated_rows(call, make):
    data = make()
    assert_same(call(data, weights="count"), call(data.loc[data.index.repeat(data["count"])]))


@each_call
def test_a_subset_is_its_rows(call, make):
    data = make()
    assert_same(call(data, subset="z > -1"), call(data[data["z"] > -1]))


@pytest.mark.parametrize(("call", "make"), BY_RANKS)
def test_moving_an_extreme_time_further(call, make):
    near, far = make(), make()
    last = near["x1"].idxmax()
    near.loc[last, ["x1", "x2"]] = 500.0
    far.loc[last, ["x1", "x2"]] = 999999999.0
    assert_same(call(far), call(near))


@each_call
def test_scaling_a_covariate(call, make):
    data = make()
    plain = call(data)
    for change in ("z * 1e6", "z / 1e6"):
        changed = call(data, f"I({change})")
        assert_allclose(changed.coef() / changed.se(), plain.coef() / plain.se(), rtol=1e-5)
