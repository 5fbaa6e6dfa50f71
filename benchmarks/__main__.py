"""python -m benchmarks [module ...]. It fails on a wrong answer, or on a clear regression from the recorded timings.

A benchmark that passes replaces its records. To accept a regression, delete its row from docs/timings.
"""

import importlib
import os
import pkgutil
import platform
import re
import sys
import time
import traceback
from importlib.metadata import version
from pathlib import Path

import benchmarks
import pairsurv as ps
from benchmarks import _page, _records, _ten_million
from benchmarks._bench import Bench


def machine():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    software = {
        "Python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "pandas", "lifelines", "surpyval")},
    }
    versions = ", ".join(f"{name} {v}" for name, v in (software | ps.r.versions("survival", "mets")).items())
    return f"Hardware: {os.cpu_count()} cores, {model[1] if model else platform.machine()}. Software: {versions}."


if sys.argv[1:] == ["ten_million"]:
    _page.rewrite(record=_ten_million.record())
    sys.exit()
known = [module.name for module in pkgutil.iter_modules(benchmarks.__path__) if module.name[0] != "_"]
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"No benchmark is named {', '.join(unknown)}. There are: {', '.join(known)}; and, alone, ten_million.")
# The records are all from one machine, so on another only a run of everything replaces them.
recording = not sys.argv[1:] or machine() in _page.PATH.read_text()
failures = []
for name in sys.argv[1:] or known:
    start = time.perf_counter()
    bench = Bench(name)
    try:
        importlib.import_module(f"benchmarks.{name}").run(bench)
        bench.measure_growth()
    except Exception:  # the other modules are still worth their minutes
        traceback.print_exc()
        failures.append(f"benchmarks/{name}.py failed.")
        continue
    print(f"{name} took {time.perf_counter() - start:.0f} s.", flush=True)
    worse = []
    for table, rows in bench.rows.items():
        worse += _records.regressions(table, rows, _records.read(table))
    failures += worse
    if recording and not worse:
        for table, rows in bench.rows.items():
            _records.replace_rows(table, name, rows)
        _page.write(machine())
if failures:
    sys.exit("\n".join(failures))
