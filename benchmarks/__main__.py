"""python -m benchmarks [module ...]. A run of all modules rewrites docs/performance.md."""

import importlib
import os
import pkgutil
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

import benchmarks
import pairsurv as ps
from benchmarks._bench import Bench

PAGE = """# Performance

`make bench` writes this page. Each time is the least of warm runs that last two seconds or more in all, on simulated
data, from a table and a formula, with standard errors. Peers run on the same rows in the same run, and where both
estimate the same thing the answers are checked against each other. This machine's speed drifts, so the closer
comparisons, and the two sizes under Growth, are timed in turns, three times each.

{machine}

## Beside a peer

The ratio is the peer's time over ours, and the target is the least that it should be. R's `copula` and `mhazard`, and
lifelines, are timed where they are installed.

| Work | Seconds | Peer | Peer's seconds | Ratio | Target |
|---|---:|---|---:|---:|---:|
{speeds}

## Growth

Memory is the peak that `tracemalloc` sees during the call. The last three columns compare with a tenth of the rows.
The aim for the near-linear methods is at most 15 times the time and 11 times the memory. Exact `crossreg` and
`survfit2` take quadratic time.

When a call is repeated, the C library keeps a small sample's memory but returns a large one's to the system, so only
the large one pays for new pages. On a virtual machine those can be slow. The column *Pages kept* is the same ratio of
times with no memory returned at either size.

| Work | Rows | Seconds | MB | Time, times | Pages kept | Memory, times |
|---|---:|---:|---:|---:|---:|---:|
{growths}
"""


def machine():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    software = {"Python": platform.python_version(), **{name: version(name) for name in ("numpy", "pandas")}}
    versions = ", ".join(f"{name} {v}" for name, v in (software | ps.r.versions("survival", "mets")).items())
    return f"Hardware: {os.cpu_count()} cores, {model[1] if model else platform.machine()}. Software: {versions}."


known = [module.name for module in pkgutil.iter_modules(benchmarks.__path__) if module.name[0] != "_"]
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"No benchmark is named {', '.join(unknown)}. There are: {', '.join(known)}.")
bench = Bench()
for name in sys.argv[1:] or known:
    importlib.import_module(f"benchmarks.{name}").run(bench)
bench.measure_growth()
if not sys.argv[1:]:
    page = PAGE.format(machine=machine(), speeds="\n".join(bench.speeds), growths="\n".join(bench.growths))
    (Path(__file__).parent.parent / "docs" / "performance.md").write_text(page)
