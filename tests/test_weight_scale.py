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
        return [fit.test_fit().p_value, *fit.tidy().p_value]

    np.testing.assert_allclose(p_values(scale * data.w), p_values(data.w), rtol=1e-6)
