"""Results through pickle, joblib and copy, under the code that made them and under other code."""

import copy
import datetime
import io
import os
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import stats

import pairsurv as ps
from pairsurv.saved import _recipe, _state, restore
from tests.saved.examples import EXAMPLES, NEED_R, couples, cox, every_kind_of_column, numbers
from tests.support import PAIR, rows

# The samples are tiny.
pytestmark = pytest.mark.filterwarnings("ignore::pairsurv.DataWarning")
ROOT = Path(__file__).parents[2]
RIGHT = "Surv(time, status)"


def envelope_of(result):
    return result.__reduce_ex__(4)[1][0]


def in_other_code(result, **changed):
    """The result as other code opens it. That must do without the state."""
    envelope = pickle.loads(pickle.dumps(envelope_of(result)))
    if "state" in envelope:
        envelope |= {"code": "other", "state": b""}
    return restore(envelope | changed)


class OnlyTheLoader(pickle.Unpickler):
    def find_class(self, module, name):
        assert (module, name) == ("pairsurv.saved", "restore") or module.split(".")[0] == "numpy"
        return super().find_class(module, name)


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_kind_of_result_opens_at_once_and_can_be_made_again(name, request, caplog):
    if name in NEED_R:
        request.getfixturevalue("live_r")
    result = EXAMPLES[name]()
    opened = OnlyTheLoader(io.BytesIO(pickle.dumps(result))).load()
    assert not caplog.messages
    again = in_other_code(opened)
    is_fit = isinstance(result, ps.Fit)
    assert ["fits it again" in message for message in caplog.messages] == ([True] if is_fit else [])
    for found in (opened, again, in_other_code(again)):
        assert type(found) is type(result)
        assert repr(found) == repr(result)
        np.testing.assert_equal(numbers(found), numbers(result))


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name not in NEED_R])
def test_every_kind_of_fit_notices_a_changed_estimate(name):
    """The weights of the rows stand in for a correction of the estimator."""
    result = EXAMPLES[name]()
    if not isinstance(result, ps.Fit):
        assert "estimates" not in envelope_of(result)
        return
    recipe = envelope_of(result)["recipe"]
    call = recipe
    while call["type"] == "part":
        call = call["of"]
    objects = envelope_of(result)["objects"]
    size = len(_recipe.read(call["arguments"]["data"], objects))
    call["arguments"]["weights"] = [1 + k % 3 for k in range(size)]
    with pytest.warns(ps.SavedFitWarning, match=r"has changed since it was saved .* was .* and is"):
        in_other_code(result, recipe=recipe)


def test_the_warning_gives_both_values_and_a_default_that_has_changed():
    earlier = ps.coxph(f"{RIGHT} ~ age", rows(), ties="breslow")
    today = ps.coxph(f"{RIGHT} ~ age", rows())
    envelope = envelope_of(today)
    defaults = envelope["defaults"] | {"ties": "'breslow'"}
    with pytest.warns(ps.SavedFitWarning) as caught:
        opened = in_other_code(today, estimates=envelope_of(earlier)["estimates"], defaults=defaults)
    (warning,) = caught
    assert f"age was {earlier.coef()['age']:.6g} and is {today.coef()['age']:.6g}" in str(warning.message)
    assert "The default of ties was 'breslow' and is 'efron'" in str(warning.message)
    assert warning.filename == __file__
    assert opened.coef().equals(today.coef())


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_changed_error_warns_in_any_unit_and_rounding_does_not(unit):
    fit = ps.coxph(f"{RIGHT} ~ I(age * {unit})", rows())
    ((label, estimate, se),) = envelope_of(fit)["estimates"]["values"]
    in_other_code(fit, estimates={"times": [], "values": [(label, estimate * (1 + 1e-6), se * (1 - 1e-6))]})
    for saved, phrase in [
        ((label, estimate, se * 1.001), "the standard error of"),
        ((label, estimate, np.nan), "the standard error of"),
        ((label, estimate + se / 1000, se), "and is"),
        ((label, np.nan, np.nan), "was nan"),
        (("dose", estimate, se), "is gone"),
    ]:
        with pytest.warns(ps.SavedFitWarning, match=phrase):
            in_other_code(fit, estimates={"times": [], "values": [saved]})


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        ({"version": "0.2.9"}, "by pairsurv 0.2.9"),
        ({"code": "other"}, "by another revision"),
        ({"state": b"cpandas.gone\nIndex\n."}, "other versions of the packages"),
    ],
)
def test_each_reason_to_fit_again_is_given(changed, said, caplog):
    fit = cox()
    assert restore(envelope_of(fit) | changed).coef().equals(fit.coef())
    (message,) = caplog.messages
    assert said in message
    assert fit.call in message


