"""An import and a first fit, in a new process."""

import os
import subprocess
import sys
import tempfile

from benchmarks._bench import in_turns, timed

FIRST_FIT = """
import pairsurv as ps
women = ps.datasets.load("menopause")
str(ps.crossratio("Surv2(x1, d1, x2, d2) ~ menarche", women, breaks=[40, 46, 50]))
"""
FIRST_FITS = """
import pairsurv as ps
eyes, pair = ps.datasets.load("retinopathy"), "Surv2(x1, d1, x2, d2)"
str(ps.crossreg(f"{pair} ~ type", eyes))
str(ps.survfit2(f"{pair} ~ 1", eyes))
str(ps.survcopula(f"{pair} ~ type", eyes, method="spmle"))
str(ps.kendall(f"{pair} ~ 1", eyes, horizon=(40, 40)))
"""


def python(script):
    """With nothing compiled, each time."""

    def call():
        with tempfile.TemporaryDirectory() as empty:
            subprocess.run([sys.executable, "-c", script], check=True, env=os.environ | {"NUMBA_CACHE_DIR": empty})

    return lambda: timed(call, 1)


def run(bench):
    peer, scripts = "importing pandas, scipy.stats and formulaic", (FIRST_FIT, FIRST_FITS)
    (imports, _), (one, _), (four, _) = in_turns(*map(python, ("import pandas, scipy.stats, formulaic", *scripts)))
    bench.speed("Import and the README's fit, with nothing compiled", one, peer, imports)
    bench.speed("Import, `crossreg`, `survfit2`, SPMLE and `kendall` on 197 pairs, likewise", four, peer, imports)
