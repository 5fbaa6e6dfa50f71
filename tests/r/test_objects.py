"""Fits as R objects, and R's tables as pandas tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pairsurv as ps
from pairsurv.r._convert import from_r
from tests.support import FAMILIES, PAIR, copula_pairs, rows


@pytest.fixture
def apply(live_r):
    """The value of R code in which ``x`` is an R object."""
    from rpy2 import rinterface

    def run(code, x):
        function = rinterface.evalr(f"function(x) suppressWarnings(suppressMessages({{{code}}}))")
        return from_r(rinterface, function(x))

    return run


@pytest.mark.parametrize("response", ["Surv(time, status)", "Surv(entry, time, status)"])
@pytest.mark.parametrize("right", ["1", "arm + sex"])
@pytest.mark.filterwarnings("ignore:.*falls to 0 before all rows have entered")
def test_a_survfit_acts_as_rs_own(apply, live_r, response, right):
    data, formula = rows(200), f"{response} ~ {right}"
    code = """list(summary(x, times = c(2, 5))[c("surv", "std.err", "lower", "upper", "n.risk")],
                   unname(summary(x)$table), stats::quantile(x, 0.3)$quantile)"""
    options = {"conf.int": 0.9}
    made = 'x <- survival_fit("survfit", formula, data, NULL, options)\n'
    expected = live_r(made + code, formula=formula, data=data, options=options)
    found = apply(code, ps.r.to_r(ps.survfit(formula, data), level=0.9))
    assert_allclose(list(found[0].values()), list(expected[0].values()), rtol=1e-9)
    for ours, theirs in zip(found[1:], expected[1:], strict=True):
        assert_allclose(ours, theirs, rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"weights": "count"}, {"weights": "share"}, {"cluster": "family"}], ids=str)
def test_a_survfit_has_the_error_of_its_cumulative_hazard(apply, live_r, options):
    data, formula = rows(), "Surv(time, status) ~ sex"
    code = "do.call(survival::survfit, c(list(survival_formula(formula), data), lapply(options, as.name)))$std.chaz"
    expected = live_r(code, formula=formula, data=data, options=options)
    plot = 'grDevices::pdf(NULL); on.exit(grDevices::dev.off()); plot(x, fun = "cumhaz", conf.int = TRUE); x$std.chaz'
    assert_allclose(apply(plot, ps.r.to_r(ps.survfit(formula, data, **options))), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.r_packages("survival", "survminer")
def test_survminer_plots_it(apply, tmp_path):
    levels = ["größe", 'a "b"', "c's d"]
    colon = ps.datasets.load("colon")
    colon["arm"] = colon["rx"].cat.rename_categories(levels)
    fit = ps.survfit("Surv(x2, d2) ~ arm", colon)
    code = """
        grDevices::pdf(NULL)
        on.exit(grDevices::dev.off())
        drawn <- survminer::ggsurvplot(x, conf.int = TRUE, risk.table = TRUE, pval = TRUE)
        print(drawn)
        list(drawn$data.survplot$surv, levels(drawn$data.survplot$arm), survminer::surv_pvalue(x)$pval)
    """
    survival, shown, p_value = apply(code, ps.r.to_r(fit))
    assert_allclose(survival, fit.tidy()["estimate"])
    assert shown == levels
    assert_allclose(p_value, ps.coxph("Surv(x2, d2) ~ arm", colon).glance()["p_value_sc"], rtol=0.01)


def test_a_cox_fit_is_a_coxph(apply):
    data = rows(150).rename(columns={"dose": "stop('run') é", "age": "weight"})
    formula = "Surv(entry, time, status) ~ arm * weight + poly(`stop('run') é`, 2) + strata(sex) + offset(count / 9)"
    fit = ps.coxph(f"{formula} + cluster(family)", data, weights="share")
    code = "list(class(x), coef(x), vcov(x), nrow(survival::cox.zph(x)$table), names(coef(x)))"
    kind, coef, vcov, n_tests, names = apply(code, ps.r.to_r(fit))
    assert (kind, n_tests, names[:3]) == (["coxph"], 5, ["armlow", "armhigh", "weight"])
    assert_allclose(coef, fit.coef(), rtol=1e-6)
    assert_allclose(vcov, fit.vcov(), rtol=1e-6)


@pytest.mark.r_packages("survival", "copula")
@pytest.mark.parametrize("family", FAMILIES)
def test_a_copula_joins_the_survival_functions(apply, family):
    data, new = copula_pairs(family), {"g": "b"}
    for fit in (ps.survcopula(f"{PAIR} ~ 1", data, family, dependence=right) for right in ("1", "g")):
        u, v = (margin.predict(0.5)["estimate"].item() for margin in fit.margins)
        joint = apply(f"copula::pCopula(c({u}, {v}), x)", ps.r.to_r(fit, new))
        assert_allclose(joint, fit.predict(0.5, 0.5, new)["estimate"], rtol=1e-8)
    with pytest.raises(ps.ArgumentError, match="pass one row"):
        ps.r.to_r(fit)


@pytest.mark.r_packages("survival", "copula")
def test_only_a_constant_crossratio_is_a_copula(apply):
    data = copula_pairs("clayton")
    assert_allclose(
        apply("x@parameters", ps.r.to_r(ps.crossratio(f"{PAIR} ~ 1", data))), ps.survcopula(f"{PAIR} ~ 1", data).coef()
    )
    with pytest.raises(ps.ArgumentError, match="each of its margins"):
        ps.r.to_r(ps.crossratio(f"{PAIR} ~ 1", data, [0.5]))


def test_data_sets(live_r):
    diabetic = ps.r.data("diabetic", package="survival")
    assert diabetic.shape == (394, 8)
    assert list(diabetic["laser"].cat.categories) == ["xenon", "argon"]
    assert ps.r.data("lung")["meal.cal"].isna().sum() == 47  # in a file of another name
    assert ps.r.data("esoph", "datasets")["agegp"].cat.ordered
    assert ps.r.data("mtcars", "datasets").index[0] == "Mazda RX4"
    with pytest.raises(ps.ArgumentError, match="Did you mean 'diabetic'"):
        ps.r.data("diabetc")
    with pytest.raises(ps.DependencyError, match=r"install\.packages"):
        ps.r.data("x", "no.such.package")
    with pytest.raises(ps.DataError, match="not a data frame"):
        ps.r.data("Nile", "datasets")


def test_read_rds_keeps_types_and_gaps(live_r, tmp_path):
    path = tmp_path / 'it\'s "é".rds'
    code = """
        x <- data.frame(
            grade = ordered(c("low", NA, "high"), c("low", "mid", "high")), added = addNA(factor(c("a", NA, "NA"))),
            n = c(1L, NA, 3L), whole = 1:3, flag = c(TRUE, NA, FALSE), size = c(0.1, NA, Inf),
            text = c(iconv("\\u00e9", "UTF-8", "latin1"), NA, "NA"), day = as.Date(c("1600-02-29", NA, "2024-01-01")),
            at = as.POSIXct(c("2024-07-01 12:00", NA, "2024-01-01 12:00"), tz = "Europe/Paris"),
            span = as.difftime(c(1, NA, 0.5), units = "weeks")
        )
        x$y <- survival::Surv(c(3, 4, NA), c(1, 0, 1))
        saveRDS(x, path)
    """
    live_r(code, path=str(path))
    expected = {
        "grade": pd.Categorical(["low", None, "high"], ["low", "mid", "high"], ordered=True),
        "added": pd.Categorical(["a", None, "NA"], live_r('levels(factor(c("a", "NA")))')),
        "n": pd.array([1, None, 3]),
        "whole": [1, 2, 3],
        "flag": pd.array([True, None, False]),
        "size": [0.1, np.nan, np.inf],
        "text": ["é", None, "NA"],
        "day": np.array(["1600-02-29", "NaT", "2024-01-01"], dtype="M8[us]"),
        "at": pd.DatetimeIndex(["2024-07-01 12:00", None, "2024-01-01 12:00"], tz="Europe/Paris").as_unit("us"),
        "span": pd.to_timedelta([7, None, 3.5], unit="D").as_unit("us"),
        "y.time": [3, 4, np.nan],
        "y.status": [1.0, 0.0, 1.0],
    }
    assert_frame_equal(ps.r.read_rds(path), pd.DataFrame(expected))
    live_r("saveRDS(x[0, ], path)", x=rows(), path=str(path))
    assert ps.r.read_rds(path).shape == (0, rows().shape[1])
    path.write_text("a,b\n")
    with pytest.raises(ps.DataError, match="saveRDS"):
        ps.r.read_rds(path)
    with pytest.raises(ps.ArgumentError, match="no file"):
        ps.r.read_rds(tmp_path / "absent.rds")


def test_odd_names_and_levels_cross_both_ways(apply, tmp_path):
    levels = ['"); stop("run', "größe `x`\n\\", "NA", " ", "中"]
    table = pd.DataFrame(
        {
            "a `b` \"c\" 'é'": pd.Categorical(levels[::-1], levels, ordered=True),
            "stop('run')": levels,
            "day": np.array(["2020-02-29", "NaT", "1900-01-01", "2020-01-01", "2020-01-02"], dtype="M8[us]"),
            "span": pd.to_timedelta([1.5, None, 0, 2, 3], unit="D").as_unit("us"),
        }
    )
    apply(f"saveRDS(x, '{tmp_path.as_posix()}/x.rds')", ps.r.to_r(table))
    assert_frame_equal(ps.r.read_rds(tmp_path / "x.rds"), table)
