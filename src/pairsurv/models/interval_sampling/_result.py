"""The fitted intensity of a registry's origins."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pairsurv._errors import FitError, check_choice
from pairsurv._types import Floats
from pairsurv.display import _plotting
from pairsurv.inference._fit import CoefficientFit, Coefficients, Fit
from pairsurv.inference._hypotheses import HypothesisTest, outcome, wald_test
from pairsurv.inference._summary import Summary
from pairsurv.inference._units import Units
from pairsurv.inference._variance import Variance
from pairsurv.margins._kaplan_meier import KaplanMeier
from pairsurv.margins._risk_sets import RiskSets
from pairsurv.models.survfit._result import SurvFit
from pairsurv.sampling._estimator import stationarity_scores
from pairsurv.sampling._frame import SampledFrame, reweighted, sampling_problems
from pairsurv.saved._origin import derived

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWN_TIMES = 200


class MaybeSampled(Fit):
    """A result whose call takes ``sampling=``."""

    @cached_property
    @derived
    def sampling(self) -> SamplingFit | None:
        """The fitted intensity of the origins, or None if the call had no ``sampling``."""
        frame = self._frame
        if not isinstance(frame, SampledFrame):
            return None
        plain = frame.unweighted()
        estimates = frame.selection.estimates
        labels = _labels(frame)
        names = tuple(
            f"{label}: {name}".removeprefix(": ") for label in labels for name in estimates[0].origins.intensity.names
        )
        values = np.concatenate([estimate.origins.intensity.reported(estimate.point)[0] for estimate in estimates])
        variance = Variance("influence", Units.of(plain).covariance(_influence(frame)), "from the influence function")
        return SamplingFit(repr(frame.design), plain, Coefficients(names, values, variance), frame)

    def _sampling_notes(self) -> tuple[str, ...]:
        frame = self._frame
        return tuple(text for text, _ in sampling_problems(frame)) if isinstance(frame, SampledFrame) else ()


def _labels(frame: SampledFrame) -> tuple[str, ...]:
    return frame.sides[0].encoder.strata if frame.group.any() else ("",)


def _influence(frame: SampledFrame) -> Floats:
    blocks = []
    for estimate in frame.selection.estimates:
        block = np.zeros((len(estimate.point), len(frame)))
        block[:, estimate.origins.rows] = estimate.origins.intensity.reported(estimate.point)[1] @ estimate.influence
        blocks.append(block * np.nan if estimate.at_edge else block)
    return np.vstack(blocks)


@dataclass(frozen=True, repr=False, eq=False)
class SamplingFit(CoefficientFit):
    """The intensity of a registry's origins, fitted by the conditional likelihood: a fit's ``sampling``.

    With groups each has its own. A constant intensity has no coefficient. For a complete-case estimate the
    intensity is fitted to the complete cases, as in the paper, and otherwise to all.
    """

    _sampled: SampledFrame

    @property
    def method(self) -> str:
        """``"conditional-likelihood"``."""
        return "conditional-likelihood"

    def _influence(self) -> Floats:
        return _influence(self._sampled)

    def weights(self) -> pd.Series:
        """What the design multiplies each row's weight by. The mean is 1 among the cases used."""
        return pd.Series(self._sampled.selection.factors, self._frame.index, name="weight", copy=True)

    def test_stationarity(self) -> HypothesisTest:
        """The robust score test of a constant intensity.

        The alternative is the fit's own form, if that is constant at its start; and otherwise a trend.
        """
        blocks = []
        for origins in self._sampled.selection.groups:
            scores = stationarity_scores(origins)
            blocks.append(np.zeros((len(scores), self.n)))
            blocks[-1][:, origins.rows] = scores
        scores = np.vstack(blocks)
        total = scores @ self._frame.weights
        size = len(scores)
        test = wald_test(total, self._units.covariance(scores), np.eye(size), np.zeros(size), "a constant intensity")
        return replace(test, method="Score test")

    @cached_property
    @derived
    def onset(self) -> SurvFit:
        """The distribution of the onset age in the population, from all cases: the paper's (9)."""
        sampled = self._sampled
        frame = reweighted(self._frame, sampled.design, sampled.cases, sampled.group, "onset")
        if not sampled.group.any():  # the right-hand side may hold a margin's covariates
            frame = frame.ungrouped()
        return SurvFit(f"{self.call}.onset", frame.margin(0), self._onset_curve(frame.weights), "log-log", True)

    def _onset_curve(self, weights: Floats) -> KaplanMeier:
        times = self._frame.times[0]
        group = self._sampled.group
        return KaplanMeier(RiskSets.build(times.time, times.event, group, group.max() + 1), weights)

    def glance(self) -> pd.DataFrame:
        """The counts, the conditional log likelihood, AIC and the effective sample size, as one row."""
        estimates = self._sampled.selection.estimates
        size = len(self._names)
        log_lik = sum(estimate.log_likelihood for estimate in estimates)
        return self._glance(
            n_effective=self._sampled.effective_size(),
            df=size,
            log_lik=log_lik,
            aic=2 * (size - log_lik),
            converged=not any(estimate.at_edge for estimate in estimates),
        )

    def summary(self, level: float = 0.95) -> Summary:
        """The design, the intensity's coefficients and the test of stationarity.

        Parameters
        ----------
        level : float
            The confidence level.
        """
        sampled = self._sampled
        glance = self.glance().iloc[0]
        used = "the complete cases" if sampled.target == "complete" else "all cases"
        facts = self._sample_facts() | sampled.facts() | {"Method": f"conditional likelihood of {used}"}
        notes = [f"Log likelihood {glance['log_lik']:.2f}, AIC {glance['aic']:.2f}"]
        try:
            notes.append(f"Score test of a constant intensity: {outcome(self.test_stationarity())}")
        except FitError:
            notes.append("There are too few cases to test for a constant intensity.")
        tables = {"Intensity": self._table("estimate", level)} if len(self._names) else {}
        return Summary(self.call, facts, tables, (*notes, *(text for text, _ in sampling_problems(sampled))))

    def plot(self, kind: str = "origins", ax: Axes | None = None) -> Axes:
        """Draw an estimate beside the naive one, which is dashed, and return the axes.

        Parameters
        ----------
        kind : {"origins", "onset"}
            The density of the origins, naively a kernel estimate; or the distribution function of the onset age.
        ax : Axes, optional
        """
        check_choice("kind", kind, ("origins", "onset"))
        design = self._sampled.design
        if kind == "origins":
            since = f", in {design.unit} since {design.window[0]}" if design.unit else ""
            ax = _plotting.axes(ax, f"{design.origin}{since}", "Density")
        else:
            ax = _plotting.axes(ax, self._frame.times[0].name, "Probability of onset")
            _plotting.probability_axis(ax)
        for group, label in enumerate(_labels(self._sampled)):
            times, fitted, naive = self._densities(group) if kind == "origins" else self._distributions(group)
            style: dict[str, Any] = _plotting.next_style(ax) | {
                "drawstyle": "default" if kind == "origins" else "steps-post"
            }
            ax.plot(times, fitted, label=_plotting.text(label or "In the population"), **style)
            ax.plot(times, naive, "--", color=style["color"], drawstyle=style["drawstyle"])
        ax.plot([], [], "--", color=_plotting.GREY, label="Among the cases")
        _plotting.legend(ax)
        return ax

    def _densities(self, group: int) -> tuple[Floats, Floats, Floats]:
        from scipy import stats

        estimate = self._sampled.selection.estimates[group]
        rows = self._sampled.group == group
        intensity = estimate.origins.intensity
        origin = self._sampled.cases.origin[rows]
        if not np.ptp(origin):
            raise FitError("All cases have one origin, so there is no density to draw.")
        times = np.linspace(intensity.first, estimate.origins.latest.max(), _DRAWN_TIMES)
        rate = intensity.rate(times, estimate.point)
        naive = stats.gaussian_kde(origin, weights=self._frame.weights[rows])(times)
        return times, rate / np.trapezoid(rate, times), naive

    def _distributions(self, group: int) -> tuple[Floats, Floats, Floats]:
        fitted = self.onset._estimate
        naive = self._onset_curve(self._frame.weights)
        slots = fitted.risk_sets.stratum == group
        return np.maximum(fitted.risk_sets.times[slots], 0), 1 - fitted.survival[slots], 1 - naive.survival[slots]
