"""Kinships and the fit of a pedigree."""

import os
from pathlib import Path

import pandas as pd
from scipy import stats

import pairsurv as ps
from benchmarks._bench import timed, timed_in_r
from pairsurv.r._session import evaluate


def families(rows):
    return ps.simulate.pedigrees([10] * (rows // 10), 0.5, 0.0, censoring=stats.uniform(0, 0.6), seed=1)


def analyse(people, pedigree=None):
    pedigree = pedigree or ps.Pedigree(people)
    fit = ps.survcopula("Surv(time, status) ~ 1", people, "normal", id="id", relatives=pedigree, components="AE")
    return fit.heritability()


def minnesota(bench, people):
    def pedigree():
        return ps.Pedigree(people, father="fatherid", mother="motherid")

    women = people.query("sex == 'F' and proband == 0").rename(columns={"endage": "time", "cancer": "status"})
    ours, _ = timed(lambda: analyse(women, pedigree()))
    theirs, _ = timed_in_r("fit <- survival::coxph(Surv(time, status) ~ parity + cluster(famid), data)", data=women)
    bench.speed("`survcopula`, the Minnesota pedigrees", ours, "R `coxph` on its women", theirs)
    ours, _ = timed(lambda: pedigree().kinship())
    if not evaluate("requireNamespace('kinship2', quietly = TRUE)")[0]:
        print(f"The kinships take {ours:.3g} s. kinship2 is not installed.")
        return
    code = "fit <- with(data, kinship2::kinship(kinship2::pedigree(id, fatherid, motherid, sex, famid = famid)))"
    bench.speed("`Pedigree.kinship`, 28,081 people", ours, "kinship2", timed_in_r(code, data=people)[0])


def run(bench):
    if "PAIRSURV_EXTERNAL_DATA" in os.environ:
        minnesota(bench, pd.read_csv(Path(os.environ["PAIRSURV_EXTERNAL_DATA"]) / "breast-pedigrees.csv"))
    bench.growth("`survcopula`, pedigrees of ten", families, analyse, 1_000_000)
