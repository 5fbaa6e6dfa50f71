"""The pairs of relatives among n members."""

from dataclasses import dataclass

from pairsurv._types import Bools, Floats, Ints

# From the nearest to the most distant. Two relatives who fit several names have the first.
RELATIONS = (
    "identical twins",
    "fraternal twins",
    "parent and child",
    "siblings",
    "half siblings",
    "grandparent and grandchild",
    "aunt or uncle",
    "double first cousins",
    "first cousins",
    "half aunt or uncle",
    "great-grandparent",
    "great-aunt or great-uncle",
    "half first cousins",
    "first cousins once removed",
    "second cousins",
    "more distant",
    "unrelated",
)


@dataclass(frozen=True)
class RelatedPairs:
    """The m pairs of members who share genes or a home. All other pairs are independent."""

    members: Ints  # (2, m): positions among the n members, the earlier one first
    kinship: Floats  # (m,): 1/2 for identical twins, and 1/4 for siblings
    dominance: Floats  # (m,): the chance of sharing both alleles, which is 1 for identical twins and 1/4 for siblings
    home: Bools  # (m,)
    relation: Ints  # (m,): positions in RELATIONS
    family: Ints  # (n,): numbered from 0 as they first appear. Both members of a pair are in one family

    def __len__(self) -> int:
        return len(self.kinship)

    def take(self, which: Ints) -> "RelatedPairs":
        """Some of the pairs, among the same members."""
        return RelatedPairs(
            members=self.members[:, which],
            kinship=self.kinship[which],
            dominance=self.dominance[which],
            home=self.home[which],
            relation=self.relation[which],
            family=self.family,
        )
