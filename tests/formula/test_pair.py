import numpy as np
import pandas as pd
import pytest

import pairsurv as ps

LONG = pd.DataFrame(
    {
        "id": ["b", "a", "a", "b", "c"],
        "eye": ["right", "left", "right", "left", "right"],
        "age": [50, 61, 61, 50, 44],
        "note": [np.nan, 1, 1, np.nan, 2],
        "arm": pd.Categorical(["laser", "none", "laser", "none", "laser"], ["none", "laser"]),
        "time": [1.0, 2, 3, 4, 5],
    },
    index=[9] * 5,
)


def test_columns_that_differ_get_suffixes_and_an_absent_member_is_missing():
    wide = ps.pair(LONG, id="id", member="eye")
    assert list(wide.columns) == ["id", "eye1", "eye2", "age", "note", "arm1", "arm2", "time1", "time2"]
    assert list(wide["id"]) == ["b", "a", "c"]
    np.testing.assert_array_equal(wide[["age", "time1", "time2"]], [[50, 4, 1], [61, 2, 3], [44, np.nan, 5]])
    assert wide["arm1"].dtype == LONG["arm"].dtype


def test_who_comes_first():
    assert ps.pair(LONG, "id", "eye", order=["right", "left"])["time1"].tolist() == [1, 3, 5]
    assert ps.pair(LONG, "id", "arm")["time2"].tolist() == [1, 3, 5]
    assert ps.pair(LONG, "id")["time1"].tolist() == [1, 2, 5]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"id": ["b", "a", "a", "b", "a"]}, "id 'a' has more"),
        ({"eye": ["left", "left", "right", "left", "right"]}, "id 'b' has the same eye twice"),
        ({"eye": ["right", "left", "both", "left", "right"]}, "must have two values"),
        ({"id": ["b", "a", "a", "b", None]}, "id is missing"),
        ({"id": list("abcde")}, "no pair"),
        ({"time1": 0}, "Two columns would be named 'time1'"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ps.DataError, match=message):
        ps.pair(LONG.assign(**changes), "id", "eye")
