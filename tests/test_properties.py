"""What holds for every estimator, whatever the sample."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pairsurv as ps
from tests.calls import CALLS, assert_same, each_call
from tests.support import pairs, past_follow_up, short_follow_up

# Half of the samples are rounded, of which a parametric margin and cifreg rightly warn.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*which a parametric margin takes as exact", "ignore:The times are coarse"
)
quick = settings(max_examples=8, derandomize=True, deadline=None, database=None)
few = settings(quick, max_examples=3)
samples = st.builds(
    pairs,
    n=st.integers(70, 110),
    crossratio=st.floats(1.0, 4.0),
    breaks=st.just([]),
    seed=st.integers(0, 10_000),
    grid=st.sampled_from([None, 0.25]),
)


@each_call()
@quick
@given(samples, st.integers(0, 100))
def test_row_order(call, data, seed):
    shuffled = data.sample(frac=1, random_state=seed)
    assert_same(call, call(shuffled, weights="share"), call(data, weights="share"), rtol=1e-7)


@each_call(lambda call: call.by_ranks)
@quick
@given(samples, st.sampled_from([np.sqrt, np.log1p, lambda t: 365.25 * t + t**2 + 7]))
def test_an_increasing_change_of_time(call, data, change):
    changed = call(data.assign(x1=change(data["x1"]), x2=change(data["x2"])))
    t1, t2 = np.array([[0.31, 0.81], [0.51, 0.41]])
    assert_allclose(call.numbers(changed, t1=change(t1), t2=change(t2)), call.numbers(call(data), t1=t1, t2=t2), 1e-7)


@each_call(lambda call: call.by_ranks or "horizon" in call.options)
@few
@given(samples, st.booleans())
@short_follow_up
def test_moving_an_extreme_time_further(call, data, both):
    last = data["x1"].idxmax()
    moved = ["x1", "x2"] if both else ["x1"]
    near = data.copy()
    near.loc[last, moved] = 10.0
    for extreme in (999999999.0, 1e30):
        far = data.copy()
        far.loc[last, moved] = extreme
        assert_same(call, call(far), call(near), rtol=1e-7)


@each_call()
@few
@given(samples, st.sampled_from([1e-6, 1e3, 1e9]))
def test_the_scale_of_sampling_weights(call, data, scale):
    plain = call(data, weights="share")
    scaled = call(data, weights=scale * data["share"], weight_type="sampling")
    assert_same(call, scaled, plain, rtol=1e-6)
    if hasattr(plain, "confint"):
        assert_allclose(scaled.confint(), plain.confint(), rtol=1e-6)
    if call.function is ps.coxph:  # by default its curves have R's errors, and warn of weights of this size
        assert_allclose(scaled.predict(0.5, robust=True), plain.predict(0.5, robust=True), rtol=1e-6)
    elif call.predicts:
        columns = ["estimate", "se", "lower", "upper"]
        assert_allclose(call.predict(scaled, data[:2])[columns], call.predict(plain, data[:2])[columns], rtol=1e-6)


@each_call()
@few
@given(samples)
@short_follow_up
def test_a_subset_or_a_group_gives_the_same_kind_of_result(call, data):
    # The part lacks the last level of the status, where the call takes causes, and one level of the covariate.
    data = data.assign(part=np.arange(len(data)) >= 10, g=pd.Categorical(data["g"], ["a", "b", "c"]))
    takes_causes = call.reads_causes or call.function is ps.survfit
    status = data["d1"].where(data["part"] | (not takes_causes), 2)
    data = data.assign(d1=pd.Categorical(status, range(3 if takes_causes else 2)))
    whole = call(data)
    subset = call(data, subset="part")
    group = call(data.groupby("part").get_group(True))
    assert_same(call, subset, group)
    for fit in (subset, group):
        assert type(fit) is type(whole)
        assert list(fit.tidy()) == list(whole.tidy())
        assert len(call.numbers(fit)) == len(call.numbers(whole))


@each_call(lambda call: call.on_pairs and call.symmetric)
@quick
@given(samples)
def test_swapping_the_members(call, data):
    swapped = call(data.rename(columns={"x1": "x2", "x2": "x1", "d1": "d2", "d2": "d1"}))
    assert_allclose(call.numbers(swapped, t1=0.6, t2=0.3), call.numbers(call(data), t1=0.3, t2=0.6), rtol=1e-7)


@each_call(lambda call: call.counts_are_rows)
@quick
@given(samples)
@short_follow_up
def test_whole_weights_are_repeated_rows(call, data):
    assert_same(call, call(data, weights="count"), call(data.loc[data.index.repeat(data["count"])]), rtol=1e-7)


@each_call(lambda call: call.takes == "covariates")
@quick
@given(samples, st.sampled_from(["z * 1e6", "z / 1e6", "z + 1e6"]))
def test_scaling_or_shifting_a_covariate(call, data, change):
    plain, changed = (call.predict(call(data, f"I({term})"), data[:2]) for term in ("z", change))
    assert_allclose(changed, plain, rtol=1e-6)


@each_call(lambda call: call.takes == "covariates" and call.function.__name__ not in ("crossreg", "cifreg"))
@quick
@given(samples)
@past_follow_up
def test_fitted_survival_is_a_falling_probability(call, data):
    fit, grid = call(data, "z"), np.linspace(0, 5, 12)
    table = call.predict(fit, data[:1], grid[:, None], grid)
    surface = table["estimate"].to_numpy().reshape(12, -1)
    assert surface[0, 0] == 1
    assert (surface >= 0).all()
    assert all((np.diff(surface, axis=axis) <= 1e-12).all() for axis in (0, 1))
    table = table[table["estimate"] > 0]  # at 0 there is no interval
    assert ((table["lower"] <= table["estimate"] + 1e-12) & (table["estimate"] <= table["upper"] + 1e-12)).all()


def test_fits_open_in_a_new_process(tmp_path):
    data, new = pairs(80, 2.5, []), pd.DataFrame({"z": [0.3], "g": ["b"]})
    fits = {name: call(data, "g" if call.takes == "groups" else "g + ns(z, 2)") for name, call in CALLS.items()}
    (tmp_path / "fits").write_bytes(pickle.dumps((fits, new)))
    script = """if True:
        import pickle, sys
        from tests.calls import CALLS
        fits, new = pickle.load(open(sys.argv[1], "rb"))
        pickle.dump({k: (str(fit), CALLS[k].predict(fit, new)) for k, fit in fits.items()}, sys.stdout.buffer)
    """
    output = subprocess.run([sys.executable, "-c", script, tmp_path / "fits"], capture_output=True, check=True).stdout
    for name, (text, predicted) in pickle.loads(output).items():
        assert text == str(fits[name])
        assert predicted is None or predicted.equals(CALLS[name].predict(fits[name], new))


def test_one_cluster_for_an_estimate_gives_no_standard_error():
    data = pairs(120, 2.5, [])
    with pytest.warns(ps.ConvergenceWarning, match="too few events or clusters"):
        fit = ps.survcopula("Surv2(x1, d1, x2, d2) ~ strata(g) + cluster(g)", data, dependence="g")
    assert fit.se().isna().all()
    curves = ps.survfit("Surv(x1, d1) ~ g + cluster(g)", data)
    assert curves.predict(0.5)["se"].isna().all()
    assert "one cluster" in str(curves)
