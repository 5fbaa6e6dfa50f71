"""The liability model beside that of mets, live."""

import pytest

import pairsurv as ps
from tests.models.test_liability import RESPONSE, fit_to, sample
from tests.r.test_competing import agreeing

pytestmark = [pytest.mark.usefixtures("live_r"), pytest.mark.r_packages("survival", "mets")]


@pytest.mark.parametrize(("right", "components"), [("1", "AE"), ("country", "ACE")])
def test_the_prostate_twins_are_within_half_an_error_of_mets(right, components):
    prt = ps.r.data("prt", "mets")
    fit = ps.liability(f"Surv(time, status) ~ {right} + cluster(id)", prt, 90, 2, ps.Twins("zyg"), components)
    comparison = ps.r.compare(fit)
    assert comparison.ok
    row = comparison.table.set_index("quantity").loc[lambda x: x.index.str.contains("its own weights")].iloc[0]
    assert abs(row.iloc[0] - row.iloc[1]) < row["tolerance"] / 2


def test_with_entry_the_likelihood_is_compared():
    data = sample()
    assert "coefficients, by mets with our weights" in agreeing(fit_to(data, weights="share"))
    table = ps.r.compare(ps.cuminc2(f"{RESPONSE} ~ 1", data)).table
    assert set(table["verdict"]) == {"not compared"}
