"""The summary of a copula fit."""

import pandas as pd

from pairsurv.families._clayton import IRREGULAR, IRREGULAR_BELOW
from pairsurv.inference._hypotheses import outcome
from pairsurv.inference._summary import Summary
from pairsurv.models._margins import margin_notes, margin_tables, name_margins
from pairsurv.models.survcopula._adequacy import FamilyChecks
from pairsurv.models.survcopula._facts import sample_facts
from pairsurv.models.survcopula._measures import extrapolation_notes, observed_groups
from pairsurv.tables._values import label


def summarise(fit: FamilyChecks, level: float) -> Summary:
    problem = fit._estimate.problem
    glance = fit.glance().iloc[0]
    margins = fit.margins[: len(fit._study.margins)]
    facts = sample_facts(fit._method, fit._sample_facts())
    facts |= {
        "Copula": f"{fit._family_title}, on the survival functions; {fit._method.title}",
        "Margins": f"{'separate' if len(margins) == 2 else 'common'} {name_margins(margins)}"
        + fit._method.convention(),
        "Errors": fit._coefficients.variance.description,
        **fit._method.facts(),
    }
    heading = (
        "Dependence" if problem.dependence.is_constant else f"Dependence, as {problem.family.parameters[0].link.name}"
    )
    tables = {heading: fit._table("estimate", level)}
    extrapolation = []
    if fit._study.shares:
        percent = f"{100 * level:g}%"
        shares = fit._shares.table(level).set_index("component").rename_axis(None)
        tables = {"Shares of variance": shares.rename(columns={x: f"{x} {percent}" for x in ("lower", "upper")})}
    elif observed_groups(fit._study.dependence):
        tau = _tau_table(fit, level)
        tables["Kendall's tau"] = tau
        extrapolation = extrapolation_notes(tau["extrapolated"].to_numpy())
    test = fit.test_independence()
    lowest = fit._estimate.parameters(problem.dependence.matrix)[0].min()
    notes = [
        f"Log likelihood {glance['log_lik']:.2f}, AIC {glance['aic']:.2f}",
        f"{test.method} of independence: {outcome(test)}",
        *fit._family_notes(),
    ]
    if not problem.dependence.estimable.all():
        notes.append("A dependence term that is constant or collinear has a coefficient of NaN.")
    if fit.family == "clayton" and 1 + lowest < IRREGULAR_BELOW:
        notes.append(IRREGULAR)
    notes += [
        *extrapolation,
        *fit._method.problems(),
        *margin_notes(margins),
        *fit._sampling_notes(),
        *fit._notes(),
    ]
    tables |= margin_tables(margins, level) | fit._method.further_tables(level)
    return Summary(fit.call, facts, tables, tuple(notes))


def _tau_table(fit: FamilyChecks, level: float) -> pd.DataFrame:
    tau = fit._measure("tau", None, level)
    percent = f"{100 * level:g}%"
    groups = tau.iloc[:, 4:-1].to_dict("index").values()
    names = [", ".join(f"{name}={label(value)}" for name, value in group.items()) for group in groups]
    headings = ["tau", "se", f"lower {percent}", f"upper {percent}", "extrapolated"]
    return pd.DataFrame(tau.iloc[:, [0, 1, 2, 3, -1]].to_numpy(), names or [""], headings)
