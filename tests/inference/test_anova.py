"""Which fits are nested."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.interpolate import BSpline

import pairsurv as ps

ONE = "Surv(x1, d1) ~ "
PAIR = "Surv2(x1, d1, x2, d2) ~ "


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    pairs = ps.simulate.copula(300, "clayton", tau=0.3, censoring=3.0, seed=1)
    return pairs.assign(sex=rng.integers(2, size=300), age=rng.normal(50, 10, 300), id=np.arange(300) // 2)


FITS = {
    "survreg": lambda right, data: ps.survreg(ONE + right, data),
    "robust survreg": lambda right, data: ps.survreg(ONE + right, data, robust=True),
    "coxph": lambda right, data: ps.coxph(ONE + right, data),
    "robust coxph": lambda right, data: ps.coxph(ONE + right, data, robust=True),
    "crossreg": lambda right, data: ps.crossreg(PAIR + right, data),
    "two-stage": lambda right, data: ps.survcopula(PAIR + "1", data, "frank", dependence=right),
    "mle": lambda right, data: ps.survcopula(PAIR + "1", data, "frank", dependence=right, dist="weibull"),
    "robust mle": lambda right, data: ps.survcopula(
        PAIR + right, data, "frank", dependence=right, dist="weibull", robust=True
    ),
}


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_a_covariate_far_from_zero_is_not_the_intercept(fit, data):
    far = fit("I(sex + 2e7)", data)
    for other in ("age", "age + id"):
        with pytest.raises(ps.ArgumentError, match="not nested"):
            ps.anova(far, fit(other, data))
    large = fit("sex + age", data)
    expected = ps.anova(fit("sex", data), large)
    for test in (ps.anova(far, large), ps.anova(far, fit("I(sex + 2e7) + age", data))):
        assert (test.df, test.statistic) == (expected.df, pytest.approx(expected.statistic, rel=1e-5))


def test_the_units_of_added_terms_do_not_matter(data):
    small = ps.survreg(ONE + "1", data, robust=True)
    test = ps.anova(small, ps.survreg(ONE + "I(age * 1e9) + sex", data, robust=True))
    expected = ps.survreg(ONE + "age + sex", data, robust=True).wald("age, sex")
    assert (test.df, test.statistic) == (2, pytest.approx(expected.statistic))


def spline_log_likelihood(time, event, knots):
    """The maximum for a quadratic slope on the given knots, by a general optimiser."""
    logs = np.log(time)
    inside = np.clip(logs, knots[0], knots[-1])

    def minus(point):
        slope = BSpline(np.pad(knots, 2, "edge"), point[1:], 2)
        log_hazard = point[0] + slope.antiderivative()(inside) + slope(inside) * (logs - inside)
        return np.exp(log_hazard).sum() - event @ (log_hazard + np.log(slope(inside)) - logs)

    bounds = [(None, None)] + [(1e-9, None)] * 5
    return -optimize.minimize(minus, [-4, 1, 1, 1, 1, 1], bounds=bounds, tol=1e-13).fun


def test_strata_with_splines_are_tested_on_the_common_knots(data):
    common = ps.survreg(ONE + "1", data, "spline")
    test = ps.anova(common, ps.survreg(ONE + "strata(sex)", data, "spline"))
    knots = np.log(common.knots.to_numpy()[0])
    apart = sum(spline_log_likelihood(own.x1.to_numpy(), own.d1.to_numpy(), knots) for _, own in data.groupby("sex"))
    assert (test.df, test.statistic) == (6, pytest.approx(2 * (apart - common.glance().log_lik[0]), abs=1e-4))
    assert "on the former's knots" in test.hypothesis


def test_common_splines_are_nested_in_separate_ones(data):
    def compare(table):
        fits = (ps.survcopula(PAIR + "1", table, dist="spline", margins=kind) for kind in ("common", "separate"))
        return ps.anova(*fits)

    # With each pair also in reverse, the best separate margins are the common one.
    mirrored = pd.concat([data, data.rename(columns={"x1": "x2", "x2": "x1", "d1": "d2", "d2": "d1"})])
    assert compare(mirrored).statistic == pytest.approx(0, abs=1e-6)
    test = compare(data.assign(x2=2 * data.x2))
    assert test.df == 6
    assert test.statistic > stats.chi2.isf(1e-6, 6)


def test_a_member_may_have_no_times_among_the_first_common_knots():
    women = ps.datasets.load("menopause")
    fits = (ps.survcopula(PAIR + "1", women, "frank", dist="spline", margins=kind) for kind in ("common", "separate"))
    assert ps.anova(*fits).p_value < 1e-50


def test_splines_of_different_df_are_nested_if_their_knots_are(data):
    fits = {df: ps.survreg(ONE + "1", data, "spline", df=df) for df in range(1, 7)}
    for few, many in ((1, 5), (2, 3), (3, 5), (4, 6)):
        gain = fits[many].glance().log_lik[0] - fits[few].glance().log_lik[0]
        test = ps.anova(fits[few], fits[many])
        assert (test.df, test.statistic) == (many - few, pytest.approx(2 * gain))
    with pytest.raises(ps.ArgumentError, match="knots of one spline"):
        ps.anova(fits[4], fits[5])


def test_three_fits_give_a_table(data):
    fits = [ps.coxph(ONE + right, data) for right in ("sex", "sex + age", "sex * age + id")]
    table = ps.anova(*fits)
    assert table.fits.tolist() == ["1 and 2", "2 and 3"]
    assert table.df.tolist() == [1, 2]
    np.testing.assert_allclose(table.statistic, 2 * np.diff([fit.glance().log_lik[0] for fit in fits]))
    with pytest.raises(ps.ArgumentError, match=r"Fits 2 and 3 .* not nested"):
        ps.anova(*fits[:2], ps.coxph(ONE + "id", data))


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"robust": True}, "has robust errors"), ({"cluster": "id"}, "their clusters"), ({"weights": "age"}, "weights")],
)
def test_a_refusal_gives_its_reason(data, options, reason):
    with pytest.raises(ps.ArgumentError, match=reason):
        ps.anova(ps.survreg(ONE + "sex", data, **options), ps.survreg(ONE + "sex + age", data))
