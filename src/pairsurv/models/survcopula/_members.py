"""What a sample's clusters allow of another family than the one that was fitted."""

from collections.abc import Sequence
from dataclasses import replace

from pairsurv._errors import ArgumentError
from pairsurv.families._family import Family
from pairsurv.margins._margin import Covariates
from pairsurv.models.survcopula._choices import has_entry, takes_whole_clusters, units_of_clusters
from pairsurv.models.survcopula._method import Method, Sample


def told_apart(sample: Sample) -> bool:
    """With one row for each member, only their strata can say so: the order of the rows must not matter."""
    arrangement = sample.arrangement
    clusters = sample.arrangement.clusters
    if len(arrangement.pairs.source.outcomes) == 2:
        return True
    stratum = clusters.together([kind.model.covariates.stratum for kind in sample.kinds])
    first, second = clusters.leading.of(stratum)[:, clusters.complete]
    return bool(clusters.largest == 2 and (first != second).all())


def require_told_apart(family: Family, sample: Sample) -> None:
    if not (family.is_exchangeable or told_apart(sample)):
        raise ArgumentError(
            f"rotation={family.rotation} treats the first and the second member differently, and nothing here says "
            "which is which. Each cluster needs at most two rows, in different strata: add strata(member) to the "
            'formula, or reshape with pairsurv.pair(). Or use "frank" or "normal", which treat the members alike.'
        )


def require_in_order(method: Method, covariates: Sequence[Covariates]) -> None:
    """Of new pairs. With one row for each member their first row is the first member, whatever its stratum."""
    is_long = len(method.sample.arrangement.pairs.source.outcomes) == 1
    if (
        is_long
        and not method.estimate.problem.family.is_exchangeable
        and (covariates[0].stratum >= covariates[1].stratum).any()
    ):
        raise ArgumentError(
            "This rotation treats the members differently. So each pair of newdata needs two rows, and the one in the "
            "earlier stratum must come first."
        )


def refit(method: Method, family: Family) -> Method:
    """The same model with this family. Clusters above two get the pairwise likelihood, which every family has."""
    sample = method.sample
    problem = method.estimate.problem
    require_told_apart(family, sample)
    if problem.whole:
        if has_entry(sample.arrangement.margins):
            raise ArgumentError(
                "This fit takes a cluster to be seen only if all its members outlast their entries, which the pairwise "
                "likelihood of another family cannot allow for."
            )
        takes_whole_clusters("pairwise", sample.arrangement, family, type(method))  # or it says why not
        sample = replace(sample, robust=None, units=units_of_clusters(sample.units, problem, sandwich=True))
    return type(method)(sample, replace(problem, family=family, whole=False))
