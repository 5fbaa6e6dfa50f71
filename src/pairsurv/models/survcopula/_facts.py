"""The lines of a copula fit's summary that describe its sample and its likelihood."""

import numpy as np

from pairsurv.frames._study import Study
from pairsurv.models.survcopula._method import Method
from pairsurv.models.survreg._result import censoring_facts


def cluster_counts(method: Method) -> dict[str, int]:
    """For clusters above two, whose events have no four patterns."""
    study = method.sample.study
    (frame,) = study.margins
    return {"n_event": int(frame.times[0].event.sum()), "n_rows": len(frame), "largest": study.clusters.largest}


def sample_facts(method: Method, plain: dict[str, str]) -> dict[str, str]:
    """``plain`` are those of any fit on pairs."""
    study = method.sample.study
    clusters = study.clusters
    facts = dict(plain)
    if not study.has_two_outcomes and "Clusters" in facts:
        facts["Groups"] = facts.pop("Clusters")
    n_alone = int((clusters.sizes == 1).sum())
    alone = ""
    if n_alone:
        role = "say nothing" if study.probands is not None else "inform the margins only"
        alone = f"; {n_alone:,} of them have one member, and {role}"
    if clusters.largest <= 2:
        facts["Pairs"] += alone
    else:
        counts = cluster_counts(method)
        dropped = facts.pop("Pairs").split(", ", 1)[1]
        del facts["Events"]
        facts = {
            "Rows": f"{counts['n_rows']:,} used, {dropped}",
            "Clusters": f"{len(clusters):,}, of {clusters.sizes.min()} to {clusters.largest} members{alone}",
            "Events": f"{counts['n_event']:,}",
            **facts,
            "Likelihood": _likelihood(study),
        }
    if clusters.switches is not None:
        facts["Members"] = f"{clusters.sizes.sum():,}, whose follow-up is split into {len(clusters.of_row):,} rows"
    if study.probands is not None:
        n_cases = int(study.margins[0].times[0].event[study.probands].sum())
        facts["Probands"] = (
            f"{n_cases:,} with the event and {len(clusters) - n_cases:,} without; the likelihood is conditional on "
            "their outcomes"
        )
    if study.has_entry:
        facts["Entry"] = _entry(method)
    return facts | censoring_facts(*study.margins)


def _likelihood(study: Study) -> str:
    if study.whole:
        return "full"
    share = "1 / (k - 1) in a cluster of k"
    if study.clusters.row_factors is not None:
        share = "by its members' weights"
    elif (study.pairs.share == 1).all():
        share = "alike"
    kind = "" if study.probands is None else " of a proband and a relative"
    if study.relatives is not None and study.probands is None:
        kind = " of relatives"
    return f"pairwise, over {study.pairs.complete.sum():,} pairs{kind}; each counts {share}"


def _entry(method: Method) -> str:
    study = method.sample.study
    seen = [frame.times[0] for frame in study.margins]
    earliest = " and ".join(f"{0 if x.entry is None else np.min(x.entry):.4g} for {x.name}" for x in seen)
    selection = "seen only if all members outlast their entries"
    if study.of_survivors:
        selection = "each member that outlasts its entry is seen"
    meaning = "Before these the margins are extrapolated; predict(given=...) conditions on later times"
    if method.name == "spmle":
        meaning = "Margins, copula and predictions are those of pairs in which both members reach these times"
    return f"delayed: {selection}, the earliest being {earliest}. {meaning}"
