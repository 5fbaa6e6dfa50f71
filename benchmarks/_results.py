"""Results of 2,000 simulated pairs, patients or rows: one of every class, and one for each path through the code."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import pairsurv as ps

N = 2_000
PAIR = "Surv2(x1, d1, x2, d2)"
ENTERED = "Surv2(x1, d1, x2, d2, entry1=entry1, entry2=entry2)"
VISITS = 'Surv2(l1, r1, l2, r2, type="interval2")'
TERMINAL = "Surv2(x1, d1, x2, d2, terminal=2)"
COMPOSITE = "Surv2(x1, pmax(d1, d2 * (x1 == x2)), x2, d2, terminal=2, composite=TRUE)"
SCANS = 'Surv2(l1, r1, l2, r2, type="interval2", terminal=2)'
SERIAL = "Surv2(x1, d1, x2, d2, serial=TRUE)"
REGISTRY = "Surv2(x1, 1, x2, d2) ~ 1"
ONE_VISITED = 'Surv(l1, r1, type="interval2")'
MEMBER = "Surv(time, status)"
BREAKS = [0.25, 0.5, 0.75]
# A bootstrap may take long, and shows its progress. A few replicates are enough to run the methods that use them.
FEW = {"n_boot": 10, "seed": 1}
BOOTSTRAP = {"se": "bootstrap", **FEW}
FOLLOW_UP = stats.uniform(0, 4)


def covariates(n):
    rng = np.random.default_rng(0)
    return {"z": rng.normal(size=n), "arm": rng.integers(2, size=n)}


def clayton(n, **options):
    return ps.simulate.copula(n, tau=0.3, covariates=covariates(n), coef={"z": 0.3}, seed=1, **options)


@cache
def pairs():
    return clayton(N, censoring=(FOLLOW_UP, FOLLOW_UP))


@cache
def followed_together():
    return clayton(N, censoring=FOLLOW_UP)


@cache
def entrants():
    return clayton(2 * N, censoring=stats.uniform(0.3, 4), entry=stats.uniform(0, 0.3))[:N]


@cache
def visited():
    return clayton(N, censoring=stats.uniform(1, 3), visits=stats.uniform(0.1, 0.5))


@cache
def partly_visited():
    """Half of the first events are seen exactly, so Turnbull's estimate has hundreds of steps."""
    data = visited()
    exact = (data["arm"] == 1) & (data["d1"] == 1)
    return data.assign(l1=data["l1"].mask(exact, data["x1"]), r1=data["r1"].mask(exact, data["x1"]))


@cache
def inspected_once():
    """Current status data."""
    data = clayton(N)
    visit = np.random.default_rng(2).uniform(0, 3, N)
    before = data["x1"] <= visit
    return data.assign(l1=np.where(before, 0, visit), r1=np.where(before, visit, np.inf))


def with_causes(data):
    second = np.random.default_rng(2).random((2, N)) < 0.3
    return data.assign(d1=data["d1"] * (1 + second[0]), d2=data["d2"] * (1 + second[1]))


@cache
def causes():
    return with_causes(pairs())


@cache
def entrants_with_causes():
    return with_causes(entrants())


@cache
def gaps():
    data = clayton(N)
    end = np.random.default_rng(2).uniform(0, 12, N)
    left = np.maximum(end - data["x1"], 0)
    first = {"x1": np.minimum(data["x1"], end), "d1": (data["x1"] <= end).astype(int)}
    return data.assign(**first, x2=np.minimum(data["x2"], left), d2=(data["x2"] <= left).astype(int))


def course(**options):
    return ps.simulate.illness_death(
        N, frailty=0.5, covariates=covariates(N), coef={"z": 0.3}, censoring=stats.uniform(1, 4), seed=1, **options
    )


@cache
def patients():
    return course()


@cache
def scanned():
    return course(visits=stats.uniform(0.1, 0.3))


