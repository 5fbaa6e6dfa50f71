"""Events in order, families of survivors and small samples: the default fit is right, or it warns."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pairsurv as ps
from validation import _in_order as draw

SEED = 1
RUNS = 400
RUNS_WARNED = 100

PAIR = "Surv2(x1, d1, x2, d2)"
TERMINAL = "Surv2(x1, d1, x2, d2, terminal=2)"
COMPOSITE = "Surv2(x1, d1, x2, d2, terminal=2, composite=TRUE)"
SERIAL = "Surv2(x1, d1, x2, d2, serial=TRUE)"
SCANS = 'Surv2(l1, r1, l2, r2, type="interval2", terminal=2)'
ENTERED = "Surv2(x1, d1, x2, d2, entry1=entry, entry2=entry)"
FAMILIES = "Surv(entry, time, status) ~ cluster(family)"


def coefficient(fit, row=0):
    return fit.tidy()[["estimate", "conf_low", "conf_high"]].to_numpy()[row]


def first_row(table):
    return table[["estimate", "lower", "upper"]].to_numpy()[0]


QUANTITIES = {
    "dependence": coefficient,
    "first log hazard ratio": lambda fit: coefficient(fit.margins[0]),
    "second log hazard ratio": lambda fit: coefficient(fit.margins[1]),
    "alive at 1.5, given relapse at 1": lambda fit: first_row(fit.predict(1, 1.5, type="given_event")),
    "median life, given relapse at 0.5": lambda fit: first_row(fit.quantile(0.5, 0.5)),
    "second survival at 1": lambda fit: first_row(fit.margins[1].predict(1, {"arm": [0]})),
    "parametric log hazard ratio": lambda fit: coefficient(fit.margins[0], 1),
    "survival at 70": lambda fit: first_row(fit.margins[0].predict(70)),
    "survival at 85": lambda fit: first_row(fit.margins[0].predict(85)),
}


@dataclass(frozen=True)
class Design:
    """With a ``cause``, the fit must give a warning that has it, or else cover. One that is ``clean`` must be quiet."""

    title: str
    sample: Callable
    formula: str
    truths: dict
    options: tuple = ()
    cause: str = ""
    clean: bool = True

    def run(self, run):
        data = self.sample(np.random.default_rng([SEED, run]))
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = ps.survcopula(self.formula, data, **dict(self.options))
        warned = any(x.category is ps.DataWarning and self.cause in str(x.message) for x in caught)
        with warnings.catch_warnings(action="ignore"):
            return np.array([QUANTITIES[name](fit) for name in self.truths]), warned


def in_months(rng, **options):
    return draw.in_units(draw.trial(rng, **options), 0.25)


def pfs(rng):
    return draw.as_pfs(draw.trial(rng))


def pfs_in_months(rng):
    return draw.as_pfs(in_months(rng))


def scans(rng):
    return draw.at_scans(draw.trial(rng))


RATIOS = {"first log hazard ratio": np.log(0.6), "second log hazard ratio": np.log(0.7)}
TREATED = partial(draw.trial, ratios=(0.6, 0.7))
UNEQUAL = partial(draw.trial, alpha=(8.0, 11.3), ratios=(0.6, 0.7))
WRONG_FAMILY = partial(draw.trial, alpha=(15.0,), ratios=(0.6, 0.7), family="frank")
NO_EFFECT = {"dependence": 2.0, "second log hazard ratio": 0.0}
AT_85 = {"dependence": 1.0, "survival at 85": float(np.exp(-draw.gompertz_hazard(85)))}
GOMPERTZ = (("dist", "gompertz"),)
WEIBULL = (("dist", "weibull"),)
LATE_FRANK = partial(draw.couples, n=500, entries=(80, 90), theta=3.0)
LATE_CLAYTON = partial(draw.couples, n=500, entries=(70, 85), effect=0.7)
FEW = "Surv(time, status) ~ z + cluster(family)"
ALONE = "Surv(time, status) ~ cluster(family)"

DESIGNS = {
    "Relapse and death": [
        Design("Two arms", TREATED, f"{TERMINAL} ~ arm", {"dependence": 2.0} | RATIOS),
        Design("Two arms, Weibull margins", draw.trial, f"{TERMINAL} ~ arm", {"dependence": 2.0}, WEIBULL),
        Design("Times in quarters", partial(in_months, ratios=(0.6, 0.7)), f"{TERMINAL} ~ arm", RATIOS),
        Design(
            "Frank's copula, fitted as Clayton's",
            WRONG_FAMILY,
            f"{TERMINAL} ~ arm",
            {"second log hazard ratio": np.log(0.7)},
            clean=False,
        ),
        Design("A parameter of 8 in one arm and 11.3 in the other", UNEQUAL, f"{TERMINAL} ~ arm", RATIOS, clean=False),
        Design("The right joint fit", TREATED, f"{TERMINAL} ~ arm", RATIOS, (("method", "spmle"),)),
        Design(
            "Predictions",
            draw.trial,
            f"{TERMINAL} ~ 1",
            {
                "alive at 1.5, given relapse at 1": draw.survival_after_relapse(1, 1.5),
                "median life, given relapse at 0.5": draw.median_after_relapse(0.5),
            },
        ),
        Design(
            "Dropout after relapse",
            draw.dropping_out,
            f"{TERMINAL} ~ arm",
            {"second survival at 1": np.exp(-0.6)},
            cause="censored more often",
        ),
        Design("Progression-free survival", pfs, f"{COMPOSITE} ~ arm", NO_EFFECT),
        Design("The same in quarters", pfs_in_months, f"{COMPOSITE} ~ arm", NO_EFFECT),
        Design("Scans every 0.25, taken as exact", scans, f"{TERMINAL} ~ 1", {"dependence": 2.0}, cause="at scans"),
        Design("The same as intervals", scans, f"{SCANS} ~ 1", {"dependence": 2.0}, WEIBULL),
    ],
    "Gap times": [
        Design("Two gaps", draw.gaps, f"{SERIAL} ~ arm", {"dependence": 2.0, "second survival at 1": np.exp(-1)}),
    ],
    "Families of survivors": [
        Design("Families of two", partial(draw.survivors, n=900, size=2), FAMILIES, AT_85, GOMPERTZ),
        Design("Families of four", partial(draw.survivors, n=300, size=4), FAMILIES, AT_85, GOMPERTZ),
        Design("The same, with steps", partial(draw.survivors, n=300, size=4), FAMILIES, {"dependence": 1.0}),
    ],
    "Few clusters": [
        Design("8 clusters of 30", draw.herds, FEW, {"dependence": 0.5, "first log hazard ratio": 0.5}),
        Design("The same, Weibull margins", draw.herds, FEW, {"dependence": 0.5}, WEIBULL),
        Design("10 pairs and 200 alone", draw.mostly_alone, ALONE, {"dependence": 0.0}, (("family", "frank"),)),
    ],
    "Late entry and wrong margins": [
        Design(
            "Entry from 70, Cox margins",
            LATE_CLAYTON,
            f"{ENTERED} ~ z",
            {"first log hazard ratio": 0.7},
            cause="not proportional",
        ),
        Design(
            "Entry from 80, Frank's copula, Weibull for Gompertz",
            LATE_FRANK,
            f"{ENTERED} ~ 1",
            {"dependence": 3.0},
            (("family", "frank"), *WEIBULL),
            cause="failed unseen",
        ),
        Design(
            "Weibull, where half never fail",
            partial(draw.pairs, susceptible=0.5),
            f"{PAIR} ~ 1",
            {"dependence": 1.0},
            WEIBULL,
            cause="a wider one",
        ),
        Design("Weibull, which is right", draw.pairs, f"{PAIR} ~ 1", {"dependence": 1.0}, WEIBULL),
    ],
}


KNOWN_MISSES = {
    "8 clusters of 30: dependence": "With eight clusters and a covariate of theirs, the two-stage estimate of the "
    "dependence is too low by about a quarter, and its interval covers a little too seldom."
}


def measure(design, n_runs, n_jobs=-1):
    runs = Parallel(n_jobs, batch_size=25)(delayed(design.run)(run) for run in range(n_runs))
    estimate, lower, upper = np.array([values for values, _ in runs], dtype=float).transpose(2, 0, 1)
    truth = np.array(list(design.truths.values()))
    columns = {
        "of": list(design.truths),
        "runs": n_runs,
        "truth": truth,
        "mean": np.nanmean(estimate, axis=0),
        "covers": ((lower <= truth) & (truth <= upper)).sum(axis=0) / (~np.isnan(lower)).sum(axis=0),
        "no interval": np.isnan(lower).mean(axis=0),
        "warns": np.mean([warned for _, warned in runs]),
    }
    return pd.DataFrame(columns, pd.Index([design.title] * len(truth), name="design"))


def run(report):
    report.text("# Validation: events in order, survivors and few clusters")
    report.text(
        "Unless a row says otherwise there are about 500 pairs with Clayton's copula, and the fit is the default of "
        "`survcopula`. `validation/_in_order.py` has the generators. *covers* is the share of the 95% intervals that "
        "hold the truth. A fit that has *no interval* warns of that. *warns* is the share of runs with the warning "
        "that names the cause, or where none is due, with any `DataWarning`."
    )
    for heading, designs in DESIGNS.items():
        report.text(f"## {heading}")
        tables = [measure(design, RUNS_WARNED if design.cause else RUNS) for design in designs]
        report.table(pd.concat(tables))
        sound = {}
        quiet = []
        for design, table in zip(designs, tables, strict=True):
            warns = table["warns"].iloc[0]
            for name, covers in zip(table["of"], table["covers"].round(9), strict=True):
                sound[f"{design.title}: {name}"] = 0.92 <= covers <= 0.98 or (bool(design.cause) and warns >= 0.9)
            if design.clean and not design.cause:
                quiet.append(warns <= 0.02)
        known = [label for label in KNOWN_MISSES if label in sound]
        claim = "each design covers 92% to 98%, or, if it is misdeclared, warns of that in 90% of runs"
        report.check(claim, pd.Series(sound), known)
        for label in known:
            report.text(KNOWN_MISSES[label])
        report.check("the designs with nothing amiss warn in at most 2% of runs", quiet)
