"""Results that rest on times at which nobody was followed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.calls import each_call
from tests.support import PAIR
from validation._designs import seen, times


@pytest.fixture(scope="module")
def data():
    """Follow-up ends at 0.5 in group a and at 1.5 in group b."""
    g = np.arange(4000) % 2
    return seen(times(np.random.default_rng(0), 4000), 0.5 + g, g=np.array(["a", "b"])[g])


@each_call(lambda call: call.predicts)
def test_a_prediction_past_follow_up_warns(call, data):
    fit = call(data[:300], "1")
    call.predict(fit, t1=1.5, t2=1.5)
    message = r"1 result\(s\) have (t1|a time) past the end of follow-up, which is at 1.5"
    if call.function is ps.cuminc2:
        message = r"1 result\(s\) are past the end of follow-up.*ends at 1.5"
    with pytest.warns(ps.DataWarning, match=message):
        call.predict(fit, t1=[1.0, 1.6], t2=1.0)


def test_every_time_in_a_prediction_counts_and_each_stratum_has_its_own_end(data):
    fit = ps.survcopula(f"{PAIR} ~ strata(g)", data[:300])
    fit.predict(1.0, 1.0, {"g": "b"}, "given_between", until=np.inf)
    asked = {
        "t2": lambda: fit.predict(0.2, 1.0, {"g": "a"}),
        "until": lambda: fit.predict(0.2, 0.3, {"g": "a"}, "given_between", until=1.0),
        "after": lambda: fit.predict(0.2, 0.3, {"g": "a"}, after=1.0),
        "t1": lambda: fit.quantile(0.05, 1.0, {"g": "a"}),
    }
    for name, ask in asked.items():
        with pytest.warns(ps.DataWarning, match=f"have {name} past the end of follow-up, which is at 0.5"):
            ask()


def test_a_curve_at_zero_is_no_extrapolation():
    assert ps.survfit("Surv(t) ~ 1", {"t": [1, 2, 3]}).predict(9)["estimate"].item() == 0


def test_a_copulas_tau_says_how_much_is_extrapolated(data):
    fit = ps.survcopula(f"{PAIR} ~ strata(g)", data, dependence="g")
    with pytest.warns(ps.DataWarning, match="Up to ..% of Kendall's tau is extrapolation") as caught:
        table = fit.tau()
    end = np.array([0.5, 1.5])
    assert_allclose(table["extrapolated"], 2 * np.exp(-2 * end) - 1 / (2 * np.exp(2 * end) - 1), atol=0.02)
    assert str(caught[0].message) in fit.summary().notes
    assert_allclose(fit.tau({"g": "b"})["extrapolated"], table["extrapolated"][1])
