"""Every call on pairs against every design. Each works, or is refused with a reason and the name of a call to use.

The table in docs/choosing.md is what this test expects, so the manual cannot go out of date.
"""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pairsurv as ps
from pairsurv._errors import PairsurvError, PairsurvWarning

# To add a call, add its options here and its column to the manual's table.
CALLS = {
    "survcopula": {},
    "crossreg": {},
    "crossratio": {},
    "kendall": {},
    "survfit2": {},
    "cuminc2": {},
    "liability": {"horizon": 1.5, "relatives": ps.Twins("zygosity"), "components": "AE"},
    "illness_death": {},
    "cifreg": {"cause": 1},
}
# What a call needs to be told beside these, for one design.
ALSO = {
    ("crossreg", "Competing risks"): {"cause": 1},
    ("cuminc2", "Competing risks"): {"cause": 1},
    ("illness_death", "Intervals"): {"dist": "weibull"},
    ("kendall", "Gap times"): {"horizon": (1, 2)},
}


def simulated(n=60):
    """Pairs with a shared frailty, and the columns that the designs need."""
    rng = np.random.default_rng(0)
    first, second = rng.exponential(size=(2, n)) / rng.gamma(2, 0.5, n)
    limit = rng.uniform(1, 6, n)
    table = pd.DataFrame({"id": np.arange(n), "centre": np.arange(n) % 20, "entry": rng.uniform(0, 0.01, n)})
    for k, time in ((1, first + 0.01), (2, second + 0.01)):
        table[f"x{k}"] = np.minimum(time, limit)
        table[f"d{k}"] = (time <= limit).astype(int)
        table[f"cause{k}"] = table[f"d{k}"] * rng.choice([1, 1, 2], n)
        table[f"upper{k}"] = np.where(time <= limit, time + 0.5, np.inf)
    return table.assign(limit=limit, birth=rng.uniform(-2, 4, n), zygosity=np.repeat(["MZ", "DZ"], n // 2))


PAIRS = simulated()
ENDED = PAIRS.assign(x1=PAIRS[["x1", "x2"]].min(axis=1), d1=PAIRS["d1"] * (PAIRS["x1"] < PAIRS["x2"]))
SCANNED = ENDED.assign(
    upper1=np.where(ENDED["d1"], (ENDED["x1"] + ENDED["x2"]) / 2, np.inf),
    upper2=np.where(ENDED["d2"], ENDED["x2"], np.inf),
)
COMPOSITE = ENDED.assign(d1=ENDED["d1"] | ENDED["d2"])
LEFT = PAIRS["limit"] - PAIRS["x1"]
GAPS = PAIRS.assign(x2=np.minimum(PAIRS["x2"], LEFT), d2=PAIRS["d2"] * (PAIRS["x2"] < LEFT))
ONSET = PAIRS["birth"] + PAIRS["x1"]
REGISTRY = PAIRS[ONSET.between(0, 5)]
REGISTRY = REGISTRY.assign(x2=REGISTRY["x2"].clip(upper=5 - ONSET), d2=REGISTRY["d2"] * (PAIRS["x2"] < 5 - ONSET))
COLUMNS = {"time": "x", "status": "d", "cause": "cause", "upper": "upper"}
MEMBERS = pd.concat(
    PAIRS.assign(member=k, **{name: PAIRS[f"{stem}{k}"] for name, stem in COLUMNS.items()}) for k in (1, 2)
)
MEMBERS = MEMBERS.reset_index(drop=True).assign(person=np.arange(120), weight=np.linspace(1, 2, 120))
SPLIT = pd.concat(
    [MEMBERS.assign(start=0, time=MEMBERS["time"] / 2, status=0), MEMBERS.assign(start=MEMBERS["time"] / 2)]
)

WIDE = "Surv2(x1, d1, x2, d2{}) ~ 1"
LONG = "Surv(time, status) ~ cluster(id)"
DESIGNS = {
    "Plain pairs, a row for each": (WIDE.format(""), PAIRS, {}),
    "A row for each member": (LONG, MEMBERS, {}),
    "Clusters of more than two": (LONG, MEMBERS.assign(id=MEMBERS["id"] // 2), {}),
    "Pairs within centres": (LONG, MEMBERS, {"cluster": "centre"}),
    "A weight for each member": (LONG, MEMBERS, {"weights": "weight", "weight_type": "members"}),
    "Delayed entry": (WIDE.format(", entry1=entry, entry2=entry"), PAIRS, {}),
    "Intervals": ('Surv2(x1, upper1, x2, upper2, type="interval2") ~ 1', PAIRS, {}),
    "A terminal event": (WIDE.format(", terminal=2"), ENDED, {}),
    "A composite time": (WIDE.format(", terminal=2, composite=TRUE"), COMPOSITE, {}),
    "Gap times": (WIDE.format(", serial=TRUE"), GAPS, {}),
    "Competing risks": ("Surv2(x1, cause1, x2, cause2) ~ 1", PAIRS, {}),
    "Covariates that change": ("Surv(start, time, status) ~ cluster(id)", SPLIT, {"id": "person"}),
    "Probands": (LONG, MEMBERS, {"proband": "member == 1"}),
    "A registry": ("Surv2(x1, 1, x2, d2) ~ 1", REGISTRY, {"sampling": ps.IntervalSampling("birth", window=(0, 5))}),
}
PARENTS = MEMBERS.assign(father=1000 + MEMBERS["id"] // 2, mother=2000 + MEMBERS["id"] // 2)
SIBSHIPS = {"id": "person", "relatives": ps.Pedigree(PARENTS, id="person", father="father", mother="mother")}
# Some calls have a form of their own for a design: cifreg describes one time, and illness_death needs a terminal event.
OWN_FORM = {
    ("cifreg", "Pairs within centres"): ("Surv(time, status) ~ cluster(centre)", MEMBERS, {}),
    ("cifreg", "Delayed entry"): ("Surv(entry, time, status) ~ cluster(id)", MEMBERS, {}),
    ("cifreg", "Intervals"): ('Surv(time, upper, type="interval2") ~ cluster(id)', MEMBERS, {}),
    ("cifreg", "Competing risks"): ("Surv(time, cause) ~ cluster(id)", MEMBERS, {}),
    ("liability", "Clusters of more than two"): ("Surv(time, status) ~ 1", MEMBERS, SIBSHIPS),
    ("illness_death", "Pairs within centres"): (WIDE.format(", terminal=2"), ENDED, {"cluster": "centre"}),
    ("illness_death", "Delayed entry"): (WIDE.format(", entry1=entry, entry2=entry, terminal=2"), ENDED, {}),
    ("illness_death", "Intervals"): ('Surv2(x1, upper1, x2, upper2, type="interval2", terminal=2) ~ 1', SCANNED, {}),
}
# A refusal gives its reason in one of these ways.
REASON = re.compile(r"bias|overstates|risk sets|, since |, so it ")


def attempt(call, design):
    """The message of the refusal, or None if the call gives a fit."""
    formula, data, options = OWN_FORM.get((call, design), DESIGNS[design])
    options = {"se": "none"} | CALLS[call] | options | ALSO.get((call, design), {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PairsurvWarning)  # the tables are tiny
        try:
            fit = getattr(ps, call)(formula, data, **options)
        except PairsurvError as error:
            return str(error)
    assert fit.n > 0
    return None


@pytest.fixture(scope="module")
def manual():
    """Each design's cells in the manual, by the name of the call."""
    text = (Path(__file__).parents[1] / "docs" / "choosing.md").read_text(encoding="utf-8")
    lines = text[text.index("| Design |") :].split("\n\n")[0].splitlines()
    header, _, *rows = ([cell.strip(" `") for cell in line.strip("|").split("|")] for line in lines)
    return {row[0]: dict(zip(header[2:], row[2:], strict=True)) for row in rows}


def test_the_manual_has_every_call_and_design(manual):
    assert list(manual) == list(DESIGNS)
    assert all(list(cells) == list(CALLS) for cells in manual.values())


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("call", CALLS)
def test_a_call_works_or_names_one_that_does(manual, call, design):
    refusal = attempt(call, design)
    assert manual[design][call] == ("yes" if refusal is None else ""), refusal
    if refusal is not None:
        assert REASON.search(refusal), refusal
        others = [other for other, cell in manual[design].items() if cell]
        if (call, design) == ("cifreg", "Delayed entry"):  # its question is about one time
            others = ["coxph"]
        assert any(f"{other}(" in refusal for other in others), refusal
