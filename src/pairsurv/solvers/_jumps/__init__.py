"""Margins whose baseline hazards jump at the event times, within the joint likelihood.

H is the baseline cumulative hazard.
The parameters are the logs of the steps of H, the Cox coefficients and the dependence. With n pairs there can be 2n
steps, so the information matrix is too large to form. But each pair involves only two cumulative hazards and two steps,
so multiplying that matrix by a vector costs only O(n). That is all that the method of conjugate gradients needs to
solve a linear system. It is preconditioned by the diagonal of the steps' information, which under independence is their
whole information.

Newton's method starts from the two-stage fit. Where the steps' information is not positive definite, its diagonal is
enlarged until it is. Each move is cut to the family's bounds, and halved until the likelihood does not fall. The search
ends when no parameter moves by as much as 1e-5. One move costs a linear solve for each coefficient.

Let J be the observed information of all the parameters, and let h be the gradient of the quantity of interest, such as
a coefficient or a predicted probability. Its variance is

    h' J^(-1) h,

which costs one more linear solve, so ``predict`` needs one for each point. The influence of pair i is h' J^(-1) s_i,
where s_i is the pair's score.

With ``family="normal"``, this is where to find each part of Li, Prentice and Lin (2008).

- The common hazard, equations (7) and (9): ``margins="common"``.
- The stratified model, equations (10) and (12): ``margins="separate"``.
- The variances of equations (8) and (11): ``se()`` and ``margins[k].predict()``.
- The joint survival of equation (4), with its variance in section 4.2: ``predict(t1, t2)``.
- Kendall's tau, section 5: ``tau()``.
"""
