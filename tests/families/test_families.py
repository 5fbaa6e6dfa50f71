"""The families against R's copula."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pairsurv.families._lookup import get_family

pytestmark = pytest.mark.r_packages("copula")

PARAMETERS = {
    "clayton": [-0.8, -0.3, 0.01, 2, 38],
    "gumbel": [1.01, 2, 20],
    "frank": [-20, -2, 0.05, 5, 20],
    "normal": [-0.9, 0.01, 0.5, 0.997],
    "joe": [1.01, 2, 10],
    "plackett": [0.05, 0.9, 4, 100],
}
GRID = np.array(list(itertools.product([0.001, 0.2, 0.6, 0.99], [0.01, 0.45, 0.9])))
EACH = """
    make <- getExportedValue("copula", paste0(name, "Copula"))
    each <- function(f) sapply(thetas, function(theta) f(make(theta), theta))
    integral <- function(f, from, to) integrate(f, from, to, rel.tol = 1e-10)$value
    square <- function(f) 2 * integral(Vectorize(function(u) integral(function(v) f(u, v), 0, u)), 0, 1)
"""


@pytest.mark.parametrize("name", PARAMETERS)
def test_distribution_conditional_and_density(r, name):
    # cCopula lacks Plackett's family, and gives NaN for a negative Clayton.
    code = """
        conditional <- function(cop, theta) {
            if (name == "plackett") return(copula:::dCdu(cop, grid)[, 1])
            if (name != "clayton" || theta > 0) return(copula::cCopula(grid, cop)[, 2])
            apply(grid, 1, function(x) numDeriv::grad(
                function(u) copula::pCopula(c(u, x[2]), cop), x[1], method.args = list(d = 2e-3)))
        }
        list(distribution = each(function(cop, ...) copula::pCopula(grid, cop)),
             conditional = each(conditional),
             density = each(function(cop, ...) copula::dCopula(grid, cop)))
    """
    expected = r(f"forms/{name}", EACH + code, name=name, thetas=PARAMETERS[name], grid=GRID)
    a, b = -np.log(GRID.T)[:, :, None]
    for form in ("distribution", "conditional", "density"):
        result = getattr(get_family(name), f"log_{form}")(a, b, PARAMETERS[name])
        assert_allclose(np.exp(result.value), expected[form], rtol=1e-9, atol=1e-9, err_msg=form)


@pytest.mark.parametrize("name", PARAMETERS)
def test_tau(r, name):
    code = "each(function(cop, ...) copula::tau(cop))"
    expected = r(f"tau/{name}", EACH + code, name=name, thetas=PARAMETERS[name])
    # For Plackett's family R reads tau off a fitted spline. The next test has R integrate it.
    tolerance = 1e-3 if name == "plackett" else 1e-12
    assert_allclose(get_family(name).tau(PARAMETERS[name]), expected, rtol=0, atol=tolerance)


def test_tau_of_plackett_by_integration(r):
    code = """each(function(cop, ...) 4 * square(function(u, v)
        copula::pCopula(cbind(u, v), cop) * copula::dCopula(cbind(u, v), cop)) - 1)"""
    thetas = PARAMETERS["plackett"]
    expected = r("tau/plackett/integrated", EACH + code, name="plackett", thetas=thetas)
    assert_allclose(get_family("plackett").tau(thetas), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", PARAMETERS)
def test_spearman(r, name):
    # R's rho is a fitted spline for Clayton's and Gumbel's families, and missing for Joe's.
    if name in ("clayton", "gumbel", "joe"):
        thetas = [2, -0.3] if name == "clayton" else [2]
        code = "each(function(cop, ...) 12 * square(function(u, v) copula::pCopula(cbind(u, v), cop)) - 3)"
    else:
        thetas, code = PARAMETERS[name], "each(function(cop, ...) copula::rho(cop))"
    expected = r(f"rho/{name}", EACH + code, name=name, thetas=thetas)
    assert_allclose(get_family(name).spearman(thetas), expected, rtol=0, atol=1e-9)
