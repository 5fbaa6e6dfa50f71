import gc
import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

from pairsurv.numerics import _compiled

matplotlib.use("Agg")
# Kernels run compiled, whatever the order of the tests. test_kernels.py ties the interpreted ones to them.
_compiled.PATIENCE = 0.0


def pytest_configure(config):
    config.addinivalue_line("markers", "long: a search or a study, which `make test-long` runs")


def pytest_collection_modifyitems(items):
    # The tiny samples take longest. Started last, they would keep one worker busy after the others have finished.
    items.sort(key=lambda item: item.path.name != "test_tiny_samples.py")


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk all the libraries and tests again


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def external():
    """Reads a real data set that cannot be shipped, from the folder in PAIRSURV_EXTERNAL_DATA."""
    folder = os.environ.get("PAIRSURV_EXTERNAL_DATA")
    if not folder:
        pytest.skip("PAIRSURV_EXTERNAL_DATA does not name a folder of outside data")
    return lambda name: pd.read_csv(Path(folder) / name)
