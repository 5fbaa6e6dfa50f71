"""An illness-death model beside that of survival."""

from dataclasses import replace

import numpy as np

from pairsurv._errors import DataWarning, silenced
from pairsurv.frames._frame import Frame
from pairsurv.frames._request import THIRD_SIDE
from pairsurv.inference._fit import record
from pairsurv.models.illness_death._estimator._histories import TRANSITIONS
from pairsurv.models.illness_death._result import IllnessDeathFit
from pairsurv.r._comparison import Ledger
from pairsurv.r._margins import CORRECTED, EXACT, INFINITE
from pairsurv.r._script import Script

_TIMES = 20


def check_illness_death(ledger: Ledger, script: Script, fit: IllnessDeathFit) -> None:
    frame = record(fit).frame
    if fit.method == "mle":
        ledger.skip("estimates and standard errors", "survival has no parametric illness-death model.")
        return
    script.load("illness_death")
    script.run(f"transitions <- transition_times(data$y1, data$y2, reset = {str(fit.clock == 'reset').upper()})")
    counts = fit.glance().iloc[0]
    for k, name in enumerate(TRANSITIONS):
        theirs = script.value(f'sum(transitions[[{k + 1}]]$y[, "status"])')
        ledger.count(f"events: {name}", counts[f"n_{name.replace(' ', '_')}"], theirs)
    if fit.method == "partial-likelihood":
        for k, name in enumerate(TRANSITIONS):
            ledger.prefix = f"{name}: "
            with ledger.attempt("estimates"):
                _check_transition(ledger, script, fit, k)
        ledger.prefix = ""
    elif fit.clock == "reset" or any(side.encoder.has_strata for side in (*frame.sides, *frame.extras.values())):
        ledger.skip("chances of the states", "They are compared for the forward clock, without strata.")
    else:
        times = np.unique(np.quantile(frame.times[1].time, np.linspace(0, 1, _TIMES)))
        script.give(state_times=times)
        with silenced(DataWarning):
            ours = fit.states(times)["estimate"]
        theirs = script.value("state_chances(transitions, data$weight, state_times)")
        ledger.check("chances of the states", ours, theirs, EXACT)


def _frame_of(frame: Frame, which: int) -> Frame:
    """The frame of a transition's terms, on all patients."""
    if which < 2 or THIRD_SIDE not in frame.extras:
        return frame.margin(which % 2)
    first = frame.margin(0)
    source = replace(first.source, sides=(frame.source.extras[THIRD_SIDE],) * 2)
    return replace(first, sides=(frame.extras[THIRD_SIDE],), source=source)


def _check_transition(ledger: Ledger, script: Script, fit: IllnessDeathFit, which: int) -> None:
    known = record(fit)
    chosen = np.array([name.startswith(f"{TRANSITIONS[which]}: ") for name in fit.coef().index], dtype=bool)
    if not chosen.any():
        return
    estimate = fit.coef().to_numpy()[chosen]
    se = fit.se().to_numpy()[chosen]
    if (known.no_maximum[chosen] & ~np.isnan(estimate)).any():
        ledger.skip("estimates and standard errors", INFINITE)
        return
    script.margin(_frame_of(known.frame, which), f"transition{which + 1}", known.ties)
    arguments = f"transition{which + 1}, transitions[[{which + 1}]], counts = {str(known.counts).upper()}"
    theirs = script.value(f"transition_report({arguments})")
    ledger.close("coefficients", estimate, theirs["estimate"], 100 * EXACT, theirs["se"])
    if known.corrected or fit.glance()["se_method"][0] != "influence":
        ledger.skip("standard errors", CORRECTED if known.corrected else "They are not the influence function's.")
    else:
        ledger.close("standard errors", se, np.where(np.isnan(estimate), np.nan, theirs["se"]), 100 * EXACT)
