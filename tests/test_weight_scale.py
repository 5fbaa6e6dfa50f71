"""The scale of sampling weights changes no test and no interval."""

import numpy as np
import pytest

import pairsurv as ps


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    pairs = ps.simulate.copula(800, "clayton", tau=0.3, censoring=2.0, seed=1)
    return pairs.assign(w=rng.uniform(0.5, 1.5, 800), z=rng.normal(size=800), g=rng.integers(2, size=800))


@pytest.mark.parametrize("scale", [1e-3, 1e3])
@pytest.mark.parametrize("family", ["clayton", "bb1"])
def test_the_checks_of_a_family(data, family, scale):
    def p_values(weights):
        fit = ps.survcopula("Surv2(x1, d1, x2, d2) ~ 1", data, family, weights=weights)
        return [fit.test_fit().p_value, *fit.tidy().p_value, fit.glance()["aic"].item()]

    np.testing.assert_allclose(p_values(scale * data.w), p_values(data.w), rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_a_cox_curve_warns_where_the_errors_of_r_depend_on_the_scale(data, scale):
    plain = ps.coxph("Surv(x1, d1) ~ z + g", data, weights=data.w)
    scaled = ps.coxph("Surv(x1, d1) ~ z + g", data, weights=scale * data.w)
    assert plain.predict(0.5).se[0] == pytest.approx(plain.predict(0.5, robust=True).se[0], rel=0.1)
    assert scaled.predict(0.5, robust=True).se[0] == pytest.approx(plain.predict(0.5, robust=True).se[0])
    for method in (scaled.predict, scaled.quantile):
        with pytest.warns(ps.DataWarning, match="read the weights as counts"):
            method(0.5)
