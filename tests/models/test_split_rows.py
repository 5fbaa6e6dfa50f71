"""survcopula with several rows for a member, and so with covariates that change with time."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.reference import parametric
from tests.reference.spmle import copula
from tests.support import assert_influence
from validation._families import switching
from validation._in_order import survivors

FORMULA = "Surv(start, stop, status) ~ treated + cluster(family)"
METHODS = [
    {},
    {"family": "frank"},
    {"method": "spmle"},
    {"dist": "weibull"},
    {"dist": "spline", "df": 3, "family": "frank"},
    {"dist": "weibull", "method": "two-stage"},
]


def cut_at_random(table, rng):
    """The same follow-up in more rows, which are then shuffled."""
    for _ in range(2):
        chosen = rng.uniform(size=len(table)) < 0.6
        cut = rng.uniform(table["start"], table["stop"])
        before = table.assign(stop=np.where(chosen, cut, table["stop"]), status=table["status"] & ~chosen)
        table = pd.concat([before, table.assign(start=cut)[chosen]], ignore_index=True)
    return table.sample(frac=1, random_state=0)


def results(fit):
    new = {"treated": [1]}
    tables = [fit.tidy(), fit.margins[0].tidy(), fit.predict(0.8, 0.8, new)]
    return np.concatenate([table.select_dtypes("number").to_numpy().ravel() for table in tables])


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("options", METHODS, ids=str)
def test_splitting_rows_changes_nothing(options, size):
    rng = np.random.default_rng(size)
    whole = switching(rng, 90, size).drop_duplicates("person", keep="last").assign(start=0.0)
    whole = whole.assign(treated=rng.integers(2, size=len(whole))).iloc[1:]
    plain = ps.survcopula("Surv(stop, status) ~ treated + cluster(family)", whole, **options)
    split = ps.survcopula(FORMULA, cut_at_random(whole, rng), id="person", **options)
    assert_allclose(results(split), results(plain), rtol=2e-5, atol=1e-8)
    assert_allclose(split.glance()[["log_lik", "aic"]], plain.glance()[["log_lik", "aic"]], rtol=1e-6)
    assert_allclose(split.test_fit().statistic, plain.test_fit().statistic, rtol=1e-4)


@pytest.mark.parametrize("dist", [None, "gompertz"])
def test_nor_does_it_under_delayed_entry(dist):
    rng = np.random.default_rng(0)
    whole = survivors(rng, 150, 3, entries=(20, 85)).rename(columns={"entry": "start", "time": "stop", "z": "treated"})
    whole["person"] = np.arange(len(whole))
    split = ps.survcopula(FORMULA, cut_at_random(whole, rng), id="person", dist=dist)
    plain = ps.survcopula(FORMULA, whole, dist=dist)
    assert_allclose(split.tidy().iloc[:, 1:], plain.tidy().iloc[:, 1:], rtol=2e-5)
    assert_allclose(split.margins[0].tidy().iloc[:, 1:], plain.margins[0].tidy().iloc[:, 1:], rtol=2e-5)


@pytest.fixture(scope="module")
def data():
    return switching(np.random.default_rng(0), 80)


def over_rows(data, baseline, effect):
    """Each member's cumulative hazard at its exit, and its last row."""
    parts = (baseline(data["stop"]) - baseline(data["start"])) * np.exp(effect * data["treated"])
    return parts.groupby(data["person"]).sum().to_numpy(), data.drop_duplicates("person", keep="last")


def test_the_parametric_likelihood_sums_the_hazard_over_the_rows(data):
    fit = ps.survcopula(FORMULA, data, id="person", dist="gompertz")

    def log_likelihood(point):
        level, effect, shape, theta = point
        hazard, last = over_rows(data, lambda t: np.exp(level) * np.expm1(shape * t) / shape, effect)
        event = last["status"].to_numpy()
        rate = np.exp(level + shape * last["stop"] + effect * last["treated"]).to_numpy()
        ends = np.array([np.exp(-hazard), 0 * hazard, 1 + 0 * hazard, rate * np.exp(-hazard)])
        return parametric.pair_terms("clayton", theta, ends[:, ::2], ends[:, 1::2], (event[::2], event[1::2])).sum()

    point = np.append(fit.margins[0].coef(), fit.coef())
    assert_allclose(fit.glance()["log_lik"], log_likelihood(point), rtol=1e-8)
    for step in 1e-3 * np.diag(np.append(fit.margins[0].se(), fit.se())):
        assert abs(log_likelihood(point + step) - log_likelihood(point - step)) < 1e-6


def test_so_does_the_semiparametric_one(data):
    fit = ps.survcopula(FORMULA, data, id="person", method="spmle")
    times = np.unique(data["stop"][data["status"]])
    fitted = np.diff(-np.log(fit.margins[0].predict(times, {"treated": [0]})["estimate"]), prepend=0)

    def log_likelihood(point):
        jumps = np.exp(point[:-2])
        hazard, last = over_rows(data, lambda t: (t.to_numpy()[:, None] >= times) @ jumps, point[-2])
        own = (last["stop"].to_numpy()[:, None] == times) @ jumps * np.exp(point[-2] * last["treated"].to_numpy())
        event = last["status"].to_numpy()
        ends = [(1, np.exp(own * event - hazard)), (-1, np.exp(-hazard) * event)]
        return np.log(
            sum(i * j * copula("clayton", u[::2], v[1::2], point[-1]) for i, u in ends for j, v in ends)
        ).sum()

    point = np.r_[np.log(fitted), fit.margins[0].coef(), fit.coef()]
    assert_allclose(fit.glance()["log_lik"], log_likelihood(point), rtol=1e-8)
    for step in 1e-4 * np.random.default_rng(0).normal(size=(3, len(point))):
        assert abs(log_likelihood(point + step) - log_likelihood(point - step)) < 1e-7


