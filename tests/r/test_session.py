import os
import subprocess
import sys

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


def in_new_python(script, **environment):
    run = subprocess.run([sys.executable, "-c", script], env=os.environ | environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


TRY_EACH_CALL = """if True:
    import sys
    import pairsurv as ps
    assert not [name for name in sys.modules if name.startswith("rpy2")]
    fit = ps.survfit("Surv(x1, d1) ~ 1", ps.datasets.load("kidney"))
    for call, argument in (ps.r.compare, fit), (ps.r.to_r, fit), (ps.r.data, "lung"), (ps.r.read_rds, ps.__file__):
        try:
            call(argument)
        except ps.DependencyError as error:
            print(error)
"""


def test_without_r_each_call_says_what_to_install(tmp_path):
    (tmp_path / "rpy2.py").write_text("raise ImportError('absent')")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    assert in_new_python(TRY_EACH_CALL, PATH="", PYTHONPATH=path).count("Install R") == 4


def test_an_rpy2_that_does_not_fit_names_one_that_does(live_r, tmp_path):
    (tmp_path / "rpy2.py").write_text("raise OSError('undefined symbol: R_getVar')")
    before_4_5, before_4_6 = live_r('getRversion() < c("4.5", "4.6")')
    fitting = "rpy2==3.5.17" if before_4_5 else "rpy2>=3.6" if before_4_6 else "rpy2>=3.6.7"
    output = in_new_python(TRY_EACH_CALL, PYTHONPATH=os.pathsep.join([str(tmp_path), *sys.path]))
    assert output.count(f"pip install '{fitting}'") == 4


@pytest.mark.parametrize(("status", "cause"), [(0, "a library that it needs"), (127, "fails without Python too")])
def test_a_missing_library_is_not_blamed_on_rpy2(tmp_path, status, cause):
    absent = "libicuuc.so.72: cannot open shared object file"
    (tmp_path / "rpy2.py").write_text(f"raise OSError('{absent}')")
    (tmp_path / "Rscript").write_text(f"#!/bin/sh\nexit {status}")
    (tmp_path / "Rscript").chmod(0o755)
    output = in_new_python(TRY_EACH_CALL, PATH=str(tmp_path), PYTHONPATH=os.pathsep.join([str(tmp_path), *sys.path]))
    assert output.count(cause) == output.count(absent) == 4
    assert "pip install" not in output


def test_a_python_started_after_r_is_the_same_python(live_r):
    child = subprocess.run([sys.executable, "-c", "import sys; print(sys.version)"], capture_output=True, text=True)
    assert child.stdout.strip() == sys.version
