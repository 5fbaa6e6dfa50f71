"""Draws the README's figure. From the repository's root: python tools/readme_figure.py"""

import pairsurv as ps

women = ps.datasets.load("menopause")
ax = ps.crossratio("Surv2(x1, d1, x2, d2) ~ menarche", women, breaks=[40, 46, 50]).plot()
ax.set(xlabel="Age at the marker (simulated cohort)", ylabel="Cross-ratio with menopause")
ax.figure.set_size_inches(6, 2.8)
ax.figure.savefig("docs/crossratio.png", dpi=100)