@cache
def sibships():
    return ps.simulate.clusters([2, 3, 5] * (N // 10), tau=0.3, covariates=covariates(N), censoring=FOLLOW_UP, seed=1)


@cache
def centres():
    return ps.simulate.clusters([50] * (N // 50), tau=0.2, covariates=covariates(N), censoring=FOLLOW_UP, seed=1)


@cache
def families():
    return ps.simulate.pedigrees([8] * (N // 8), covariates=covariates(N), censoring=FOLLOW_UP, seed=1)


@cache
def ascertained():
    population = ps.simulate.clusters([4] * N, tau=0.3, covariates=covariates(4 * N), censoring=FOLLOW_UP, seed=1)
    return ps.simulate.probands(population, N // 8, N // 8, family="id", seed=2)


@cache
def twins():
    return ps.simulate.twins(N, risk=0.3, censoring=stats.uniform(60, 60), seed=1).assign(**covariates(N))


@cache
def cases():
    return ps.simulate.registry(clayton(5 * N), stats.uniform(-10, 20), window=(0, 10), seed=2)[:N]


def design():
    return ps.IntervalSampling("birth", window=(0, 10), intensity="exponential")


@dataclass(frozen=True)
class Example:
    """``make(data())`` is a result of the class ``kind``."""

    kind: type
    data: Callable[[], pd.DataFrame]
    make: Callable[[pd.DataFrame], object]

    def then(self, kind, part):
        """The example of a result that comes from this one."""
        return Example(kind, self.data, lambda data: part(self.make(data)))

    def margin(self, kind):
        return self.then(kind, lambda fit: fit.margins[0])


def calls(function, usual_kind):
    """A maker of examples, which takes the arguments of ``function`` with the source of the data in place of data."""

    def example(formula, data, *arguments, kind=usual_kind, **options):
        return Example(kind, data, lambda table: function(formula, table, *arguments, **options))

    return example


survfit = calls(ps.survfit, ps.SurvFit)
survdiff = calls(ps.survdiff, ps.SurvDiff)
survreg = calls(ps.survreg, ps.SurvRegFit)
coxph = calls(ps.coxph, ps.CoxFit)
rmst = calls(ps.rmst, ps.RmstFit)
cifreg = calls(ps.cifreg, ps.CifRegFit)
survfit2 = calls(ps.survfit2, ps.SurvFit2)
kendall = calls(ps.kendall, ps.KendallFit)
kendall_matrix = calls(ps.kendall_matrix, ps.KendallMatrix)
crossratio = calls(ps.crossratio, ps.CrossRatioFit)
crossreg = calls(ps.crossreg, ps.CrossRegFit)
cuminc2 = calls(ps.cuminc2, ps.CumInc2)
liability = calls(ps.liability, ps.LiabilityFit)
illness_death = calls(ps.illness_death, ps.IllnessDeathFit)
survcopula = calls(ps.survcopula, ps.CopulaFit)


def copula_of_pedigrees(data):
    return ps.survcopula(f"{MEMBER} ~ z", data, "normal", id="id", relatives=ps.Pedigree(data), components="AE")


def liability_of_pedigrees(data):
    return ps.liability(f"{MEMBER} ~ 1", data, 1.0, id="id", relatives=ps.Pedigree(data), components="AE")


ENDPOINTS = {"a": "Surv(x1, d1)", "b": "Surv(x2, d2)", "c": "Surv(exp(z), arm)"}
TWINS = ps.Twins("zygosity")
_FITS = {
    "survfit": survfit("Surv(x1, d1) ~ arm", pairs),
    "survfit, entry and clusters": survfit("Surv(entry1, x1, d1) ~ arm", entrants, cluster=np.arange(N) // 2),
    "survfit, causes": survfit("Surv(x1, factor(d1)) ~ arm", causes, kind=ps.IncidenceFit),
    "survfit, intervals": survfit(f"{ONE_VISITED} ~ 1", visited, kind=ps.TurnbullFit),
    "survfit, intervals in two groups": survfit(f"{ONE_VISITED} ~ arm", visited, kind=ps.TurnbullFit),
    "survfit, intervals and exact times": survfit(f"{ONE_VISITED} ~ 1", partly_visited, kind=ps.TurnbullFit),
    "survfit, current status": survfit(f"{ONE_VISITED} ~ 1", inspected_once, kind=ps.TurnbullFit),
    "survdiff": survdiff("Surv(x1, d1) ~ arm", pairs),
    "survdiff, Gray's test": survdiff("Surv(x1, d1) ~ arm", causes, cause=1),
    "survreg": survreg("Surv(x1, d1) ~ z + arm", pairs),
    "survreg, intervals": survreg(f"{ONE_VISITED} ~ arm", visited, "lognormal"),
    "survreg, spline and intervals": survreg(f"{ONE_VISITED} ~ z", visited, "spline"),
    "coxph": coxph("Surv(x1, d1) ~ z + arm", pairs),
    "coxph, entry and clusters": coxph("Surv(entry1, x1, d1) ~ z + strata(arm)", entrants, cluster=np.arange(N) // 2),
    "rmst": rmst("Surv(x1, d1) ~ arm", pairs, 2.0),
    "cifreg": cifreg("Surv(x1, d1) ~ z + arm", causes),
    "survfit2": survfit2(f"{PAIR} ~ 1", pairs),
    "survfit2, Prentice and Cai": survfit2(f"{PAIR} ~ arm", pairs, "prentice-cai", **FEW),
    "survfit2, Volterra": survfit2(f"{PAIR} ~ 1", pairs, "volterra", **FEW),
    "survfit2, Lin and Ying": survfit2(f"{PAIR} ~ 1", followed_together, "lin-ying"),
    "survfit2, registry": survfit2(REGISTRY, cases, sampling=design()),
    "survfit2, bootstrap": survfit2(f"{PAIR} ~ 1", pairs, **BOOTSTRAP),
    "survfit2, gaps": survfit2(f"{SERIAL} ~ arm", gaps, kind=ps.GapFit),
    "kendall": kendall(f"{PAIR} ~ arm", pairs),
    "kendall, general censoring": kendall(f"{PAIR} ~ 1", pairs, censoring="general"),
    "kendall, Wang and Wells": kendall(f"{PAIR} ~ 1", pairs, "wang-wells", **FEW),
    "kendall, Brown": kendall(f"{PAIR} ~ 1", pairs, "brown", **FEW),
    "kendall, gaps": kendall(f"{SERIAL} ~ 1", gaps, horizon=(2, 2)),
    "kendall, registry": kendall(REGISTRY, cases, sampling=design()),
    "kendall_matrix": kendall_matrix(ENDPOINTS, pairs),
    "crossratio": crossratio(f"{PAIR} ~ 1", pairs, BREAKS),
    "crossratio, joint with covariates": crossratio(f"{PAIR} ~ z + arm", pairs, BREAKS, "joint"),
    "crossratio, bootstrap": crossratio(f"{PAIR} ~ z", pairs, BREAKS, **BOOTSTRAP),
    "crossreg": crossreg(f"{PAIR} ~ arm", pairs, "t1 + t2"),
    "crossreg, kernel": crossreg(f"{PAIR} ~ z", pairs, "t1", "paper"),
    "cuminc2": cuminc2(f"{PAIR} ~ zygosity", twins, margins="common"),
    "cuminc2, separate margins": cuminc2(f"{PAIR} ~ 1", causes),
    "cuminc2, entry": cuminc2(f"{ENTERED} ~ arm", entrants_with_causes),
    "liability": liability(f"{PAIR} ~ 1", twins, 85, relatives=TWINS),
    "liability, covariates": liability(f"{PAIR} ~ z + arm", twins, 85, relatives=TWINS, components="AE"),
    "liability, strata": liability(f"{PAIR} ~ strata(arm)", twins, 85, relatives=TWINS, components="AE"),
    "liability, pedigrees": Example(ps.LiabilityFit, families, liability_of_pedigrees),
    "illness_death": illness_death(f"{TERMINAL} ~ z + arm", patients),
    "illness_death, clock reset": illness_death(f"{TERMINAL} ~ arm", patients, "reset"),
    "illness_death, Weibull and frailty": illness_death(f"{TERMINAL} ~ z + arm", patients, "reset", "weibull", True),
    "illness_death, scans": illness_death(f"{SCANS} ~ z + arm", scanned, dist="spline"),
    "survcopula, Kaplan-Meier": survcopula(f"{PAIR} ~ 1", pairs),
    "survcopula, Cox and normal": survcopula(f"{PAIR} ~ z + arm", pairs, "normal", dependence="arm"),
    "survcopula, BB1": survcopula(f"{PAIR} ~ z", pairs, "bb1"),
    "survcopula, SPMLE": survcopula(f"{PAIR} ~ 1", pairs, "frank", "spmle"),
    "survcopula, Cox and normal SPMLE": survcopula(f"{PAIR} ~ z + arm", pairs, "normal", "spmle"),
    "survcopula, Weibull": survcopula(f"{PAIR} ~ z + arm", pairs, "gumbel", dist="weibull"),
    "survcopula, spline": survcopula(f"{PAIR} ~ z", pairs, "plackett", dist="spline"),
    "survcopula, intervals": survcopula(f"{VISITS} ~ arm", visited),
    "survcopula, intervals and normal": survcopula(f"{VISITS} ~ z", visited, "normal", dist="weibull"),
    "survcopula, entry": survcopula(f"{ENTERED} ~ z", entrants),
    "survcopula, terminal": survcopula(f"{TERMINAL} ~ z", patients),
    "survcopula, composite": survcopula(f"{COMPOSITE} ~ arm", patients, "frank", dist="weibull"),
    "survcopula, gaps": survcopula(f"{SERIAL} ~ z", gaps),
    "survcopula, clusters": survcopula(f"{MEMBER} ~ z + cluster(id)", sibships),
    "survcopula, clusters of 50 in pairs": survcopula(f"{MEMBER} ~ z + cluster(id)", centres, "gumbel"),
    "survcopula, pedigrees": Example(ps.CopulaFit, families, copula_of_pedigrees),
    "survcopula, probands": survcopula(f"{MEMBER} ~ z + cluster(id)", ascertained, proband="proband"),
    "survcopula, registry": survcopula(REGISTRY, cases, sampling=design()),
}
EXAMPLES = _FITS | {
    "survfit, contrast": _FITS["survfit"].then(ps.CurveContrast, lambda fit: fit.contrast(1.0)),
    "coxph, summary": _FITS["coxph"].then(ps.Summary, lambda fit: fit.summary()),
    "coxph, test": _FITS["coxph"].then(ps.HypothesisTest, lambda fit: fit.wald("z = 0")),
    "rmst, contrast": _FITS["rmst"].then(ps.RmstContrast, lambda fit: fit.contrast()),
    "crossratio, all terms": _FITS["crossratio, joint with covariates"].then(ps.AllTerms, lambda fit: fit.all_terms()),
    "cuminc2, margin": _FITS["cuminc2"].margin(ps.IncidenceFit),
    "cuminc2, margin with entry": _FITS["cuminc2, entry"].margin(ps.PairIncidenceFit),
    "illness_death, transition": _FITS["illness_death"].then(ps.CoxFit, lambda fit: fit.transitions[2]),
    "survcopula, Cox margin": _FITS["survcopula, clusters"].margin(ps.CoxFit),
    "survcopula, SPMLE's curve": _FITS["survcopula, SPMLE"].margin(ps.JointSurvFit),
    "survcopula, SPMLE's Cox margin": _FITS["survcopula, Cox and normal SPMLE"].margin(ps.JointCoxFit),
    "survcopula, margin of intervals": _FITS["survcopula, intervals"].margin(ps.SurvRegFit),
    "survcopula, sampling": _FITS["survcopula, registry"].then(ps.SamplingFit, lambda fit: fit.sampling),
    "Pedigree": Example(ps.Pedigree, families, ps.Pedigree),
    "Twins": Example(ps.Twins, twins, lambda _: TWINS),
    "IntervalSampling": Example(ps.IntervalSampling, cases, lambda _: design()),
}
