"""The normal integrals behind a risk from a family's history."""

import numpy as np
import pytest

from pairsurv.likelihood._normal_history import given_history
from tests.reference.pedigrees import survival_given_siblings


@pytest.mark.parametrize(
    ("size", "scale", "since"),
    [(0, 1, 0.1), (3, 1, 0), (8, 1, 0.1), (20, 0.01, 0), pytest.param(26, 1, 0.1, marks=pytest.mark.long)],
)
def test_the_risk_and_its_slopes_equal_a_single_integral(size, scale, since):
    hazards = scale * np.append(np.linspace(0.1, 0.9, size), [0.5, since])
    event = np.arange(size) % 4 == 1

    def expected(hazards=hazards, rho=0.3):
        survival = np.exp(-hazards)
        return survival_given_siblings(survival[-2], survival[-1], survival[:-2], event, rho)

    with np.errstate(all="ignore"):
        found = given_history(hazards, event, 0.3 + 0.7 * np.eye(size + 1), size < 20)
    assert 1 - found.survival == pytest.approx(1 - expected(), rel=1e-3)
    if size < 20:
        step = 1e-5
        direction = hazards * np.linspace(-1, 2, size + 2)
        along = np.log(expected(hazards + step * direction) / expected(hazards - step * direction)) / (2 * step)
        in_rho = np.log(expected(rho=0.3 + step) / expected(rho=0.3 - step)) / (2 * step)
        assert found.in_hazards @ direction == pytest.approx(along, rel=1e-2)
        assert found.in_correlations.sum() / 2 == pytest.approx(in_rho, rel=1e-2, abs=1e-9)
