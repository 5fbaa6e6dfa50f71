"""Internal: interval-sampling designs become weights.

This is where to find each part of Zhu and Wang (2009).

- Equation (4) and Property 1: ``survfit2(method="complete-case")``, with a constant intensity.
- Section 4, with equation (6): ``survcopula``, with a constant intensity.
- Section 5.1: ``fit.sampling``.
- Equation (7) and Property 3: ``survfit2(method="complete-case")``, with another intensity.
- Equation (9): ``fit.sampling.onset``, which is also the first margin of a complete-case fit.
- Survival past ``z``, given an onset between the ages ``y1`` and ``y2``: ``predict(y1, z, type="given_between",
  until=y2)``.
- Figures 2 and 3: ``fit.sampling.plot("origins")`` and ``plot("onset")``, in which the uncorrected estimates are
  dashed. ``survfit`` gives the uncorrected survival.
- Figure 4: ``plot("conditional", breaks=[60, 70])`` of a ``survfit2`` fit.
- The simulations of section 6: ``ps.simulate.registry``. The validation sets the results side by side, and explains the
  two tables whose means differ.
"""
