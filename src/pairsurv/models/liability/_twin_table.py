"""What a twin paper reports without a model: the counts, the risk and the casewise concordances of each stratum."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pairsurv._errors import FitError
from pairsurv._types import Bools, Floats
from pairsurv.inference._hypotheses import HypothesisTest, wald_test
from pairsurv.inference._intervals import critical_value
from pairsurv.models.liability._estimator import DISEASE
from pairsurv.models.liability._fitted import Fitted
from pairsurv.numerics._ties import TOLERANCE


@dataclass(frozen=True)
class Proportion:
    estimate: float
    influence: Floats  # (m,)
    size: float  # the number of equal units that would be as precise as the denominator's


def _proportion(fitted: Fitted, numerator: Floats, denominator: Floats) -> Proportion:
    """The ratio of two weighted sums over the pairs."""
    outcomes = fitted.outcomes
    parts = outcomes.mass * denominator
    total = parts.sum()
    if not total > 0:
        return Proportion(np.nan, np.zeros(len(parts)), 0.0)
    estimate = float(outcomes.mass @ numerator / total)
    influence = outcomes.influence((numerator - estimate * denominator)[None])[0] / total
    copies = fitted.weights if fitted.units.are_counts else 1.0
    return Proportion(estimate, influence, float(total**2 / (parts**2 / copies).sum()))


def _casewise(fitted: Fitted, chosen: Bools) -> Proportion:
    affected = fitted.outcomes.affected * chosen
    return _proportion(fitted, affected.all(axis=0).astype(float), affected.mean(axis=0))


def _se(fitted: Fitted, influence: Floats) -> float:
    return np.nan if fitted.options.se == "none" else float(np.sqrt(fitted.units.variances(influence[None])[0]))


def _wilson(fitted: Fitted, proportion: Proportion, level: float) -> list[float]:
    """The estimate, its standard error and Wilson's limits, which a proportion of 0 has too."""
    p = proportion.estimate
    se = _se(fitted, proportion.influence)
    if np.isnan(p) or np.isnan(se):
        return [p, np.nan, np.nan, np.nan]
    inside = 0 < p < 1 and se > 0
    size = p * (1 - p) / se**2 if inside else proportion.size
    square = float(critical_value(level, fitted.units.df(proportion.influence[None])[0])) ** 2
    centre = (p * size + square / 2) / (size + square)
    margin = np.sqrt(square * (size * max(p * (1 - p), 0) + square / 4)) / (size + square)
    return [p, se if inside else np.nan, max(centre - margin, 0.0), min(centre + margin, 1.0)]


def _kinds(fitted: Fitted, stratum: int) -> dict[str, Bools]:
    relations = fitted.relations
    inside = (relations.stratum == stratum) & fitted.followed.histories.enters
    identical = relations.pairs.kinship == 0.5
    return {"MZ": inside & identical, "DZ": inside & ~identical}


def counts(fitted: Fitted, chosen: Bools) -> dict[str, float]:
    """The chosen pairs, and those in which both members or just one was seen to have the cause by the horizon."""
    histories = fitted.followed.histories
    seen = ((histories.cause == DISEASE) & (histories.time <= fitted.horizon * (1 + TOLERANCE))).sum(axis=0)
    copies = chosen * (fitted.weights if fitted.units.are_counts else 1.0)
    return {"pairs": copies.sum(), "concordant": copies @ (seen == 2), "discordant": copies @ (seen == 1)}


def of_stratum(fitted: Fitted, stratum: int, level: float) -> pd.DataFrame:
    kinds = _kinds(fitted, stratum)
    rows: dict[str, list[float]] = {}
    for name, chosen in kinds.items():
        rows |= {f"{name} {what}": [count, np.nan, np.nan, np.nan] for what, count in counts(fitted, chosen).items()}
    inside = (kinds["MZ"] | kinds["DZ"]).astype(float)
    rows["risk"] = _wilson(fitted, _proportion(fitted, fitted.outcomes.affected.mean(axis=0) * inside, inside), level)
    identical, fraternal = (_casewise(fitted, chosen) for chosen in kinds.values())
    mz = rows["MZ casewise"] = _wilson(fitted, identical, level)
    dz = rows["DZ casewise"] = _wilson(fitted, fraternal, level)
    # Newcombe's interval, from the two of Wilson.
    difference = mz[0] - dz[0]
    lower = difference - np.hypot(mz[0] - mz[2], dz[3] - dz[0])
    upper = difference + np.hypot(mz[3] - mz[0], dz[0] - dz[2])
    se = np.nan if np.isnan(mz[1] + dz[1]) else _se(fitted, identical.influence - fraternal.influence)
    rows["difference"] = [difference, se, lower, upper]
    table = pd.DataFrame(list(rows.values()), columns=["estimate", "se", "lower", "upper"])
    table.insert(0, "quantity", list(rows))
    return table


def test_casewise(fitted: Fitted) -> HypothesisTest:
    """Wald's test of the strata's mean difference, with weights like Mantel and Haenszel's."""
    difference = 0.0
    influence = np.zeros(len(fitted.weights))
    n_strata = fitted.specification.model.n_strata
    for stratum in range(n_strata):
        identical, fraternal = (_casewise(fitted, chosen) for chosen in _kinds(fitted, stratum).values())
        if identical.size and fraternal.size:
            weight = 1 / (1 / identical.size + 1 / fraternal.size)
            difference += weight * (identical.estimate - fraternal.estimate)
            influence += weight * (identical.influence - fraternal.influence)
    if not influence.any():
        raise FitError("The test needs a concordant pair, in a stratum that has cases in both kinds of twin.")
    hypothesis = f"equal casewise concordance at {fitted.horizon:g} in MZ and DZ"
    if n_strata > 1:
        hypothesis += f", within {n_strata} strata"
    variance = np.array([[_se(fitted, influence) ** 2]])
    df = float(fitted.units.df(influence[None])[0])
    return wald_test(np.array([difference]), variance, np.ones((1, 1)), np.zeros(1), hypothesis, df)
