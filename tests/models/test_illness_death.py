"""The illness-death model against its equations, published fits, and differences in the weights."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import pairsurv as ps
from tests.reference.illness_death import Weibulls
from tests.support import assert_influence, past_follow_up, weight_derivative

EXACT = "Surv2(x1, d1, x2, d2, terminal=2)"
SCANS = 'Surv2(l1, r1, l2, r2, type="interval2", terminal=2)'
LATE = "Surv2(x1, d1, x2, d2, terminal=2, entry1=entry)"
ARMS = pd.DataFrame({"arm": [0, 1], "z": [0.3, -0.5], "site": "a"})

pytestmark = pytest.mark.filterwarnings("ignore:The hazard of death after the illness depends")


def trial(n=150, seed=0, grid=None, **options):
    rng = np.random.default_rng(seed)
    covariates = {
        "arm": np.arange(n) % 2,
        "z": rng.normal(size=n),
        "site": rng.choice(["a", "b"], n),
        "centre": rng.integers(40, size=n),
        "count": rng.integers(1, 4, n),
        "share": rng.uniform(0.5, 2, n),
    }
    options = {"rates": (0.8, 0.4, 1.0), "shapes": (1.3, 1.0, 0.8), "visits": 0.4} | options
    coef = [{"arm": -0.5, "z": 0.3}, {"z": 0.2}, {"arm": 0.3}]
    data = ps.simulate.illness_death(
        n, covariates=covariates, coef=coef, censoring=stats.uniform(1, 3), seed=rng, **options
    )
    if grid:
        data[["x1", "x2"]] = np.ceil(data[["x1", "x2"]] / grid) * grid
    return data.assign(entry=data["x1"] * rng.uniform(-1, 0.5, n).clip(0))


def literal(fit, arm):
    """The reference model at a fit's estimates, which are read from the public results of its transitions."""
    tables = [transition.coef() for transition in fit.transitions]
    scales = [np.exp(table["(Intercept)"] + arm * table["arm"]) for table in tables]
    shapes = [np.exp(-table["Log(scale)"]) for table in tables]
    return Weibulls(scales, shapes, fit.clock == "reset", fit.coef().get("frailty variance", 0.0))


@pytest.mark.parametrize(
    ("clock", "with_frailty", "without", "log_variance", "effects"),
    [
        ("forward", -2016.261, -2090.205, (1.7681, 0.1030), [-0.7537, -0.2740, -0.0349]),
        ("reset", -2010.98, -2101.347, (1.2515, 0.1105), [-0.7375, -0.2568, 0.1884]),
    ],
)
def test_frailty_fits_equal_those_of_semicomprisks(clock, with_frailty, without, log_variance, effects):
    """The values are from FreqID_HReg of SemiCompRisks 3.4."""
    colon = ps.datasets.load("colon").query("d1 == 0 or x1 < x2")
    formula = 'Surv2(x1 / 365.25, d1, x2 / 365.25, d2, terminal=2) ~ I(rx == "Lev+5FU") + node4'
    fit = ps.illness_death(formula, colon, clock, "weibull", frailty=True)
    assert fit.glance()["log_lik"].item() == pytest.approx(with_frailty, abs=5e-3)
    assert ps.illness_death(formula, colon, clock, "weibull").glance()["log_lik"].item() == pytest.approx(
        without, abs=1e-3
    )
    variance = fit.coef().iloc[-1]
    np.testing.assert_allclose([np.log(variance), fit.se().iloc[-1] / variance], log_variance, atol=2e-4)
    np.testing.assert_allclose(fit.coef().filter(like="5FU"), effects, atol=2e-4)
    assert fit.frailty_test().statistic == pytest.approx(2 * (with_frailty - without), abs=0.02)
    assert fit.frailty_test().p_value == pytest.approx(
        stats.chi2.sf(fit.frailty_test().statistic, 1) / 2, rel=1e-9, abs=0
    )
    assert "conditional" in str(fit)


