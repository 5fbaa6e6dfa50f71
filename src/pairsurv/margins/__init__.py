"""Internal: Kaplan-Meier and Cox estimators on arrays, with their influence.

Row i has the weight w_i, and Y_i(t) and dN_i(t) say whether it is at risk and has its event at t. Y(t) and d(t) are
their weighted totals. The influence of the row on a Kaplan-Meier curve is

    d log S(t) / dw_i = -sum_(s <= t) (dN_i(s) - Y_i(s) d(s) / Y(s)) / (Y(s) - d(s)).

In a Cox model with the information I, let r_i be the row's relative risk, R(t) the total risk of those at risk, and
m(t) their mean covariates, weighted by w_i r_i. Then

    d beta / dw_i = I^(-1) sum_t (x_i - m(t)) (dN_i(t) - Y_i(t) r_i d(t) / R(t)).

The last factor, summed over time alone, is the martingale residual, and the whole sum is the score residual. A row's
influence on a step of the baseline is that factor over R(t), plus what follows from its influence on beta.

The second stage of a fit on pairs depends on a margin through a sum of its hazards at n points. Summing from the last
time backwards gives the influence of all n rows on that sum in time proportional to n.
"""
