"""One event that ends follow-up for the other member."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.reference import crossreg as reference
from tests.reference.spmle import Literal
from tests.support import PAIR, assert_influence
from validation._designs import relapse, rounded_up

TERMINAL = "Surv2(x1, d1, x2, d2, terminal=2)"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = rounded_up(relapse(rng, n=150), 0.5, 0.5).assign(z=np.arange(150) % 2, share=rng.uniform(0.5, 2, 150))
    late = {k: table[f"x{k}"] > 1.5 for k in "12"}  # so that each curve ends in a censoring
    return table.assign(
        **{f"x{k}": table[f"x{k}"].clip(upper=1.75) for k in "12"}, **{f"d{k}": table[f"d{k}"] & ~late[k] for k in "12"}
    )


@pytest.mark.parametrize("family", ["clayton", "gumbel"])
def test_the_joint_fit_maximises_the_half_cell_likelihood(data, family):
    time, event = (data[[f"{stem}1", f"{stem}2"]].to_numpy().T for stem in "xd")
    covariates = np.eye(2)[:, None, :] * data["z"].to_numpy()[:, None]
    literal = Literal(
        family, time, event, np.repeat([[0], [1]], 150, axis=1), covariates, np.ones((150, 1)), terminal=True
    )
    assert (literal.shared & event[0]).sum() > 5 < (literal.shared & ~event[0]).sum()
    point, value = literal.maximise()
    fit = ps.survcopula(f"{TERMINAL} ~ z", data, family, "spmle")
    assert fit.glance()["method"].item() == "spmle"
    assert_allclose(fit.glance()["log_lik"], value, rtol=1e-9)
    assert_allclose([margin.coef().item() for margin in fit.margins], point[-3:-1], atol=1e-5)
    errors = np.sqrt(np.diag(np.linalg.inv(literal.information(point))))
    assert_allclose([margin.se().item() for margin in fit.margins], errors[-3:-1], rtol=1e-4)


def test_crossreg_leaves_out_the_cells_with_equal_times(data):
    fit = ps.crossreg(f"{TERMINAL} ~ z", data)
    z = data["z"].to_numpy()
    # A term of their own takes those cells out of the estimating equations of the others.
    expected = reference.tied(data, lambda s, t, i: [s != t, (s != t) * z[i], s == t], z, np.ones(150))
    assert_allclose(fit.coef(), expected[:2], atol=1e-8)


@pytest.mark.parametrize("call", [ps.survcopula, ps.crossreg])
def test_influence_and_the_other_member(data, call):
    assert_influence(lambda w: call(f"{TERMINAL} ~ z", data, weights=w), data["share"], rtol=1e-5)
    fit, swapped = call(f"{TERMINAL} ~ z", data), call("Surv2(x2, d2, x1, d1, terminal=1) ~ z", data)
    assert_allclose([swapped.coef(), swapped.se()], [fit.coef(), fit.se()], rtol=1e-6)
    assert fit.summary().facts["Terminal"] == "the event of x2 ends follow-up for x1"
    with pytest.raises(ps.DataError, match=r"terminal=1 says .* x2 is later than it in \d+ row"):
        call("Surv2(x1, d1, x2, d2, terminal=1) ~ z", data)


def test_a_last_cell_that_nobody_outlasts():
    data = rounded_up(relapse(np.random.default_rng(0), n=100), 0.5, 0.5).query("x2 < 1.5 or (x2 == 1.5 and d2)")
    assert ps.survcopula(f"{TERMINAL} ~ 1", data).glance()["converged"].item()


@pytest.mark.parametrize("call", [ps.kendall, ps.survfit2, ps.crossratio, ps.survcopula])
def test_biased_calls_refuse_the_declaration_and_warn_without_it(data, call):
    options = {"method": "two-stage", "margins": "common"} if call is ps.survcopula else {}
    with pytest.raises(ps.PairsurvError, match=r"cannot honour (terminal=|events in).*(survcopula|spmle).*crossreg"):
        call(f"{TERMINAL} ~ 1", data, **options)
    odd = data.copy()
    odd.loc[odd["d2"].idxmax(), "x1"] = 9.0
    with pytest.warns(ps.DataWarning) as caught:
        fit = call(f"{PAIR} ~ 1", odd)
    assert "almost never followed past" in str(caught[0].message)
    assert str(caught[0].message) in fit.summary().notes


@pytest.mark.parametrize("value", ["3", "TRUE", '"x2"', "d2"])
def test_terminal_names_a_member(data, value):
    with pytest.raises(ps.FormulaError, match="terminal must be 1 or 2"):
        ps.crossreg(f"Surv2(x1, d1, x2, d2, terminal={value}) ~ 1", data)


def test_rotterdam_is_not_negative_in_silence(live_r):
    with pytest.warns(ps.DataWarning) as caught:
        fit = ps.kendall("Surv2(rtime, recur, dtime, death) ~ 1", ps.r.data("rotterdam"))
    assert "terminal=2" in str(caught[0].message)
    assert fit.coef().item() > 0
