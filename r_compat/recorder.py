"""A pytest plugin that gives tests their expected values from R, live and as recorded.

``r(key, code, **variables)``
    The test runs twice. One run reads ``recorded/<test file>.json``. The other runs ``code`` in R, and first
    checks that the recording is current. ``make record`` rewrites the recordings from those live runs.
``live_r(code, **variables)``
    Live only, for grids too large to record.

``@pytest.mark.r_packages("copula")`` names the R packages that a test needs; the default is survival.
"""

import functools
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest

RECORDED = Path(__file__).parent / "recorded"

# Where tools/install_copula.sh installs.
R_LIBRARY = Path(sys.prefix) / "r" / "lib" / "R" / "library"

_fresh = {}


def pytest_addoption(parser):
    parser.addoption("--record-r", action="store_true", help="write the values from R to r_compat/recorded")


def pytest_configure(config):
    config.addinivalue_line("markers", "live_r: runs R")
    config.addinivalue_line("markers", "r_packages(*names): the R packages that the test needs")
    if config.getoption("--record-r") and config.getoption("numprocesses", None):
        raise pytest.UsageError("--record-r needs a single process")
    libraries = os.environ.get("R_LIBS", "").split(os.pathsep)
    if R_LIBRARY.is_dir() and str(R_LIBRARY) not in libraries:
        os.environ["R_LIBS"] = os.pathsep.join([str(R_LIBRARY), *libraries])


def pytest_sessionfinish(session):
    for path, recording in _fresh.items():
        # Entries of tests that did not run stay. To drop old ones, delete the file first.
        values = {**_read(path)["values"], **recording["values"]}
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(values[key])}" for key in sorted(values))
        versions = json.dumps({**_read(path)["versions"], **recording["versions"]})
        path.write_text(f'{{"versions": {versions},\n"values": {{\n{lines}\n}}}}\n')


def pytest_terminal_summary(terminalreporter):
    skipped = [x for x in terminalreporter.stats.get("skipped", []) if "live_r" in x.keywords]
    if skipped:
        terminalreporter.write_line(
            f"{len(skipped)} live comparisons with R were skipped; the lines below say what to install. "
            "The comparisons with values recorded from R ran."
        )


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if "live_r" in getattr(item, "fixturenames", ()) or _is_example_of_the_bridge(item):
            item.add_marker("live_r")


def _is_example_of_the_bridge(item):
    return isinstance(item, pytest.DoctestItem) and item.name.startswith("pairsurv.r.")


@pytest.fixture(autouse=True)
def _examples_of_the_bridge_need_r(request):
    if _is_example_of_the_bridge(request.node):
        _start_r(request)


@functools.cache
def _read(path):
    return json.loads(path.read_text()) if path.exists() else {"versions": {}, "values": {}}


def _encode(value):
    if isinstance(value, dict):
        return {name: _encode(item) for name, item in value.items()}
    if isinstance(value, np.ndarray):
        return {"array": np.vectorize(lambda x: float(f"{x:.13g}"), otypes=[float])(value).tolist()}
    return [_encode(item) for item in value] if isinstance(value, list) else value


def _decode(value):
    if isinstance(value, dict):
        if set(value) == {"array"}:
            return np.array(value["array"], dtype=float)
        return {name: _decode(item) for name, item in value.items()}
    return [_decode(item) for item in value] if isinstance(value, list) else value


def _assert_current(live, recorded, where):
    message = f"the recording of {where} is out of date: run make record"
    if isinstance(live, np.ndarray):
        np.testing.assert_allclose(recorded, live, rtol=1e-8, atol=1e-10, err_msg=message)
    elif isinstance(live, dict | list):
        assert len(live) == len(recorded), message
        for key in live if isinstance(live, dict) else range(len(live)):
            _assert_current(live[key], recorded[key], f"{where}/{key}")
    else:
        assert live == recorded, message


@functools.cache
def _probe(packages):
    """The versions, or why R cannot be used. Cached, since a failed start is slow."""
    import pairsurv as ps

    try:
        return ps.r.versions(*packages)
    except ps.DependencyError as error:
        return str(error)


def _start_r(request):
    marker = request.node.get_closest_marker("r_packages")
    packages = marker.args if marker else ("survival",)
    versions = _probe(packages)
    if isinstance(versions, str):
        if os.environ.get("PAIRSURV_REQUIRE_R"):
            pytest.fail(versions)
        pytest.skip(versions)
    from pairsurv.r._session import evaluate

    return evaluate, versions


@pytest.fixture
def live_r(request):
    return _start_r(request)[0]


@pytest.fixture(params=["recorded", pytest.param("live", marks=pytest.mark.live_r)])
def r(request):
    path = RECORDED / f"{request.path.stem.removeprefix('test_')}.json"

    def recorded(key, code, /, **variables):
        assert key in _read(path)["values"], f"{key} is not in {path.name}: run make record"
        return _decode(_read(path)["values"][key])

    if request.param == "recorded":
        return recorded
    evaluate, versions = _start_r(request)

    def live(key, code, /, **variables):
        value = evaluate(code, **variables)
        if request.config.getoption("--record-r"):
            recording = _fresh.setdefault(path, {"versions": {}, "values": {}})
            recording["versions"].update(versions)
            recording["values"][key] = _encode(value)
        else:
            _assert_current(value, recorded(key, code), key)
        return value

    return live
