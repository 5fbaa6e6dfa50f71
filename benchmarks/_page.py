"""Writes the timings as data files, and the page of the manual that sums them up."""

import csv
from pathlib import Path

from benchmarks import _ten_million

DOCS = Path(__file__).parent.parent / "docs"
PATH = DOCS / "performance.md"
COLUMNS = {
    "speed": ["work", "seconds", "peer", "peer_seconds", "ratio"],
    "memory": ["work", "pairs", "bytes_per_pair"],
    "growth": ["work", "rows", "seconds", "megabytes", "memory_ratio", "time_ratio"],
}
PAGE = """# Performance

`make bench` writes this page and its data files, and fails if a target is missed. Each time is the least of several
warm runs on simulated data, from a table and a formula, with standard errors. Peers run on the same rows in the same
run, and where both estimate the same thing the answers are checked against each other. R's `copula` and `mhazard`
are timed where they are installed.

{machine}

| Work | Seconds | Peer | Peer's seconds |
|---|---:|---|---:|
{headlines}

| File | Has | Targets missed |
|---|---|---|
| [speed.csv](timings/speed.csv) | Every timing beside a peer, with the ratio of its time to ours | {speed} |
| [memory.csv](timings/memory.csv) | The peak that `tracemalloc` sees, beyond a table of 72 bytes a pair | {memory} |
| [growth.csv](timings/growth.csv) | Time and memory, and their ratios to those of a tenth of the rows | {growth} |

## The first fit, and threads

A few loops need numba to be fast. Python runs them until they have taken about a second in a process, so a small fit
compiles nothing. Larger work compiles them, which takes some seconds once, and numba keeps the result on disk. A line
says so in a terminal or a notebook, unless `progress=False`. The numbers are the same either way, bit for bit.

`n_jobs` is the number of processes of a bootstrap. It is also the number of threads of `crossreg`, and of `grid()` for
Dabrowska's surface. Those threads never exceed the cores, `OMP_NUM_THREADS` or `NUMBA_NUM_THREADS`, and a bootstrap
replicate has only one. Their number changes no bit of the answer.

"""


def rewrite(tables=None, record=None):
    """Write either part of the page, and leave the other as it was."""
    before, heading, after = PATH.read_text().partition(_ten_million.HEADING)
    PATH.write_text((tables or before) + (record or heading + after))


def write(bench, machine):
    tables = {"speed": bench.speeds, "memory": bench.memories, "growth": bench.growths}
    missed = {}
    for name, rows in tables.items():
        with (DOCS / "timings" / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows([[*COLUMNS[name], "target", "outcome"], *rows])
        missed[name] = f"{sum(row[-1] == 'missed' for row in rows)} of {len(rows)}"
    headlines = [f"| {' | '.join(row[:4])} |" for row in bench.speeds if _is_headline(row[0])]
    rewrite(tables=PAGE.format(machine=machine, headlines="\n".join(headlines), **missed))


def _is_headline(work):
    """Whether the page itself shows a timing. It shows the calls on pairs, at 100,000 pairs or more."""
    return "00,000" in work and "pairs" in work
