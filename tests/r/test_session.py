import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pairsurv as ps


def test_a_table_crosses_with_its_types_and_gaps(live_r):
    table = pd.DataFrame(
        {
            "a 'b' `c`": [1.5, np.nan],
            "flag": pd.array([None, True], dtype="boolean"),
            "größe": ['"); stop("', None],
            "arm": pd.Categorical(["low", None], ["none", "low"]),
        }
    )
    classes, levels, back = live_r("list(unname(sapply(x, class)), levels(x$arm), x)", x=table)
    assert (classes, levels) == (["numeric", "logical", "character", "factor"], ["none", "low"])
    assert list(back) == list(table.columns)
    assert (back["größe"], back["arm"]) == (['"); stop("', None], ["low", None])
    assert_array_equal([back["a 'b' `c`"], back["flag"]], [[1.5, np.nan], [np.nan, 1]])


def test_matrices_keep_their_layout_and_an_integer_na_is_nan(live_r):
    assert_array_equal(live_r("m[, 2:3]", m=np.arange(6).reshape(2, 3)), [[1, 2], [4, 5]])
    assert_array_equal(live_r("c(1L, NA)"), [1, np.nan])


def test_the_global_environment_is_left_alone(live_r):
    live_r("scratch <- 1; NULL")
    assert live_r("ls(globalenv())") == []


def test_errors_and_missing_packages(live_r):
    with pytest.raises(ps.PairsurvError, match="R says: no luck"):
        live_r("stop('no luck')")
    with pytest.raises(ps.DependencyError, match=r'install.packages\("no.such.package"\)'):
        ps.r.versions("no.such.package")
    assert not ps.r.available("no.such.package")
