"""Kinship, dominance and named relations, from the parents of N people. An unknown parent is -1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pairsurv import _limits
from pairsurv._errors import DataError
from pairsurv._types import Bools, Floats, Ints
from pairsurv.observations._related import RELATIONS, RelatedPairs

# The people whose relatives are found in one sparse product, so that a huge pedigree is refused before it is held.
_BLOCK = 2_000
# Each name's generations up to the common ancestry from one relative and from the other, and how many links it needs.
# A link is a common ancestor, or if the last entry is True two ancestors who are full siblings.
_LINKS = {
    "parent and child": (0, 1, 1, False),
    "siblings": (0, 0, 1, True),
    "half siblings": (1, 1, 1, False),
    "grandparent and grandchild": (0, 2, 1, False),
    "aunt or uncle": (0, 1, 1, True),
    "double first cousins": (1, 1, 2, True),
    "first cousins": (1, 1, 1, True),
    "half aunt or uncle": (1, 2, 1, False),
    "great-grandparent": (0, 3, 1, False),
    "great-aunt or great-uncle": (0, 2, 1, True),
    "half first cousins": (2, 2, 1, False),
    "first cousins once removed": (1, 2, 1, True),
    "second cousins": (2, 2, 1, True),
}


def own_ancestors(parents: Ints) -> Bools:
    """(N,): those who descend from themselves."""
    cycle = csgraph.connected_components(_parent_matrix(parents), connection="strong")[1]
    return (np.bincount(cycle)[cycle] > 1) | (parents == np.arange(parents.shape[1])).any(axis=0)


def _parent_matrix(parents: Ints) -> sparse.csr_array:
    """(N, N): a half in each person's row for each known parent."""
    size = parents.shape[1]
    known = parents >= 0
    child = np.nonzero(known)[1]
    return sparse.csr_array((np.full(len(child), 0.5), (child, parents[known])), shape=(size, size))


def _check_size(n_pairs: int) -> None:
    if n_pairs > _limits.RELATED_PAIRS:
        raise DataError(
            f"These people form more than {_limits.RELATED_PAIRS:,} related pairs, which is the limit. "
            "Leave the earliest generations out of the pedigree, and check that no household is huge."
        )


def _look_up(values: Ints, people: Ints) -> Ints:
    """The values of these people along the last axis, and -1 for someone unknown."""
    return np.where(people < 0, -1, values[..., people])


