"""The result of ``liability``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import ArgumentError, DataWarning, check_choice, check_level, listing, warn
from pairsurv._types import Floats
from pairsurv.display import _plotting
from pairsurv.formula._design import Design
from pairsurv.frames._stacking import shared_name
from pairsurv.inference._fit import Bootstrapped
from pairsurv.inference._hypotheses import HypothesisTest
from pairsurv.inference._joint_survival import check_size
from pairsurv.inference._record import Record
from pairsurv.inference._summary import Summary
from pairsurv.models._shared_entry import describe_entry, earliest_entries, round_ages
from pairsurv.models._subjects import read_newdata, row_labels
from pairsurv.models.liability import _cautions, _nesting, _predictions, _twin_table
from pairsurv.models.liability._estimator import DISEASE, LEAST_CORRELATION
from pairsurv.models.liability._fitted import Fitted
from pairsurv.saved._changes import KeyEstimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VALUES = ["estimate", "se", "lower", "upper"]
_PLOTTED = (0.2, 0.35, 0.5, 0.65, 0.8, 0.9)


@dataclass(frozen=True, repr=False, eq=False)
class LiabilityFit(Bootstrapped):
    """A liability-threshold model, from :func:`liability`. Its coefficients are the probit terms of the risk.

    With ``strata()`` in the formula, each table names the stratum in a column ``strata``.

    Examples
    --------
    >>> import pairsurv as ps
    >>> twins = ps.simulate.twins(20_000, censoring=95, seed=1)
    >>> fit = ps.liability("Surv2(x1, d1, x2, d2) ~ 1", twins, horizon=90, relatives=ps.Twins("zygosity"))
    >>> fit.predict(type="casewise").round(2)
       estimate    se  lower  upper relation
    0      0.44  0.01   0.41   0.47       MZ
    1      0.28  0.01   0.25   0.31       DZ
    """

    _fitted: Fitted
    _cause: str

    @property
    def method(self) -> str:
        """``"ipcw"``."""
        return "ipcw"

    @property
    def horizon(self) -> float:
        """The time by which a member has, or has not, had the cause."""
        return self._fitted.horizon

    @property
    def cause(self) -> str:
        """The cause's label in the status."""
        return self._cause

    @property
    def components(self) -> str:
        """Such as ``"ACE"``, or ``"free"``."""
        letters = self._fitted.specification.letters
        return "free" if letters is None else f"{letters}E"

    @property
    def _strata(self) -> Sequence[str]:
        return self._fitted.relations.side.encoder.strata

    @property
    def _estimate_name(self) -> str:
        return "probit"

    @property
    def _ratio_name(self) -> None:
        return None

    def _influence(self) -> Floats:
        influence = self._fitted.influence()[: len(self._names)]
        influence[np.isnan(self._coefficients.estimate)] = np.nan
        return influence

    def _key_estimates(self, times: list[float]) -> list[KeyEstimate]:
        q = len(self._names)
        se = np.sqrt(np.abs(np.diag(self._fitted.variance.covariance)))
        shares = [(f"share {k - q + 1}", float(self._fitted.reported[k]), float(se[k])) for k in range(q, len(se))]
        return [*super()._key_estimates(times), *shares]

    def _record(self) -> Record:
        side = self._fitted.relations.side
        if not self._fitted.relations.are_twins or side.encoder.has_strata or side.design.offset.any():
            return super()._record()
        return replace(super()._record(), twins=self._fitted.twin_columns)

    def _compare(self, other: LiabilityFit) -> HypothesisTest:
        return _nesting.test_nested(self._fitted, other._fitted)

    def _by_stratum(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        if any(self._strata):
            tables = [table.assign(strata=name) for table, name in zip(tables, self._strata, strict=True)]
        return pd.concat(tables, ignore_index=True)

    def _require_twins(self, method: str) -> None:
        if not self._fitted.relations.are_twins:
            raise ArgumentError(f"{method}() is for twins, and this fit is of a pedigree.")

    def heritability(self, t: ArrayLike | None = None, level: float = 0.95) -> pd.DataFrame:
        """The share of each component in the variance of the liability that the covariates leave unexplained.

        Parameters
        ----------
        t : float or array, optional
            Ages, each of which is the horizon of a fit of its own. They are named in a column ``t``.
        level : float
            The confidence level.

        Returns
        -------
        DataFrame
            ``component, estimate, se, lower, upper``. The shares and their limits lie in [0, 1]. If one share is held
            at 0, all have limits but no standard errors.
        """
        check_level(level)
        if self.components == "free":
            raise ArgumentError('This fit has components="free", and so no shares. See correlations().')
        if t is None:
            return self._by_stratum(self._fitted.shares(level))
        ages = self._frame.times[0].check_times("t", t).ravel()
        if not len(ages) or not (ages > 0).all():
            raise ArgumentError(f"t must be one or more positive times; got {t!r}.")
        tables = []
        for age in ages.tolist():
            fitted = replace(self._fitted, horizon=age)
            _cautions.warn_unless_converged(fitted)
            for text in (*_cautions.short_follow_up(fitted), *_cautions.misfit(fitted)):
                warn(text, DataWarning)
            table = self._by_stratum(fitted.shares(level))
            table.insert(0, "t", age)
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def correlations(self, level: float = 0.95) -> pd.DataFrame:
        """The correlation of the liabilities for each ``relation``, with ``estimate, se, lower, upper``.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        check_level(level)
        names = self._fitted.relations.names
        tables = []
        for stratum in range(len(self._strata)):
            values = np.array([self._fitted.correlation(stratum, k, level) for k in range(len(names))])
            table = pd.DataFrame(np.where(values < LEAST_CORRELATION + 1e-6, -1.0, values), columns=_VALUES)
            table.insert(0, "relation", names)
            tables.append(table)
        return self._by_stratum(tables)

    def _subjects(self, newdata: object) -> tuple[tuple[Design, Design], pd.DataFrame]:
        relations = self._fitted.relations
        if newdata is not None:
            table = read_newdata(newdata)
            members = relations.encode_new(table)
            if not np.array_equal(members[0].stratum, members[1].stratum):
                raise ArgumentError("In newdata, the two members of a pair must be in the same stratum.")
            return members, row_labels(table)
        encoder = relations.side.encoder
        if encoder.has_covariates:
            raise ArgumentError(f"This fit has covariates, so predict() needs newdata with {listing(encoder.columns)}.")
        size = len(self._strata)
        design = Design((), np.zeros((0, size)), np.zeros(size), np.arange(size))
        return (design, design), pd.DataFrame({"strata": self._strata} if encoder.has_strata else {}, range(size))

    def predict(self, newdata: object = None, type: str = "risk", level: float = 0.95) -> pd.DataFrame:
        """The risk by the horizon, or a measure of concordance for each relation.

        Parameters
        ----------
        newdata : table, optional
            Covariates, which a fit that has some needs. Both members have those of a row, unless the formula has a
            ``|``. The rows are named in a column ``row``.
        type : {"risk", "joint", "casewise", "relative_risk"}
            ``"risk"``: the chance that the second member has had the cause. ``"joint"``: that both have, which is the
            concordance. ``"casewise"``: that the second has, given that the first has. ``"relative_risk"``: that
            over the risk, which is the recurrence risk ratio.
        level : float
            The confidence level.

        Returns
        -------
        DataFrame
            ``estimate, se, lower, upper``, and for all but the risk a column ``relation``.
        """
        check_choice("type", type, _predictions.TYPES)
        check_level(level)
        members, labels = self._subjects(newdata)
        if type == "risk":
            return pd.DataFrame(_predictions.risk(self._fitted, members, level).T, columns=_VALUES).join(labels)
        names = self._fitted.relations.names
        check_size(len(labels) * len(names))
        tables = []
        for relation, name in enumerate(names):
            values = _predictions.of_pairs(self._fitted, members, relation, type, level)
            tables.append(pd.DataFrame(values.T, columns=_VALUES).assign(relation=name).join(labels))
        return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """The table of a twin paper, for each stratum, with columns ``quantity, estimate, se, lower, upper``.

        It counts the pairs, and those in which both twins or one were seen to have the cause by the horizon. The
        risk, the casewise concordances and their difference use the fit's weights but not its model or covariates.
        The shares come last, or for ``components="free"`` the correlations.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        check_level(level)
        self._require_twins("table")
        if self.components == "free":
            modelled = self.correlations(level).rename(columns={"relation": "quantity"})
            modelled["quantity"] += " correlation"
        else:
            modelled = self.heritability(level=level).rename(columns={"component": "quantity"})
        tables = []
        for stratum, rows in enumerate(np.split(np.arange(len(modelled)), len(self._strata))):
            observed = _twin_table.of_stratum(self._fitted, stratum, level)
            tables.append(pd.concat([observed, modelled.iloc[rows][observed.columns]]))
        return self._by_stratum(tables)

    def test_concordance(self) -> HypothesisTest:
        """Test that MZ and DZ twins have the same casewise concordance in each stratum. It does not use the model."""
        self._require_twins("test_concordance")
        return _twin_table.test_casewise(self._fitted)

    def test_threshold(self) -> HypothesisTest:
        """Test that MZ and DZ twins have the same risk at given covariates, as the model assumes."""
        self._require_twins("test_threshold")
        return _nesting.test_threshold(self._fitted)

    def test_equality(self) -> HypothesisTest:
        """Test that the heritability A is the same in all strata."""
        return _nesting.test_heritability(self._fitted)

    def _counts(self) -> pd.DataFrame:
        fitted = self._fitted
        histories = fitted.followed.histories
        used = histories.enters & fitted.usable[histories.group]
        kind = fitted.relations.kind
        names = fitted.relations.names
        return pd.DataFrame([_twin_table.counts(fitted, used & (kind == k)) for k in range(len(names))], names)

    def glance(self) -> pd.DataFrame:
        """The counts and the conventions, as one row. ``n_concordant`` pairs have the cause in both members."""
        counts = self._counts().sum()
        return self._glance(
            n_pairs=int(counts["pairs"]),
            n_concordant=int(counts["concordant"]),
            horizon=self.horizon,
            components=self.components,
            n_censoring_groups=int(self._fitted.usable.sum()),
        )

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions, the probit terms, and the shares or the correlations.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        fitted = self._fitted
        histories = fitted.followed.histories
        facts = self._sample_facts()
        del facts["Events"]  # of any cause; the first table counts those of the cause
        facts.pop("Entry", None)
        if (histories.entry > 0).any():
            facts["Entry"] = describe_entry(earliest_entries(histories))
        by = ["zygosity" if fitted.relations.are_twins else "relation", *fitted.followed.by]
        if any(self._strata):
            by.append("stratum")
        facts["Outcome"] = f"cause {self.cause} by {self.horizon:g}, with which any other cause competes"
        facts["Censoring"] = f"weights estimated in {fitted.usable.sum():,} group(s), by {', '.join(by)}"
        facts["Errors"] = self._coefficients.variance.description
        if self._se_method == "influence":
            facts["Errors"] += ", with the weights' share"
        if self.components == "free":
            heading = "Correlation of liabilities"
            table = self.correlations(level)
        else:
            heading = "Shares of the variance in liability"
            table = self.heritability(level=level)
        labels = table.drop(columns=_VALUES).iloc[:, ::-1].agg(", ".join, axis=1).tolist()
        percent = f"{100 * level:g}%"
        headings = ["estimate", "se", f"lower {percent}", f"upper {percent}"]
        tables = {
            "Pairs, by the members seen to have the cause": self._counts(),
            "Probit of the risk": self._table("probit", level),
            heading: table[_VALUES].set_axis(labels).set_axis(headings, axis=1),
        }
        return Summary(self.call, facts, tables, self._notes())

    def plot(
        self,
        kind: str = "heritability",
        ax: Axes | None = None,
        *,
        times: ArrayLike | None = None,
        conf_int: bool = True,
        level: float = 0.95,
    ) -> Axes:
        """Draw the shares by age, with pointwise bands, and return the axes.

        Parameters
        ----------
        kind : {"heritability", "shares"}
            The share A alone, or every share.
        ax : Axes, optional
        times : array, optional
            By default, the horizon and a few round ages before it.
        conf_int : bool
        level : float
            The confidence level.
        """
        check_choice("kind", kind, ("heritability", "shares"))
        if kind == "heritability" and "A" not in self.components and self.components != "free":
            raise ArgumentError('This fit has no share A. Use kind="shares".')
        if times is None:
            histories = self._fitted.followed.histories
            of_cause = histories.time[(histories.cause == DISEASE) & (histories.time <= self.horizon)]
            times = np.union1d(round_ages(of_cause, _PLOTTED, self.horizon), min(self.horizon, histories.time.max()))
        table = self.heritability(np.unique(self._frame.times[0].check_times("times", times)), level)
        title = "Share of the variance in liability"
        if kind == "heritability":
            title = "Heritability"
            table = table[table["component"] == "A"]
        ax = _plotting.axes(ax, shared_name(self._frame.times[0].name, self._frame.times[-1].name), title)
        for labels, curve in table.groupby([x for x in ("strata", "component") if x in table], sort=False):
            style = _plotting.next_style(ax)
            label = ", ".join(map(str, labels if kind == "shares" else labels[:-1]))
            ax.plot(curve["t"], curve["estimate"], marker="o", label=_plotting.text(label) or None, **style)
            if conf_int:
                band = {"color": style["color"], "alpha": _plotting.BAND_OPACITY, "linewidth": 0}
                ax.fill_between(curve["t"], curve["lower"], curve["upper"], **band)
        _plotting.probability_axis(ax)
        _plotting.legend(ax)
        return ax