def test_a_release_that_has_moved_its_modules_opens_a_fit(tmp_path):
    package = tmp_path / "pairsurv"
    shutil.copytree(Path(ps.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "models" / "coxph").rename(package / "models" / "moved")
    for path in package.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        path.write_text(source.replace("models.coxph", "models.moved"), encoding="utf-8")
    fit = cox()
    (tmp_path / "fit").write_bytes(pickle.dumps(fit))
    script = "import pickle; fit = pickle.load(open('fit', 'rb')); print(type(fit).__module__, fit.coef()['age'])"
    command = [sys.executable, "-W", "error", "-c", script]
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
    module, estimate = run.stdout.split()
    assert "moved" in module
    assert float(estimate) == pytest.approx(fit.coef()["age"], rel=1e-10)
    assert "by another revision" in run.stderr


def test_what_cannot_be_opened_gets_a_clear_error():
    with pytest.raises(ps.SavedFitError, match=r"pairsurv 9\.0 in format 2.*Upgrade"):
        restore({"format": 2, "version": "9.0"})
    fit = cox()
    recipe = envelope_of(fit)["recipe"]
    estimates = f"The saved estimates were: age = {fit.coef()['age']:.6g}"
    with pytest.raises(ps.SavedFitError, match=f"no frailty.*{estimates}"):
        in_other_code(fit, recipe=recipe | {"name": "frailty"})
    with pytest.raises(ps.SavedFitError, match=f"argument 'later'.*{estimates}"):
        in_other_code(fit, recipe=recipe | {"arguments": recipe["arguments"] | {"later": 1}})
    with pytest.raises(ps.SavedFitError, match="no public call"):
        in_other_code(replace(fit))


def test_the_warnings_of_the_call_come_again_only_with_a_new_fit(recwarn):
    with pytest.warns(ps.ConvergenceWarning):
        fit = ps.coxph(f"{RIGHT} ~ status", rows())
    pickle.loads(pickle.dumps(fit))
    assert not recwarn.list
    with pytest.warns(ps.ConvergenceWarning):
        in_other_code(fit)


def test_unused_columns_are_not_saved():
    data = rows().assign(patient="Secret name", income=123456.789)
    for right in ("age", ". - patient - income - count - share - family - entry"):
        fit = ps.coxph(f"{RIGHT} ~ {right}", data)
        saved = pickle.dumps(fit)
        assert b"Secret" not in saved
        assert np.float64(123456.789).tobytes() not in saved
        assert (b"income" in saved) == ("income" in right)
        assert data["age"].to_numpy().tobytes() in saved
        assert_series_equal(in_other_code(fit).coef(), fit.coef())


def test_later_changes_by_the_caller_are_not_saved():
    data = couples()
    weights = data["share"].to_numpy(copy=True)
    fits = []
    for breaks in ([0.4], np.array([0.4]), pd.Series([0.4]), pl.Series([0.4])):
        fits.append(ps.crossratio(f"{PAIR} ~ z", data, breaks, weights=weights))
        breaks[0] = 0.6
    weights[:40] = 1
    data.loc[:40, ["x1", "z"]] = 0.1
    for fit in fits:
        assert_frame_equal(in_other_code(fit).tidy(), fit.tidy())


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame.convert_dtypes,
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.astype({"age": "float32", "sex": "category"}),
        lambda data: data.assign(start=data["start"].dt.tz_localize("Asia/Tokyo") + pd.Timedelta("17.25s")),
        lambda data: data.assign(start=data["start"].dt.date, end=data["end"].mask(data["age"] > 70)),
        lambda data: data.assign(arm=data["arm"].cat.rename_categories([30, 10, 20]).cat.add_categories([5])),
        lambda data: data.assign(sex=data["sex"].replace({"f": "a\0b"}).mask(data["age"] > 70)),
        lambda data: data.assign(family=data["family"] + 2**60),
        lambda data: dict(data.items()),
        pl.from_pandas,
        pa.Table.from_pandas,
    ],
)
def test_every_kind_of_table_is_made_again(convert):
    data = convert(every_kind_of_column().drop(columns="band").reset_index(drop=True))
    formula = "Surv(end - start, dead) ~ as.numeric(wait) + arm + sex + age"
    fit = ps.coxph(formula, data, subset="count < 3 | dose > 2", weights="share", cluster="family")
    again = in_other_code(fit)
    assert repr(again) == repr(fit)
    assert_frame_equal(again.influence(), fit.influence(), check_exact=True)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(200, 80, -2, name="row"),
        pd.Index(np.arange(60) // 2),
        pd.Index([f"id {k}" for k in range(60)], name="id"),
        pd.Index([1, "a", None] * 20),
        pd.Index([(k, "a") for k in range(60)], tupleize_cols=False),
        pd.date_range("2020-03-01", periods=60, tz="Europe/Oslo"),
        pd.to_timedelta(np.arange(60), unit="D"),
        pd.CategoricalIndex(["b", "a"] * 30, ["b", "a"], ordered=True),
        pd.MultiIndex.from_product([range(30), ["left", "right"]], names=["id", "eye"]),
    ],
)
def test_the_index_is_kept(index):
    fit = ps.coxph(f"{RIGHT} ~ age", rows().set_axis(index), subset="age > 50")
    OnlyTheLoader(io.BytesIO(pickle.dumps(fit))).load()
    assert_frame_equal(in_other_code(fit).influence(), fit.influence(), check_freq=False)


