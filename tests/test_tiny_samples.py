"""Tiny, tied and censored samples give a result or an error of the package's own, and explain every NaN."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest

import pairsurv as ps
from tests.support import FAMILIES, PAIR

# Samples for each call. `make test-long` raises it.
DISTS = ["exponential", "weibull", "loglogistic", "lognormal", "gompertz", "spline"]
SAMPLES = int(os.environ.get("PAIRSURV_TINY_SAMPLES", 40))
# Refusals that an ample sample may earn: censoring that is not shared, an empty strip, a horizon past the follow-up,
# a transition that nobody makes, and Gray's variance when few times hold all the events.
SPECIAL_REASONS = ("lin-ying", "strip", "do not determine this tau", "No patient goes", "at risk have tied events")
# Many samples have one distinct time or no event, and must be refused. A third of crossratio's calls have three strips.
# A second gap has an event only after a first.
# An illness-death model needs an event in each of three transitions.
LEAST_FITTED = {"illness_death": 1 / 5, "crossratio": 1 / 3, "gaps": 1 / 3}


def tiny(rng):
    n = rng.integers(2, 31)
    first, other = rng.integers(rng.choice([1, 2, 4, 50]), size=(2, n))
    second = [first, first.max() - first, other, other, first + other][rng.integers(5)]
    events = rng.random((2, n)) < rng.choice([0.15, 0.5, 1.0], (2, 1), p=[0.2, 0.5, 0.3])
    columns = {"x1": first, "d1": events[0], "x2": second, "d2": events[1], "g": rng.integers(2, size=n)}
    data = pd.DataFrame(columns | {"z": rng.normal(size=n), "id": rng.integers(n, size=n)})
    return data.assign(w=[1, 1, rng.integers(4, size=n), rng.exponential(size=n)][rng.integers(4)])


def ample(data):
    """Whether a sample has enough in it that a refusal needs a special reason."""
    used = data[data["w"] > 0]
    double = used[used["d1"] & used["d2"]]
    return len(double) >= 12 and min(double["x1"].nunique(), double["x2"].nunique()) >= 4 and double["g"].nunique() == 2


def pick(rng, *options):
    return options[rng.integers(len(options))]


def resampling(rng):
    return {"weights": "w", "se": pick(rng, *["auto"] * 9, "bootstrap"), "n_boot": 4, "seed": 0}


def survfit(data, rng):
    response = pick(rng, "Surv(x1, d1)", "Surv(x1, x1 + x2 + 1, d1)")
    right = pick(rng, "1", "g", "cluster(id)")
    return ps.survfit(f"{response} ~ {right}", data, weights="w", conf_type=pick(rng, "log", "log-log", "logit"))


def coxph(data, rng):
    response = pick(rng, "Surv(x1, d1)", "Surv(x1, x1 + x2 + 1, d1)")
    right = pick(rng, "z", "g + z", "z + strata(g)", "g + cluster(id)", "x1")
    return ps.coxph(f"{response} ~ {right}", data, pick(rng, "efron", "breslow"), weights="w")


def crossratio(data, rng):
    method = pick(rng, "direct", "sequential", "joint")
    right = pick(rng, "1", "strata(g)", "cluster(id)", *(["z", "g"] if method != "direct" else []))
    return ps.crossratio(f"{PAIR} ~ {right}", data, pick(rng, [], [1], [1, 3]), method, **resampling(rng))


def survcopula(data, rng, method="two-stage"):
    return ps.survcopula(
        f"{PAIR} ~ {pick(rng, '1', '1', 'z', 'strata(g)', 'cluster(id)')}",
        data,
        pick(rng, *FAMILIES),
        method,
        pick(rng, "separate", "common"),
        pick(rng, "1", "1", "g", "z"),
        **resampling(rng),
    )


def spmle(data, rng):
    return survcopula(data, rng, "spmle")


def with_ends(data, rng):
    """Intervals around the times, and entries before them."""
    for k in "12":
        time, width = data[f"x{k}"] + 1, rng.integers(3, size=len(data))
        data[f"l{k}"], data[f"r{k}"] = time - width.clip(0, 1), np.where(data[f"d{k}"], time + width // 2, np.inf)
        data[f"e{k}"] = time * rng.uniform(-1, 0.9, len(data)).clip(0) * (data[f"l{k}"] > 0) / 2
    return data


def survreg(data, rng):
    response = pick(rng, "Surv(x1 + 1, d1)", "Surv(e1, x1 + 1, d1)", 'Surv(l1, r1, type = "interval2")')
    right = pick(rng, "1", "z", "g", "g + cluster(id)")
    return ps.survreg(f"{response} ~ {right}", with_ends(data, rng), pick(rng, *DISTS), weights="w")


def parametric(data, rng):
    entry = pick(rng, "", "", ", entry1 = e1, entry2 = e2")
    response = pick(rng, f"Surv2(x1 + 1, d1, x2 + 1, d2{entry})", f'Surv2(l1, r1, l2, r2, type = "interval2"{entry})')
    options = {"dist": pick(rng, None, *DISTS), "margins": pick(rng, "separate", "common"), **resampling(rng)}
    method = "auto" if entry else pick(rng, "auto", "two-stage")
    formula = f"{response} ~ {pick(rng, '1', '1', 'z', 'g')}"
    return ps.survcopula(formula, with_ends(data, rng), pick(rng, *FAMILIES), method, **options)


def clusters(data, rng):
    data["id"] //= 3
    options = {"dist": pick(rng, None, None, "weibull"), "likelihood": pick(rng, "auto", "auto", "pairwise")}
    formula = f"Surv(x1 + 1, d1) ~ {pick(rng, '1', 'z')} + cluster(id)"
    return ps.survcopula(formula, data, pick(rng, "clayton", "clayton", "frank", "gumbel"), **options)


def crossreg(data, rng):
    options = resampling(rng) | pick(rng, {}, {"se": "leverage"}, {"bins": 3})
    return ps.crossreg(f"{PAIR} ~ {pick(rng, '1', 'g', 'z', 'cluster(id)')}", data, pick(rng, "1", "t1"), **options)


def kendall(data, rng):
    method = pick(rng, "ipcw", "ipcw-bounded", "oakes", "brown", "wang-wells")
    return ps.kendall(f"{PAIR} ~ {pick(rng, '1', 'g', 'cluster(id)')}", data, method, **resampling(rng))


def survfit2(data, rng):
    method = pick(rng, "dabrowska", "prentice-cai", "volterra", "lin-ying")
    return ps.survfit2(f"{PAIR} ~ {pick(rng, '1', 'g', 'cluster(id)')}", data, method, **resampling(rng))


def gaps(data, rng):
    formula = f"Surv2(x1, d1, x2 * d1, d2 & d1, serial=TRUE) ~ {pick(rng, '1', '1', 'g', 'cluster(id)')}"
    if rng.random() < 0.5:
        return ps.survfit2(formula, data, **resampling(rng))
    horizon = data.loc[data["w"] > 0, ["x1", "x2"]].quantile(0.6).fillna(0) + 0.5
    return ps.kendall(formula, data, horizon=horizon.tolist(), **resampling(rng))


def cifreg(data, rng):
    data["state"] = np.where(data["d1"], 1, 2 * data["d2"])
    right = pick(rng, "z", "g + z", "z + strata(g)", "g + cluster(id)", "z + strata(id)", "1")
    return ps.cifreg(f"Surv(x1, state) ~ {right}", data, censoring=pick(rng, "auto", "g"), **resampling(rng))


def gray(data, rng):
    data["state"] = np.where(data["d1"], 1, 2 * data["d2"])
    right = pick(rng, "g", "g", "g + strata(z > 0)", "g + cluster(id)")
    return ps.survdiff(f"Surv(x1, state) ~ {right}", data, pick(rng, 0, 1, -1), cause=1, weights="w")


def illness_death(data, rng):
    data["d1"] &= data["x1"] < data["x2"]
    data["x1"] = np.minimum(data["x1"], data["x2"])
    formula = f"Surv2(x1 + 1, d1, x2 + 1, d2, terminal=2) ~ {pick(rng, '1', '1', 'z', 'g', 'cluster(id)')}"
    dist = pick(rng, None, None, None, "exponential")
    return ps.illness_death(formula, data, pick(rng, "forward", "reset"), dist, weights="w")


def with_states(data, rng):
    """Two causes, and a response that may have a shared entry."""
    for k in "12":
        data[f"s{k}"] = data[f"d{k}"] * rng.choice([1, 1, 2], len(data))
    data["e"] = rng.integers(2, size=len(data)) * np.minimum(data["x1"], data["x2"])
    return f"Surv2(x1 + 1, s1, x2 + 1, s2{pick(rng, '', ', entry1 = e, entry2 = e')})"


def liability(data, rng):
    formula = f"{with_states(data, rng)} ~ {pick(rng, '1', '1', 'z', 'cluster(id)')}"
    options = {"relatives": ps.Twins("g", mz=1), "components": pick(rng, "ACE", "AE", "E", "free"), **resampling(rng)}
    return ps.liability(formula, data, float(data["x1"].median() + 1), **options)


def registry(data, rng):
    data["birth"] = rng.integers(5, size=len(data)) - data["x1"]
    intensity = pick(rng, "constant", "exponential", "linear", "quadratic")
    design = ps.IntervalSampling("birth", (0, 4), 4 + data["x2"].max() + rng.integers(2), intensity)
    call, options = pick(rng, (ps.survcopula, {}), (ps.kendall, {}), (ps.survfit2, {"method": "complete-case"}))
    fit = call(
        f"Surv2(x1, 1, x2, d2) ~ {pick(rng, '1', '1', 'g')}", data, sampling=design, **options, **resampling(rng)
    )
    str(fit.sampling), str(fit.sampling.onset)
    return fit


def use(fit, data):
    """Whatever a user would do next."""
    str(fit), fit._repr_html_(), fit.tidy(), fit.glance()
    if not hasattr(fit, "predict"):
        return
    new, times = data[data["w"] > 0][:1], np.array([0, 1, 2, 60])
    if isinstance(fit, ps.CrossRegFit):
        assert not (fit.predict(times, times, new)["estimate"] < 0).any()
        return
    if fit.method == "lin-sun-ying":
        tables = [fit.predict(0, times, new, "distribution")[:1]]
    elif isinstance(fit, ps.LiabilityFit):
        tables = [fit.predict(new)]
    elif isinstance(fit, ps.CifRegFit):
        tables = [fit.predict(times, new)]
    elif isinstance(fit, ps.MarginFit):
        tables = [fit.predict(times, new)]
        fit.quantile(0.5, new)
    else:
        tables = [fit.predict(times[:, None], times, new), fit.predict(times, 1, new, "given_between", until=70)]
        if hasattr(fit, "quantile"):
            tables.append(fit.predict(times[:, None], times, new, "given_event", after=0))
            fit.quantile(0.5, times[:2], new)
    assert tables[0]["estimate"].notna().all()
    for table in tables:
        assert not ((table[["estimate", "lower", "upper"]] < 0) | (table[["estimate", "lower", "upper"]] > 1)).any(
            axis=None
        )


@pytest.mark.parametrize(
    "fit_one",
    [
        survfit,
        coxph,
        survreg,
        crossratio,
        survcopula,
        spmle,
        parametric,
        clusters,
        crossreg,
        kendall,
        survfit2,
        gaps,
        cifreg,
        gray,
        liability,
        registry,
        illness_death,
    ],
    ids=lambda call: call.__name__,
)
def test_a_result_or_a_clear_error(fit_one):
    fitted = 0
    for seed in range(SAMPLES):
        rng = np.random.default_rng(seed)
        data = tiny(rng)
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", ps.PairsurvWarning)
                try:
                    fit = fit_one(data, rng)
                except ps.PairsurvError as error:
                    if ample(data) and not any(reason in str(error) for reason in SPECIAL_REASONS):
                        raise
                    continue
                use(fit, data)
            flagged = any(warning.category is ps.ConvergenceWarning for warning in caught)
            if hasattr(fit, "coef"):
                aliased = fit.coef().isna() | (fit.coef().index.str.startswith("slope") & (fit.coef() == 0))
                assert (
                    not aliased.any()
                    or flagged
                    or "collinear" in str(fit)
                    or "at its bound" in " ".join(str(fit).split())
                )
                assert flagged or (fit.se()[~aliased] > 1e-7).all()
                assert flagged or np.isfinite(fit.se()[~aliased]).all()
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
        fitted += 1
    assert fitted > SAMPLES * LEAST_FITTED.get(fit_one.__name__, 1 / 2)
