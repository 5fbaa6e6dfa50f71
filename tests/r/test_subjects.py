"""compare() on fits with several rows for a subject."""

import numpy as np
import pytest

import pairsurv as ps
from validation._families import switching

pytestmark = pytest.mark.usefixtures("live_r")

FORMULA = "Surv(start, stop, status) ~ treated"


@pytest.fixture(scope="module")
def data():
    table = switching(np.random.default_rng(0), 40)
    table["count"] = 1 + table["person"] % 3
    table["state"] = table["status"] * (1 + table["person"] % 2)
    return table.assign(person=table["person"].where(table["person"] != 7))


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (ps.survfit, {}),
        (ps.survfit, {"robust": True, "weights": "count", "weight_type": "counts"}),
        (ps.coxph, {"robust": True}),
        (ps.coxph, {"cluster": "family"}),
        (ps.survreg, {}),
    ],
)
def test_r_agrees(data, call, options):
    comparison = ps.r.compare(call(FORMULA, data, id="person", **options))
    assert comparison.ok, comparison


def test_and_on_competing_risks(data):
    comparison = ps.r.compare(ps.survfit("Surv(start, stop, factor(state)) ~ 1", data, id="person"))
    assert comparison.ok, comparison
