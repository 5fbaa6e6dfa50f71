"""The R package in r_compat/pairsurv, installed afresh and run on this Python."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pairsurv as ps
from tests.support import PAIR, short_follow_up

PACKAGE = Path(__file__).parents[2] / "r_compat" / "pairsurv"

pytestmark = pytest.mark.r_packages("survival", "reticulate", "generics", "testthat", "broom")


@pytest.fixture
def run_r(live_r, tmp_path):
    """Runs R with these arguments in a scratch folder, which is also its first library."""
    if os.name != "nt" and not any(map(sysconfig.get_config_var, ("Py_ENABLE_SHARED", "PYTHONFRAMEWORK"))):
        # A static executable can still have the library beside it, as Debian's does.
        folder, name = map(sysconfig.get_config_var, ("LIBDIR", "LDVERSION"))
        if not any(Path(folder).glob(f"**/libpython{name}.so*")):
            pytest.skip(f"reticulate needs a shared libpython, and {sys.executable} has none (--enable-shared).")
    # R CMD check looks up the dependencies in a repository. An empty one keeps it off the network.
    (tmp_path / "src" / "contrib").mkdir(parents=True)
    (tmp_path / "src" / "contrib" / "PACKAGES").touch()
    (tmp_path / "profile").write_text(f'options(repos = c(CRAN = "{tmp_path.as_uri()}"))\n')
    environment = {
        "RETICULATE_PYTHON": sys.executable,
        "PYTHONPATH": str(Path(ps.__file__).parents[1]),
        "R_LIBS": os.pathsep.join([str(tmp_path), *live_r(".libPaths()")]),
        "R_PROFILE_USER": str(tmp_path / "profile"),
    }

    def run(*arguments, **more):
        command = [Path(live_r("R.home('bin')")[0]) / "R", *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | environment | more, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.fixture
def run_script(run_r, tmp_path):
    run_r("CMD", "INSTALL", "--no-docs", "--no-byte-compile", "--no-test-load", PACKAGE)

    def run(script, **environment):
        (tmp_path / "script.R").write_text(script, encoding="utf-8")
        return run_r("--no-echo", "--file=script.R", **environment)

    return run


@pytest.mark.long
def test_r_cmd_check(run_r, tmp_path):
    run_r("CMD", "build", PACKAGE)
    report = run_r("CMD", "check", "--no-manual", "--no-tests", f"pairsurv_{ps.__version__}.tar.gz")
    assert "ERROR" not in report, report
    assert "WARNING" not in report, report
    assert "562 used" in (tmp_path / "pairsurv.Rcheck" / "pairsurv-Ex.Rout").read_text()  # the examples found Python


def test_testthat(run_script):
    script = f"""
        found <- as.data.frame(testthat::test_dir(
            "{PACKAGE.as_posix()}/tests/testthat", package = "pairsurv", load_package = "installed",
            reporter = "summary", stop_on_warning = TRUE
        ))
        cat("passed", sum(found$passed), "skipped", sum(found$skipped))
    """
    passed, _, skipped = run_script(script).split()[-3:]
    assert int(passed) > 50
    assert skipped == "0"


@short_follow_up
def test_results_equal_pythons(run_script, tmp_path):
    eyes, women = ps.datasets.load("retinopathy"), ps.datasets.load("menopause")
    population = ps.simulate.copula(3000, "clayton", 2.0, seed=1)
    cases = ps.simulate.registry(population, stats.weibull_max(1, loc=10, scale=5), window=(0, 10), seed=2).round(6)
    design = ps.IntervalSampling("birth", (0.0, 10.0), intensity="exponential")
    fits = {
        "crossratio(Surv2(x1, d1, x2, d2) ~ menarche, data = women, breaks = c(40, 46, 50))": ps.crossratio(
            f"{PAIR} ~ menarche", women, [40, 46, 50]
        ),
        "crossreg(Surv2(x1, d1, x2, d2) ~ age, eyes, baseline = ~ I(t1 / unit), bandwidth = c(age = 9))": ps.crossreg(
            f"{PAIR} ~ age", eyes, "I(t1/12)", {"age": 9}
        ),
        'survcopula(Surv2(x1, d1, x2, d2) ~ risk1 | laser, eyes, "frank", dependence = ~ type)': ps.survcopula(
            f"{PAIR} ~ risk1 | laser", eyes, "frank", dependence="type"
        ),
        'survcopula(Surv2(x1, d1, x2, d2) ~ 1, eyes, method = "spmle")': ps.survcopula(
            f"{PAIR} ~ 1", eyes, method="spmle"
        ),
        'kendall(Surv2(x1, d1, x2, d2) ~ type, eyes, se = "bootstrap", n_boot = 20, seed = 3)': ps.kendall(
            f"{PAIR} ~ type", eyes, se="bootstrap", n_boot=20, seed=3
        ),
        "survfit2(Surv2(x1, d1, x2, d2) ~ type, eyes, weights = risk1, weight_type = 'sampling')": ps.survfit2(
            f"{PAIR} ~ type", eyes, weights="risk1", weight_type="sampling"
        ),
        "kendall(Surv2(x1, 1, x2, d2) ~ 1, cases, sampling = design)": ps.kendall(
            "Surv2(x1, 1, x2, d2) ~ 1", cases, sampling=design
        ),
    }
    cases.to_csv(tmp_path / "cases.csv")
    eyes.to_csv(tmp_path / "eyes.csv")
    script = f"""
        library(pairsurv)
        library(survival)
        eyes <- transform(
            read.csv("eyes.csv"),
            type = factor(type, c("juvenile", "adult")), laser = factor(laser, c("xenon", "argon"))
        )
        women <- pairsurv_data("menopause")
        unit <- 12
        cases <- read.csv("cases.csv")
        design <- IntervalSampling("birth", c(0, 10), intensity = "exponential")
        fits <- list({", ".join(fits)})
        saveRDS(fits[[1]], "fit.rds")
        for (k in seq_along(fits)) {{
            print(fits[[k]])
            saveRDS(tidy(fits[[k]]), paste0(k, ".rds"))
        }}
    """
    printed = run_script(script)
    for k, fit in enumerate(fits.values(), start=1):
        found = ps.r.read_rds(tmp_path / f"{k}.rds").rename(columns=lambda name: name.replace(".", "_"))
        pd.testing.assert_frame_equal(found, fit.tidy(), check_dtype=False, rtol=1e-12, atol=0)
        assert repr(fit).split("\n\n", 1)[1] in printed

    # In a new session, with survival first, and in a locale that knows no accents.
    script = """
        library(survival)
        library(pairsurv)
        d <- pairsurv_data("retinopathy")
        d$group <- ifelse(d$age > 20, "âgé", "jeune")
        groups <- names(coef(kendall(Surv2(x1, d1, x2, d2) ~ group, d)))
        saveRDS(data.frame(theta = unname(coef(readRDS("fit.rds"))), groups), "again.rds")
    """
    run_script(script, LC_ALL="C")
    again = ps.r.read_rds(tmp_path / "again.rds")
    assert_allclose(again["theta"], next(iter(fits.values())).coef(), rtol=1e-12)
    assert set(again["groups"]) == {"group=âgé", "group=jeune"}


def test_fits_from_an_earlier_release_open_through_read_rds(run_script):
    script = f"""
        library(pairsurv)
        stopifnot(pairsurv_available())
        reticulate::py_run_string("import pairsurv; pairsurv.__version__ = 'later'")
        path <- "{(PACKAGE.parents[1] / "tests" / "saved" / "files" / "fits.rds").as_posix()}"
        saved <- readRDS(path)
        same <- function(old, new) stopifnot(all.equal(old, new[names(old)], tolerance = 1e-5))
        withCallingHandlers(pairsurv_saved_fit_warning = stop, {{
            for (name in names(saved$fits)) same(saved$tables[[name]], tidy(saved$fits[[name]]))
            same(saved$predicted, predict(saved$fits$copula, 20, 20, saved$new))
        }})
        cat("opened", length(saved$fits), "\\n")

        reticulate::py_run_string("pairsurv.saved._envelope.changes = lambda *estimates: ['theta was 0']")
        tryCatch(coef(readRDS(path)$fits$copula), pairsurv_saved_fit_warning = function(w) cat(conditionMessage(w)))
        reticulate::py_run_string("pairsurv.saved._envelope.FORMAT = 0")
        tryCatch(coef(readRDS(path)$fits$copula), pairsurv_saved_fit_error = function(e) cat(conditionMessage(e)))
    """
    printed = run_script(script)
    for expected in ("opened 4", "theta was 0", "Upgrade pairsurv"):
        assert expected in printed


def test_without_the_python_package_the_error_says_what_to_do(run_script, tmp_path):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "pairsurv.py").write_text("raise ImportError('absent')")
    script = """
        cat(pairsurv::pairsurv_available())
        tryCatch(pairsurv::pairsurv_data("kidney"), pairsurv_dependency_error = function(e) cat(conditionMessage(e)))
    """
    assert run_script(script, PYTHONPATH=str(tmp_path / "broken")).startswith("FALSEPython's pairsurv cannot be loaded")


def test_the_manuals_examples_run(run_script):
    page = (PACKAGE.parents[1] / "docs" / "r.md").read_text(encoding="utf-8")
    r = "".join(re.findall("```r\n(.*?)```", page, re.DOTALL))
    assert "562 used" in run_script(r)
