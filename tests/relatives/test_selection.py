"""Families that were found through a case, or whose sizes foretell the risk."""

import numpy as np
import pandas as pd
import pytest

import pairsurv as ps

CALLS = {
    "survcopula": lambda people, pedigree: ps.survcopula(
        "Surv(time, status) ~ 1", people, "normal", id="id", relatives=pedigree
    ),
    "liability": lambda people, pedigree: ps.liability(
        "Surv(time, status) ~ 1", people, 0.09, 1, pedigree, "AE", id="id"
    ),
}


@pytest.mark.parametrize("call", CALLS)
def test_those_who_married_in_do_not_hide_that_every_family_has_a_case(call):
    people = ps.simulate.pedigrees([10] * 600, 0.5, 0.0, censoring=0.1, seed=1)
    time = np.random.default_rng(1).exponential(size=4000)
    spouses = pd.DataFrame({"id": 10_000 + np.arange(4000), "time": time.clip(max=0.1), "status": 1 * (time < 0.1)})
    everyone = pd.concat([people, spouses], ignore_index=True)
    pedigree = ps.Pedigree(everyone)
    CALLS[call](everyone, pedigree)
    cases = people.query("status == 1 and father > 0")
    found = people[people["family"].isin(cases["family"])]
    with pytest.warns(ps.DataWarning, match="Every pair or cluster has an event"):
        CALLS[call](pd.concat([found, spouses], ignore_index=True), pedigree)


def test_cuminc2_warns_if_the_size_foretells_the_risk_and_both_cures_work():
    rng = np.random.default_rng(1)
    sizes = rng.choice([2, 5], 1500)
    size = sizes.repeat(sizes)
    time = rng.exponential(size=len(size))
    people = pd.DataFrame({"id": np.arange(1500).repeat(sizes), "size": size})

    def followed(time):
        return people.assign(time=time.clip(max=1), status=1 * (time < 1))

    formula = "Surv(time, status) ~ cluster(id)"
    ps.cuminc2(formula, followed(time))
    data = followed(time * size)
    with pytest.warns(ps.DataWarning, match="smaller clusters have their events sooner"):
        ps.cuminc2(formula, data)
    ps.cuminc2(f"{formula} + size", data)
    fit = ps.cuminc2(formula, data, weights=1 / (size - 1), weight_type="sampling")
    assert fit.margins[0].predict(0.9)["estimate"].item() == pytest.approx((data["time"] <= 0.9).mean())