@pytest.mark.parametrize("seed", [None, 5, np.int64(5), np.random.default_rng(5)])
@pytest.mark.parametrize("call", [ps.crossratio, ps.survfit2, ps.cuminc2])
def test_a_bootstrap_is_repeated(call, seed):
    fit = call(f"{PAIR} ~ 1", couples(), se="bootstrap", n_boot=5, seed=seed, n_jobs=1)
    assert "n_jobs" not in envelope_of(fit)["recipe"]["arguments"]
    assert_frame_equal(in_other_code(fit).tidy(), fit.tidy(), check_exact=True)


def test_a_function_is_left_to_the_callers_pickler():
    """joblib's workers can take a lambda, which pickle itself cannot."""
    import cloudpickle

    population = ps.simulate.copula(400, "clayton", 2.0, seed=1)
    cases = ps.simulate.registry(population, stats.uniform(-10, 20), window=(0, 10), seed=2)
    design = ps.IntervalSampling("birth", (0, 10), intensity=lambda t, theta: np.exp(theta[0] * t), initial=[0])
    fit = ps.survcopula("Surv2(x1, 1, x2, d2) ~ 1", cases, sampling=design)
    envelope = pickle.loads(cloudpickle.dumps(envelope_of(fit)))
    for opened in (restore(envelope), restore(envelope | {"code": "other"})):
        assert_series_equal(opened.sampling.coef(), fit.sampling.coef())


def test_dates_of_a_design_are_plain():
    window = (np.datetime64("1990-01-01"), datetime.datetime(2000, 1, 1, 12))
    design = ps.IntervalSampling("birth", window, pd.Timestamp("2001-01-01"), unit="years", slack=np.float32(0.5))
    assert OnlyTheLoader(io.BytesIO(pickle.dumps(design))).load() == design


def test_a_copy_goes_through_no_envelope(monkeypatch):
    fit = cox()
    with monkeypatch.context() as patch:
        patch.delattr(_state, "write_state")
        shallow = copy.copy(fit)
        deep = copy.deepcopy(fit)
    assert shallow._frame is fit._frame
    assert not np.shares_memory(deep._frame.weights, fit._frame.weights)
    for twin in (shallow, deep):
        assert repr(in_other_code(twin)) == repr(fit)


@pytest.mark.parametrize("mmap_mode", [None, "r"])
def test_joblib_dumps_and_caches_a_fit(mmap_mode, tmp_path, monkeypatch, caplog):
    data = rows(1000)
    cached = joblib.Memory(tmp_path, mmap_mode=mmap_mode, verbose=0).cache(ps.coxph)
    expected = cached(f"{RIGHT} ~ age + arm", data).residuals()
    joblib.dump(cached(f"{RIGHT} ~ age + arm", data), tmp_path / "fit")
    for n_refits, code in [(0, _state.CODE), (2, "other")]:
        monkeypatch.setattr(_state, "CODE", code)
        assert_allclose(cached(f"{RIGHT} ~ age + arm", data).residuals(), expected)
        assert_allclose(joblib.load(tmp_path / "fit", mmap_mode=mmap_mode).residuals(), expected)
        assert len(caplog.messages) == n_refits


def test_equal_fits_are_one_key_of_a_cache():
    assert joblib.hash(cox()) == joblib.hash(cox())
    assert joblib.hash(cox()) != joblib.hash(ps.coxph(f"{RIGHT} ~ age", rows()))


def test_the_columns_are_held_and_saved_once():
    data = rows(2000)
    fit = ps.coxph(f"{RIGHT} ~ age + sex", data, weights="share", cluster="family")
    held = fit._frame.source
    kept = fit._origin.arguments["data"].columns
    assert all(kept[name] is column for name, column in held.columns.items())
    assert np.shares_memory(kept["share"].values, held.weights)
    assert len(pickle.dumps(fit)) < len(pickle.dumps(replace(fit))) + 4000


@pytest.mark.parametrize("method", ["dabrowska", "prentice-cai", "volterra", "lin-ying"])
@pytest.mark.parametrize("tied", [False, True])
def test_the_saved_point_of_a_surface_is_its_prediction(method, tied):
    data = ps.simulate.copula(80, "clayton", 2.0, censoring=stats.uniform(0, 4), seed=1)
    data = data.join(couples()[["g", "share"]])
    if tied:
        data = data.round({"x1": 1, "x2": 1})
    fit = ps.survfit2(f"{PAIR} ~ g", data, method, weights="share", se="none")
    saved = envelope_of(fit)["estimates"]
    predicted = fit.predict(*saved["times"])["estimate"]
    assert predicted.between(0, 1, inclusive="neither").all()
    assert_allclose([estimate for _, estimate, _ in saved["values"]], predicted, rtol=1e-12)


@pytest.mark.parametrize(
    "name", ["survfit", "survfit-causes", "survfit-intervals", "survcopula-joint-curve", "cuminc2"]
)
def test_the_saved_points_of_a_curve_are_its_predictions(name):
    fit = EXAMPLES[name]()
    saved = envelope_of(fit)["estimates"]
    assert len(saved["times"]) > 1
    assert_allclose([estimate for _, estimate, _ in saved["values"]], fit.predict(saved["times"])["estimate"])
