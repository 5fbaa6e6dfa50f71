"""A long loop over subjects or times shows how far it has come."""

import sys

import pytest

import pairsurv as ps
from pairsurv._progress import counted
from tests.support import pairs

PAIR = "Surv2(x1, d1, x2, d2) ~ z"


def watch(monkeypatch, quiet_seconds):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("pairsurv._progress._QUIET_SECONDS", quiet_seconds)


@pytest.mark.parametrize(("quiet_seconds", "shown"), [(0, True), (60, False)])
def test_every_item_comes_once_with_a_bar_or_without(monkeypatch, capsys, quiet_seconds, shown):
    watch(monkeypatch, quiet_seconds)
    assert list(counted(range(4), "work")) == [0, 1, 2, 3]
    assert ("1/4" in capsys.readouterr().err) == shown


def test_a_log_file_gets_no_bar(monkeypatch, capsys):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr("pairsurv._progress._QUIET_SECONDS", 0)
    assert list(counted(range(4), "work")) == [0, 1, 2, 3]
    assert not capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::pairsurv.DataWarning")
@pytest.mark.parametrize(
    ("description", "step"),
    [
        (
            "limits",
            lambda _: ps.survfit('Surv(l, r, type="interval2") ~ 1', {"l": [0, 1], "r": [1, 2]}).predict([1, 2]),
        ),
        ("curves", lambda data: ps.coxph("Surv(x1, d1) ~ z", data).quantile(0.5, data[:2])),
        ("quantiles", lambda data: ps.survcopula(PAIR, data).quantile(0.5, 0.2, data[:40])),
    ],
)
def test_methods_count_their_work(monkeypatch, capsys, description, step):
    watch(monkeypatch, 0)
    step(pairs())
    assert f"{description}: " in capsys.readouterr().err
