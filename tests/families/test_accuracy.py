"""Values and derivatives against the textbook forms in high precision.

The tests compare the logs of the copula, its conditional, its density and its cross-ratio. For the first six families
the grid has u and v from 1e-12 to 1 - 1e-12, and tau from -0.95 to 0.95, with 0, 1e-9 and ±1e-4. An error is absolute
below 1 and relative above. With a = -log u and b = -log v, a derivative is taken per unit of log a where a < 1,
likewise for b, and per unit of the link (of theta for ``gumbel`` and ``joe``). The largest errors in the value, the
first derivatives and the second derivatives are:

- ``clayton``: 5e-15; 2e-13; 4e-9.
- ``gumbel``, ``frank``, ``joe``, ``plackett``: 1e-14; 6e-15; 9e-14.
- ``normal``, tau from -0.3 up: 8e-13; 7e-12; 2e-10.
- ``normal``, tau -0.95, but for the cross-ratio: 6e-15; 3e-12; 2e-7.
- ``normal``, tau -0.95, the cross-ratio: 6e-12; 9e-9; 3e-4.

The last two rows are set by u = v = 1e-12, where log C is about -16,000.

Other tests hold the distribution, conditional and density to 1e-9 of R's ``copula`` 1.1-6, and tau to 1e-12. That
package reads Plackett's tau, and Clayton's and Gumbel's Spearman's rho, off fitted splines, which differ from the
integrals by up to 4e-4 and 2e-3 at the parameters tested. Those, and Joe's rho, are held to 1e-9 of R's ``integrate``
instead.

For ``bb1``, ``amh`` and the rotations, the tests reach to within about 1e-7 of each corner of the square. They hold the
values to 1e-10, and the first and second derivatives to 1e-8 and 1e-6. Those that R's ``copula`` has are held to 1e-8
of it.
"""

import itertools

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pairsurv.families._clayton import JointHazard, second_hazard
from pairsurv.families._lookup import USUAL
from pairsurv.numerics._bivariate_normal import log_bivariate_normal
from tests.reference import copulas

FORMS = "log_distribution", "log_conditional", "log_density", "log_cross_ratio"
# From u = 1 - 1e-12 to u = 1e-12.
POINTS = list(itertools.product([1e-12, 0.02, 0.72, 27.7], [1e-12, 0.69, 3.0, 27.7]))
CASES = [
    (name, tau)
    for name, family in USUAL.items()
    for tau in (0, 1e-9, 1e-4, 0.5, 0.95, -1e-4, -0.3, -0.95)
    if tau >= 0 or not family.independence_is_edge
]


def errors(name, tau):
    """The largest error of each form, by order of derivative: relative above 1 and absolute below.

    Derivatives are in units that suit the variable: a small hazard's own size, and the link's slope
    where it shrinks towards an open end of the range.
    """
    family = USUAL[name]
    theta = float(family.from_tau(tau)[0])
    unit = (
        1.0 if family.independence_is_edge else family.parameters[0].link.inverse(family.parameters[0].link(theta))[1]
    )
    worst = np.zeros((len(FORMS), 3))
    for a, b in POINTS:
        expected = copulas.all_derivatives(name, a, b, theta)
        results = [getattr(family, form)(a, b, theta, "all") for form in FORMS]
        if expected is None:
            assert [x.value for x in results[:3]] == [-np.inf] * 3
            continue
        for key, values in expected.items():
            scale = np.prod([{"a": min(a, 1), "b": min(b, 1), "parameter": unit}[x] for x in key])
            got = np.array([x.d(*key) if key else x.value for x in results])
            error = np.abs(got - values) * scale / np.maximum(1, np.abs(values) * scale)
            worst[:, len(key)] = np.maximum(worst[:, len(key)], error)
    return worst


@pytest.mark.parametrize(("name", "tau"), CASES)
@pytest.mark.long
def test_values_and_derivatives(name, tau):
    limits = np.tile([1e-12, 1e-11, 1e-8], (len(FORMS), 1))
    if (name, tau) == ("normal", -0.95):
        # At u = v = 1e-12, log C is -16000. Its rounding, 2e-12, is the relative error of its gradient, whose
        # square is 3e4 times the curvature. The cross-ratio is then what is left when the forms cancel.
        limits[0], limits[3] = [1e-12, 1e-11, 1e-6], [1e-11, 1e-7, 1e-3]
    np.testing.assert_array_less(errors(name, tau), limits)


