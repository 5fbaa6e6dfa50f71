"""Samples that are no random sample of ordinary pairs, and clean ones that might be taken for them.

Unless a design says otherwise it has 500 pairs with unit exponential margins, Clayton's copula with the parameter 2,
and one censoring time, uniform on (0, 3). Each simulates the process, then who is sampled, and then the record.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

import pairsurv as ps
from validation._designs import in_one_order, relapse, rounded_up, seen, spouses, times

N = 500
PAIR = "Surv2(x1, d1, x2, d2) ~ "
TERMINAL = "Surv2(x1, d1, x2, d2, terminal=2) ~ "
LONG = "Surv(time, status) ~ cluster(id)"
ENTERED = "Surv(start, time, status) ~ cluster(id)"

# The words by which each message is known.
COMPOSITE = "composite=TRUE"
SERIAL = "serial=TRUE"
LISTED = "listed by their outcomes"
ALL_AFFECTED = "found through an affected member"
CASE_CONTROL = "found through cases and controls"
SPLIT = "follow-up is split"
DROPOUT = "depends on the partner's outcome"
SIZE = "leans towards the large clusters"
ENDED = "If that event ends follow-up"
CAUSES = (COMPOSITE, SERIAL, LISTED, ALL_AFFECTED, CASE_CONTROL, SPLIT, DROPOUT, SIZE, ENDED)


@dataclass(frozen=True)
class Design:
    """``cause`` is in the message that is due. Without one, no message on the pattern of the data is."""

    title: str
    sample: Callable
    fit: Callable
    cause: str = ""

    def speaks(self, seed, run):
        """Whether one sample draws the message that is due, or if none is, any."""
        found = causes_named(partial(self.fit, self.sample(np.random.default_rng([seed, run]))))
        return self.cause in found if self.cause else bool(found)


def causes_named(fit):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            fit()
            messages = [str(warning.message) for warning in caught]
        except ps.DataError as error:
            if SPLIT not in str(error):
                raise
            messages = [str(error)]
    return [cause for cause in CAUSES if any(cause in message for message in messages)]


def fit(formula=PAIR + "1", call=ps.survcopula, **options):
    return partial(call, formula, se="none", **options)


def as_rows(table):
    rows = pd.wide_to_long(table.assign(id=np.arange(len(table))), ["x", "d"], i="id", j="member").reset_index()
    return rows.rename(columns={"x": "time", "d": "status"}).sort_values(["id", "member"], ignore_index=True)


def pairs(rng, n=N, family="clayton", parameter=2.0, hazards=(1, 1), limits=lambda rng, n: rng.uniform(0, 3, n)):
    return seen(times(rng, n, family, parameter) / np.array(hazards)[:, None], limits(rng, n))


def members(rng, sizes, parameter=1.0, hazard=1.0, limit=None, frailty=None):
    """One row for each member, under Clayton's copula."""
    if frailty is None:
        frailty = rng.gamma(1 / parameter, size=len(sizes))
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    time = np.log1p(rng.exponential(size=len(cluster)) / frailty[cluster]) / parameter / hazard
    if limit is None:
        limit = rng.uniform(0, 3, len(cluster))
    return pd.DataFrame({"id": cluster, "time": np.minimum(time, limit), "status": time <= limit})


def progression_free(rng, n=N):
    first, death = times(rng, n) / [[1], [0.6]]
    return seen(np.array([np.minimum(first, death), death]), rng.uniform(0, 3, n))


def illness_death(rng, n=N):
    illness = rng.exponential(1 / 0.5, n)
    healthy_death = rng.exponential(1 / 0.15, n)
    death = np.where(illness < healthy_death, illness + rng.exponential(1 / 0.6, n), healthy_death)
    return seen(np.array([np.minimum(illness, death), death]), rng.uniform(0, 6, n))


def gaps(rng, unbegun=0.0, n=N):
    """One follow-up censors the sum of the two gaps. ``unbegun`` is recorded for a second gap that never began."""
    limit = rng.uniform(0, 3, n)
    time = times(rng, n)
    table = seen(time, np.array([limit, limit - time[0]]))
    return table.assign(x2=table["x2"].where(table["d1"], unbegun))


def gaps_as_rows(rng):
    return as_rows(gaps(rng, np.nan)).dropna()


def swapped(table, chosen):
    result = table.copy()
    for own, other in (("x1", "x2"), ("x2", "x1"), ("d1", "d2"), ("d2", "d1")):
        result[own] = np.where(chosen, table[other], table[own])
    return result


def affected_first(table):
    return swapped(table, (table["d2"] == 1) & (table["d1"] != 1))


