eyes <- pairsurv_data("retinopathy")
women <- pairsurv_data("menopause")  # simulated

# The coefficients of both stages, without their names.
numbers <- function(fit) unname(c(coef(fit), unlist(lapply(fit$margins, function(x) if (!is.null(x$coef)) coef(x)))))
on_eyes <- function(right, data = eyes, ...) {
  formula <- eval(bquote(Surv2(x1, d1, x2, d2) ~ .(substitute(right))), parent.frame())
  crossratio(formula, data, ...)
}
