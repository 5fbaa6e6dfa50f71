"""An import and a first fit, in a new process."""

import os
import subprocess
import sys
import tempfile

from benchmarks._bench import timed

FIRST_FIT = """
import pairsurv as ps
women = ps.datasets.load("menopause")
str(ps.crossratio("Surv2(x1, d1, x2, d2) ~ menarche", women, breaks=[40, 46, 50]))
"""


def python(script, **environment):
    return lambda: subprocess.run([sys.executable, "-c", script], check=True, env=os.environ | environment)


def run(bench):
    imports, _ = timed(python("import pandas, scipy.stats, formulaic"), 5)
    warm, _ = timed(python(FIRST_FIT), 5)
    bench.speed("Import and the README's fit", warm, "importing pandas, scipy.stats and formulaic", imports, 1 / 1.5)
    with tempfile.TemporaryDirectory() as empty:
        cold, _ = timed(python(FIRST_FIT, NUMBA_CACHE_DIR=empty), 1)
    bench.speed("The same with nothing compiled yet", cold, "the warm run, plus 5 seconds", warm + 5, 1)