@pytest.mark.parametrize("rho", [-0.9999, -0.9, -0.3, 0.0, 0.6, 0.9999])
def test_bivariate_normal_has_relative_accuracy(rho):
    # Both sides of each change of method, the axes, and a tail that underflows.
    points = [
        (0, 0),
        (0, -2.6),
        (0, 1),
        (-2.4, -2.4),
        (-7.9, -5),
        (-8.1, -5),
        (-7, 7.01),
        (-3, 2),
        (0.1, 0.2),
    ]
    points += [(-39, -23), (-1e-3, -2.49), (5, 6)]
    expected = [float(mp.log(copulas.normal_quadrant(x, y, rho))) for x, y in points]
    x, y = np.array(points, dtype=float).T
    assert_allclose(log_bivariate_normal(x, y, np.array(rho)), expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("alpha", [-0.97, -0.4, -3e-4, -1e-9, 0.0, 3e-5, 4e-5, 9.9e-4, 1.01e-3, 2.0, 38.0])
def test_clayton_kernel(alpha):
    def joint_hazard(a, b, alpha):
        joint = copulas.clayton(mp.exp(-a), mp.exp(-b), alpha)
        return mp.matrix([-mp.log(joint)]) if joint else None

    for a, b in POINTS:
        with mp.workdps(150):
            point = mp.mpf(a), mp.mpf(b), alpha + mp.mpf(10) ** -30
            expected = copulas.derivatives(joint_hazard, point, [mp.mpf(10) ** -25] * 3)
        joint = JointHazard(np.array([a]), np.array([b]), alpha)
        if expected is None:
            assert joint.value == np.inf
            assert joint.d_alpha_alpha.shape == (1,)  # meaningless, but read without a warning
            continue
        for key, value in expected.items():
            attribute = "_".join(("d", *key)).replace("parameter", "alpha") if key else "value"
            tolerance = [1e-14, 1e-11, 1e-8][len(key)]
            assert_allclose(getattr(joint, attribute), value, rtol=tolerance, atol=tolerance * bool(key))


@pytest.mark.parametrize("alpha", [-0.97, -0.4, -1e-9, 0.0, 1e-9, 2.0, 38.0])
def test_clayton_second_hazard(alpha):
    with mp.workdps(100):
        exact = alpha + mp.mpf(10) ** -40
        expected = [float(mp.log1p(mp.exp(exact * a) * mp.expm1(exact * g)) / exact) for a, g in POINTS]
    assert_allclose(second_hazard(*np.array(POINTS).T, alpha), expected, rtol=1e-12)


def _frank_tau(theta):
    return 1 - 4 / theta * (1 - mp.quad(lambda t: t / mp.expm1(t), [0, theta]) / theta)


def _joe_tau(theta):
    return 1 + 2 / (2 - theta) * (mp.digamma(2) - mp.digamma(2 / theta + 1))


@pytest.mark.parametrize(
    ("name", "literal", "thetas"),
    [
        ("frank", _frank_tau, [-400, -5, 1e-8, 0.5, 78, 400]),
        ("joe", _joe_tau, [1, 1 + 1e-8, 2, 2.1, 39, 200]),
    ],
)
def test_tau_and_its_slope(name, literal, thetas):
    with mp.workdps(60):
        step = mp.mpf(10) ** -15
        above, below = (np.array([literal(x + move) for x in thetas]) for move in (step, -step))
        tau, slope = ((above + below) / 2).astype(float), ((above - below) / (2 * step)).astype(float)
    assert_allclose(USUAL[name].tau(thetas), tau, rtol=0, atol=1e-13)
    assert_allclose(USUAL[name]._tau(np.array(thetas, dtype=float))[1], slope, rtol=1e-10)


def _graded_rule():
    """Gauss's rule on (0, 1), in panels that halve towards both ends."""
    edges = 0.5 ** np.arange(30, 0, -1)
    edges = np.concatenate([[0], edges, 1 - edges[-2::-1], [1]])
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


@pytest.mark.parametrize("name", USUAL)
@pytest.mark.parametrize("tau", [0.01, 0.95])
def test_tau_and_rho_are_their_defining_integrals(name, tau):
    family = USUAL[name]
    theta = family.from_tau(tau)[0]
    nodes, weights = _graded_rule()
    a = -np.log(nodes)[:, None]
    b = a - np.log(nodes)

    def integral(log_integrand):
        return 2 * (weights * nodes) @ np.exp(log_integrand) @ weights  # twice the triangle v < u

    conditionals = family.log_conditional(a, b, theta).value + family.log_conditional(b, a, theta).value
    assert_allclose(1 - 4 * integral(conditionals), tau, rtol=0, atol=1e-9)
    rho = 12 * integral(family.log_distribution(a, b, theta).value) - 3
    assert_allclose(family.spearman(theta), rho, rtol=0, atol=1e-9)


def test_spearman_of_clayton_where_the_support_ends():
    # At -1/2 the copula is (sqrt(u) + sqrt(v) - 1)^2, whose integral is 19/90.
    assert_allclose(USUAL["clayton"].spearman(-0.5), -7 / 15, rtol=1e-12)
    assert_allclose(USUAL["clayton"].spearman(-1 + 1e-12), -1, rtol=1e-10)
