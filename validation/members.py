"""Tables of members: covariates that change with time, each member's own weight, and probands."""

from functools import partial

import pandas as pd

from validation import _families as draw
from validation.order import Design, measure

RUNS = 500

SWITCHING = "Surv(start, stop, status) ~ treated + cluster(family)"
FAMILIES = "Surv(age, status) ~ cluster(family)"
BY_PERSON = (("id", "person"),)
BY_PROBAND = (("proband", "is_proband"),)
EFFECT = {"dependence": 2.0, "first log hazard ratio": -0.7}
RISK = {"dependence": 2.0, "survival at 70": 1 - float(draw.risk_by(70))}

DESIGNS = {
    "A treatment that starts during follow-up, in 500 pairs": [
        Design("Two stages", draw.switching, SWITCHING, EFFECT, BY_PERSON),
        Design("Semiparametric", draw.switching, SWITCHING, EFFECT, (*BY_PERSON, ("method", "spmle"))),
        Design(
            "Gompertz margins",
            draw.switching,
            SWITCHING,
            {"dependence": 2.0, "parametric log hazard ratio": -0.7},
            (*BY_PERSON, ("dist", "gompertz")),
        ),
    ],
    "Half of the members without an event are sampled, from 500 sibships of three": [
        Design(
            "Each member's own weight",
            partial(draw.sampled_members, n=500),
            "Surv(time, status) ~ cluster(family)",
            {"dependence": 1.0},
            (("weights", "weight"), ("weight_type", "members")),
        ),
    ],
    "Sibships of three, found through 500 cases and 500 controls": [
        Design("The default", draw.case_control, FAMILIES, RISK, BY_PROBAND),
        Design(
            "Pairwise, Weibull margins",
            draw.case_control,
            FAMILIES,
            RISK,
            (*BY_PROBAND, ("likelihood", "pairwise"), ("dist", "weibull")),
        ),
    ],
}


def run(report):
    report.text("# Validation: changing covariates, sampled members and probands")
    report.text(
        "Every design has Clayton's copula, and `validation/_families.py` has the generators. The columns are those "
        "of the study of events in order, `order.json`."
    )
    for heading, designs in DESIGNS.items():
        report.text(f"## {heading}")
        table = pd.concat([measure(design, RUNS) for design in designs])
        report.table(table)
        report.check_coverage(table["covers"])
