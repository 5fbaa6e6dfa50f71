"""Power and sample size, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pairsurv as ps
from pairsurv.simulate import power, sample_size


def arms(n, ratio, rng):
    """Two equal arms, followed until everyone has had the event."""
    arm = np.arange(n) % 2
    return {"time": rng.exponential(size=n) / ratio**arm, "arm": arm, "z": rng.normal(size=n)}


def log_rank(data):
    return ps.survdiff("Surv(time) ~ arm", data)


def shifted(n, rng):
    return rng.normal(0.2, 1, n)


def z_test(values):
    return 2 * stats.norm.cdf(-abs(values.sum()) / np.sqrt(len(values)))


def rejects(values):
    return abs(values.sum()) > 1.959964 * np.sqrt(len(values))


def test_under_the_null_the_power_is_the_size_of_the_test():
    found = power(lambda rng: arms(200, 1.0, rng), log_rank, 400, seed=0, alpha=0.2).iloc[0]
    assert abs(found["estimate"] - 0.2) < 3 * np.sqrt(0.2 * 0.8 / 400)


def test_unpaired_arms_have_the_power_of_schoenfelds_formula():
    expected = stats.norm.cdf(np.sqrt(300 / 4) * -np.log(0.75) - stats.norm.isf(0.025))
    found = power(lambda rng: arms(300, 0.75, rng), log_rank, 400, seed=0).iloc[0]
    assert abs(found["estimate"] - expected) < 3 * found["se"]


def test_the_interval_is_wilsons():
    found = power(lambda rng: shifted(100, rng), z_test, 200, seed=0, level=0.9)
    share = found["estimate"].item()
    wilson = stats.binomtest(round(200 * share), 200).proportion_ci(0.9, "wilson")
    assert_allclose(found.iloc[0], [share, np.sqrt(share * (1 - share) / 200), wilson.low, wilson.high])


def test_a_fit_a_test_a_p_value_and_a_decision_agree():
    def cox(data):
        return ps.coxph("Surv(time) ~ z + arm", data)

    def run(test, **options):
        return power(lambda rng: arms(60, 0.6, rng), test, 12, seed=0, **options)["estimate"].item()

    expected = run(lambda data: cox(data).wald("arm = 0").p_value <= 0.05)
    assert 0 < expected < 1
    assert run(cox, term="arm") == expected
    assert run(lambda data: cox(data).wald("arm = 0")) == expected
    assert run(lambda data: cox(data).tidy().tail(1)) == expected
    with pytest.raises(ps.ArgumentError, match="Name one with term="):
        run(cox)


def test_the_seed_repeats_it_on_any_number_of_workers():
    from joblib import parallel_config

    first = power(lambda rng: shifted(100, rng), rejects, 300)
    with parallel_config(backend="threading"):
        assert power(lambda rng: shifted(100, rng), rejects, 300, first.attrs["seed"], 2).equals(first)


def test_a_failed_run_does_not_reject():
    with pytest.warns(ps.ConvergenceWarning, match="count as not rejecting"):
        found = power(lambda rng: rng.random(), lambda u: np.nan if u < 0.3 else 0.0, 100, seed=0)
    assert found["estimate"].item() == pytest.approx(1 - found.attrs["n_failed"] / 100)
    with pytest.raises(ps.FitError, match="Every run failed"):
        power(lambda rng: 0, lambda _: np.nan, 10)


@pytest.mark.parametrize("returned", [1, 3.2, "yes", None, np.array([0.1, 0.2])])
def test_what_is_no_p_value_is_refused(returned):
    with pytest.raises(ps.ArgumentError, match="p-value"):
        power(lambda rng: 0, lambda _: returned, 10)


@pytest.mark.parametrize(("start", "target"), [(3, 0.8), (100, 0.9), (5000, 0.5)])
def test_the_search_finds_the_size_of_a_z_test(start, target):
    exact = ((stats.norm.isf(0.025) + stats.norm.ppf(target)) / 0.2) ** 2
    found = sample_size(shifted, rejects, target, 2000, seed=0, start=start, step=2).iloc[0]
    assert abs(found["estimate"] - exact) < 3 * found["se"] + 2
    assert found["se"] < 0.05 * exact
    assert found["estimate"] % 2 == 0


def test_a_power_out_of_reach_is_an_error():
    with pytest.raises(ps.FitError, match=r"only 0\.\d+ at n = 500"):
        sample_size(lambda n, rng: rng.normal(size=n), rejects, n_runs=100, seed=0, largest=500)
    with pytest.raises(ps.FitError, match="even at n = 1"):
        sample_size(shifted, lambda _: True, n_runs=100, seed=0)