@pytest.mark.parametrize("clock", ["forward", "reset"])
@pytest.mark.parametrize("frailty", [False, True])
def test_the_likelihood_of_scans_and_its_predictions_are_the_literal_ones(clock, frailty):
    data = trial(200, clock=clock, frailty=float(frailty), rates=(0.8, 0.8, 0.6), shapes=(0.8, 1.0, 0.8))
    data["entry"] = data["l1"] * (data.index % 3 == 0) / 2
    exact = (data.index % 5 == 0) & (data["r1"] < np.inf)
    data.loc[exact, "l1"] = data.loc[exact, "r1"] = data.loc[exact, "x1"]
    fit = ps.illness_death(f"{SCANS[:-1]}, entry1=entry) ~ arm", data, clock, "weibull", frailty)
    assert not frailty or fit.coef().iloc[-1] > 0
    models = [literal(fit, arm) for arm in (0, 1)]
    terms = [models[x.arm].likelihood(x.l1, x.r1, x.x2, x.d2, x.entry) for x in data.itertuples()]
    assert fit.glance()["log_lik"].item() == pytest.approx(np.log(terms).sum(), abs=1e-5)

    model = models[1]
    new = {"arm": [1]}
    expected = {
        "joint": model.joint(0.5, 1.5) / model.joint(0, 0.8),
        "given_event": model.ill_at(0.5, 1.5) / model.ill_at(0.5, 0.8),
        "given_survival": model.joint(0.5, 1.5) / model.joint(0.5, 0.8),
        "given_between": model.ill_between(0.5, 1, 1.5) / model.ill_between(0.5, 1, 0.8),
    }
    for type, value in expected.items():
        until = 1 if type == "given_between" else None
        assert fit.predict(0.5, 1.5, new, type, until=until, after=0.8)["estimate"].item() == pytest.approx(
            value, abs=1e-7
        )
    states = fit.states(1.5, new)["estimate"]
    np.testing.assert_allclose(states[:2], [model.healthy(1.5), model.ill_between(0, 1.5, 1.5)], atol=1e-7)
    alive = integrate.quad(lambda t: model.joint(0, t), 0, 2, epsabs=1e-6)[0]
    assert fit.time_in_states(2, new)["estimate"][:2].sum() == pytest.approx(alive, abs=1e-5)


def test_without_censoring_the_estimate_is_the_sample_itself():
    data = ps.simulate.illness_death(300, seed=1)
    data[["x1", "x2"]] = np.ceil(data[["x1", "x2"]] * 10) / 10
    fit = ps.illness_death(f"{EXACT} ~ 1", data)
    assert fit.glance()["n_same_day"].item() > 5
    for time in (0.3, 1.0, 2.0):
        shares = np.array(
            [(data["x1"] > time).mean(), data.eval("x1 <= @time < x2").mean(), (data["x2"] <= time).mean()]
        )
        states = fit.states(time)
        np.testing.assert_allclose(states["estimate"], shares, atol=1e-12)
        np.testing.assert_allclose(states["se"], np.sqrt(shares * (1 - shares) / 300), rtol=1e-9)
        np.testing.assert_allclose(fit.curves(time)["estimate"], shares.cumsum()[:2], atol=1e-12)
    assert fit.time_in_states(2)["estimate"][2] == pytest.approx(2 - data["x2"].clip(upper=2).mean())


@pytest.mark.parametrize("options", [{}, {"clock": "reset"}, {"dist": "weibull", "frailty": True}], ids=str)
def test_correlations_and_mean_times_are_those_of_a_large_sample(options):
    design = {"shapes": (1.3, 1, 0.8), "clock": options.get("clock", "forward"), "frailty": float("dist" in options)}
    data = ps.simulate.illness_death(6000, **design, censoring=2.0, seed=2)
    fit = ps.illness_death(f"{EXACT} ~ 1", data, **options)
    # Fit and sample differ by far less than either's error, since they come from the same patients.
    found = fit.correlation(2)
    sample = [stats.kendalltau(data["x1"], data["x2"])[0], data["x1"].corr(data["x2"])]
    assert (np.abs(found["estimate"] - sample) < 2 * found["se"]).all()
    assert (found["se"] < 0.012).all()
    assert fit.time_in_states(2)["estimate"][1] == pytest.approx((data["x2"] - data["x1"]).mean(), abs=0.008)


@past_follow_up
def test_pearsons_correlation_of_exponential_hazards_has_its_closed_form():
    fit = ps.illness_death(f"{EXACT} ~ 1", trial(), dist="exponential")
    to_ill, to_dead, after = (np.exp(-transition.coef().item()) for transition in fit.transitions)
    leave = to_ill + to_dead
    share = to_ill / leave
    expected = 1 / np.sqrt(1 + leave**2 * share * (2 - share) / after**2)
    assert fit.correlation(40)["estimate"][1] == pytest.approx(expected, abs=1e-3)


MODELS = {
    "aalen-johansen": (f"{LATE} ~ 1", {}, 0.05),
    "reset without terms": (f"{EXACT} ~ strata(site)", {"clock": "reset"}, 0.05),
    "cox": (f"{LATE} ~ arm + z + strata(site)", {}, 0.05),
    "time of illness": (f"{EXACT} ~ arm | 1 | z + log(x1)", {"clock": "reset", "ties": "breslow"}, 0.05),
    "lognormal": (f"{LATE} ~ arm | z | arm + x1", {"dist": "lognormal"}, None),
    "frailty": (f"{EXACT} ~ arm", {"dist": "weibull", "frailty": True, "clock": "reset"}, None),
    "scans": (f"{SCANS} ~ arm", {"dist": "spline", "df": 2}, None),
}


