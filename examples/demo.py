"""Does losing sight in the treated eye say more about the other eye when it happens early, or late?"""

from pathlib import Path

from matplotlib.figure import Figure

import pairsurv as ps

eyes = ps.datasets.load("retinopathy").rename(columns={"x1": "treated", "x2": "untreated"})
fit = ps.crossratio("Surv2(treated, d1, untreated, d2) ~ type", eyes, breaks=[12, 30])
print(fit.summary())
print(f"\n{fit.wald('[0, 12) = [12, 30) = [30, inf)')}")

figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subplots(1, 2)
fit.plot("crossratio", left).set(
    xlabel="Months to loss of vision, treated eye", title="Cross-ratio, with 95% intervals"
)
fit.plot("conditional", right, t1=[6, 20, 40], newdata={"type": "juvenile"}).set(
    xlabel="Months", ylabel="Share with vision in the untreated eye", title="Given the loss of the treated eye"
)
path = Path("build/retinopathy.png")
path.parent.mkdir(exist_ok=True)
figure.savefig(path, dpi=110)
print(f"\nThe figure is in {path}")
