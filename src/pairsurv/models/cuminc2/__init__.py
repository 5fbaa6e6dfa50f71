"""The joint cumulative incidence of a pair under competing risks.

These are results on the simulated prostate twins of mets, with standard errors in brackets. Each line has three: those
of mets after ``force.same.cens``, ours after it, and ours on the data as they are. The last come from::

    prt = ps.r.data("prt", package="mets")
    fit = ps.cuminc2("Surv(time, status) ~ zyg + cluster(id)", prt, cause=2)
    fit.predict([80, 95]), fit.predict(80, type="casewise")
    fit.heritability(95, mz="MZ", dz="DZ")

- Concordance at 80, DZ: 0.00754 (0.00163); 0.00713 (0.00154); 0.00691 (0.00149).
- Concordance at 80, MZ: 0.0192 (0.0033); 0.0186 (0.0032); 0.0180 (0.0031).
- Concordance at 95, DZ: 0.0197; 0.0175 (0.0028); 0.0173 (0.0028).
- Concordance at 95, MZ: 0.0463; 0.0419 (0.0057); 0.0411 (0.0057).
- Casewise at 80, DZ: 0.147 (0.033); 0.165 (0.032); 0.156 (0.030).
- Casewise at 80, MZ: 0.410 (0.072); 0.335 (0.046); 0.331 (0.046).
- Heritability at 95, with its interval: 0.58 (0.26 to 0.89); 0.55 (0.33 to 0.65); 0.53 (0.31 to 0.63).

With the one margin of mets, our concordances after ``force.same.cens`` give casewise values of 0.150 and 0.391.
"""
