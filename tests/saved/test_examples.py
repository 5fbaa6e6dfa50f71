"""Files that earlier releases saved still open with their estimates, and no kind of result lacks such a file."""

import gzip
import inspect
import json
import pickle
import re

import joblib
import pytest
from numpy.testing import assert_allclose

import pairsurv as ps
from pairsurv.saved._envelope import SavedFields, SavedFit
from pairsurv.saved._origin import MAKERS, derived
from tests.saved.examples import EXAMPLES, FOLDER, numbers

# A later release may have more to say of such tiny samples. A changed estimate stays an error.
pytestmark = pytest.mark.filterwarnings("ignore::pairsurv.DataWarning")
PUBLIC = [getattr(module, name) for module in (ps, ps.r, ps.simulate, ps.datasets) for name in module.__all__]


def with_subclasses(kind):
    return {kind}.union(*map(with_subclasses, kind.__subclasses__()))


FITS = {kind for kind in with_subclasses(ps.Fit) if kind.__module__.startswith("pairsurv.")}


def returns_a_fit(function):
    annotation = str(getattr(function, "__annotations__", {}).get("return"))
    return bool({kind.__name__ for kind in FITS} & set(re.findall(r"\w+", annotation)))


@pytest.fixture(scope="module")
def opened():
    """Opens an example by its name, as a later version does."""
    known = {}

    def open_example(name):
        if name not in known:
            with pytest.MonkeyPatch.context() as patch, gzip.open(FOLDER / f"{name}.pickle.gz") as file:
                patch.setattr(ps, "__version__", "later")
                known[name] = pickle.load(file)
        return known[name]

    return open_example


def assert_as_saved(result, name):
    found = numbers(result)
    saved = json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))
    assert saved
    for column, values in saved.items():
        if column == "text":
            assert found[column] == values
        else:
            assert_allclose(found[column], values, rtol=1e-5, atol=1e-9, err_msg=column)


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_saved_example_opens_with_its_estimates(name, opened):
    """If the file is missing, run ``python -m tests.saved.examples``. If the test fails, never save it again."""
    assert_as_saved(opened(name), name)


def test_a_file_of_joblib_opens_with_its_estimates(monkeypatch):
    monkeypatch.setattr(ps, "__version__", "later")
    assert_as_saved(joblib.load(FOLDER / "coxph.joblib"), "coxph")


def test_no_saved_example_is_left_out():
    assert {path.name.removesuffix(".pickle.gz") for path in FOLDER.glob("*.pickle.gz")} == set(EXAMPLES)


def test_every_class_of_result_has_an_example(opened):
    classes = {x for x in PUBLIC if inspect.isclass(x) and not issubclass(x, BaseException)}
    assert {kind for kind in classes if not issubclass(kind, SavedFit | SavedFields)} == set()
    concrete = {kind for kind in classes | FITS if not inspect.isabstract(kind)}
    assert concrete - {type(opened(name)) for name in EXAMPLES} == set()


def test_every_fitting_call_is_savable_and_has_an_example(opened):
    calls = {x.__name__ for x in PUBLIC if inspect.isfunction(x) and returns_a_fit(x)}
    assert {"coxph", "survfit", "kendall_matrix"} <= calls
    assert calls - set(MAKERS) == set()
    assert calls - {opened(name)._origin.name for name in EXAMPLES if isinstance(opened(name), ps.Fit)} == set()


def test_every_method_that_returns_a_fit_is_derived_and_has_an_example(opened):
    methods = set()
    for kind in FITS:
        for name, member in vars(kind).items():
            function = getattr(member, "fget", None) or getattr(member, "func", member)
            if not name.startswith("_") and returns_a_fit(function):
                methods.add(function)
    names = {method.__name__ for method in methods}
    assert {"margins", "contrast", "onset"} <= names
    wrapper = derived(returns_a_fit).__code__
    assert {method.__qualname__ for method in methods if method.__code__ is not wrapper} == set()
    assert names - {opened(name)._origin.name for name in EXAMPLES if isinstance(opened(name), ps.Fit)} == set()
