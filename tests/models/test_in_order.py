"""survcopula for events that come in order: a first stage, composite times, gaps, scans, and predictions."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import pairsurv as ps
from tests.reference import parametric
from tests.reference.spmle import Literal
from tests.support import assert_influence
from validation import _in_order as draw
from validation.order import COMPOSITE, SCANS, SERIAL, TERMINAL

varying = pytest.mark.filterwarnings("ignore:The dependence changes with the covariates")


def coarse(table):
    """In half units, with each curve ending in a censoring."""
    table = draw.in_units(table, 0.5)
    times = {name: table[name].clip(upper=1.75) for name in ("x1", "x2")}
    return table.assign(
        d1=(table["d1"] == 1) & (table["x1"] <= 1.5), d2=(table["d2"] == 1) & (table["x2"] <= 1.5), **times
    )


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    return draw.trial(rng, 160, ratios=(0.6, 0.7)).assign(z=rng.normal(size=160), share=rng.uniform(0.5, 2, 160))


@pytest.fixture(scope="module")
def gaps():
    return draw.gaps(np.random.default_rng(0), 160)


def literal_of(table, **options):
    time, event = (table[[f"{stem}1", f"{stem}2"]].to_numpy().T for stem in "xd")
    covariates = np.eye(2)[:, None, :] * table["arm"].to_numpy()[:, None]
    baseline = np.repeat([[0], [1]], len(table), axis=1)
    return Literal("clayton", time, event, baseline, covariates, np.ones((len(table), 1)), **options)


def assert_second_stage(fit, literal, cox, which):
    """The literal likelihood, with this margin at its Cox fit, has its maximum where the fit says."""
    own = literal.owner == which
    hazards = -np.log(cox.predict(literal.knots[own], {"arm": [0]})["estimate"].to_numpy())
    held = np.r_[own, np.arange(2) == which, False]
    point = np.r_[np.full(len(own), -1.5), 0.0, 0.0, 0.5]
    point[held] = np.r_[np.log(np.diff(hazards, prepend=0)), cox.coef()]

    def loss(free):
        point[~held] = free
        return -literal.log_likelihood(point)

    found = optimize.minimize(loss, point[~held], jac="3-point")
    assert fit.method == "two-stage"
    assert_allclose(fit.glance()["log_lik"], -found.fun, rtol=1e-9)
    assert_allclose([fit.margins[1 - which].coef().item(), np.log1p(fit.coef().item())], found.x[-2:], atol=1e-5)
    pd.testing.assert_frame_equal(fit.margins[which].tidy(), cox.tidy())


def test_the_terminal_margin_is_fitted_first(trial):
    data = coarse(trial)
    fit = ps.survcopula(f"{TERMINAL} ~ arm", data)
    assert_second_stage(fit, literal_of(data, terminal=True), ps.coxph("Surv(x2, d2) ~ arm", data), 1)


def test_a_composite_time_hides_a_progression_in_the_unit_of_death(trial):
    data = coarse(trial)
    hidden = data["d2"] & (data["x1"] == data["x2"])
    assert (hidden & data["d1"]).sum() > 5
    known = data.assign(x1=data["x1"] - 0.01 * hidden, d1=data["d1"] & ~hidden)
    fit = ps.survcopula(f"{COMPOSITE} ~ arm", draw.as_pfs(data))
    assert_second_stage(fit, literal_of(known), ps.coxph("Surv(x2, d2) ~ arm", data), 1)
    assert "time to progression, and not of progression-free survival" in fit.summary().facts["Composite"]


def test_a_gap_that_never_began_says_nothing(gaps):
    data = coarse(gaps)
    data = data.assign(x2=data["x2"].where(data["d1"], 0.0), d2=data["d2"] & data["d1"])
    data.loc[data.index[data["d2"]][:4], "x2"] = 0.0  # second events on the day of the first
    fit = ps.survcopula(f"{SERIAL} ~ arm", data)
    known = data.assign(x2=data["x2"].where(data["d1"], -1.0))
    assert_second_stage(fit, literal_of(known), ps.coxph("Surv(x1, d1) ~ arm", data), 0)


def test_such_a_gap_may_be_missing_or_zero(gaps):
    fit = ps.survcopula(f"{SERIAL} ~ 1", gaps)
    assert fit.n == len(gaps) > len(gaps.dropna())
    assert_allclose(ps.survcopula(f"{SERIAL} ~ 1", gaps.fillna(0)).coef(), fit.coef(), rtol=1e-12)
    with pytest.raises(ps.DataError, match=r"has a length or an event in .* where the first is censored"):
        ps.survcopula(f"{SERIAL} ~ 1", gaps.fillna({"x2": 1.0}))
    with pytest.raises(ps.DataError, match="dose is missing mainly where x1 is censored"):
        ps.survcopula(f"{SERIAL} ~ 1 | dose", gaps.assign(dose=gaps["x2"] * 0 + gaps["arm"]))


@pytest.mark.parametrize("right", ["1", "z + strata(arm)"])
@pytest.mark.parametrize(("dist", "unit"), [(None, 1e-9), (None, 0.25), ("weibull", 1e-9)])
def test_the_influence_has_both_stages(trial, right, dist, unit):
    data = draw.in_units(trial, unit)

    def fit(weights):
        return ps.survcopula(f"{TERMINAL} ~ {right}", data, dist=dist, weights=weights)

    assert_influence(fit, data["share"], rtol=1e-5)
    if right != "1":
        assert_influence(lambda weights: fit(weights).margins[0], data["share"], rtol=1e-5)


def test_scans_are_intervals(trial):
    data = draw.at_scans(trial)
    fit = ps.survcopula(f"{SCANS} ~ 1", data, dist="weibull", method="mle")
    none = np.zeros((len(data), 0))
    exact = np.zeros(len(data), dtype=bool), data["d2"].to_numpy()

    def log_likelihood(point):
        first, second = (
            parametric.ends(
                "weibull",
                coef,
                none,
                data[f"l{k}"].to_numpy(),
                data[f"r{k}"].fillna(np.inf).to_numpy(),
                0 * data["x2"].to_numpy(),
            )
            for k, coef in ((1, point[:2]), (2, point[2:4]))
        )
        return parametric.pair_terms("clayton", point[4], first, second, exact).sum()

    point = np.concatenate([*(margin.coef() for margin in fit.margins), fit.coef()])
    parametric.assert_maximum(log_likelihood, point, fit.vcov().to_numpy(), fit.glance()["log_lik"].item(), False)
    with pytest.warns(ps.DataWarning, match="found at scans or visits"):
        ps.survcopula(f"{TERMINAL} ~ 1", data)
    with pytest.warns(ps.DataWarning, match="free of it up to the very time"):
        ps.survcopula(f"{SCANS} ~ 1", data.assign(l1=data["l1"].where(data["d1"], data["x2"])), dist="weibull")
    with pytest.raises(ps.DataError, match="needs exact times of l2"):
        ps.survcopula(f"{SCANS} ~ 1", data.assign(r2=data["r2"] + 0.1))


@varying
def test_colon_keeps_the_effect_on_death():
    colon = ps.datasets.load("colon").query("rx != 'Lev'")
    with pytest.warns(ps.DataWarning, match="The dependence changes with the covariates of the margins, 'rx'"):
        fit = ps.survcopula(f"{TERMINAL} ~ rx", colon)
    cox = ps.coxph("Surv(x2, d2) ~ rx", colon)
    pd.testing.assert_frame_equal(fit.margins[1].tidy(), cox.tidy())
    with pytest.warns(ps.DataWarning, match="The margin of x2 differs from its fit alone"):
        joint = ps.survcopula(f"{TERMINAL} ~ rx", colon, method="spmle")
    assert_allclose(np.exp([cox.coef().item(), joint.margins[1].coef().item()]), [0.69, 0.95], atol=0.005)
    assert joint.summary().tables["Cox margin of x2, fitted alone"]["coef"].item() == cox.coef().item()


@pytest.mark.filterwarnings("ignore::pairsurv.DataWarning")
def test_rotterdam_keeps_the_effects_on_death(live_r):
    fit = ps.survcopula("Surv2(rtime, recur, dtime, death, terminal=2) ~ chemo + age", ps.r.data("rotterdam"))
    code = "unname(coef(survival::coxph(survival::Surv(dtime, death) ~ chemo + age, survival::rotterdam)))"
    assert_allclose(fit.margins[1].coef(), live_r(code), rtol=1e-7)


@pytest.mark.parametrize("dist", [None, "weibull"])
def test_the_methods_of_a_joint_fit_still_work(trial, dist):
    fit = ps.survcopula(f"{TERMINAL} ~ arm", trial, dist=dist)
    assert fit.convergence()["converged"]
    assert_allclose(np.log1p(fit.confint(method="profile")), np.log1p(fit.confint()), atol=0.05)
    assert ps.compare_families(fit, ["clayton", "frank"]).loc["clayton", "parameter"] == fit.coef().item()
    small = ps.survcopula(f"{TERMINAL} ~ 1 | arm", trial, dist=dist)
    assert_allclose(ps.anova(small, fit).statistic, fit.margins[0].wald("arm = 0").statistic, rtol=1e-6)
    method = "mle" if dist else "spmle"
    joint = [ps.survcopula(f"{TERMINAL} ~ {right}", trial, method=method, dist=dist) for right in ("1 | arm", "arm")]
    assert_allclose(ps.anova(small, joint[1]).statistic, ps.anova(*joint).statistic, rtol=1e-6)
    assert ps.survcopula(f"{TERMINAL} ~ arm", trial, dist=dist, robust=False).se().item() == fit.se().item()


def test_dropout_after_relapse_harms_only_the_first_stage():
    data = draw.dropping_out(np.random.default_rng(0))
    with pytest.warns(ps.DataWarning, match="After the event x1, x2 is censored more often"):
        ps.survcopula(f"{TERMINAL} ~ 1", data)
    with pytest.warns(ps.DataWarning, match="changes the chance of dropping out"):
        survival = ps.survcopula(f"{TERMINAL} ~ 1", data, method="spmle").margins[1].predict(2).iloc[0]
    assert abs(survival["estimate"] - np.exp(-1.2)) < 3 * survival["se"]


def test_with_entry_the_fit_stays_joint(trial):
    data = trial.assign(entry=0.01 * trial["arm"]).query("x1 > entry")
    assert ps.survcopula("Surv2(x1, d1, x2, d2, terminal=2, entry1=entry, entry2=entry) ~ 1", data).method == "spmle"


def test_predictions_are_for_the_living(trial):
    fit = ps.survcopula(f"{TERMINAL} ~ 1", trial, dist="exponential")
    alpha = fit.coef().item()
    first, second = (np.exp(-margin.coef().item()) for margin in fit.margins)

    def joint(t1, t2):
        return draw.clayton_survival(first * t1, second * t2, alpha)

    def relapsing(t1, t2):
        return joint(t1, t2) ** (1 + alpha) * np.exp(alpha * first * t1)

    def between(t2):
        return integrate.quad(lambda t1: relapsing(t1, max(t1, t2)), 0.3, 0.9, points=[min(max(t2, 0.3), 0.9)])[0]

    def predicted(*times, **options):
        return fit.predict(*times, **options)["estimate"]

    assert_allclose(predicted(1, [0.5, 1.5], type="given_event"), [1, relapsing(1, 1.5) / relapsing(1, 1)])
    assert_allclose(predicted(1, 1.5, type="given_event", after=0.2), relapsing(1, 1.5) / relapsing(1, 1))
    assert_allclose(predicted(1, 1.5, type="given_survival"), joint(1, 1.5) / joint(1, 1))
    expected = [between(t2) / between(0) for t2 in (0.6, 1.5)]
    assert_allclose(predicted(0.3, [0.6, 1.5], type="given_between", until=0.9), expected, rtol=1e-3)
    median = fit.quantile(0.5, 1)["estimate"].item()
    assert_allclose(relapsing(1, median) / relapsing(1, 1), 0.5, rtol=1e-6)
    times, survival = fit.plot("conditional", t1=1).lines[0].get_data()
    assert (np.asarray(survival)[np.asarray(times) <= 1] == 1).all()
    plt.close()
    with pytest.warns(ps.DataWarning, match="may be one that never comes"):
        ps.survcopula("Surv2(x2, d2, x1, d1, terminal=1) ~ 1", trial).predict(1, 1.5, type="given_event")


@pytest.mark.parametrize("response", [TERMINAL, COMPOSITE, SERIAL])
def test_a_simulated_table_gives_its_model_back(trial, gaps, response):
    data = {TERMINAL: trial, COMPOSITE: draw.as_pfs(trial), SERIAL: gaps}[response]
    fit = ps.survcopula(f"{response} ~ 1", data, dist="weibull")
    again = ps.survcopula(f"{response} ~ 1", fit.simulate(4000, seed=1), dist="weibull")
    assert abs(again.coef() - fit.coef()).item() < 3 * again.se().item()
    steps = ps.survcopula(f"{response} ~ 1", data)
    assert ps.survcopula(f"{response} ~ 1", steps.simulate(seed=1)).n == len(data)


@pytest.mark.parametrize("call", [ps.kendall, ps.survfit2, ps.crossratio, ps.crossreg, ps.cuminc2])
def test_a_call_that_cannot_honour_a_declaration_refuses_it(trial, call):
    with pytest.raises(ps.FormulaError, match=r"cannot honour composite=TRUE.*survcopula"):
        call(f"{COMPOSITE} ~ 1", trial)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("composite=TRUE", "needs terminal="),
        ("terminal=2, composite=1", "must be TRUE or FALSE"),
        ("terminal=2, serial=TRUE", "cannot go with terminal="),
        ("serial=TRUE, entry2=x1", "cannot go with"),
    ],
)
def test_declarations_that_make_no_sense(trial, arguments, message):
    with pytest.raises(ps.FormulaError, match=message):
        ps.survcopula(f"Surv2(x1, d1, x2, d2, {arguments}) ~ 1", trial)


@pytest.mark.parametrize(("response", "which"), [(TERMINAL, 2), (COMPOSITE, 2), (SERIAL, 1)])
def test_r_agrees_with_the_first_stage(live_r, trial, gaps, response, which):
    data = {TERMINAL: trial, COMPOSITE: draw.as_pfs(trial), SERIAL: gaps}[response]
    comparison = ps.r.compare(ps.survcopula(f"{response} ~ arm", data))
    assert comparison.ok, comparison
    assert comparison.table.set_index("quantity")["verdict"].filter(like=f"margin {which}: coef").eq("agrees").any()
    assert ps.r.compare(ps.survcopula(f"{response} ~ arm", data, method="mle", dist="weibull")).ok
