# The liability model by mets. `twins` has a row for each twin: pair, zyg, time, status, the probit terms x1, x2, ...,
# the censoring group, and pairsurv's weight `mass` with the outcome `known` that it belongs to.

probit_formula <- function(response, twins) {
  stats::reformulate(c("-1", grep("^x", names(twins), value = TRUE)), response)
}

# mets gives the share E a variance of 1, and pairsurv the whole liability.
liability_values <- function(fit, twins, components) {
  shares <- summary(fit)$coef[strsplit(components, "")[[1]], 1]
  terms <- stats::coef(fit)[seq_along(grep("^x", names(twins)))]
  list(shares = unname(shares), coef = unname(terms * sqrt(shares[["E"]])))
}

mets_weighted <- function(twins, components) {
  twins <- twins[twins$mass > 0, ]
  fit <- mets::bptwin(probit_formula("known", twins), twins, id = "pair", zyg = "zyg", DZ = "DZ",
                      type = tolower(components), weights = "mass", messages = 0)
  liability_values(fit, twins, components)
}

# By default mets would leave out every pair with a twin who is censored after the horizon.
mets_censored <- function(twins, components, horizon) {
  twins$ill <- twins$status == 1
  twins$group <- factor(twins$group)
  censoring <- if (nlevels(twins$group) > 1) Surv(time, status == 0) ~ group else Surv(time, status == 0) ~ 1
  environment(censoring) <- list2env(list(Surv = survival::Surv), parent = asNamespace("mets"))
  fit <- do.call(mets::bptwin.time, list(
    probit_formula("ill", twins), data = twins, id = "pair", zyg = "zyg", DZ = "DZ", type = tolower(components),
    cens.formula = censoring, breaks = horizon, fix.cens.weights = FALSE
  ))
  liability_values(fit, twins, components)
}
