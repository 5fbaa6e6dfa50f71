"""One small result of every kind, on simulated data.

``python -m tests.saved.examples`` saves those that have no file yet. A file is never written again: it stands for the
files that users hold.
"""

import datetime
import gzip
import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy import stats

import pairsurv as ps
from tests.support import PAIR, pairs, rows

FOLDER = Path(__file__).parent / "files"


def couples():
    return pairs(80, 2.5, [])


def causes():
    data = couples()
    return data.assign(d1=data["d1"] * (1 + data["x"]), d2=data["d2"] * (1 + (data["z"] > 0.7)))


def every_kind_of_column():
    data = rows()
    start = pd.Timestamp("2001-03-01") + pd.to_timedelta(np.arange(60) * 11, unit="D")
    columns = {
        "start": start,
        "end": start + pd.to_timedelta(data["time"].to_numpy(), unit="D"),
        "dead": pd.array([None, *(data["status"][1:] == 1)], dtype="boolean"),
        "wait": pd.to_timedelta(data["dose"], unit="h"),
        "band": pd.cut(data["age"], [0, 58, 120]),
    }
    index = pd.MultiIndex.from_arrays([data["sex"], np.arange(60)], names=["sex", "row"])
    return data.assign(**columns).set_axis(index)


def registry():
    population = ps.simulate.copula(200, "clayton", 2.0, seed=1)
    cases = ps.simulate.registry(population, stats.uniform(-10, 20), window=(0, 10), seed=2)
    design = ps.IntervalSampling("birth", window=(0, 10), intensity="exponential")
    return ps.survcopula("Surv2(x1, 1, x2, d2) ~ 1", cases, sampling=design)


def relatives():
    return ps.simulate.pedigrees([5] * 40, censoring=2.0, seed=1)


def joint(right):
    return ps.survcopula(f"{PAIR} ~ {right}", couples(), "frank", method="spmle")


def cox():
    return ps.coxph("Surv(time, status) ~ age + arm", rows())


def means():
    return ps.rmst("Surv(time, status) ~ arm", rows(), horizon=10)


def surface():
    return ps.survfit2(f"{PAIR} ~ g", couples())


def strips():
    return ps.crossratio(f"{PAIR} ~ z", couples(), [0.4])


def gap_times():
    data = couples()
    return data.assign(x2=data["x2"] * data["d1"], d2=data["d2"] * data["d1"])


def illness(**options):
    data = ps.simulate.illness_death(80, covariates={"arm": np.arange(80) % 2}, frailty=1.0, censoring=3.0, seed=1)
    return ps.illness_death("Surv2(x1, d1, x2, d2, terminal=2) ~ arm", data, **options)


def twins():
    return ps.simulate.twins(150, risk=0.4, censoring=90, seed=1)


def incidence():
    return ps.cuminc2(f"{PAIR} ~ 1", causes(), cause=1)


