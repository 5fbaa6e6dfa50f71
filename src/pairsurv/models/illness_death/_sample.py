"""From a frame to the patients' histories and covariates, with the checks of the data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pairsurv._errors import ArgumentError, DataError, FitError, FormulaError, listing
from pairsurv._types import Floats, Ints
from pairsurv.formula._design import Encoder
from pairsurv.formula._syntax import Name, column_names
from pairsurv.frames._frame import Frame, RightSide
from pairsurv.frames._request import THIRD_SIDE
from pairsurv.margins._margin import Covariates
from pairsurv.models._subjects import covariates_of, in_observed_strata, read_newdata, reference_subjects, row_labels
from pairsurv.models.illness_death._estimator._histories import TRANSITIONS, AfterIllness, Histories, Patients
from pairsurv.tables._table import Table
from pairsurv.tables._values import Factor, Numbers

_MANY_EXPECTED = 10


@dataclass(frozen=True)
class _Fixed:
    """An ``AfterIllness`` that does not depend on the time of illness."""

    covariates: Covariates

    def __call__(self, rows: Ints, onsets: Floats) -> Covariates:
        return self.covariates.take(rows)


@dataclass(frozen=True)
class _Encoded:
    """An ``AfterIllness`` whose terms are evaluated with the time of illness in the column ``name``."""

    encoder: Encoder
    columns: dict[str, Numbers | Factor]  # the others
    name: str
    like: Numbers  # a column of that name, for its kind and unit

    def __call__(self, rows: Ints, onsets: Floats) -> Covariates:
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        columns[self.name] = replace(self.like, values=onsets)
        table = Table.from_columns(columns, pd.RangeIndex(len(rows)), "the times of illness")
        return covariates_of(self.encoder.encode_new(table))


@dataclass(frozen=True)
class WithOnset:
    """An ``AfterIllness`` with the time of illness as one more covariate."""

    others: AfterIllness

    def __call__(self, rows: Ints, onsets: Floats) -> Covariates:
        covariates = self.others(rows, onsets)
        return replace(covariates, matrix=np.vstack([covariates.matrix, onsets]))


@dataclass(frozen=True)
class PatientSample:
    """``frames`` are those of the three transitions. ``onset`` names the time of illness, if it is a covariate."""

    frame: Frame
    seen: Histories
    frames: tuple[Frame, ...]
    onset: str | None
    reset: bool
    parametric: bool

    @classmethod
    def of(cls, frame: Frame, reset: bool, parametric: bool) -> "PatientSample":
        if frame.terminal != 1:
            raise FormulaError(
                "illness_death() needs the illness first and then death, declared as terminal: "
                "Surv2(x1, d1, x2, d2, terminal=2). If the first time is progression-free survival, add "
                "composite=TRUE. In its model death ends follow-up for the illness, so it does not suit other pairs. "
                "For those, use survcopula()."
            )
        illness, death = frame.times
        if illness.has_intervals and not parametric:
            raise ArgumentError(
                f'The events of {illness.name} lie in intervals, which Cox hazards cannot honour. Pass dist="spline", '
                "or another distribution."
            )
        seen = Histories.of(illness, death, _entry(frame))
        at_once = seen.ill & seen.dead & (seen.exit == 0)
        if at_once.any():
            raise DataError(
                f"{at_once.sum():,} patient(s) fall ill and die at time 0: {listing(frame.index[at_once])}. Drop them, "
                "or count the times from the day before."
            )
        sides = (*frame.sides, frame.extras.get(THIRD_SIDE, frame.sides[0]))
        onset = _onset_column(frame, sides)
        return cls(frame, seen, _transition_frames(frame, seen, sides, reset, parametric), onset, reset, parametric)

    @property
    def sides(self) -> list[RightSide]:
        """On all patients."""
        return [*self.frame.sides, self.frame.extras.get(THIRD_SIDE, self.frame.sides[0])]

    @property
    def has_covariates(self) -> bool:
        return any(side.encoder.has_covariates for side in self.sides)

    def own_patients(self) -> Patients:
        first, second, third = (covariates_of(side.design) for side in self.sides)
        source = self.frame.source
        return Patients(first, second, self._by_onset(source.table(source.used[0])) if self.onset else _Fixed(third))

    def _by_onset(self, table: Table) -> _Encoded:
        assert self.onset is not None
        encoder = self.sides[2].encoder
        like = self.frame.source.columns[self.onset]
        others = {name: table.column(name) for name in encoder.columns if name != self.onset}
        return _Encoded(encoder, others, self.onset, like if isinstance(like, Numbers) else Numbers(np.zeros(0)))

    def patients(self, newdata: object) -> tuple[Patients, pd.DataFrame]:
        """Whom to predict for, and the columns that tell them apart in the output."""
        if newdata is not None:
            table = read_newdata(newdata)
            first, second = (covariates_of(side.encoder.encode_new(table)) for side in self.sides[:2])
            if self.onset:
                return Patients(first, second, self._by_onset(table)), row_labels(table)
            third = covariates_of(self.sides[2].encoder.encode_new(table))
            return Patients(first, second, _Fixed(third)), row_labels(table)
        # One reference patient must serve all three transitions, so the means are those of all patients.
        every = replace(self.frame, sides=tuple(self.sides), times=(self.frame.times[0],) * 3)
        (first, second, third), labels = in_observed_strata(every, [reference_subjects(every, k) for k in range(3)])
        if not self.onset:
            return Patients(first, second, _Fixed(third)), labels
        if self.sides[2].encoder.columns != [self.onset]:
            raise ArgumentError(f"With {self.onset} among the terms of the third transition, pass newdata.")
        return Patients(first, second, self._by_onset(Table.from_columns({}, labels.index, "newdata"))), labels

    def facts(self) -> dict[str, str]:
        """The summary's lines on the transitions, and on the patients that need a rule."""
        seen = self.seen
        facts = {"Events": ", ".join(f"{n:,} {name}" for n, name in zip(self.n_events, TRANSITIONS, strict=True))}
        if self.frame.composite:
            facts["Composite"] = f"an event of {self.frame.times[0].name} at the time of death is no illness"
        at_scans = seen.ill & seen.uncertain
        if at_scans.any():
            facts["Scans"] = f"{at_scans.sum():,} illnesses lie in intervals"
        facts["Same day"] = "no illness at the time of death or of the last contact"
        if seen.same_day.any():
            facts["Same day"] = (
                f"{(seen.same_day & seen.dead).sum():,} illnesses at the time of death and "
                f"{(seen.same_day & ~seen.dead).sum():,} at that of the last contact count as {seen.shift:.3g} earlier"
            )
        facts["Early end"] = "no follow-up for illness ends before that for death"
        if seen.ended_early.any():
            rule = "The likelihood allows for an unseen illness" if self.parametric else "They are censored at that end"
            facts["Early end"] = (
                f"follow-up for illness ends before that for death in {seen.ended_early.sum():,} patients, of whom "
                f"{self.n_early_deaths:,} died. {rule}"
            )
        return facts

    @property
    def n_events(self) -> list[int]:
        return [int(frame.times[0].event.sum()) for frame in self.frames]

    @property
    def n_early_deaths(self) -> int:
        return int((self.seen.ended_early & self.seen.dead).sum())

    def unused_deaths(self) -> list[str]:
        """A caution if Cox hazards leave out enough deaths to move the second transition by half a standard error."""
        if self.parametric or self.n_early_deaths <= np.sqrt(self.n_events[1]) / 2:
            return []
        illness, death = (times.name for times in self.frame.times)
        return [
            f"{self.n_early_deaths:,} deaths are not used, because follow-up for {illness} had ended before them, and "
            "those patients are censored at that end. If it tends to end shortly before death, survival is overstated. "
            'dist="spline" uses these deaths, and allows for an unseen illness. If the patients are known to have '
            f"stayed healthy, give them the time of {death} as that of {illness}."
        ]

    def only_survivors_end_early(self) -> list[str]:
        """A caution if follow-up for illness ends early in the living, while the dead count as healthy to the last."""
        seen = self.seen
        if self.frame.times[0].has_intervals:  # a check of the scans covers these
            return []
        followed = np.sum(seen.last_healthy - (0.0 if seen.entry is None else seen.entry))
        unfollowed = np.sum((seen.exit - seen.last_healthy)[seen.ended_early])
        if followed <= 0:
            return []
        n_expected = self.n_events[1] * unfollowed / followed
        if n_expected <= max(_MANY_EXPECTED, np.sqrt(self.n_events[1])) or self.n_early_deaths > n_expected / 10:
            return []
        illness, death = (times.name for times in self.frame.times)
        return [
            f"Follow-up for {illness} ends before that for {death} in {seen.ended_early.sum():,} patients, of whom "
            f"{self.n_early_deaths:,} died, where about {n_expected:.0f} or more would. If those who died after their "
            "last scan are recorded as healthy until death, survival is understated. Censor "
            f"{illness} at the last scan for them too, and pass a dist=."
        ]


