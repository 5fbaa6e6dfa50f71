"""From ``relatives=`` and ``components=`` to a study."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pairsurv._errors import ArgumentError, DataWarning, FitError, silenced
from pairsurv._types import Ints
from pairsurv.families._family import Family
from pairsurv.frames._frame import Frame
from pairsurv.frames._related import Kin, study_of_families, with_related_pairs, without_relatives
from pairsurv.frames._study import Study
from pairsurv.inference._components import component_letters, require_distinct
from pairsurv.observations._related import RelatedPairs
from pairsurv.relatives._base import check_relatives
from pairsurv.relatives._pedigree import Pedigree
from pairsurv.tables._table import Table


def read_kin(relatives: object, components: object, dependence: str, family: Family, data: object) -> Kin | None:
    if relatives is None:
        if components is not None:
            raise ArgumentError("components= needs relatives=, which is ps.Twins(...) or ps.Pedigree(...).")
        return None
    checked = check_relatives(relatives)
    letters = ""
    if components is not None:
        letters = component_letters(components)
        if family.name != "normal":
            raise ArgumentError('components= needs family="normal". With another, write dependence="0 + relation".')
        if dependence != "1":
            raise ArgumentError("components= and dependence= are two models of the same thing. Give one.")
        if not letters:
            raise ArgumentError('components="E" is independence. Fit "AE", whose test_independence() tests that.')
        if "C" in letters and isinstance(checked, Pedigree) and checked.household is None:
            raise FitError(
                "The pedigree does not say who shares a home, so it cannot tell C from the other components. Give "
                "ps.Pedigree a household=, such as the mother's id with a missing value where she is unknown."
            )
    return Kin.of(checked, dependence, letters, Table.of(data))


@dataclass(frozen=True)
class Relations:
    """The rows that a fit uses, and the related pairs among their members, whose last ``rows`` these are."""

    kin: Kin
    frame: Frame
    table: Table
    related: RelatedPairs
    rows: Ints

    @classmethod
    def of(cls, kin: Kin, frame: Frame, table: Table) -> "Relations":
        return cls(kin, frame, table, *kin.pairs_among(frame, table))

    def without_lone_entrants(self, read: Callable[..., tuple[Frame, Table]]) -> "Relations":
        """Under delayed entry, someone with no relative may have lost them all, and is no typical survivor.

        ``read`` reads the data again with another ``subset``.
        """
        frame = self.frame
        entry = frame.times[0].entry
        if entry is None or frame.subject is None:
            return self
        first_entry = np.full(frame.subject.max() + 1, np.inf)
        np.minimum.at(first_entry, frame.subject, entry)
        alone = without_relatives(frame, self.related, self.rows)
        if not (first_entry.any() and alone.any()):
            return self
        kept = np.zeros(len(frame.source.weights), dtype=bool)
        kept[frame.source.used[0]] = ~alone
        with silenced(DataWarning):  # they have been given
            fewer, table = read(subset=kept)
        fewer = replace(
            fewer,
            n_missing=frame.n_missing,
            n_zero_weight=frame.n_zero_weight,
            n_alone=frame.n_alone + int(alone.sum()),
            notes=frame.notes,
        )
        return self.of(self.kin, fewer, table)

    def study(self, margins: str, cluster: object) -> Study:
        is_argument = cluster is not None and self.frame.source.group is None
        return study_of_families(self.frame, self.table, margins, self.related, self.rows, is_argument)

    def in_pairs(self, study: Study, likelihood: str) -> Study:
        if study.whole and likelihood == "full":
            raise ArgumentError('With relatives=, the likelihood is pairwise. Drop likelihood="full".')
        differ = study.whole or self.frame.n_alone > 0
        study = replace(study, of_survivors=study.has_entry and differ and likelihood != "full")
        study = with_related_pairs(study, self.table, self.kin, self.related, self.rows)
        if study.shares:
            require_distinct(study.shares, study.dependence.design.matrix)
        return study
