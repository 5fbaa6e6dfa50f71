import itertools

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from pairsurv.numerics import _jet as jet
from pairsurv.numerics._jet import Jet

PAIRS = [("x", "x"), ("x", "y"), ("y", "y")]
SIGNED = [-300.0, -30.0, -2.01, -1.99, -1e-3, -1e-9, 1e-9, 0.3, 1.99, 2.01, 30.0, 300.0]
POSITIVE = [1e-12, 0.3, 0.69, 0.7, 30.0, 300.0]
FUNCTIONS = {
    "exp": (mp.exp, SIGNED),
    "expm1": (mp.expm1, SIGNED),
    "log": (mp.log, POSITIVE),
    "log1p": (mp.log1p, POSITIVE),
    "sqrt": (mp.sqrt, POSITIVE),
    "log1pexp": (lambda x: mp.log1p(mp.exp(x)), SIGNED),
    "log1mexp": (lambda x: mp.log1p(-mp.exp(-x)), POSITIVE),
    "log_exprel": (lambda x: mp.log(mp.expm1(x) / x), SIGNED),
}


def variables(x, y, pairs=PAIRS):
    return Jet.variable("x", np.array(x), pairs), Jet.variable("y", np.array(y), pairs)


def assert_matches(result, function, x, y):
    for order in itertools.product(range(3), repeat=2):
        if sum(order) <= 2:
            names = "x" * order[0] + "y" * order[1]
            with mp.workdps(40):
                expected = [float(mp.diff(function, point, order)) for point in zip(x, y, strict=True)]
            assert_allclose(result.d(*names) if names else result.value, expected, rtol=1e-12, err_msg=names)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions(name):
    literal, points = FUNCTIONS[name]
    with np.errstate(all="ignore"):
        result = getattr(jet, name)(Jet.variable("x", np.array(points), PAIRS))
    with mp.workdps(200):
        expected = np.array([[float(x) for x in mp.diffs(literal, point, 2)] for point in points]).T
    # log_exprel is only ever added to other logs, so its value needs no relative accuracy near 0.
    assert_allclose(result.value, expected[0], rtol=1e-14, atol=3e-16 * (name == "log_exprel"))
    assert_allclose([result.d("x"), result.d("x", "x")], expected[1:], rtol=1e-13)


def test_log_exprel_at_zero():
    result = jet.log_exprel(Jet.variable("x", np.zeros(1), PAIRS))
    assert_allclose([result.value, result.d("x"), result.d("x", "x")], [[0], [1 / 2], [1 / 12]], rtol=1e-15)


def test_arithmetic():
    def formula(x, y):
        return (2 - x * y) / (x + 3 * y * y) - 1 / x + (-y) * (x - 0.5) / 7 + (1 + x) * x

    x, y = [0.3, -2.0], [1.7, 0.4]
    assert_matches(formula(*variables(x, y)), formula, x, y)


def test_logaddexp_survives_overflow():
    x, y = [0.3, -2.0, 40.0], [1.7, 0.4, 39.99]
    first, second = variables(x, y)
    result = jet.logaddexp(first * second, second * second)
    assert_matches(result, lambda x, y: mp.log(mp.exp(x * y) + mp.exp(y * y)), x, y)


def test_where_ignores_the_other_branch():
    x, y = [-1.0, 2.0], [3.0, 0.5]
    first, second = variables(x, y)
    with np.errstate(all="ignore"):
        result = jet.where(first.value > 0, jet.sqrt(first) * second, second * second * first)
    assert_matches(result, lambda x, y: mp.sqrt(x) * y if x > 0 else y * y * x, x, y)


def test_compose():
    x, y = [0.3, -2.0], [1.7, 0.4]
    first, second = variables(x, y)
    p, q = first * second, first + jet.exp(second)
    hessian = {(0, 0): 2 * q.value, (0, 1): 2 * p.value, (1, 1): np.zeros(2)}
    gradient = 2 * p.value * q.value, p.value**2
    result = jet.compose(p.value**2 * q.value, (p, q), gradient, lambda k, m: hessian[k, m])
    assert_matches(result, lambda x, y: (x * y) ** 2 * (x + mp.exp(y)), x, y)


def test_only_the_listed_second_derivatives_are_carried():
    x, y = variables([2.0], [3.0], [("x", "y")])
    result = np.array([5.0]) * x * x * y
    assert result.d("y", "x") == 20
    with pytest.raises(KeyError):
        result.d("x", "x")