@pytest.mark.parametrize(("formula", "options", "grid"), MODELS.values(), ids=MODELS)
def test_every_influence_is_a_difference_in_the_weights(formula, options, grid, monkeypatch):
    """With two clusters of equal weight, an error is the size of the derivative along the weights of either."""
    monkeypatch.setattr("pairsurv.models.illness_death._estimator._measures._CELLS", 8)
    data = trial(grid=grid, frailty=1.0).assign(half=lambda x: x["centre"] % 2)

    def fit_with(weights, **more):
        return ps.illness_death(formula, data, weights=weights, weight_type="sampling", **options, **more)

    def results(fit):
        tables = [
            fit.states(0.9, ARMS),
            fit.time_in_states(1.5, ARMS),
            fit.time_in_states(1.5, ARMS, contrast=True),
            fit.correlation(1.5, ARMS[:1]),
            *(fit.predict(0.5, 1.4, ARMS, type, after=0.7) for type in ("joint", "given_event", "given_survival")),
            fit.predict(0.2, 0.8, ARMS, "given_between", until=1),
        ]
        return pd.concat(tables)

    weights = data["share"].to_numpy()
    if len(fit_with(weights).coef()):
        assert_influence(fit_with, weights, rtol=1e-5)
    direction = weights * data["half"].to_numpy()
    slope = weight_derivative(lambda w: results(fit_with(w, se="none"))["estimate"], weights, direction)
    found = results(fit_with(weights, cluster="half", se="influence"))["se"]
    np.testing.assert_allclose(found, np.sqrt(2) * np.abs(slope), rtol=1e-4, atol=1e-8)


@pytest.mark.filterwarnings("ignore:The model's .* on average")  # the repeated rows overstate the evidence
@pytest.mark.parametrize("options", [{"ties": "breslow"}, {"dist": "weibull"}], ids=str)
def test_counts_are_repeated_rows_and_the_unit_of_time_is_free(options):
    data = trial()
    fit = ps.illness_death(f"{EXACT} ~ arm", data, "reset", weights="count", **options)
    repeated = data.loc[data.index.repeat(data["count"])].sample(frac=1, random_state=0)
    days = repeated.assign(x1=pd.to_timedelta(repeated["x1"] * 365, "D"), x2=pd.to_timedelta(repeated["x2"] * 365, "D"))
    other = pickle.loads(pickle.dumps(ps.illness_death(f"{EXACT} ~ arm", days, "reset", **options)))
    pd.testing.assert_frame_equal(fit.tidy(), other.tidy(), rtol=1e-6)
    values = ["estimate", "se"]
    np.testing.assert_allclose(
        fit.states(1, ARMS)[values], other.states(pd.Timedelta(days=365), ARMS)[values], rtol=1e-6
    )


def test_an_adtte_table_needs_no_recoding():
    data = trial().assign(USUBJID=lambda x: [f"P{k}" for k in x.index])
    pfs = data.assign(PARAMCD="PFS", AVAL=data["x1"], CNSR=2 - 2 * (data["d1"] | data["d2"]))
    overall = data.assign(PARAMCD="OS", AVAL=data["x2"], CNSR=1 - data["d2"])
    others = overall.assign(PARAMCD="DOR")[::3]
    adtte = pd.concat([overall, others, pfs])[["USUBJID", "PARAMCD", "AVAL", "CNSR", "arm"]]
    wide = ps.pair(adtte, id="USUBJID", member="PARAMCD", order=["PFS", "OS"])
    fit = ps.illness_death("Surv2(AVAL1, CNSR1 == 0, AVAL2, CNSR2 == 0, terminal=2, composite=TRUE) ~ arm", wide)
    pd.testing.assert_frame_equal(fit.tidy(), ps.illness_death(f"{EXACT} ~ arm", data).tidy())
    undeclared = "Surv2(AVAL1, CNSR1 == 0, AVAL2, CNSR2 == 0, terminal=2) ~ 1"
    with pytest.raises(ps.FitError, match="add composite=TRUE"):
        ps.illness_death(undeclared, wide)
    wide.loc[wide.query("AVAL1 == AVAL2 and CNSR2 == 0").index[0], "CNSR1"] = 1
    with pytest.warns(ps.DataWarning, match="add composite=TRUE"):
        ps.illness_death(undeclared, wide)


