"""The piecewise constant cross-ratio.

This is where to find each part of Nan, Lin, Lisabeth and Harlow's paper, as its technical report of 2004 numbers them.

- Equation (17), with sections 4.1, 4.2 and 7: ``method="direct"``, ``"sequential"`` and ``"joint"``.
- Equations (10) and (3): ``predict(type="joint")`` and ``predict(type="given_event")``.
- The tests of section 5: ``wald``, or ``ps.anova(coarse, fine)``.
- Table 2: ``quantile(probs, t1, method="kaplan-meier")`` without covariates, and ``quantile(probs, t1, newdata)`` with
  them. The paper's 90% is ``probs=0.1``.
- Figures 2, 4 and 5: ``plot("boxplot")``, ``plot("loglog")`` and ``plot("conditional")``.
- The simulations of section 6: ``ps.simulate.piecewise``; the validation sets the results side by side.
"""
