"""The liability model of twins beside that of mets."""

import numpy as np
import pandas as pd

from pairsurv.inference._fit import record
from pairsurv.models.liability._result import LiabilityFit
from pairsurv.r._comparison import Ledger
from pairsurv.r._script import Script

# In standard errors. mets's search stops early where a share tends to 0.
_NEAR = 0.05


def check_liability(ledger: Ledger, script: Script, fit: LiabilityFit) -> None:
    of_twins = record(fit).twins
    if of_twins is None or fit.components not in ("ACE", "ADE", "AE", "CE") or fit.se().isna().any():
        ledger.skip("estimates", "The comparison is of twins' shares, with errors, and without strata or an offset.")
        return
    ledger.require("mets")
    ledger.notes.append("R was given the fit's pairs and design, which are not themselves compared.")
    twins = pd.DataFrame(of_twins())
    script.give(twins=twins)
    script.load("liability")
    components = script.text([fit.components])
    shares = fit.heritability()
    # A share at a bound has no standard error.
    spread = shares["se"].fillna((shares["upper"] - shares["lower"]) / 4)

    theirs = script.value(f"mets_weighted(twins, {components})")
    ledger.check("shares, by mets with our weights", shares["estimate"], theirs["shares"], _NEAR * spread)
    ledger.check("coefficients, by mets with our weights", fit.coef(), theirs["coef"], _NEAR * fit.se())
    ledger.skip("standard errors", "mets takes the weights as known.")
    name = "shares, by mets with its own weights"
    if twins["is_late"].any() or np.ptp(record(fit).frame.weights):
        ledger.skip(name, "mets takes no case weights, and its weights for entry rest on a Clayton model.")
        return
    with ledger.attempt(name):
        # Another estimator: it weights a pair by the lesser of its members' own chances of staying uncensored.
        theirs = script.value(f"mets_censored(twins, {components}, {fit.horizon!r})")
        ledger.check(name, shares["estimate"], theirs["shares"], spread)
