"""What makes the benchmarks fail."""

import pytest

import pairsurv as ps
from benchmarks import steps
from benchmarks._bench import Bench
from benchmarks._methods import result_classes, steps_of
from benchmarks._records import regressions
from benchmarks._results import EXAMPLES


@pytest.mark.parametrize(
    ("table", "column", "record", "within", "beyond"),
    [
        ("speed", "ratio", "0.5", "0.9", "1.1"),
        ("steps", "seconds", "0.01", "1.9", "2.1"),
        ("memory", "bytes_per_pair", "400", "490", "510"),
        ("growth", "time_ratio", "70", "130", "150"),
    ],
)
def test_only_a_clear_regression_counts(table, column, record, within, beyond):
    recorded = [{"work": "a fit", column: record}]
    assert not regressions(table, [{"work": "a fit", column: within}], recorded)
    assert not regressions(table, [{"work": "a new fit", column: beyond}], recorded)
    (sentence,) = regressions(table, [{"work": "a fit", column: beyond}], recorded)
    assert f"a fit: {column} is {beyond}" in sentence


def test_every_public_result_has_an_example_and_every_method_its_arguments():
    assert {example.kind for example in EXAMPLES.values()} == set(result_classes())
    for kind in result_classes():
        assert list(steps_of(kind))  # which raises for an argument that it has no value for


@pytest.mark.parametrize(
    ("error", "complaint"),
    [(KeyError("x"), "tidy.. of a test raised KeyError"), (ps.FitError("No."), "Every example refused .*tidy")],
)
def test_a_method_that_breaks_or_never_runs_fails_the_steps(monkeypatch, error, complaint):
    def tidy(self):
        raise error

    monkeypatch.setattr(steps, "EXAMPLES", {"a test": EXAMPLES["coxph, test"]})
    steps.run(Bench("steps"))
    monkeypatch.setattr(ps.HypothesisTest, "tidy", tidy)
    with pytest.raises(AssertionError, match=complaint):
        steps.run(Bench("steps"))
