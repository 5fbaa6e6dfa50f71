"""The log-rank test and its relatives.

Row i has the weight w_i, and Y_i(t) and dN_i(t) say whether it is at risk and has its event at t. Y(t) and d(t) are
their weighted totals.

Let z_i be the vector that indicates the group of row i, and let p(t) hold the groups' shares of those at risk. Let K(t)
= S(t-)^rho, where S(t-) is the Kaplan-Meier curve of all groups together just before t. Row i contributes

    u_i = sum_t K(t) (z_i - p(t)) (dN_i(t) - Y_i(t) d(t) / Y(t)),

and U = sum_i w_i u_i is the vector of observed less expected events. With strata, K, p, d and Y are those of the row's
own stratum. The statistic is U' V^(-1) U with one group left out, and it is referred to a chi-square distribution. For
independent rows the covariance V is hypergeometric:

    V = sum_t K(t)^2 d(t) (Y(t) - d(t)) / (Y(t) - 1) (diag p(t) - p(t) p(t)').

With clusters or sampling weights it is V = sum_c U_c U_c', where U_c is the sum of w_i u_i over cluster c. What two
members of a pair share cancels in U_c if they are in different groups. The robust score test of a Cox model has the
same form, with the covariates for z_i and with K = 1.
"""
