import numpy as np
from numpy.testing import assert_array_equal

from pairsurv.numerics._ties import merge_near_ties


def test_runs_of_near_ties_merge_as_in_r(r):
    rng = np.random.default_rng(0)
    times = rng.integers(1, 9, 60) + 5e-8 * rng.integers(6, size=60)  # neighbours merge; with a gap between, not
    expected = r("runs", "match(survival::aeqSurv(survival::Surv(times))[, 1], times)", times=times)
    assert 8 < len(np.unique(expected)) < len(np.unique(times))
    assert_array_equal(merge_near_ties(times), times[expected.astype(int) - 1])


def test_the_few_near_ties_of_a_long_sample_are_all_found():
    rng = np.random.default_rng(0)
    exact = np.append(rng.permutation(5000) / 7, [0.0, 1.0, 1.0, 300 / 7, 300 / 7])
    blurred = exact + np.append(np.zeros(5000), [1e-9, 1e-9, 2e-9, 1e-12, 1e-12])
    assert_array_equal(merge_near_ties(blurred), exact)


def test_an_extreme_time_does_not_change_which_others_merge():
    for far in (1e4, 999999999, 1e300):
        times = np.array([0, 0.1 + 0.2 - 0.3, 0.3, 0.1 + 0.2, 1, 1.000001, far])
        assert_array_equal(merge_near_ties(times), [0, 0, 0.3, 0.3, 1, 1.000001, far])