def _entry(frame: Frame) -> Floats | None:
    illness, death = frame.times
    if illness.entry is None and death.entry is None:
        return None
    entry: Floats = np.max([times.entry for times in frame.times if times.entry is not None], axis=0)
    ill_at_entry = (illness.time < entry) | (illness.exact & (illness.time == entry)) | (death.time <= entry)
    if ill_at_entry.any():
        raise DataError(
            f"illness_death() takes patients who enter healthy, but {ill_at_entry.sum():,} are not followed as healthy "
            f"after their entry: {listing(frame.index[ill_at_entry])}. Drop them."
        )
    return entry


def _onset_column(frame: Frame, sides: tuple[RightSide, ...]) -> str | None:
    """The column of the time of illness, if the third transition uses it. No other part of the response can be used."""
    illness, death = frame.source.outcomes
    timed = [part for outcome in (illness, death) for part in (outcome.time, outcome.upper, outcome.status) if part]
    outcomes = {name for part in timed for name in column_names(part)}
    outcomes -= {name for outcome in (illness, death) if outcome.entry for name in column_names(outcome.entry)}
    onset = illness.time.name if isinstance(illness.time, Name) else None
    in_strata = {name for node in sides[2].encoder.terms.strata for name in column_names(node)}
    for k, side in enumerate(sides):
        allowed = {onset} - in_strata if k == 2 else set()
        used = [name for name in side.encoder.columns if name in outcomes - allowed]
        if used:
            raise FormulaError(
                f"{listing(used)} is a part of the response, so it cannot be a term of {TRANSITIONS[k]}. "
                "Only the time of illness can, as a term of the third, and if it is a column of its own: "
                "Surv2(x1, d1, x2, d2, terminal=2) ~ z | z | z + x1."
            )
    return onset if onset in sides[2].encoder.columns else None