@dataclass(frozen=True)
class Ancestry:
    """Nobody descends from themselves, and identical twins have the same parents."""

    parents: Ints  # (2, N): fathers and mothers
    genome: Ints  # (N,): each person's own position, or that of the first of their identical twins
    home: Ints  # (N,): a code, or -1 for someone who shares a home with nobody

    @cached_property
    def genetic_parents(self) -> Ints:
        """(2, N): the parents, with the first of identical twins standing for all of them."""
        return _look_up(self.genome, self.parents)

    @cached_property
    def _descent(self) -> sparse.csr_array:
        """(N, N): the expected part of each person's genes that came through each ancestor, and 1 for themselves."""
        step = _parent_matrix(self.genetic_parents)
        total = sparse.csr_array(sparse.identity(len(self.genome)))
        while step.nnz:  # each pass doubles the generations that are covered
            total = total + total @ step
            step = step @ step
        return total

    @cached_property
    def _scaled_descent(self) -> sparse.csr_array:
        """(N, N): ``_descent`` times half the variance that each ancestor adds to the mean of their parents.

        The kinship of two people is the product of one's row here and the other's in ``_descent`` (Henderson, 1976).
        The variance falls with the parents' inbreeding, so the passes settle one more generation each.
        """
        parents = self.genetic_parents
        children = np.flatnonzero((parents >= 0).all(axis=0))
        common = self._descent[parents[0, children]].multiply(self._descent[parents[1, children]])
        inbreeding = np.zeros(len(self.genome))
        while True:
            variance = 1 - np.where(parents < 0, 0.0, 1 + inbreeding[parents]).sum(axis=0) / 4
            updated = common @ variance / 2
            if np.array_equal(updated, inbreeding[children]):
                break
            inbreeding[children] = updated
        scaled = self._descent.copy()
        scaled.data *= variance[scaled.indices] / 2
        return scaled

    def _kinship_of(self, first: Ints, second: Ints) -> Floats:
        """(m,): the kinship of genomes two by two, which is 0 if either is unknown."""
        kinship = np.zeros(len(first))
        known = np.flatnonzero((first >= 0) & (second >= 0))
        for part in np.array_split(known, 1 + len(known) // 200_000):
            kinship[part] = self._scaled_descent[first[part]].multiply(self._descent[second[part]]).sum(axis=1)
        return kinship

    def kinship(self, people: Ints, with_homes: bool = False) -> tuple[Ints, Floats]:
        """The (2, m) positions in ``people`` of those who share genes, or also a home, in order; and their kinship."""
        left = self._scaled_descent[self.genome[people]]
        right = self._descent[self.genome[people]].T.tocsr()
        housed = np.flatnonzero(self.home[people] >= 0)
        shape = (len(people), self.home.max() + 2)
        homes = sparse.csr_array((np.ones(len(housed)), (housed, self.home[people[housed]])), shape=shape)
        residents = homes.T.tocsr()
        # All who descend from one person are related, which shows most huge pedigrees at once.
        largest = int(np.diff(right.indptr).max())
        if with_homes:
            largest = max(largest, int(np.diff(residents.indptr).max()))
        _check_size(largest * (largest - 1) // 2)
        block = max(_BLOCK, len(people) // 50)
        members = []
        kinships = []
        for start in range(0, len(people), block):
            rows = slice(start, start + block)
            product = left[rows] @ right
            if with_homes and len(housed):  # an imaginary part keeps a place for the pair and leaves its kinship alone
                product = product + 1j * (homes[rows] @ residents)
            product = sparse.triu(product, start + 1, format="csr")
            product.sort_indices()
            first = start + np.repeat(np.arange(product.shape[0]), np.diff(product.indptr))
            members.append(np.array([first, product.indices], dtype=np.intp))
            kinships.append(product.data.real)
            _check_size(sum(map(len, kinships)))
        return np.hstack(members), np.concatenate(kinships)

    def dominance(self, first: Ints, second: Ints) -> Floats:
        """(m,): the chance that two people share both alleles by descent. It is exact if neither is inbred."""
        dominance = np.zeros(len(first))
        has_parents = (self.parents[0] >= 0) & (self.parents[1] >= 0)
        possible = np.flatnonzero(has_parents[first] & has_parents[second])
        # All pairs from the same two sibships have one value.
        size = len(self.genome)
        sibships = self._sibship[first[possible]] * size + self._sibship[second[possible]]
        _, examples, which = np.unique(sibships, return_index=True, return_inverse=True)
        one = self.genetic_parents[:, first[possible[examples]]]
        other = self.genetic_parents[:, second[possible[examples]]]
        straight = self._kinship_of(one[0], other[0]) * self._kinship_of(one[1], other[1])
        crossed = self._kinship_of(one[0], other[1]) * self._kinship_of(one[1], other[0])
        dominance[possible] = (straight + crossed)[which]
        dominance[self.genome[first] == self.genome[second]] = 1.0
        return dominance

    @cached_property
    def _sibship(self) -> Ints:
        """(N,): a code that full siblings share, as do identical twins whose parents are unknown."""
        size = len(self.genome)
        father, mother = self.parents
        keys = np.where((father >= 0) & (mother >= 0), (father + 1) * size + mother, self.genome)
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def _ancestors(self) -> list[Ints]:
        """For 0 to 3 generations up, the (2 ** generations, N) ancestors."""
        levels = [np.arange(len(self.genome))[None]]
        for _ in range(3):
            levels.append(_look_up(self.parents, levels[-1]).reshape(-1, len(self.genome)))
        return levels

    def relations(self, first: Ints, second: Ints, kinship: Floats) -> Ints:
        """(m,): each pair's position in RELATIONS."""
        relation = np.where(kinship > 0, RELATIONS.index("more distant"), RELATIONS.index("unrelated"))
        identical = self.genome[first] == self.genome[second]
        relation[identical] = RELATIONS.index("identical twins")
        unnamed = ~identical
        for name, (near, far, needed, by_siblings) in _LINKS.items():
            # Nobody with this relation has less kinship, so the distant majority is spared most comparisons.
            least = needed * 0.5 ** (near + far + 1 + by_siblings)
            pairs = np.flatnonzero(unnamed & (kinship >= least * (1 - 1e-9)))
            found = self._links(first[pairs], second[pairs], near, far, by_siblings) >= needed
            if near != far:
                found |= self._links(second[pairs], first[pairs], near, far, by_siblings) >= needed
            relation[pairs[found]] = RELATIONS.index(name)
            unnamed[pairs[found]] = False
        return relation

    def _links(self, first: Ints, second: Ints, near: int, far: int, by_siblings: bool) -> Ints:
        """(m,): how often an ancestor of ``first`` is an ancestor of ``second``, or in the same sibship as one."""
        levels = [self._ancestors[near], self._ancestors[far]]
        if by_siblings:
            levels = [_look_up(self._sibship, level) for level in levels]
        others = levels[1].take(second, axis=1)
        count = np.zeros(len(first), dtype=np.intp)
        for ancestor in levels[0].take(first, axis=1):
            count += (others == ancestor).any(axis=0) & (ancestor >= 0)
        return count

    def pairs_among(self, people: Ints) -> RelatedPairs:
        """A family is all who are joined by a chain of related pairs."""
        members, kinship = self.kinship(people, with_homes=True)
        first, second = people[members]
        links = sparse.csr_array((np.ones(len(kinship), dtype=bool), tuple(members)), shape=(len(people),) * 2)
        return RelatedPairs(
            members=members,
            kinship=kinship,
            dominance=self.dominance(first, second),
            home=(self.home[first] == self.home[second]) & (self.home[first] >= 0),
            relation=self.relations(first, second, kinship),
            family=csgraph.connected_components(links, directed=False)[1].astype(np.intp),
        )