@pytest.mark.parametrize("options", METHODS, ids=str)
def test_the_influence(data, options):
    def fit(weights):
        return ps.survcopula(FORMULA, data, id="person", weights=weights[data["family"]], **options)

    assert_influence(fit, np.linspace(0.5, 2, 80), rtol=1e-5)


def test_the_cox_margin_is_that_of_r(live_r, data):
    margin = ps.survcopula(FORMULA, data, id="person").margins[0]
    code = "fit <- survival::coxph(survival::Surv(start, stop, status) ~ treated, d, cluster = family)"
    assert_allclose(
        [margin.coef().item(), margin.se().item()], live_r(f"{code}; unname(c(coef(fit), sqrt(vcov(fit))))", d=data)
    )


def test_predictions_follow_a_path(data):
    def fit(weights):
        return ps.survcopula(FORMULA, data, id="person", dist="exponential", weights=weights[data["family"]])

    path = {"family": [1, 1, 1], "person": ["a", "b", "a"], "start": [0.4, 0.0, 0.0], "treated": [1, 0, 0]}
    weights = np.linspace(0.5, 2, 80)
    fitted = fit(weights)
    untreated, treated = np.exp(-np.cumsum(fitted.margins[0].coef()))
    hazards = np.array([0.3 * untreated, 0.4 * untreated + 0.6 * treated])
    table = fitted.predict([0.3, 1.0], 0.5, path)
    assert_allclose(
        table["estimate"], copula("clayton", np.exp(-hazards), np.exp(-0.5 * untreated), fitted.coef().item())
    )
    moves = [fit(weights * (1 + 1e-5 * row)).predict([0.3, 1.0], 0.5, path)["estimate"] for row in np.eye(80)]
    assert_allclose(table["se"], np.linalg.norm((moves - table["estimate"].to_numpy()) / 1e-5, axis=0), rtol=1e-3)
    drawn = fitted.simulate(20_000, path, seed=1)
    assert_allclose((drawn["x1"] > 1).mean(), np.exp(-hazards[1]), atol=0.012)


def after_partners_event(pairs):
    """The rows of members who are treated from their partner's event on."""
    other = pairs.iloc[np.arange(len(pairs)) ^ 1]
    switch = np.where(other["status"], other["stop"], np.inf)
    switches = switch < pairs["stop"]
    before = pairs.assign(stop=np.minimum(pairs["stop"], switch), status=pairs["status"] & ~switches, treated=0)
    return pd.concat([before, pairs.assign(start=switch, treated=1)[switches]])


@pytest.mark.parametrize("unit", [1e-9, 0.2])
def test_a_covariate_that_is_the_partners_event_warns(unit):
    pairs = switching(np.random.default_rng(0), 150).drop_duplicates("person", keep="last")
    pairs = pairs.assign(start=0.0, stop=np.ceil(pairs["stop"] / unit) * unit)
    with pytest.warns(ps.DataWarning, match="'treated' changes mostly just when another member"):
        ps.survcopula(FORMULA, after_partners_event(pairs), "frank", id="person", se="none")


def test_one_that_is_measured_at_the_visits_of_a_pair_does_not():
    rng = np.random.default_rng(0)
    pairs = switching(rng, 150).drop_duplicates("person", keep="last")
    step = rng.uniform(0.3, 0.6, 150)[pairs["family"]]
    rows = pairs.assign(step=step, visits=np.ceil(pairs["stop"] / step).astype(int))
    rows = rows.loc[rows.index.repeat(rows["visits"])]
    visit = rows.groupby("person").cumcount()
    rows = rows.assign(start=visit * rows["step"], stop=(visit + 1) * rows["step"], treated=rng.normal(size=len(rows)))
    rows["status"] &= visit + 1 == rows["visits"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ps.survcopula(FORMULA, rows, "frank", id="person", se="none")
    assert not any("changes mostly" in str(warning.message) for warning in caught)


def test_rows_that_make_no_follow_up(data):
    second = data.index[data.duplicated("person")][0]
    person = data.loc[second, "person"]
    faults = {
        rf"subject\(s\) {person} overlap in time": ("start", second, 0.0),
        rf"subject\(s\) {person} have a row after their event": ("status", second - 1, True),
        rf"subject\(s\) {person} has a gap": ("start", second, data.loc[second, ["start", "stop"]].mean()),
        rf"cluster changes between the rows of the subject\(s\) {person}": ("family", second, 79),
    }
    for message, (column, row, value) in faults.items():
        odd = data.copy()
        odd.loc[row, column] = value
        with pytest.raises(ps.DataError, match=message):
            ps.survcopula(FORMULA, odd, id="person")
    with pytest.raises(ps.DataError, match="pass the column that names each member as id="):
        ps.survcopula(FORMULA, data)
