"""python -m validation [method ...]"""

import importlib
import pkgutil
import sys

import validation
from validation._report import Report

known = [module.name for module in pkgutil.iter_modules(validation.__path__) if module.name[0] != "_"]
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"No study is named {', '.join(unknown)}. There are: {', '.join(known)}.")
missed = []
for name in sys.argv[1:] or known:
    report = Report(name)
    importlib.import_module(f"validation.{name}").run(report)
    report.write()
    missed += report.missed
sys.exit("\n".join(["Missed:", *missed]) if missed else 0)
