import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

matplotlib.use("Agg")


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
