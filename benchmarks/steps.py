"""Every public method, property and plot of every kind of result, at 2,000 pairs.

It records the slowest variant of each class's method, and prints the variants that keep a user waiting. It fails if a
step raises anything but one of the package's refusals, or if every example refuses a method.
"""

import time
import traceback
import warnings
from collections import defaultdict

import matplotlib.pyplot as plt

import pairsurv as ps
from benchmarks._methods import ALWAYS_REFUSED, Setting, steps_of
from benchmarks._results import EXAMPLES

# A step that took longer is timed again on a new result, since it may have compiled or imported something.
SUSPECT_SECONDS = 1.0


def seconds_of(step, setting):
    start = time.process_time()
    try:
        step.action(setting)
        return time.process_time() - start
    finally:
        plt.close("all")


def setting_of(example):
    data = example.data()
    result = example.make(data)
    assert type(result) is example.kind, f"The example of {example.kind.__name__} gives {type(result).__name__}."
    return Setting(result, data)


def outcomes(example):
    """Each step, with its seconds or with what it raised."""
    setting = setting_of(example)
    for step in steps_of(example.kind):
        try:
            seconds = seconds_of(step, setting)
            if seconds > SUSPECT_SECONDS:
                seconds = min(seconds, seconds_of(step, setting_of(example)))
        except Exception as error:
            yield step, error
        else:
            yield step, seconds


def run(bench):
    plt.switch_backend("agg")
    slowest = defaultdict(float)
    ran = set(ALWAYS_REFUSED)
    refusals = {}
    failures = []
    with warnings.catch_warnings(action="ignore", category=ps.PairsurvWarning):
        for name, example in EXAMPLES.items():
            for step, outcome in outcomes(example):
                if isinstance(outcome, ps.PairsurvError):
                    refusals[step.key] = outcome
                elif isinstance(outcome, Exception):
                    traceback.print_exception(outcome)
                    failures.append(f"{step.label} of {name} raised {outcome!r}.")
                else:
                    ran.add(step.key)
                    # The name leaves out the variant, so that the next run finds the record whichever is then slowest.
                    work = f"`{example.kind.__name__}`, {step.method}"
                    slowest[work] = max(slowest[work], outcome)
                    if outcome > SUSPECT_SECONDS:
                        print(f"{step.label} of {name} took {outcome:.1f} s.", flush=True)
    for work, seconds in sorted(slowest.items()):
        bench.step(work, seconds)
    failures += [f"Every example refused {key}: {error}" for key, error in refusals.items() if key not in ran]
    assert not failures, "\n".join(failures)
