import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pairsurv as ps
from pairsurv.inference._hypotheses import parse_hypothesis
from tests.support import rows

NAMES = ["a", "a:b", "[0, 1.5)", "I(a - 1)"]
FIT = ps.coxph("Surv(time, status) ~ age + arm", rows())


@pytest.mark.parametrize(
    ("text", "contrasts", "null"),
    [
        ("a", [[1, 0, 0, 0]], [0]),
        ("a = a:b, [0,1.5) == 2", [[1, -1, 0, 0], [0, 0, 1, 0]], [0, 2]),
        ("`a` = `[0, 1.5)` = I(a - 1)", [[1, 0, -1, 0], [0, 0, 1, -1]], [0, 0]),
        ("-2 * a + 1 = 0.5*I(a - 1) - 1e-1", [[-2, 0, 0, -0.5]], [-1.1]),
    ],
)
def test_text_becomes_contrasts(text, contrasts, null):
    parsed = parse_hypothesis(text, NAMES)
    assert_array_equal(parsed[0], contrasts)
    assert_allclose(parsed[1], null)


def test_one_constraint_is_the_square_of_z():
    test = FIT.wald("age = 0.01")
    assert_allclose(test.statistic, ((FIT.coef()["age"] - 0.01) / FIT.se()["age"]) ** 2)
    assert_allclose(FIT.wald([1, 0, 0], 0.01).p_value, test.p_value)
    assert_allclose(FIT.wald("age").tidy()["p_value"][0], FIT.tidy()["p_value"][0])


def test_implied_constraints_add_no_degree_of_freedom():
    implied = FIT.wald("age = armlow, armlow = armhigh, age = armhigh")
    assert implied.df == 2
    assert_allclose(implied.statistic, FIT.wald("age = armlow = armhigh").statistic)


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("agee = 0", "Did you mean 'age'"),
        ("age * armlow = 0", "cannot be read"),
        ("age =", "cannot be read"),
        ("", "cannot be read"),
        ("age = 0, age = 1", "contradicts"),
        ("age = age", "empty"),
        (np.eye(2), "3 columns"),
    ],
)
def test_refusals(hypothesis, message):
    with pytest.raises(ps.ArgumentError, match=message):
        FIT.wald(hypothesis)