def _transition_frames(
    frame: Frame, seen: Histories, sides: tuple[RightSide, ...], reset: bool, parametric: bool
) -> tuple[Frame, ...]:
    # No formula on the table gives these rows, so R must not try to fit them afresh.
    source = replace(frame.source, used=(np.zeros(0, dtype=np.intp),) * 2, member=0)
    every = replace(frame, extras={}, notes=(), source=source)
    rows = seen.followed_ill
    ill = replace(
        every,
        weights=frame.weights[rows],
        cluster=None if frame.cluster is None else np.unique(frame.cluster[rows], return_inverse=True)[1],
        index=frame.index[rows],
    )
    frames = []
    own_sides = (sides[0], sides[1], sides[2].take(rows))
    for base, side, times in zip((every, every, ill), own_sides, seen.transitions(reset, not parametric), strict=True):
        if not times.event.any():
            advice = _why_none_die_healthy(frame, seen) if times.name == TRANSITIONS[1] else ""
            raise FitError(f"No patient goes from {times.name}, so that hazard has no estimate.{advice}")
        if parametric and len(np.unique(side.design.stratum[times.event])) < len(side.encoder.strata):
            raise FitError(f"In one stratum no patient goes from {times.name}. Merge strata, for that transition.")
        frames.append(replace(base, responses=(times.name,), times=(times,), sides=(side,)))
    return tuple(frames)


def _why_none_die_healthy(frame: Frame, seen: Histories) -> str:
    if frame.n_missing and seen.ill.all():
        illness, death = (times.name for times in frame.times)
        return (
            f" All are ill, and {frame.n_missing:,} rows were dropped for missing values. Without an illness, "
            f"{illness} must be the end of follow-up for it, which is often {death}."
        )
    if (seen.same_day & seen.dead).any():
        return " If the first time counts death as its event, as progression-free survival does, add composite=TRUE."
    if (seen.ended_early & seen.dead).any():
        return ' Deaths after the end of follow-up for illness count only with a dist=, such as "spline".'
    return ""
