"""The recorded timings, and what counts as a regression from them."""

import csv
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent.parent / "docs" / "timings"
COLUMNS = {
    "speed": ["benchmark", "work", "seconds", "peer", "peer_seconds", "ratio"],
    "steps": ["benchmark", "work", "seconds"],
    "memory": ["benchmark", "work", "pairs", "bytes_per_pair"],
    "growth": ["benchmark", "work", "rows", "seconds", "megabytes", "memory_ratio", "time_ratio"],
}


class Rule(NamedTuple):
    """A figure has regressed if it exceeds both ``factor`` times its record and ``floor``."""

    column: str
    factor: float
    floor: float = 0.0


# The speed of a shared machine drifts by half, while memory repeats. The steps have no peer, and the brief ones are
# mostly noise, so they count only once a user would have to wait.
RULES = {
    "speed": Rule("ratio", 2.0),
    "steps": Rule("seconds", 2.0, floor=2.0),
    "memory": Rule("bytes_per_pair", 1.25),
    "growth": Rule("time_ratio", 2.0, floor=20.0),
}


def read(table):
    with (FOLDER / f"{table}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def replace_rows(table, benchmark, rows):
    others = [row for row in read(table) if row["benchmark"] != benchmark]
    with (FOLDER / f"{table}.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS[table], lineterminator="\n")
        writer.writeheader()
        writer.writerows(sorted(others + rows, key=lambda row: row["benchmark"]))


def regressions(table, rows, recorded):
    """A sentence for each row that is clearly worse than its record."""
    column, factor, floor = RULES[table]
    before = {(row["work"], row.get("peer")): float(row[column]) for row in recorded}
    found = []
    for row in rows:
        record = before.get((row["work"], row.get("peer")))
        if record is not None and float(row[column]) > max(factor * record, floor):
            found.append(f"{row['work']}: {column} is {row[column]}, and docs/timings/{table}.csv has {record:g}.")
    return found
