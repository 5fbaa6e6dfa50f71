"""The result of ``survcopula``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pairsurv._errors import (
    ArgumentError,
    ConvergenceWarning,
    DataWarning,
    check_choice,
    check_count,
    check_level,
    warn,
)
from pairsurv._types import Floats
from pairsurv.inference import _joint_survival
from pairsurv.inference._fit import Coefficients
from pairsurv.inference._hypotheses import HypothesisTest, chi_square_test
from pairsurv.inference._record import Record
from pairsurv.inference._summary import Summary
from pairsurv.inference._variance import VarianceOptions
from pairsurv.margins._path import CovariatePath
from pairsurv.models._all_terms import HasMargins, Stack
from pairsurv.models._subjects import covariates_of, in_observed_strata, read_newdata, reference_subjects, row_labels
from pairsurv.models._surface_fit import PAIR_PLOTS, SurfaceFit, plot_conditional
from pairsurv.models.survcopula._adequacy import FamilyChecks
from pairsurv.models.survcopula._all_terms import replicate_values, stack
from pairsurv.models.survcopula._comparison import compare
from pairsurv.models.survcopula._facts import cluster_counts
from pairsurv.models.survcopula._measures import (
    extrapolated,
    extrapolation_notes,
    measure,
    needs_newdata,
    observed_groups,
)
from pairsurv.models.survcopula._members import require_in_order
from pairsurv.models.survcopula._method import Method
from pairsurv.models.survcopula._nested import inflation, on_the_edge
from pairsurv.models.survcopula._plots import plot_cross_ratio
from pairsurv.models.survcopula._predictions import CopulaSurface, as_declared
from pairsurv.models.survcopula._relatives import given_relatives
from pairsurv.models.survcopula._scales import Reported
from pairsurv.models.survcopula._summary import summarise
from pairsurv.numerics._segments import totals
from pairsurv.relatives._pedigree import Pedigree
from pairsurv.simulate._setting import COLUMNS, generator
from pairsurv.solvers._estimate import CopulaEstimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class CopulaFit(FamilyChecks, HasMargins, SurfaceFit):
    """A copula model, from :func:`survcopula`.

    The coefficient is the copula's parameter; with ``dependence`` terms, they are on its link scale. If the fit
    has one row a member, so does ``newdata``, with the cluster column to pair its rows; a lone row stands for both.
    With ``id=``, several rows of ``newdata`` with one id and their start times give a member's path of covariates.

    Examples
    --------
    >>> import pairsurv as ps
    >>> eyes = ps.datasets.load("retinopathy")
    >>> fit = ps.survcopula("Surv2(x1, d1, x2, d2) ~ 1", eyes)
    >>> fit.predict(24, 24)[["estimate", "lower", "upper"]].round(2)
       estimate  lower  upper
    0      0.55   0.48   0.61
    """

    def _stack(self) -> Stack:
        return stack(self._method, self.margins)

    def _influence(self) -> Floats:
        return Reported(self._estimate).influence()

    def _record(self) -> Record:
        def cell_ends() -> Floats:
            ends = []
            for kind, margin in zip(self._method.sample.kinds, self._estimate.margins, strict=True):
                (seen,) = kind.frame.times
                covariates = kind.model.covariates
                before = np.where(seen.event, np.nextafter(seen.time, -np.inf), seen.time)
                entry = np.full(len(before), -np.inf) if seen.entry is None else seen.entry
                upper = np.exp(-margin.cumulative_hazard(before, covariates))
                lower = np.exp(-margin.cumulative_hazard(seen.time, covariates))
                entered = np.exp(-margin.cumulative_hazard(entry, covariates))
                ends.append([upper, lower * seen.event, entered])
            return np.hstack(ends)

        no_maximum = np.full(len(self._names), self._estimate.no_maximum)
        return replace(super()._record(), no_maximum=no_maximum, study=self._study, cell_ends=cell_ends)

    def _surface(self, newdata: object, errors: bool = True) -> tuple[CopulaSurface, pd.DataFrame]:
        study = self._study
        problem = self._estimate.problem
        if newdata is not None:
            new = study.encode_new(read_newdata(newdata))
            require_in_order(problem.family, new)
            paths = [CovariatePath(tuple(map(covariates_of, x.designs)), x.starts) for x in new.members]
            labels = row_labels(new.shared)
            design = study.dependence.encoder.encode_new(new.shared).matrix
        elif study.dependence.variables:
            raise needs_newdata(study.dependence)
        else:
            reference = [reference_subjects(study.margins[k]) for k in (0, -1)]
            covariates, labels = in_observed_strata(self._frame, reference, study.clusters.complete)
            paths = list(map(CovariatePath.constant, covariates))
            design = np.ones((1, len(labels)))
        wanted = self._method.errors if errors and self._coefficients.variance.method != "none" else None
        return CopulaSurface(self._estimate, paths, problem.dependence.transform @ design, wanted), labels

    def confint(self, level: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """Confidence intervals, as ``lower`` and ``upper``.

        Parameters
        ----------
        level : float
        method : {"wald", "profile"}
            From the standard error, on a scale that keeps them in range; or, for a joint fit, the values
            that the likelihood-ratio test does not reject. A limit that the profile does not reach is the end of
            the range.
        """
        check_choice("method", method, ("wald", "profile"))
        if self._study.shares:
            if method == "profile":
                raise ArgumentError("Variance components have no profile intervals. See heritability().")
            return self.heritability(level).iloc[:-1][["lower", "upper"]].set_axis(self.coef().index)
        if method == "wald":
            return super().confint(level)
        check_level(level)
        limits = self._method.profile_limits(level)
        if np.isnan(limits[Reported(self._estimate).estimable]).any():
            warn(
                "A limit is NaN: the likelihood has no proper maximum at the estimate, or near it.", ConvergenceWarning
            )
        return pd.DataFrame(limits, self._names, ["lower", "upper"])

    def heritability(self, level: float = 0.95) -> pd.DataFrame:
        """For a fit with ``components``: the share of each in the variance of the normal scores. A is the heritability.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        DataFrame
            ``component, estimate, se, lower, upper``. The shares and their limits lie in [0, 1]. If a share is 0, there
            are no standard errors.
        """
        if not self._study.shares:
            raise ArgumentError('heritability() needs a fit with family="normal", relatives= and components=.')
        return self._shares.table(level)

    def convergence(self) -> pd.Series:
        """How the search ended: ``converged``, a ``message``, and the number of Newton ``iterations``.

        A joint fit adds the ``shortened_steps``, the most ``inner_iterations`` that one linear solve took,
        the ``last_gain`` in log likelihood that a step promised, and for ``"spmle"`` the number ``n_jumps``.
        """
        return pd.Series(self._method.convergence(), dtype=object, name="convergence")

    def _groups(self, newdata: object) -> tuple[Floats, pd.DataFrame]:
        """The dependence's design for these rows, or else for its groups; and their labels."""
        side = self._study.dependence
        if newdata is not None:
            table = read_newdata(newdata)
            return side.encoder.encode_new(table).matrix, row_labels(table)
        groups = observed_groups(side)
        if groups:
            return groups
        raise needs_newdata(side)

    def parameters(self, newdata: object = None) -> pd.DataFrame:
        """The copula's own parameters, for each group of the ``dependence`` terms or each row of ``newdata``.

        Parameters
        ----------
        newdata : table, optional
            Values of the ``dependence`` terms.
        """
        design, labels = self._groups(newdata)
        problem = self._estimate.problem
        theta = self._estimate.parameters(problem.dependence.transform @ design)
        columns = {parameter.name: values for parameter, values in zip(problem.family.parameters, theta, strict=True)}
        return pd.concat([pd.DataFrame(columns, labels.index), labels], axis=1)

    def _measure(self, name: str, newdata: object, level: float) -> pd.DataFrame:
        design, labels = self._groups(newdata)
        share = pd.DataFrame({"extrapolated": extrapolated(self._estimate, design)})
        return pd.concat([measure(name, self._estimate, self._coefficients, design, level), labels, share], axis=1)

    def _reported_measure(self, name: str, newdata: object, level: float) -> pd.DataFrame:
        table = self._measure(name, newdata, level)
        for text in extrapolation_notes(table.iloc[:, -1].to_numpy()):
            warn(text, DataWarning)
        return table

    def tau(self, newdata: object = None, level: float = 0.95) -> pd.DataFrame:
        """Kendall's tau, with columns ``estimate, se, lower, upper``, and last ``extrapolated``.

        Tau compares all couples of pairs. ``extrapolated`` is the share of them that follow-up is too short to order,
        for which the family alone speaks; above 40% there is a warning.

        With ``dependence`` terms there is a row for each of their groups, or for each row of ``newdata``.

        Parameters
        ----------
        newdata : table, optional
            Values of the ``dependence`` terms.
        level : float
            The confidence level.
        """
        return self._reported_measure("tau", newdata, level)

    def spearman(self, newdata: object = None, level: float = 0.95) -> pd.DataFrame:
        """Spearman's rho, in the form of :meth:`tau`.

        Parameters
        ----------
        newdata : table, optional
            Values of the ``dependence`` terms.
        level : float
            The confidence level.
        """
        return self._reported_measure("spearman", newdata, level)

    def test_independence(self) -> HypothesisTest:
        """The likelihood-ratio test of independence against one copula parameter for all pairs.

        For Gumbel's and Joe's families independence is the edge of the range, so the statistic is 0 half of the
        time, and the p-value allows for that. With clusters of pairs, sampling weights or a pairwise likelihood,
        the statistic is divided by the design effect of the score.
        """
        if self._study.shares and self._shares.has_errors:
            return replace(self._shares.test_against(""), hypothesis="independence")
        statistic, scores = self._estimate.against_independence()
        problem = self._estimate.problem
        units = self._method.errors.units
        if problem.is_composite and problem.is_selected:
            # Each pair also carries its members' margins, whose scores are then not orthogonal to the dependence's.
            if statistic > 0:
                statistic /= inflation(self._estimate, self._method.errors, 0)
        elif (problem.is_composite or not units.are_counts or units.selection) and scores.any():
            weights = self._frame.weights
            centred = scores - np.average(scores, weights=weights)
            # Under independence a cluster's pairs have uncorrelated scores, and the likelihood takes a share of each.
            pairs = problem.pairs
            shares = totals(pairs.cluster, pairs.share, len(weights))
            squared_shares = totals(pairs.cluster, pairs.share**2, len(weights))
            ratio = np.divide(shares, squared_shares, out=np.ones(len(shares)), where=squared_shares > 0)
            claimed = weights @ (centred**2 * ratio)
            statistic *= float(claimed) / (units.variances(centred[None])[0] or np.nan)
        test = chi_square_test("Likelihood-ratio test", "independence", statistic, 1, self._units.most_df)
        family = self._estimate.problem.family
        return on_the_edge(test, len(family.parameters)) if family.independence_is_edge else test

    @property
    def _ratio_name(self) -> str | None:
        problem = self._estimate.problem
        return None if problem.dependence.is_constant or problem.family.name not in ("clayton", "plackett") else "ratio"

    def tidy(self, level: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """One row a coefficient, with broom's columns in snake case.

        Where independence is the edge of the range a z test is not valid, and the row has :meth:`test_independence`.
        For ``"bb1"`` each parameter's row has the test of the family that is left without it.

        Parameters
        ----------
        level : float
            The confidence level.
        exponentiate : bool
            Whether to report ratios, for coefficients that are their logarithms.
        """
        table = super().tidy(level, exponentiate=exponentiate)
        if self._study.shares:
            return self._shares.in_tidy(table)
        problem = self._estimate.problem
        if problem.dependence.is_constant and problem.family.independence_is_edge:
            test = self.test_independence()
            table = table.assign(statistic=np.sqrt(test.statistic), p_value=test.p_value)
        return self._with_edge_tests(table)

    def quantile(
        self,
        probs: ArrayLike,
        t1: ArrayLike,
        newdata: object = None,
        level: float = 0.95,
        *,
        after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Quantiles of the second time, given the first event at ``t1``, as :meth:`CrossRatioFit.quantile` gives.

        Parameters
        ----------
        probs : float or array
            Shares between 0 and 1.
        t1 : float or array
            Times of the first member.
        newdata : table, optional
            The covariates, as in :meth:`predict`.
        level : float
            The confidence level.
        after : float or array, optional
            Also condition on the second member's being free of its event at this time. Under ``terminal=2`` it is
            known to be so at ``t1``.
        """
        return _joint_survival.quantile(*self._surface(newdata), probs, t1, level, after, self._frame)

    def given_relatives(
        self,
        times: ArrayLike,
        relatives: object,
        newdata: object = None,
        level: float = 0.95,
        *,
        after: float = 0.0,
        pedigree: Pedigree | None = None,
    ) -> pd.DataFrame:
        """A member's survival, given all that is known of the others in its cluster.

        It needs Clayton's or the normal family. With a pedigree it needs the normal, and both tables have the ``id``.

        Parameters
        ----------
        times : array
        relatives : table
            A row for each of the others, with its time, status and covariates under the formula's names.
        newdata : table, optional
            The member's own covariates, and those of ``dependence``. All times are given for each row.
        level : float
        after : float
            Also condition on the member's being free of the event at this time.
        pedigree : Pedigree, optional
            That of a new family, in place of the fit's.

        Returns
        -------
        DataFrame
            ``time, estimate, se, lower, upper``.

        Examples
        --------
        >>> import pairsurv as ps
        >>> fit = ps.survcopula("Surv(time, status) ~ rx + cluster(litter)", ps.datasets.load("rats"))
        >>> litter = {"time": [50, 104], "status": [1, 0], "rx": [1, 0]}
        >>> fit.given_relatives(100, litter, {"rx": [0]})[["estimate", "lower", "upper"]].round(2)
           estimate  lower  upper
        0      0.78   0.66   0.86
        """
        with_errors = self._se_method != "none"
        return given_relatives(self._method, with_errors, times, relatives, newdata, level, after, pedigree)

    def simulate(
        self, n: int | None = None, newdata: object = None, *, seed: int | np.random.Generator | None = None
    ) -> pd.DataFrame:
        """Draw pairs from the fitted model.

        Parameters
        ----------
        n : int, optional
            The number of pairs, whose covariates are drawn with replacement. By default, one for each row.
        newdata : table, optional
            The covariates. By default, those of the fitted pairs.
        seed : int or Generator, optional

        Returns
        -------
        DataFrame
            ``x1, d1, x2, d2``, and the ``row`` whose covariates the pair has. If the margins are step functions
            the times are observed ones, and one beyond the last step is censored at the end of follow-up. There is no
            other censoring, and no entry. The table has the form that the formula declares: a terminal event ends
            follow-up for the other member, and a second gap that never began is censored at 0.
        """
        rng = generator(seed)
        shares = None
        if newdata is None:
            if isinstance(self._study.relatives, Pedigree):
                raise ArgumentError("In a pedigree the pairs differ. Pass newdata, or see ps.simulate.pedigrees().")
            if self._study.clusters.switches is not None:
                raise ArgumentError(
                    "The fitted members' covariates are known only while they were followed. Pass newdata."
                )
            paths = [CovariatePath.constant(covariates_of(side.design)) for side in self._frame.sides]
            surface = CopulaSurface(self._estimate, paths, self._estimate.problem.design_of_clusters, None)
            rows = self._frame.index.to_flat_index()
            shares = self._frame.weights / self._frame.weights.sum()
        else:
            surface, labels = self._surface(newdata, errors=False)
            rows = pd.Index(labels["row"])
        subject = np.arange(len(rows))
        if n is not None:
            check_count("n", n, least=1)
            subject = rng.choice(subject, n, p=shares)
        columns = as_declared(self._frame, surface.simulate(subject, rng), rng)
        return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)) | {"row": rows[subject]})

    def _event_counts(self) -> dict[str, int]:
        if self._study.clusters.largest > 2:
            return cluster_counts(self._method)
        counts = super()._event_counts()
        alone = ~self._study.clusters.complete
        with_event = int(self._frame.times[0].event[alone].sum())
        counts["n_first_only"] -= with_event
        counts["n_neither"] -= int(alone.sum()) - with_event
        return counts

    def glance(self) -> pd.DataFrame:
        """The counts, the log likelihood and AIC, as one row.

        With a ``dist`` the likelihood is the full one, on the scale of the times. Otherwise these two compare fits by
        one method only: two-stage fits with the same margins, or fits by ``"spmle"`` with the same baselines, whose
        jumps ``df`` leaves out. A pairwise likelihood compares only with another, and has an effective ``df``.
        For the AIC of a full likelihood, sampling weights are scaled to a mean of 1.
        """
        log_lik = self._estimate.log_likelihood
        size = self._method.df
        # The scale of sampling weights must not decide how the likelihood weighs against the parameters. The
        # effective number of those in a pairwise fit grows with that scale already.
        unit = 1.0
        if not (self._frame.weights_are_counts or self._estimate.problem.is_composite):
            unit = float(self._frame.weights.mean())
        return self._glance(
            n_alone=int((~self._study.clusters.complete).sum()),
            family=self._estimate.problem.family.name,
            method=self._method.name,
            df=size,
            log_lik=log_lik,
            aic=2 * (size - log_lik / unit),
            converged=self._method.converged,
            likelihood="pairwise" if self._estimate.problem.is_composite else "full",
        )

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the conventions, the dependence with Kendall's tau, and any Cox margins.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        return summarise(self, level)

    def _compare(self, other: CopulaFit) -> HypothesisTest:
        return compare(self, other)

    def plot(
        self,
        kind: str = "surface",
        ax: Axes | None = None,
        *,
        newdata: object = None,
        t1: ArrayLike | None = None,
        conf_int: bool = False,
        level: float = 0.95,
    ) -> Axes:
        """Draw the model for one pair, and return the axes.

        Parameters
        ----------
        kind : {"surface", "contour", "pairs", "conditional", "crossratio"}
            The joint survival, in colour or as curves; the observed times, with a marker for each pattern of
            censoring; or the survival of the second time, given the first event at ``t1``. ``"crossratio"`` checks the
            family on all pairs: the model's cross-ratio along the first time, over a model-free one with its band.
        ax : Axes, optional
        newdata : table, optional
            The pair's covariates, as in :meth:`predict`.
        t1, conf_int, level
            For ``"conditional"``. By default ``t1`` is the quartiles of the first events.
        """
        check_choice("kind", kind, (*PAIR_PLOTS, "conditional", "crossratio"))
        if kind == "crossratio":
            if newdata is not None or t1 is not None:
                raise ArgumentError('kind="crossratio" is drawn from all pairs, and takes neither newdata nor t1.')
            return plot_cross_ratio(ax, self._method, level)
        if kind == "conditional":
            return plot_conditional(ax, self, self._surface(newdata, errors=conf_int), t1, level, conf_int)
        if t1 is not None or conf_int:
            raise ArgumentError('t1 and conf_int are for kind="conditional".')
        return self._plot_of_pairs(kind, ax, newdata)


def copula_result(call: str, method: Method, options: VarianceOptions) -> CopulaFit:
    pairs = method.sample.study.by_cluster
    estimate = method.estimate
    errors = method.errors
    reported = Reported(estimate, method.sample.study.dependence.design.names)
    for note in method.warnings():
        warn(note, ConvergenceWarning)
    if options.method == "influence":
        variance = errors.variance(estimate.gradient(reported.slopes))
    else:
        variance = options.variance(
            errors.units, reported.has_maximum, reported.influence, partial(_replicate, estimate)
        )
    least = 1e-14 * np.square(reported.contrasts).sum(axis=1)
    if variance.method != "information":
        least[reported.set_by_one_cluster(errors.units.are_counts)] = np.inf
    variance = variance.unless_vanished(least)
    coefficients = Coefficients(reported.names, reported.values, variance, reported.scale, reported.null)
    return CopulaFit(call, pairs, coefficients, method)


def _replicate(original: CopulaEstimate, weights: Floats) -> Floats:
    return replicate_values(original.refit(weights))
