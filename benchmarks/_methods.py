"""What a user can do with a result: its public methods and properties, by introspection, and arguments for them."""

import inspect
import itertools
import operator
import pickle
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import pairsurv as ps
from benchmarks._results import PAIR

N_TIMES = 100
N_ROWS = 100  # of newdata


def result_classes():
    public = (getattr(ps, name) for name in ps.__all__)
    classes = [each for each in public if inspect.isclass(each) and not issubclass(each, Exception)]
    return [each for each in classes if not inspect.isabstract(each)]


class Setting:
    """The values that the arguments of a result's methods take."""

    def __init__(self, result, data):
        self.result = result
        self.data = data
        seen = data["x1" if "x1" in data else "time"]
        self.times = np.quantile(seen, np.linspace(0.05, 0.75, N_TIMES))
        self.time = float(seen.median())

    @cached_property
    def model(self):
        return ps.survcopula(f"{PAIR} ~ z", self.data)

    @property
    def first_coefficient(self):
        """The matrix of the hypothesis that it is 0."""
        return np.eye(1, len(self.result.coef()))

    @property
    def family(self):
        """The first member of the first cluster, and the others."""
        cluster = self.data.get("family", self.data.get("id"))
        members = self.data[:2] if cluster is None else self.data[cluster == cluster.iloc[0]]
        return {"newdata": members[:1], "relatives": members[1:]}


# The value of an argument that has no default.
REQUIRED = {
    "times": lambda setting: setting.times,
    "t1": lambda setting: setting.times,
    "t2": lambda setting: setting.times + setting.time,
    "t": lambda setting: setting.times,
    "time": lambda setting: setting.time,
    "horizon": lambda setting: setting.time,
    "probs": lambda _: 0.5,
    "centered": lambda _: True,
    "hypothesis": lambda setting: setting.first_coefficient,
    "model": lambda setting: setting.model,
    "relatives": lambda setting: setting.family["relatives"],
}
# Further arguments that a method, or one choice of it, needs.
NEEDED = {
    "CopulaFit.given_relatives": lambda setting, _: setting.family,
    "SurvFit2.check": lambda setting, _: {"data": setting.data},
    "CumInc2.predict": lambda setting, given: {"t2": given["t1"]},
    "CumInc2.test_equality": lambda setting, _: {"t1": setting.times[-1]},
    "CumInc2.heritability": lambda setting, _: {"t": setting.times[N_TIMES // 2 :]},  # once some pairs are concordant
    "contrast=True": lambda setting, _: {"newdata": setting.data[:2]},
    "kind=check": lambda setting, _: {"model": setting.model, "data": setting.data},
    "type=given_between": lambda setting, given: {"until": given["t1"] + setting.time / 2},
}
# The choices that a docstring gives in prose. Those in braces are read from it.
CHOICES = {
    "JointCoxFit.residuals": {"type": ["dfbeta"]},
    "SurfaceFit.predict": {"type": ["joint", "given_event", "given_survival", "given_between", "either", "crossratio"]},
    "GapFit.predict": {"type": ["distribution", "either", "given_between", "joint", "given_survival"]},
}
# Switches that cost time, and are off by default.
SWITCHES = ("conf_int", "risk_table", "robust", "contrast")
# Methods that exist only to say why there is no answer.
ALWAYS_REFUSED = {"ProportionalHazardsFit.concordance()", "ProportionalHazardsFit.zph()"}
# Methods whose newdata is a few profiles, such as the arms of a trial, and not a sample.
FEW_ROWS = {"plot": 2, "grid": 1, "correlation": 2}


@dataclass(frozen=True)
class Step:
    """``action(setting)`` does it. ``key`` is shared by the steps that run the same method with the same choices."""

    label: str
    key: str
    action: Callable[[Setting], object]

    @property
    def method(self):
        """The name under which its time is recorded. All properties share one."""
        name, is_call, _ = self.label.partition("(")
        return f"`{name}`" if is_call else "properties"


def choices_of(method):
    listed = re.findall(r"^(\w+) : \{(.*)\}", inspect.getdoc(method) or "", re.MULTILINE)
    choices = {name: re.findall(r'"(.*?)"', values) for name, values in listed}
    return choices | CHOICES.get(method.__qualname__, {})


def required_of(method):
    parameters = list(inspect.signature(method).parameters.values())[1:]
    return [parameter.name for parameter in parameters if parameter.default is parameter.empty]


def call_of(method, options, n_rows=0):
    """A call at 100 times; or at one time, for some rows of the data."""
    fillers = {name: REQUIRED[name] for name in required_of(method)}
    words = [f"{name}={value}" for name, value in options.items()]

    def action(setting):
        given = {name: fill(setting) for name, fill in fillers.items()}
        if n_rows:
            given = {name: x[N_TIMES // 2] if isinstance(x, np.ndarray) else x for name, x in given.items()}
            given["newdata"] = setting.data[:n_rows]
        for word in (method.__qualname__, *words):
            if word in NEEDED:
                given |= NEEDED[word](setting, given)
        return getattr(setting.result, method.__name__)(**given, **options)

    shown = [*words, f"newdata={n_rows} rows"] if n_rows else words
    return Step(f"{method.__name__}({', '.join(shown)})", f"{method.__qualname__}({', '.join(words)})", action)


def calls_of(method):
    parameters = inspect.signature(method).parameters
    choices = choices_of(method)
    for values in itertools.product(*choices.values()):
        options = dict(zip(choices, values, strict=True))
        yield call_of(method, options)
        if "newdata" in parameters and "relatives" not in parameters:
            yield call_of(method, options, FEW_ROWS.get(method.__name__, N_ROWS))
    first = {name: values[0] for name, values in choices.items()}
    if "conditional" in choices.get("kind", ()):
        first = {"kind": "conditional"}
    for name in SWITCHES:
        if name in parameters and not parameters[name].default:
            yield call_of(method, first | {name: True})


def of_result(label, function, owner=""):
    return Step(label, owner + label, lambda setting: function(setting.result))


def steps_of(kind):
    """Every public method with each of its choices, every property, and the functions that take a result."""
    for name in dir(kind):
        if name.startswith("_"):
            continue
        member = inspect.getattr_static(kind, name)
        if inspect.isfunction(member):
            yield from calls_of(member)
        else:
            owner = next(each for each in kind.__mro__ if name in vars(each))
            yield of_result(name, operator.attrgetter(name), f"{owner.__name__}.")
    yield of_result("repr()", repr)
    yield of_result("pickle()", lambda result: pickle.loads(pickle.dumps(result)))
    if issubclass(kind, ps.Fit):
        yield of_result("ps.table()", ps.table)
        yield of_result("ps.forest()", ps.forest)
        yield Step("ps.table(times)", "ps.table(times)", lambda setting: ps.table(setting.result, times=setting.time))
    if kind is ps.CopulaFit:
        yield of_result("ps.compare_families()", ps.compare_families)
