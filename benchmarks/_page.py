"""Writes the page of the manual that sums up the recorded timings."""

from benchmarks import _records, _ten_million

PATH = _records.FOLDER.parent / "performance.md"
PAGE = """# Performance

`make bench` writes this page and its data files. It fails on a wrong answer, or if a ratio of times has doubled. Each
time is the least of several warm runs on simulated data, from a table and a formula, with standard errors. Peers run
on the same rows in the same run, and where both estimate the same thing the answers are checked against each other.
R's `copula` and `mhazard` are timed where they are installed. On the shared machine below, a time can vary by half
between runs.

{machine}

| Work | Seconds | Peer | Peer's seconds |
|---|---:|---|---:|
{headlines}

| File | Has |
|---|---|
| [speed.csv](timings/speed.csv) | Every timing beside a peer, with the ratio of our time to its own |
| [steps.csv](timings/steps.csv) | Each method and plot of each result, at 2,000 pairs. The slowest takes {slowest} s |
| [memory.csv](timings/memory.csv) | The peak that `tracemalloc` sees, beyond a table of 72 bytes a pair |
| [growth.csv](timings/growth.csv) | Time and memory, and their ratios to those of a tenth of the rows |

## The first fit, and threads

A few loops need numba to be fast. Python runs them until they have taken about a second in a process, so a small fit
compiles nothing. Larger work compiles them, which takes some seconds once, and numba keeps the result on disk. A line
says so in a terminal or a notebook, unless `progress=False`. The numbers are the same either way, bit for bit.

From 250,000 pairs, `survcopula` and `crossratio` use `n_jobs` threads. The default is up to four, but one past four
million pairs, to save memory. `crossreg` and the `grid()` of Dabrowska's surface use one, or `n_jobs`. Threads never
exceed the cores, `OMP_NUM_THREADS` or `NUMBA_NUM_THREADS`, and their number changes no bit of the answer. In a
bootstrap, `n_jobs` is the number of processes.

"""


def rewrite(tables=None, record=None):
    """Write either part of the page, and leave the other as it was."""
    before, heading, after = PATH.read_text().partition(_ten_million.HEADING)
    PATH.write_text((tables or before) + (record or heading + after))


def write(machine):
    cells = ("work", "seconds", "peer", "peer_seconds")
    shown = filter(_is_headline, _records.read("speed"))
    headlines = [f"| {' | '.join(row[cell] for cell in cells)} |" for row in shown]
    slowest = max((float(row["seconds"]) for row in _records.read("steps")), default=0.0)
    rewrite(tables=PAGE.format(machine=machine, headlines="\n".join(headlines), slowest=f"{slowest:.1f}"))


def _is_headline(row):
    """Whether the page itself shows a timing. It shows the calls on 100,000 pairs or more, beside other packages."""
    is_large = "00,000" in row["work"] and "pairs" in row["work"]
    return is_large and row["peer"].startswith(("R ", "mets ", "SurPyval"))
