"""The checks on the pattern of the data. validation/patterns.py measures their rates."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import pairsurv as ps
from validation import _patterns as designs
from validation._patterns import CLEAN, LONG, MISLEADING, PAIR, causes_named


def named(call, formula, data, **options):
    return causes_named(partial(call, formula, data, se="none", **options))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("design", [*MISLEADING, *CLEAN], ids=lambda design: design.title)
def test_a_design_draws_its_own_message_and_no_other(design, rng):
    assert causes_named(partial(design.fit, design.sample(rng))) == ([design.cause] if design.cause else [])


@pytest.mark.parametrize("call", [ps.survcopula, ps.crossratio, ps.crossreg, ps.kendall, ps.survfit2, ps.cuminc2])
def test_every_call_on_pairs_looks(call, rng):
    samples = {
        designs.COMPOSITE: designs.progression_free(rng, 200),
        designs.SERIAL: designs.gaps(rng, np.nan, 200),
        designs.LISTED: designs.earlier_first(designs.pairs(rng, 200)),
        designs.ALL_AFFECTED: designs.as_pairs(designs.through_cases(rng, n=200)),
        designs.DROPOUT: designs.dropout(rng),
    }
    for cause, data in samples.items():
        assert named(call, PAIR + "1", data) == [cause]
        assert named(call, "Surv2(x2, d2, x1, d1) ~ 1", data) == [cause]


def test_kendall_matrix_looks_at_each_two_endpoints(rng):
    data = designs.progression_free(rng).assign(other=rng.exponential(size=500))
    assert named(ps.kendall_matrix, ["Surv(other)", "Surv(x2, d2)", "Surv(x1, d1)"], data) == [designs.COMPOSITE]


def test_dropped_gaps_are_seen_in_a_subset_and_in_the_long_form(rng):
    data = pd.concat([designs.gaps(rng, np.nan).assign(study=1), designs.pairs(rng).assign(study=2)])
    assert named(ps.survcopula, PAIR + "1", data, subset="study == 1") == [designs.SERIAL]
    with pytest.warns(ps.DataWarning, match=r"time2 is missing or 0 in (\d+) of the \1 pairs") as caught:
        fit = ps.crossratio("Surv(time, status) ~ strata(member) + cluster(id)", designs.gaps_as_rows(rng))
    assert str(caught[0].message) in fit.summary().notes


def test_the_full_likelihood_is_not_warned_of_what_does_not_harm_it(rng):
    assert named(ps.survcopula, PAIR + "1", designs.dropout(rng), dist="weibull") == []
    assert named(ps.survcopula, PAIR + "1", designs.gaps(rng), method="spmle") == []
    assert named(ps.survcopula, LONG, designs.gaps_as_rows(rng), dist="weibull") == []


def test_the_advice_on_a_composite_time_silences_the_warning(rng):
    data = designs.progression_free(rng)
    recoded = data.assign(d1=data["d1"] & (data["x1"] < data["x2"]))
    assert named(ps.survcopula, designs.TERMINAL + "1", data) == [designs.COMPOSITE]
    assert named(ps.survcopula, designs.TERMINAL + "1", recoded) == []


def test_a_declared_order_silences_its_warning(rng):
    composite = "Surv2(x1, d1, x2, d2, terminal=2, composite=TRUE) ~ 1"
    assert named(ps.survcopula, composite, designs.progression_free(rng)) == []
    for unbegun in (0.0, np.nan):
        assert named(ps.survcopula, "Surv2(x1, d1, x2, d2, serial=TRUE) ~ 1", designs.gaps(rng, unbegun)) == []


def test_a_large_sample_is_judged_by_a_part(rng):
    assert named(ps.survcopula, PAIR + "1", designs.dropout(rng, n=20_000)) == [designs.DROPOUT]
    assert named(ps.survcopula, LONG, designs.frailer_are_smaller(rng, 5000)) == [designs.SIZE]


def test_the_size_as_a_covariate_silences_its_warning(rng):
    data = designs.frailer_are_smaller(rng)
    assert named(ps.survcopula, LONG + " + I(1 / weight)", data) == []


def test_heritability_warns_of_separate_margins(rng):
    data = designs.twins(rng, 3000)
    with pytest.warns(ps.DataWarning, match='a margin of its own.*margins="common"'):
        ps.cuminc2(PAIR + "zygosity", data).heritability(85)


def test_the_shipped_data_draw_only_the_warning_that_is_due():
    load = ps.datasets.load
    for call in (ps.survcopula, ps.kendall):
        for name in ("retinopathy", "kidney", "menopause"):
            assert named(call, PAIR + "1", load(name)) == []
        assert named(call, PAIR + "1", load("colon")) == [designs.ENDED]
    assert named(ps.crossreg, designs.TERMINAL + "rx", load("colon")) == []
    assert named(ps.survcopula, "Surv(time, status) ~ rx + cluster(litter)", load("rats")) == []
