"""python -m benchmarks [module ...]. A run of all modules rewrites the timings in docs. A miss makes it fail."""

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
from benchmarks import _page, _ten_million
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
bench, broken = Bench(), []
for name in sys.argv[1:] or known:
    start = time.perf_counter()
    try:
        importlib.import_module(f"benchmarks.{name}").run(bench)
        bench.measure_growth()
    except Exception:  # the other modules are still worth their minutes
        traceback.print_exc()
        broken.append(f"benchmarks/{name}.py failed, so the page is as it was.")
    print(f"{name} took {time.perf_counter() - start:.0f} s.", flush=True)
if not sys.argv[1:] and not broken:
    _page.write(bench, machine())
if bench.misses or broken:
    sys.exit("\n".join([f"{len(bench.misses)} target(s) missed.", *bench.misses, *broken]))
