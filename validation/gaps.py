"""Bias and coverage of the model-free estimates for two gap times."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import pairsurv as ps
from validation._in_order import clayton_hazards, gaps

RUNS = 2000
SUBJECTS = 400
FORMULA = "Surv2(x1, d1, x2, d2, serial=TRUE) ~ 1"
VALUES = ["estimate", "lower", "upper"]


def truths():
    def joint(a, b):
        return (np.exp(2 * a) + np.exp(2 * b) - 1) ** -0.5

    def between(low, high, b):
        return (joint(low, b) - joint(high, b)) / (joint(low, 0) - joint(high, 0))

    first, second = clayton_hazards(np.random.default_rng(0), 2_000_000, 2.0)
    early = first <= 1
    return {
        "P(T1 <= 0.5, T2 <= 0.5)": 1 - 2 * np.exp(-0.5) + joint(0.5, 0.5),
        "P(T1 <= 1, T2 <= 1)": 1 - 2 * np.exp(-1) + joint(1, 1),
        "P(T2 > 0.5 given T1 <= 1)": between(0, 1, 0.5),
        "P(T2 > 1 given 0.5 < T1 <= 1.5)": between(0.5, 1.5, 1),
        "tau, horizon (1, 1)": stats.kendalltau(first[early], np.minimum(second[early], 1)).statistic,
    }


def estimates(seed):
    data = gaps(np.random.default_rng(seed), SUBJECTS)
    fit = ps.survfit2(FORMULA, data)
    tau = ps.kendall(FORMULA, data, horizon=(1, 1))
    return np.vstack(
        [
            fit.predict([0.5, 1], [0.5, 1], type="distribution")[VALUES],
            fit.predict([0, 0.5], [0.5, 1], type="given_between", until=[1, 1.5])[VALUES],
            [*tau.coef(), *tau.confint().iloc[0]],
        ]
    )


def quietly(seed):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fewer than 10 subjects")
        return estimates(seed)


def rejects_independence(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.exponential(size=(2, SUBJECTS))
    end = rng.uniform(0, 3, SUBJECTS)
    data = {"x1": np.minimum(first, end), "d1": first < end, "x2": np.clip(end - first, 0, second)}
    fit = ps.kendall(FORMULA, data | {"d2": first + second < end}, horizon=(1, 1), se="none")
    return fit.test_independence().p_value < 0.05


def run(report):
    report.text("# Validation: gap times")
    report.text(
        f"Two unit exponential gaps with Clayton's parameter 2. One follow-up, uniform on (0, 3), censors their sum. "
        f"{RUNS:,} samples of {SUBJECTS} subjects. The true tau is that of two million uncensored subjects."
    )
    truth = pd.Series(truths())
    found = np.array(Parallel(n_jobs=-1)(delayed(quietly)(seed) for seed in range(RUNS)))
    covers = (found[:, :, 1] <= truth.to_numpy()) & (truth.to_numpy() <= found[:, :, 2])
    table = pd.DataFrame({"truth": truth, "mean": found[:, :, 0].mean(axis=0), "coverage": covers.mean(axis=0)})
    report.table(table)
    report.check_coverage(table["coverage"])
    size = np.mean(Parallel(n_jobs=-1)(delayed(rejects_independence)(seed) for seed in range(RUNS)))
    report.text(f"With independent gaps, Oakes's test rejects at the level 5% in {size:.1%} of the samples.")
    report.check("its size is 3.5% to 6.5%", 0.035 <= size <= 0.065)
