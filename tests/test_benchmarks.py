"""What makes the benchmarks fail."""

import pytest

from benchmarks._records import regressions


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