SERIAL = "Surv2(x1, d1, x2, d2, serial=TRUE) ~ 1"
EXAMPLES = {
    "survfit": lambda: ps.survfit("Surv(entry, time, status) ~ sex", rows(), weights="count"),
    "survfit-causes": lambda: ps.survfit("Surv(x1, factor(d1)) ~ g", causes()),
    "survfit-intervals": lambda: ps.survfit('Surv(entry, time, type="interval2") ~ sex', rows()),
    "survfit-contrast": lambda: ps.survfit("Surv(time, status) ~ arm", rows()).contrast(8),
    "survdiff": lambda: ps.survdiff("Surv(time, status) ~ arm + strata(sex)", rows(), 1),
    "survreg": lambda: ps.survreg("Surv(time, status) ~ age + arm", rows(), "lognormal"),
    "coxph": cox,
    "coxph-columns": lambda: ps.coxph(
        "Surv(end - start, dead) ~ as.numeric(wait) + band + arm + sex", every_kind_of_column()
    ),
    "coxph-arrays": lambda: ps.coxph(
        "Surv(time, status) ~ . - dose",
        rows()[["time", "status", "dose", "age", "sex"]],
        weights=rows()["share"],
        subset=np.arange(60) > 4,
        cluster=[f"unit {k % 45}" for k in range(60)],
    ),
    "coxph-wald": lambda: cox().wald("age = 0"),
    "coxph-summary": lambda: cox().summary(),
    "coxph-table": lambda: ps.table(cox()),
    "rmst": means,
    "rmst-contrast": lambda: means().contrast("ratio", reference="arm=low"),
    "crossratio": strips,
    "crossratio-margin": lambda: strips().margins[1],
    "crossratio-all-terms": lambda: strips().all_terms(),
    "crossratio-bootstrap": lambda: ps.crossratio(f"{PAIR} ~ 1", couples(), se="bootstrap", n_boot=10),
    "crossreg": lambda: ps.crossreg(f"{PAIR} ~ x", couples(), baseline="t1"),
    "cifreg": lambda: ps.cifreg("Surv(x1, d1) ~ z", causes(), censoring="g"),
    "survdiff-gray": lambda: ps.survdiff("Surv(x1, d1) ~ g", causes(), cause=1),
    "cuminc2": incidence,
    "cuminc2-margin": lambda: incidence().margins[1],
    "illness_death": illness,
    "illness_death-frailty": lambda: illness(clock="reset", dist="weibull", frailty=True),
    "illness_death-transition": lambda: illness().transitions[2],
    "cuminc2-entered-margin": lambda: ps.cuminc2(f"{PAIR} ~ 1", twins(), margins="common", start_time=50).margins[0],
    "liability": lambda: ps.liability(f"{PAIR} ~ 1", twins(), 85, relatives=ps.Twins("zygosity"), components="AE"),
    "kendall": lambda: ps.kendall(f"{PAIR} ~ g", couples(), horizon=(0.8, 0.8)),
    "kendall_matrix": lambda: ps.kendall_matrix({"a": "Surv(x1, d1)", "b": "Surv(x2, d2)"}, couples()),
    "kendall-gaps": lambda: ps.kendall(SERIAL, gap_times(), horizon=(0.6, 0.6)),
    "survfit2-gaps": lambda: ps.survfit2(SERIAL, gap_times()),
    "survfit2": surface,
    "survfit2-margin": lambda: surface().margins[1],
    "survcopula": lambda: ps.survcopula(f"{PAIR} ~ z", couples(), "gumbel"),
    "survcopula-weibull": lambda: ps.survcopula(f"{PAIR} ~ z", couples(), dist="weibull"),
    "survcopula-joint-curve": lambda: joint("1").margins[1],
    "survcopula-joint-cox": lambda: joint("z").margins[0],
    "pedigree": lambda: ps.Pedigree(relatives(), household="household"),
    "twins": lambda: ps.Twins("zygosity", mz=["MZF", "MZM"]),
    "survcopula-pedigree": lambda: ps.survcopula(
        "Surv(time, status) ~ 1",
        relatives(),
        "normal",
        id="id",
        relatives=ps.Pedigree(relatives()),
        components="AE",
        weight_type="members",
    ),
    "registry": registry,
    "registry-sampling": lambda: registry().sampling,
    "registry-onset": lambda: registry().sampling.onset,
    "registry-design": lambda: ps.IntervalSampling(
        "birth", (datetime.date(1990, 1, 1), pd.Timestamp("2000-01-01")), "2005-06-30", unit="years"
    ),
    "comparison": lambda: ps.r.compare(cox()),
}
NEED_R = ("comparison",)


def numbers(result):
    """What a user would have published, by column. It comes from public methods, and not from the envelope."""
    if isinstance(result, ps.IntervalSampling):
        return {"text": [str(value) for value in (result.origin, *result.window, result.end, result.unit)]}
    if isinstance(result, ps.Twins):
        return {"text": [result.zygosity, *result.mz]}
    if isinstance(result, ps.Pedigree):
        return {"kinship": result.kinship()["kinship"].tolist()}
    if isinstance(result, pd.DataFrame):
        return {"text": result.to_numpy().ravel().tolist()}
    if isinstance(result, ps.Summary):
        table = next(iter(result.tables.values()))
    elif isinstance(result, ps.r.Comparison):
        table = result.table
    else:
        table = result.tidy()
    return {name: column.tolist() for name, column in table.select_dtypes("number").items()}


def save_new_examples():
    for name, make in EXAMPLES.items():
        path = FOLDER / f"{name}.pickle.gz"
        if not path.exists():
            result = make()
            path.write_bytes(gzip.compress(pickle.dumps(result), mtime=0))
            (FOLDER / f"{name}.json").write_text(json.dumps(numbers(result)) + "\n", encoding="utf-8")
    if not (FOLDER / "coxph.joblib").exists():
        joblib.dump(cox(), FOLDER / "coxph.joblib", compress=True)


if __name__ == "__main__":
    save_new_examples()