def earlier_first(table):
    return swapped(table, table["x2"] < table["x1"])


def twins(rng, n=N, risk=0.2):
    return ps.simulate.twins(n, 0.5, 0.2, risk, censoring=rng.uniform(70, 110, n), seed=rng)


def families(rng, size, n):
    """A disease that about one in seven have by the end of follow-up."""
    return members(rng, np.full(n, size), 2.0, 0.1)


def through_cases(rng, size=2, n=N):
    population = families(rng, size, 10 * n)
    found = population.loc[population["status"], "id"].unique()[:n]
    return population[population["id"].isin(found)]


def as_pairs(rows):
    time = rows["time"].to_numpy().reshape(-1, 2)
    status = rows["status"].to_numpy().reshape(-1, 2)
    return pd.DataFrame({"x1": time[:, 0], "d1": status[:, 0], "x2": time[:, 1], "d2": status[:, 1]})


def through_probands(rng, n_cases=N // 2, n_controls=N // 2, size=3):
    """The first row of each family is its proband. ``weight`` undoes the sampling."""
    population = families(rng, size, 20 * N)
    probands = population.iloc[::size]
    chosen = []
    for is_case, n in ((True, n_cases), (False, n_controls)):
        ids = probands.loc[probands["status"] == is_case, "id"]
        chosen.append(population[population["id"].isin(ids[:n])].assign(weight=len(ids) / max(n, 1)))
    return pd.concat(chosen)


def entered(rng, size=2, n=N, unit=None, start=None, follow=None):
    """Ages, with late entry. Only the clusters whose members all outlast their entries are seen."""
    cluster = np.repeat(np.arange(2 * n), size)
    start = rng.uniform(0, 10, len(cluster)) if start is None else start(rng, 2 * n)
    end = start + (rng.uniform(1, 40, len(cluster)) if follow is None else follow)
    rows = members(rng, np.full(2 * n, size), hazard=0.02 / size, limit=end).assign(start=start)
    rows = rows[(rows["time"] > rows["start"]).groupby(rows["id"]).transform("all")]
    rows = rows.head(n * size)
    if unit is None:
        return rows
    return rows.assign(start=np.floor(rows["start"] / unit) * unit, time=np.ceil(rows["time"] / unit) * unit)


def split_at(rows, cuts):
    """Each row in pieces. ``cuts`` has a row for each cut, with one time or with one for each row."""
    edges = [0.0, *cuts, np.inf]
    pieces = []
    for left, right in pairwise(edges):
        piece = rows.assign(
            start=np.maximum(rows.get("start", 0.0), left),
            time=np.minimum(rows["time"], right),
            status=rows["status"] & (rows["time"] <= right),
        )
        pieces.append(piece[piece["start"] < piece["time"]])
    return pd.concat(pieces, ignore_index=True)


def dropout(rng, after=0.0, n=N):
    """Each member drops out at the rate 0.5, which changes to ``after`` once its partner's event is seen."""
    time = times(rng, n, parameter=1.0)
    limit = rng.exponential(2, (2, n))
    partner = np.where(time <= limit, time, np.inf)[::-1]
    later = partner + (rng.exponential(1 / after, (2, n)) if after else np.inf)
    return seen(time, np.minimum(np.where(partner < np.minimum(time, limit), later, limit), 4.0))


def frailer_are_smaller(rng, n=N):
    frailty = rng.gamma(1.0, size=n)
    sizes = 2 + rng.binomial(4, np.exp(-frailty))
    return members(rng, sizes, frailty=frailty).assign(weight=np.repeat(1 / sizes, sizes))


def covariate_drives_censoring(rng, skewed=False, n=N):
    z = rng.exponential(size=n) if skewed else rng.normal(size=n)
    return seen(times(rng, n) / np.exp(z), rng.exponential(2, (2, n)) / np.exp(z), z=z)


def covariate_drives_size(rng, n=N):
    z = rng.normal(size=n)
    sizes = 1 + rng.poisson(np.exp(0.5 * z))
    return members(rng, sizes, hazard=np.repeat(np.exp(z), sizes)).assign(z=np.repeat(z, sizes))


def case_cohort(rng):
    table = pairs(rng, 2000, hazards=(0.1, 0.1))
    affected = table["d1"] | table["d2"]
    return table.assign(weight=np.where(affected, 1.0, 10.0))[affected | (rng.uniform(size=2000) < 0.1)]


def missing_at_random(rng):
    table = pairs(rng)
    return table.assign(x2=table["x2"].where(rng.uniform(size=N) < 0.5))


def entered_pairs(rng):
    start = rng.uniform(0, 1, N)
    return ps.simulate.copula(N, "clayton", 2.0, entry=start, censoring=start + 1, seed=rng)


def ages_of_spouses(rng, n):
    first = rng.integers(1, 15, n)
    return np.column_stack([first, np.maximum(first + np.round(rng.normal(4, 2, n)), 0)]).ravel()


def by_member(rng, n):
    return np.array([rng.uniform(0, 6, n), rng.uniform(0, 1, n)])


def one_sided(rng, n):
    return np.array([np.full(n, np.inf), rng.uniform(0, 2, n)])


def heavy(rng, n):
    return rng.uniform(0, 0.3, n)


FRANK = fit(family="frank")
COMMON = fit(margins="common")
CROSSREG = fit(call=ps.crossreg, bins=32)
TWINS = fit(PAIR + "zygosity", ps.cuminc2)
WEIBULL = fit(ENTERED, dist="weibull")
WEIGHTED = {"weights": "weight", "weight_type": "sampling"}

MISLEADING = [
    Design("Progression-free and overall survival", progression_free, fit(), COMPOSITE),
    Design(
        "The same, under plain `terminal=2`", progression_free, fit(TERMINAL + "1", ps.crossreg, bins=32), COMPOSITE
    ),
    Design("The same, rounded up to 0.1", lambda rng: rounded_up(progression_free(rng), 0.1, 0.1), fit(), COMPOSITE),
    Design("Illness or death, and death, from three hazards", illness_death, FRANK, COMPOSITE),
    Design("Gap times; a gap that never began is 0", gaps, fit(), SERIAL),
    Design("The same; `crossreg`", gaps, CROSSREG, SERIAL),
    Design("It is missing; `kendall`", partial(gaps, unbegun=np.nan), fit(call=ps.kendall), SERIAL),
    Design("It is missing; a joint fit", partial(gaps, unbegun=np.nan), fit(dist="weibull"), SERIAL),
    Design("It has no row, in the long form", gaps_as_rows, fit(LONG), SERIAL),
    Design("Its pair was deleted", lambda rng: gaps(rng).query("d1"), fit(), SERIAL),
    Design("The affected member first", lambda rng: affected_first(pairs(rng)), fit(), LISTED),
    Design("The same, of independent pairs", lambda rng: affected_first(pairs(rng, parameter=0.0)), CROSSREG, LISTED),
    Design("The earlier member first", lambda rng: earlier_first(pairs(rng)), fit(), LISTED),
    Design(
        "The affected twin first, with a risk of 0.2; `cuminc2`", lambda rng: affected_first(twins(rng)), TWINS, LISTED
    ),
    Design("Pairs with an affected member", lambda rng: as_pairs(through_cases(rng)), fit(), ALL_AFFECTED),
    Design("Sibships of three with an affected member", partial(through_cases, size=3), fit(LONG), ALL_AFFECTED),
    Design(
        "Sibships of cases, who come first", partial(through_probands, n_cases=N, n_controls=0), fit(LONG), ALL_AFFECTED
    ),
    Design("Sibships of cases and of controls, who come first", through_probands, fit(LONG), CASE_CONTROL),
    Design("Follow-up split at 0.5", lambda rng: split_at(as_rows(pairs(rng)), [0.5]), WEIBULL, SPLIT),
    Design(
        "Split at a time of each member's own",
        lambda rng: split_at(as_rows(pairs(rng)), [rng.exponential(5, 2 * N)]),
        WEIBULL,
        SPLIT,
    ),
    Design(
        "Late entry in whole years, split at every year",
        lambda rng: split_at(entered(rng, unit=1), range(1, 50)),
        WEIBULL,
        SPLIT,
    ),
    Design(
        "Late entry in whole years, split at one age", lambda rng: split_at(entered(rng, unit=1), [8]), WEIBULL, SPLIT
    ),
    Design("Nobody drops out after the partner's event", dropout, fit(), DROPOUT),
    Design("The same, in the long form", lambda rng: as_rows(dropout(rng)), fit(LONG), DROPOUT),
    Design("Four times as many drop out after it", partial(dropout, after=2.0), fit(call=ps.survfit2), DROPOUT),
    Design("Frailer clusters are smaller", frailer_are_smaller, fit(LONG), SIZE),
]

CLEAN = [
    Design("The plain design", pairs, fit()),
    Design("30 pairs", partial(pairs, n=30), FRANK),
    Design("5,000 pairs", partial(pairs, n=5000), fit()),
    Design("No censoring", partial(pairs, limits=lambda rng, n: np.inf), fit()),
    Design("Censoring U(0, 0.3)", partial(pairs, limits=heavy), FRANK),
    Design("Each member's own censoring", partial(pairs, limits=lambda rng, n: rng.uniform(0, 3, (2, n))), fit()),
    Design("Censoring U(0, 6) and U(0, 1), tau 0.8", partial(pairs, parameter=8.0, limits=by_member), fit()),
    Design("Censoring at related ages", partial(pairs, limits=spouses), fit()),
    Design(
        "One member followed 0.5 longer, tau 0.8",
        partial(pairs, parameter=8.0, limits=lambda rng, n: rng.uniform(0, 2, n) + np.array([[0.5], [0]])),
        fit(),
    ),
    Design("The first member never censored", partial(pairs, limits=one_sided), fit()),
    Design("The same, with common margins", partial(pairs, limits=one_sided), COMMON),
    Design("Hazards 1 and 0.2, tau 0.8", partial(pairs, parameter=8.0, hazards=(1, 0.2)), fit()),
    Design(
        "Hazards 1 and 0.3, Gumbel's tau 0.8", partial(pairs, family="gumbel", parameter=5.0, hazards=(1, 0.3)), FRANK
    ),
    Design(
        "Hazards 2 and 0.5, tau 0.8, rounded up to 0.5",
        lambda rng: rounded_up(pairs(rng, parameter=8.0, hazards=(2, 0.5)), 0.5, 0.5),
        fit(),
    ),
    Design("Tau 0.8, rounded up to 0.5", lambda rng: rounded_up(pairs(rng, parameter=8.0), 0.5, 0.5), fit()),
    Design("Frank's tau -0.67", partial(pairs, family="frank", parameter=-10.0), FRANK),
    Design(
        "The same, all censored at 1.2",
        partial(pairs, family="frank", parameter=-10.0, limits=lambda rng, n: 1.2),
        FRANK,
    ),
    Design(
        "Clayton's tau -0.33, all censored at 1.3, so that no pair is without an event",
        partial(pairs, parameter=-0.5, limits=lambda rng, n: 1.3),
        FRANK,
    ),
    Design("Always in one order, with each member's own censoring", in_one_order, FRANK),
    Design("A normal covariate drives events and censoring", covariate_drives_censoring, fit(PAIR + "z")),
    Design("A skewed one does", partial(covariate_drives_censoring, skewed=True), fit(PAIR + "z")),
    Design("Half the second times missing at random", missing_at_random, fit()),
    Design("A case-cohort sample, with its weights", case_cohort, fit(**WEIGHTED)),
    Design(
        "Relapse under `terminal=2`, rounded up to 0.25",
        lambda rng: rounded_up(relapse(rng, parameter=8.0), 0.25, 0.25),
        fit(TERMINAL + "1", ps.crossreg),
    ),
    Design(
        "Late entry; `crossreg`",
        entered_pairs,
        fit("Surv2(x1, d1, x2, d2, entry1=entry1, entry2=entry2) ~ 1", ps.crossreg, bins=32),
    ),
    Design("Twins with competing deaths; `cuminc2`", twins, TWINS),
    Design("The affected member first, with common margins", lambda rng: affected_first(pairs(rng)), COMMON),
    Design(
        "Two rows for each pair, in the order of their times",
        lambda rng: as_rows(earlier_first(pairs(rng, limits=spouses))),
        fit(LONG),
    ),
    Design("Clusters of 1 to 6", lambda rng: members(rng, rng.integers(1, 7, N)), fit(LONG)),
    Design(
        "The same, each in the order of its times",
        lambda rng: members(rng, rng.integers(1, 7, N)).sort_values(["id", "time"]),
        fit(LONG),
    ),
    Design("40 clusters of skewed sizes", lambda rng: members(rng, 1 + rng.lognormal(2, 1, 40).astype(int)), fit(LONG)),
    Design("A covariate drives the times and the sizes", covariate_drives_size, fit(LONG + " + z")),
    Design(
        "Frailer clusters are smaller, with weights of one over the size", frailer_are_smaller, fit(LONG, **WEIGHTED)
    ),
    Design("Sibships of cases and of controls, with their weights", through_probands, fit(LONG, **WEIGHTED)),
    Design(
        "Spouses who enter at whole ages, for five years",
        partial(entered, unit=1, start=ages_of_spouses, follow=5),
        WEIBULL,
    ),
    Design(
        "100 clusters of 10, with late entry on a grid of five years", partial(entered, size=10, n=100, unit=5), WEIBULL
    ),
]
