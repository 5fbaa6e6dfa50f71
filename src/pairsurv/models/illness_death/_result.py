"""The result of ``illness_death``."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pairsurv._errors import ArgumentError, DataWarning, FitError, check_choice, check_flag, warn
from pairsurv._types import Bools, Floats
from pairsurv.inference._fit import Bootstrapped
from pairsurv.inference._hypotheses import HypothesisTest, chi_square_test, outcome
from pairsurv.inference._intervals import FISHER, IDENTITY, SURVIVAL_SCALES
from pairsurv.inference._record import Record
from pairsurv.inference._summary import Summary, quote_p
from pairsurv.models._margin_fit import MarginFit, coefficient_problems
from pairsurv.models.coxph._zph import term_of_each_column
from pairsurv.models.illness_death import _checks, _plots
from pairsurv.models.illness_death._estimator import _measures
from pairsurv.models.illness_death._estimator._histories import TRANSITIONS
from pairsurv.models.illness_death._estimator._likelihood import LikelihoodEstimate
from pairsurv.models.illness_death._estimator._measures import Course
from pairsurv.models.illness_death._estimator._steps import CoxEstimate
from pairsurv.models.illness_death._predictions import STATES, Predictor, finite_times, one_horizon, prediction_points
from pairsurv.models.illness_death._sample import PatientSample
from pairsurv.models.illness_death._transitions import Estimate, onset_test, problems_of, transition_result
from pairsurv.models.rmst._result import within
from pairsurv.saved._changes import KeyEstimate
from pairsurv.saved._origin import derived

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL = 0.005  # of the test behind a warning


@dataclass(frozen=True, repr=False, eq=False)
class IllnessDeathFit(Bootstrapped):
    """An illness-death model, from :func:`illness_death`.

    The coefficients are the log hazard ratios of the three transitions in turn, and then the variance of any frailty.
    Log-normal, log-logistic and stratified Weibull models have no hazard ratios, and give log time ratios.

    The methods that take ``newdata`` give their results for each of its rows, named in a column ``row``. Without it,
    they are for R's reference covariates (0 for indicators, otherwise the mean) in each stratum. They are means over
    any frailty, and have the columns ``estimate, se, lower, upper`` at the confidence ``level``.
    """

    _sample: PatientSample
    _estimate: Estimate

    @property
    def method(self) -> str:
        """``"aalen-johansen"``, ``"partial-likelihood"`` or ``"mle"``."""
        if isinstance(self._estimate, LikelihoodEstimate):
            return "mle"
        return "partial-likelihood" if self._sample.has_covariates else "aalen-johansen"

    @property
    def clock(self) -> str:
        """``"forward"`` or ``"reset"``."""
        return "reset" if self._sample.reset else "forward"

    @property
    def _has_frailty(self) -> bool:
        return isinstance(self._estimate, LikelihoodEstimate) and self._estimate.model.frailty

    @property
    def _ratio_name(self) -> str:
        is_proportional = isinstance(self._estimate, CoxEstimate) or self._estimate.has_hazard_ratios
        return "hazard ratio" if is_proportional else "time ratio"

    @property
    def _estimate_name(self) -> str:
        return f"log {self._ratio_name}"

    @property
    def _is_effect(self) -> Bools:
        return np.arange(len(self._names)) < len(self._names) - self._has_frailty

    def _influence(self) -> Floats:
        return self._estimate.influence()

    def _record(self) -> Record:
        ties = self._estimate.curves[0].data.ties if isinstance(self._estimate, CoxEstimate) else None
        return replace(super()._record(), ties=ties, no_maximum=~self._estimate.has_maximum)

    def _key_estimates(self, times: list[float]) -> list[KeyEstimate]:
        course = self._estimate.course(self._sample.own_patients(), 0)
        keys = super()._key_estimates(times)
        for time in times:
            chances = zip(STATES[:2], _measures.states(course, time), strict=False)
            keys += [(f"{state} at {time:g}", float(chance[0]), np.nan) for state, chance in chances]
        return keys

    @property
    def _predictor(self) -> Predictor:
        return Predictor(self._sample, self._estimate, self._units, self._se_method)

    @property
    @derived
    def transitions(self) -> tuple[MarginFit, ...]:
        """Healthy to ill, healthy to dead and ill to dead, each as a result of :func:`coxph` or :func:`survreg`.

        They follow the conventions of those calls, so a Weibull coefficient is a log time ratio here. Their curves are
        those of one hazard alone, and no probabilities of a state.
        """
        robust = self._predictor.robust
        return tuple(transition_result(self._sample, self._estimate, k, self._units, robust) for k in range(3))

    def joint_test(self) -> pd.DataFrame:
        """Wald's test that a term acts on no transition: a row for each term, and then ``GLOBAL`` for all."""
        terms = np.array([term for side in self._sample.sides for term in term_of_each_column(side)], dtype=object)
        if not len(terms):
            raise ArgumentError("The model has no covariates to test.")
        estimable = np.concatenate([curves.estimable for curves in self._estimate.curves])
        effects = np.eye(len(terms), len(self._names))
        chosen = {term: terms == term for term in terms} | {"GLOBAL": np.ones(len(terms), dtype=bool)}
        rows = {}
        for term, of_term in chosen.items():
            contrasts = effects[of_term & estimable]
            test = chi_square_test("Wald test", term, np.nan, len(contrasts))
            with suppress(FitError):  # an infinite coefficient has no error, and the fit has warned of it
                test = self.wald(contrasts) if len(contrasts) else test
            rows[term] = (test.statistic, test.df, test.p_value)
        return pd.DataFrame(list(rows.values()), list(rows), ["statistic", "df", "p_value"])

    def markov_test(self) -> HypothesisTest:
        """Wald's test that the hazard of death after the illness does not depend on when the illness came.

        With the forward clock that is the Markov assumption. If the third transition has terms in the time of illness,
        they are tested. Otherwise the model is fitted again with that time as one more covariate.
        """
        return onset_test(self._sample, self._estimate, self._units, self._predictor.robust)

    @cached_property
    def _markov_test(self) -> HypothesisTest | None:
        with suppress(FitError):
            return self.markov_test()
        return None

    @cached_property
    def _misfit(self) -> str:
        return _checks.far_from_kaplan_meier(self._sample, self._estimate, self._units.corrected_if_needed())

    def _warn_of_the_model(self, of_states: bool = False, given_onset: bool = False) -> None:
        """Warn of what biases a prediction. ``given_onset`` says that it is for one time of illness."""
        if self._misfit:
            warn(self._misfit, DataWarning)
        held_fixed = _checks.made_from_the_onset(self._sample)
        if not held_fixed:
            self._warn_unless_markov(of_states)
        elif not given_onset:
            warn(held_fixed, DataWarning)

    def _warn_unless_markov(self, of_states: bool) -> None:
        """With the forward clock, the chances of the states stay valid without the Markov assumption."""
        if self._sample.onset or (of_states and not self._sample.reset):
            return
        test = self._markov_test
        if test is not None and test.p_value < _LEVEL:
            warn(
                f"The hazard of death after the illness depends on when the illness came ({quote_p(test.p_value)}), "
                "and this result assumes that it does not. Try the other clock, or make the time of illness a term of "
                f"the third transition, as in ~ z | z | z + {self._frame.times[0].name}.",
                DataWarning,
            )

    def frailty_test(self) -> HypothesisTest:
        """The likelihood-ratio test that the variance of the frailty is 0.

        That value is a bound, so the p-value is half that of the chi-square. With robust errors the statistic is scaled
        to them.
        """
        estimate = self._estimate
        if not (isinstance(estimate, LikelihoodEstimate) and self._has_frailty):
            raise ArgumentError("This fit has no frailty. Fit it with frailty=True.")
        if estimate.failure:
            raise FitError("The fit did not converge. See its summary.")
        statistic = 0.0 if estimate.at_bound[-1] else max(2 * estimate.frailty_gain, 0.0)
        method = "Likelihood-ratio test"
        if statistic and self._units.wants_robust(None):
            robust = self._units.variances(estimate.influence_of(estimate.to_coefficients[-1:]))[0]
            statistic *= estimate.model_covariance[-1, -1] / robust
            method = "Scaled likelihood-ratio test"
        p_value = float(special.chdtrc(1, statistic)) / 2 if statistic else 1.0
        return HypothesisTest(method, "a frailty variance of 0, at its bound", float(statistic), 1, p_value)

    def states(self, times: ArrayLike, newdata: object = None, level: float = 0.95) -> pd.DataFrame:
        """The chances of being healthy, ill and dead, with a row for each ``time`` and ``state``.

        Parameters
        ----------
        times : float or array
        newdata : table, optional
        level : float
        """
        grid = finite_times(self._frame.times[1], "times", times).ravel()
        self._warn_of_the_model(of_states=True)
        keys = pd.DataFrame({"time": np.repeat(grid, 3), "state": np.tile(STATES, len(grid))})

        def measure(course: Course) -> Iterator[Floats]:
            for time in grid:
                yield from _measures.states(course, time)

        return self._predictor.table(
            keys, np.repeat(grid, 3), measure, newdata, SURVIVAL_SCALES["logit"], (0, 1), level
        )

    def curves(self, times: ArrayLike, newdata: object = None, level: float = 0.95) -> pd.DataFrame:
        """Progression-free and overall survival, with a row for each ``time`` and ``curve``, "PFS" or "OS".

        Parameters
        ----------
        times : float or array
        newdata : table, optional
        level : float
        """
        grid = finite_times(self._frame.times[1], "times", times).ravel()
        self._warn_of_the_model(of_states=True)
        keys = pd.DataFrame({"time": np.repeat(grid, 2), "curve": np.tile(["PFS", "OS"], len(grid))})

        def measure(course: Course) -> Iterator[Floats]:
            for time in grid:
                healthy, ill, _ = _measures.states(course, time)
                yield from (healthy, healthy + ill)

        return self._predictor.table(
            keys, np.repeat(grid, 2), measure, newdata, SURVIVAL_SCALES["logit"], (0, 1), level
        )

    def time_in_states(
        self, horizon: float | timedelta, newdata: object = None, level: float = 0.95, *, contrast: bool = False
    ) -> pd.DataFrame:
        """The mean time in each ``state`` up to a horizon. The time dead is the time of life that is lost.

        Parameters
        ----------
        horizon : float or timedelta
        newdata : table, optional
        level : float
        contrast : bool
            True gives the differences of the later rows of ``newdata`` from its first, such as between arms.
        """
        check_flag("contrast", contrast)
        self._warn_of_the_model(of_states=True)
        end = one_horizon(self._frame.times[1], horizon)
        return self._predictor.table(
            pd.DataFrame({"horizon": end, "state": STATES}),
            end,
            lambda course: _measures.mean_times(course, end),
            newdata,
            IDENTITY if contrast else within(end),
            (-end if contrast else 0, end),
            level,
            contrast,
        )

    def predict(
        self,
        t1: ArrayLike,
        t2: ArrayLike,
        newdata: object = None,
        type: str = "joint",
        level: float = 0.95,
        *,
        until: ArrayLike | None = None,
        after: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """The chance of being alive at ``t2``, together with or given a history.

        Parameters
        ----------
        t1, t2 : float or array
            Times since the start, which broadcast against each other.
        newdata : table, optional
        type : {"joint", "given_event", "given_survival", "given_between"}
            ``"joint"`` is the chance of being healthy at ``t1`` and alive at ``t2``. The others are for a patient who
            fell ill at ``t1``, who is still healthy at ``t1``, or who fell ill after ``t1`` and by ``until``.
        level : float
        until : float or array, optional
        after : float or array, optional
            A later time at which the patient is known to be alive.
        """
        points = prediction_points(self._frame.times[1], type, t1, t2, until, after)
        has_history = type != "joint" or ((points[0] > 0) & (points[0] < points[1])).any()
        self._warn_of_the_model(of_states=not has_history, given_onset=type == "given_event")
        return self._predictor.table(
            pd.DataFrame({"t1": points[0], "t2": points[1]}),
            points.max(axis=0),
            lambda course: (_measures.prediction(course, type, *point) for point in points.T),
            newdata,
            SURVIVAL_SCALES["logit"],
            (0, 1),
            level,
        )

    def correlation(self, horizon: float | timedelta, newdata: object = None, level: float = 0.95) -> pd.DataFrame:
        """Kendall's tau and Pearson's correlation of progression-free and overall survival, each cut off at a horizon.

        Parameters
        ----------
        horizon : float or timedelta
            The times beyond it count as tied there, and tau is tau-b, which can reach 1 despite those ties.
        newdata : table, optional
        level : float
        """
        end = one_horizon(self._frame.times[1], horizon)
        seen = self._sample.seen
        grid = _measures.correlation_grid(end, np.append(seen.illness_time[seen.ill], seen.exit[seen.dead]))
        self._warn_of_the_model()
        keys = pd.DataFrame({"horizon": end, "measure": ["kendall", "pearson"]})
        return self._predictor.table(
            keys, end, lambda course: _measures.correlations(course, grid), newdata, FISHER, (-1, 1), level
        )

    def plot(self, kind: str = "states", ax: Axes | None = None, *, newdata: object = None) -> Axes:
        """Draw the fit, and return the axes.

        Parameters
        ----------
        kind : {"states", "pfs", "os"}
            The chances of the three states, stacked; or the model's curves of progression-free or overall survival.
        ax : Axes, optional
            Where to draw. By default, on a new figure.
        newdata : table, optional
            A curve for each row, or one row for ``"states"``. Without it, the plot has the mean over the fitted
            patients. The curves are then drawn over Kaplan-Meier's, for each level of the first term if it has few.
        """
        check_choice("kind", kind, ("states", "pfs", "os"))
        if kind == "states":
            return _plots.stacked_states(ax, self._sample, self._estimate, newdata)
        return _plots.survival_curves(ax, self._sample, self._estimate, newdata, overall=kind == "os")

    def glance(self) -> pd.DataFrame:
        """The counts and the conventions, and for a ``dist`` the log likelihood and AIC, as one row."""
        estimate = self._estimate
        seen = self._sample.seen
        names = [f"n_{name.replace(' ', '_')}" for name in TRANSITIONS]
        counts = dict(zip(names, self._sample.n_events, strict=True))
        counts |= {"n_same_day": int(seen.same_day.sum()), "n_ended_early": int(seen.ended_early.sum())}
        model: dict[str, object] = {"dist": None, "df": len(self._names), "log_lik": np.nan, "aic": np.nan}
        if isinstance(estimate, LikelihoodEstimate):
            size = len(estimate.point)
            dist = estimate.curves[0].model.distribution.name
            log_lik = estimate.log_likelihood
            model = {"dist": dist, "df": size, "log_lik": log_lik, "aic": 2 * (size - log_lik)}
        return self._glance(**counts, clock=self.clock, **model, converged=not problems_of(self._sample, estimate))

    def _model_facts(self) -> dict[str, str]:
        estimate = self._estimate
        if isinstance(estimate, LikelihoodEstimate):
            model = f"{estimate.curves[0].model.distribution.title} hazards"
        elif self._sample.has_covariates:
            model = f"Cox hazards ({estimate.curves[0].data.ties.capitalize()} ties)"
        else:
            model = "Aalen and Johansen's estimate"
        since = "the illness" if self._sample.reset else "the start"
        facts = {"Model": model, "Clock": f"{self.clock}: ill to dead runs on the time since {since}"}
        if self._has_frailty:
            facts["Frailty"] = f"gamma. Each {self._ratio_name} is conditional: it compares patients of equal frailty"
        return facts | {"Errors": self._coefficients.variance.description}

    def summary(self, level: float = 0.95) -> Summary:
        """The sample, the rules that it needed, the ratios of the three transitions, and the tests.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        facts = self._sample_facts()
        facts = {"Patients": facts.pop("Pairs"), **facts, **self._sample.facts(), **self._model_facts()}
        facts.pop("Terminal", None)
        table = self._table("coef", level)
        effects = table[self._is_effect]
        tables = {}
        notes = []
        if len(effects):
            with np.errstate(over="ignore"):
                ratios = np.exp(effects.iloc[:, [0, 2, 3]]).rename(columns={"coef": "exp(coef)"})
            heading = f"Coefficients and {self._ratio_name}s"
            tables[heading] = pd.concat([effects[["coef", "se", "z", "p"]], ratios], axis=1)
            tables["Tests of no effect on any transition"] = self.joint_test().rename(columns={"p_value": "p"})
        if self._has_frailty:
            tables["Frailty"] = table.iloc[-1:, :4].rename(columns={"coef": "estimate"})
            with suppress(FitError):
                notes.append(f"Test of a frailty variance of 0, at its bound: {outcome(self.frailty_test())}")
        if self._markov_test is not None:
            notes.append(f"Test of no effect of the time of illness on death: {outcome(self._markov_test)}")
        if isinstance(self._estimate, LikelihoodEstimate):
            notes.append("Log likelihood {log_lik:.2f}, AIC {aic:.2f}".format(**self.glance().iloc[0]))
        notes += problems_of(self._sample, self._estimate)
        for frame, curves in zip(self._sample.frames, self._estimate.curves, strict=True):
            notes += coefficient_problems(frame, curves)
        return Summary(self.call, facts, tables, tuple(dict.fromkeys([*notes, *self._notes()])))