def test_an_early_end_censors_cox_hazards_and_is_integrated_by_a_distribution():
    data = trial(3000, shapes=1.0)
    end = np.random.default_rng(1).exponential(2, len(data))
    early = data.assign(d1=data["d1"] * (data["x1"] <= end), x1=np.minimum(data["x1"], end))
    with pytest.warns(ps.DataWarning, match="deaths are not used"):
        fit = ps.illness_death(f"{EXACT} ~ 1", early, se="none")
    lost = end < data["x1"]
    assert fit.glance()["n_ended_early"].item() == lost.sum()
    cut = early.assign(x2=early["x2"].mask(lost, end), d2=early["d2"] * ~lost)
    np.testing.assert_allclose(fit.states(1)["estimate"], ps.illness_death(f"{EXACT} ~ 1", cut).states(1)["estimate"])
    smooth = ps.illness_death(f"{EXACT} ~ arm + z", early, dist="exponential")
    for transition, rate in zip(smooth.transitions, (0.8, 0.4, 1.0), strict=True):
        assert abs(transition.coef().iloc[0] + np.log(rate)) < 3 * transition.se().iloc[0]
    assert "allows for an unseen illness" in " ".join(str(smooth).split())


@pytest.mark.parametrize("dist", [None, "weibull"])
def test_the_markov_test_is_that_of_the_time_of_illness(dist):
    data = trial(600, clock="reset", shapes=(1, 1, 3))
    fit = ps.illness_death(f"{EXACT} ~ arm", data, dist=dist)
    larger = ps.illness_death(f"{EXACT} ~ arm | arm | arm + x1", data, dist=dist)
    assert fit.markov_test().statistic == pytest.approx(larger.tidy()["statistic"].iloc[-1] ** 2, rel=1e-3)
    assert larger.markov_test().statistic == pytest.approx(fit.markov_test().statistic, rel=1e-3)
    with pytest.warns(ps.DataWarning, match="depends on when the illness came"):
        fit.predict(0.5, 1, ARMS, "given_event")
    assert ps.illness_death(f"{EXACT} ~ arm", data, "reset", dist).markov_test().p_value > 0.005
    tests = larger.joint_test()
    assert tests["df"].to_dict() == {"arm": 3, "x1": 1, "GLOBAL": 4}
    by_name = larger.wald("healthy to ill: arm = 0, healthy to dead: arm = 0, ill to dead: arm = 0")
    assert tests["statistic"]["arm"] == pytest.approx(by_name.statistic)


def test_a_frailty_at_its_bound_leaves_the_fit_without_it():
    data = trial(300, shapes=2.0)  # these hazards rise, and a frailty makes constant ones fall
    fit = ps.illness_death(f"{EXACT} ~ arm", data, "reset", "exponential", True)
    plain = ps.illness_death(f"{EXACT} ~ arm", data, "reset", "exponential")
    np.testing.assert_allclose(fit.coef(), [*plain.coef(), 0], atol=1e-7)
    assert np.isnan(fit.se().iloc[-1])
    assert fit.frailty_test().p_value == 1


@pytest.mark.parametrize("dist", [None, "weibull"])
def test_the_bootstrap_and_the_plots(dist):
    fit = ps.illness_death(f"{EXACT} ~ arm", trial(300), dist=dist, se="bootstrap", n_boot=60, seed=0)
    np.testing.assert_allclose(fit.se(), ps.illness_death(f"{EXACT} ~ arm", trial(300), dist=dist).se(), rtol=0.3)
    for kind, row in (("pfs", 0), ("os", 1)):
        times, curve = fit.plot(kind).lines[2].get_data()
        assert curve[40] == pytest.approx(fit.curves(times[40], {"arm": [1]})["estimate"][row], abs=1e-6)
    assert len(fit.plot().collections) == 3


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv2(x1, d1, x2, d2) ~ 1", {}, "declared as terminal"),
        ("Surv2(x2, d2, x1, d1, terminal=1) ~ 1", {}, "illness first"),
        (f"{SCANS} ~ 1", {}, "Cox hazards cannot honour"),
        (f"{EXACT} ~ 1", {"frailty": True}, "needs parametric hazards"),
        (f"{EXACT} ~ arm | z", {}, "one right-hand side or three"),
        (f"{EXACT} ~ x1", {}, "part of the response"),
        (f"{EXACT} ~ 1 | 1 | x2", {}, "part of the response"),
        (f"{SCANS} ~ 1 | 1 | r1", {"dist": "weibull"}, "part of the response|infinite"),
        (f"{EXACT} ~ 1 | 1 | at_relapse", {}, "missing mainly"),
        (f"{EXACT} ~ 1", {"subset": "d1 == 1"}, "No patient goes from healthy to dead"),
        ("Surv2(x1, d1, x2, d2, terminal=2, entry2=x2 / 2) ~ 1", {}, "enter healthy"),
    ],
)
def test_refusals(formula, options, message):
    data = trial()
    with pytest.raises(ps.PairsurvError, match=message):
        ps.illness_death(formula, data.assign(at_relapse=data["z"].where(data["d1"] == 1)), **options)
