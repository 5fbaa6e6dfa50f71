"""Pairs of censored event times, in the idioms of R's ``survival``.

The API is what this module exports. Every module whose name starts with an underscore is private.
"""

from importlib.metadata import version as _version

from pairsurv import datasets, r, simulate
from pairsurv._errors import (
    ArgumentError,
    ConvergenceWarning,
    DataError,
    DataWarning,
    DependencyError,
    FitError,
    FormulaError,
    PairsurvError,
    PairsurvWarning,
    SavedFitError,
    SavedFitWarning,
    UnknownArgumentError,
)
from pairsurv.frames._pair import pair
from pairsurv.inference._anova import anova
from pairsurv.inference._fit import Fit
from pairsurv.inference._hypotheses import HypothesisTest
from pairsurv.inference._summary import Summary
from pairsurv.models._all_terms import AllTerms
from pairsurv.models._margin_fit import MarginFit
from pairsurv.models.cifreg._call import cifreg
from pairsurv.models.cifreg._result import CifRegFit
from pairsurv.models.coxph._call import coxph
from pairsurv.models.coxph._result import CoxFit
from pairsurv.models.crossratio._call import crossratio
from pairsurv.models.crossratio._result import CrossRatioFit
from pairsurv.models.crossreg._call import crossreg
from pairsurv.models.crossreg._result import CrossRegFit
from pairsurv.models.cuminc2._call import cuminc2
from pairsurv.models.cuminc2._entered_margin import PairIncidenceFit
from pairsurv.models.cuminc2._result import CumInc2
from pairsurv.models.illness_death._call import illness_death
from pairsurv.models.illness_death._result import IllnessDeathFit
from pairsurv.models.interval_sampling._result import SamplingFit
from pairsurv.models.kendall._call import kendall
from pairsurv.models.kendall._matrix import KendallMatrix, kendall_matrix
from pairsurv.models.kendall._result import KendallFit
from pairsurv.models.liability._call import liability
from pairsurv.models.liability._result import LiabilityFit
from pairsurv.models.report._forest import forest
from pairsurv.models.report._table import table
from pairsurv.models.rmst._call import rmst
from pairsurv.models.rmst._result import RmstContrast, RmstFit
from pairsurv.models.survcopula._call import survcopula
from pairsurv.models.survcopula._families import compare_families
from pairsurv.models.survcopula._joint_margins import JointCoxFit, JointSurvFit
from pairsurv.models.survcopula._result import CopulaFit
from pairsurv.models.survdiff._call import survdiff
from pairsurv.models.survdiff._result import SurvDiff
from pairsurv.models.survfit._call import survfit
from pairsurv.models.survfit._contrast import CurveContrast
from pairsurv.models.survfit._incidence import IncidenceFit
from pairsurv.models.survfit._result import SurvFit
from pairsurv.models.survfit._turnbull import TurnbullFit
from pairsurv.models.survfit2._call import survfit2
from pairsurv.models.survfit2._gaps._result import GapFit
from pairsurv.models.survfit2._result import SurvFit2
from pairsurv.models.survreg._call import survreg
from pairsurv.models.survreg._result import SurvRegFit
from pairsurv.relatives._pedigree import Pedigree
from pairsurv.relatives._twins import Twins
from pairsurv.sampling._design import IntervalSampling

__version__ = _version("pairsurv")

__all__ = [
    "AllTerms",
    "ArgumentError",
    "CifRegFit",
    "ConvergenceWarning",
    "CopulaFit",
    "CoxFit",
    "CrossRatioFit",
    "CrossRegFit",
    "CumInc2",
    "CurveContrast",
    "DataError",
    "DataWarning",
    "DependencyError",
    "Fit",
    "FitError",
    "FormulaError",
    "GapFit",
    "HypothesisTest",
    "IllnessDeathFit",
    "IncidenceFit",
    "IntervalSampling",
    "JointCoxFit",
    "JointSurvFit",
    "KendallFit",
    "KendallMatrix",
    "LiabilityFit",
    "MarginFit",
    "PairIncidenceFit",
    "PairsurvError",
    "PairsurvWarning",
    "Pedigree",
    "RmstContrast",
    "RmstFit",
    "SamplingFit",
    "SavedFitError",
    "SavedFitWarning",
    "Summary",
    "SurvDiff",
    "SurvFit",
    "SurvFit2",
    "SurvRegFit",
    "TurnbullFit",
    "Twins",
    "UnknownArgumentError",
    "anova",
    "cifreg",
    "compare_families",
    "coxph",
    "crossratio",
    "crossreg",
    "cuminc2",
    "datasets",
    "forest",
    "illness_death",
    "kendall",
    "kendall_matrix",
    "liability",
    "pair",
    "r",
    "rmst",
    "simulate",
    "survcopula",
    "survdiff",
    "survfit",
    "survfit2",
    "survreg",
    "table",
]
