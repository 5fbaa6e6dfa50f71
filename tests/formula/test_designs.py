"""Right-hand sides give the columns and names of R's model.matrix, for fitted and for new rows."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pairsurv as ps
from pairsurv.frames._read import model_frame
from pairsurv.tables._table import Table
from tests.support import rows

DATA = rows(24).assign(**{"ph.karno": lambda d: d["age"] + 20, "age (years)": lambda d: d["age"]})
NEW = DATA[:3].assign(age=[20.0, 61.5, 99.0])  # beyond the knots on both sides

CODE = """
    frame <- stats::model.frame(survival_formula(paste("~", right)), data)
    levels <- stats::.getXlevels(terms(frame), frame)
    fresh <- suppressWarnings(stats::model.frame(terms(frame), new, xlev = levels))
    design <- stats::model.matrix(terms(frame), frame)[, -1, drop = FALSE]
    list(colnames(design), design, stats::model.matrix(terms(frame), fresh)[, -1, drop = FALSE])
"""


def side(right, data=DATA):
    return model_frame(f"Surv(time, status) ~ {right}", data, call="test", response=["Surv"], right="margins").sides[0]


@pytest.mark.parametrize(
    "right",
    [
        "I(count^2) + I(count + family^2) + I(-count^2) + I(2^-count) + I(2^count^2/1000)",
        "I(age - dose - 1) + I(age/dose * 2) + I(family %% 3 + family %/% 2)",
        "I(count == 1 | age > 60 & !status) + I(arm != 'low') + I(count %in% 2:3)",
        "ph.karno + log(ph.karno) + `age (years)` + sqrt(dose) + log(dose, 2) + pmin(age, 60)",
        'factor(count) + factor(sex, levels = c("m", "f")) + relevel(arm, ref = "high")',
        'relevel(factor(count), 2) + factor(status, labels = c("no", "yes"))',
        "cut(dose, c(0, 2, 3.5, Inf)) + cut(count, c(1, 2, 3), right = FALSE, include.lowest = TRUE)",
        'ifelse(dose > 2, age, 0) + ifelse(count > 1, "many", "few")',
        "poly(age, 3) + scale(dose) + scale(age, center = FALSE) + poly(dose, 2, raw = TRUE)",
        "bs(age, df = 5) + bs(age, knots = c(55, 62), degree = 2)",
        "ns(age, 3) + ns(age, knots = 60, Boundary.knots = c(45, 70))",
        "arm * sex * dose",
        "dose:arm + age",
        "dose:arm + sex:arm",
        "arm:sex + arm:sex:dose",
        "sex/age + poly(dose, 2) * arm",
        "(age + arm + sex)^2 - age:arm",
        "+age + (dose > 2):sex + !status",
        "-age + dose * (+sex + 1)",
        "cut(dose, c(0, 2, 4, 20), labels = F) + poly(age, 2, raw = T)",
    ],
)
def test_equals_model_matrix(r, right):
    names, fitted, new = r(right, CODE, right=right, data=DATA, new=NEW)
    ours = side(right)
    assert [name.replace(" ", "") for name in ours.design.names] == [name.replace(" ", "") for name in names]
    assert_allclose(ours.design.matrix.T, fitted, atol=1e-11)
    assert_allclose(ours.encoder.encode_new(Table.of(NEW)).matrix.T, new, atol=1e-10)


def test_python_spellings_work_too():
    python, r_style = "I(age**2) + np.log(dose) + bs(age, knots=[60])", "I(age^2) + log(dose) + bs(age, knots = c(60))"
    assert_allclose(side(python).design.matrix, side(r_style).design.matrix)


def test_a_mean_in_a_formula_is_that_of_the_fitted_rows():
    encoded = side("I(age - mean(age))").encoder.encode_new(Table.of(NEW))
    assert_allclose(encoded.matrix[0], NEW["age"] - DATA["age"].mean())


def test_text_levels_are_in_dictionary_order():
    assert side("w", DATA.assign(w=["b", "C", "a"] * 8)).design.names == ("wb", "wC")


def test_a_factor_of_one_level_gets_nan():
    fit = ps.coxph("Surv(time, status) ~ sex + age", DATA[DATA["sex"] == "f"])
    assert fit.coef().isna().to_dict() == {"sexf": True, "age": False}


def test_an_interaction_with_strata_is_as_in_r(r):
    formula, data = "Surv(time, status) ~ age * strata(sex)", rows()
    expected = r("strata interaction", 'coef(survival_fit("coxph", f, data, NULL, list()))', f=formula, data=data)
    assert_allclose(ps.coxph(formula, data).coef(), expected, rtol=1e-6)


def test_the_habits_of_formulaic_that_this_layer_keeps_from_users():
    counts = pd.DataFrame({"n": [1, 2, 3], "g": list("aba")})
    assert formulaic.model_matrix("0 + I(n^2)", counts).iloc[:, 0].tolist() == [3, 0, 1]  # XOR
    spec = formulaic.model_matrix("g", counts).model_spec
    with pytest.warns(Warning):  # noqa: PT030
        assert spec.get_model_matrix(pd.DataFrame({"g": ["unseen"]})).iloc[0].tolist() == [1, 0]  # the reference


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("age^2", r"write I\(age\^2\)"),
        ("2 * age", r"inside I\(\)"),
        ("age +", "at its end"),
        ("age (years)", r"no function age\(\)"),
        ("my age", "backticks"),
        ("`age", "quote is not closed"),
        ("age - -dose", r"write I\(-dose\)"),
        ("1 * age", r"inside I\(\)"),
        ("age^dose", r"write I\(age\^dose\)"),
        ("age %in% sex", "is not a term"),
        ("age ~ sex", "~ cannot stand here"),
        ("(age | sex)", r"write I\(a \| b\)"),
        ("(age + sex", r"'\)' was expected"),
        ("age | sex", r"no \|"),
        ("age:cluster(family)", "interaction"),
        ("log(strata(sex))", "terms of their own"),
        ("cluster(family) + cluster(count)", "only one cluster"),
        ("log(arm)", "a factor is not a number"),
        ("log(age - 60)", r"not a number \(\d+ rows"),
        ("log(status)", r"infinite values \(\d+ rows"),
        ("bs(age, df = 2)", "df is too small"),
        ("bs(age, dof = 4)", "dof"),
        ("poly(status, 2)", "3 different"),
        ('relevel(arm, "none")', "not among the levels"),
        ("text", r"stored as text.*as.numeric\(text\)"),
        ("(" * 60 + "age" + ")" * 60, "nested more than 50"),
        ("age + " * 4000 + "age", "limit is 20,000"),
        ("*".join(f"I(age + {k})" for k in range(30)), "more than 1,000 terms"),
        ("bs(age, df = 20):bs(dose, df = 20):arm", "more than 1,000 columns"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(right, message):
    with pytest.raises((ps.FormulaError, ps.DataError), match=message):
        side(right, DATA.assign(text=DATA["age"].astype(str)))


def test_too_many_levels_or_groups():
    data = {"time": np.arange(20_000), "id": np.arange(20_000)}
    with pytest.raises(ps.FormulaError, match="20,000 levels"):
        ps.coxph("Surv(time) ~ factor(id)", data)
    with pytest.raises(ps.FormulaError, match="20,000 groups"):
        ps.survfit("Surv(time) ~ id", data)


def test_hundreds_of_terms():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(24, 900))).add_prefix("c").join(DATA)
    assert len(side(" + ".join(f"c{k}" for k in range(900)), wide).design.names) == 900


ATOMS = ["age", "arm", "sex", "status", ".", "0", "1", "2", "3", "1e308", "Inf", "NA", "TRUE", '"low"', "`ph.karno`"]
OPERATORS = ["+", "-", "*", "/", ":", "^", "|", "&", "==", "<", "%in%", "%%", "~"]
KEYWORDS = ["df", "knots", "levels", "labels", "degree", "ref", "center", "scale", "state", "x"]
FUNCTIONS = [
    *("", "I", "c", "-", "!", "log", "exp", "round", "pmin", "mean", "sd", "ifelse", "is.na", "as.numeric"),
    *("factor", "relevel", "cut", "scale", "poly", "bs", "ns", "strata", "cluster", "offset"),
]


def _compound(part):
    argument = part | st.tuples(st.sampled_from(KEYWORDS), part).map("=".join)
    call = st.tuples(st.sampled_from(FUNCTIONS), st.lists(argument, min_size=1, max_size=3).map(", ".join))
    return call.map("{0[0]}({0[1]})".format) | st.tuples(part, st.sampled_from(OPERATORS), part).map(" ".join)


EXPRESSIONS = st.recursive(st.sampled_from(ATOMS), _compound, max_leaves=6)
SCRAPS = st.lists(st.sampled_from([*ATOMS, *OPERATORS, *FUNCTIONS, *"()[],='\"`\\ \n$é²"]), max_size=8).map("".join)


@settings(max_examples=1500, derandomize=True, deadline=None, database=None)
@given(EXPRESSIONS | SCRAPS | st.text(max_size=10), st.sampled_from(["Surv(time, status) ~ {}", "Surv({}, 1) ~ 1"]))
@pytest.mark.long
def test_any_text_gives_a_design_or_a_clear_error(text, template):
    try:
        frame = model_frame(template.format(text), DATA, call="test", response=["Surv"], right="margins")
    except (ps.FormulaError, ps.DataError):
        return
    design = frame.sides[0].design
    assert design.matrix.shape == (len(design.names), len(frame))
    assert np.isfinite(design.matrix).all()
    assert np.isfinite(frame.times[0].time).all()
