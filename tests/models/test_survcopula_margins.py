"""Dependence terms that the margins lack."""

import numpy as np
import pytest

import pairsurv as ps
from tests.support import PAIR
from validation._designs import relapse, two_groups


@pytest.mark.parametrize(
    ("right", "options"), [("1", {"method": "spmle"}), ("z | 1", {}), ("1", {"margins": "common"})]
)
def test_a_term_that_a_margin_lacks(right, options):
    data = two_groups(np.random.default_rng(0), 2.0, n=400)
    with pytest.warns(ps.DataWarning, match="varies with 'z', which the margins lack") as caught:
        fit = ps.survcopula(f"{PAIR} ~ {right}", data, dependence="z", **options)
    assert str(caught[0].message) in fit.summary().notes
    ps.survcopula(f"{PAIR} ~ strata(z)", data, dependence="z", **options)


@pytest.mark.filterwarnings("ignore:After the event x1")  # z also stretches the follow-up
def test_under_a_terminal_event_a_change_of_dependence_is_not_taken_for_one_of_the_margins():
    z = np.arange(2000) % 2
    data = relapse(np.random.default_rng(0), n=2000, parameter=0.3 + 6.0 * z).assign(z=z)
    assert ps.coxph("Surv(x1, d1) ~ z", data).tidy()["p_value"].item() < 0.01  # the level of the warning's test
    formula = "Surv2(x1, d1, x2, d2, terminal=2) ~ 1"
    ps.survcopula(formula, data, dependence="z")
    with pytest.warns(ps.DataWarning, match="margins lack"):
        ps.survcopula(formula, data.assign(x1=data["x1"] * (1 + z), x2=data["x2"] * (1 + z)), dependence="z")
