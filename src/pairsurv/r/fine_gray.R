# Regression on a cumulative incidence, and Gray's test. `people` has a row for each subject: time, weight, stratum,
# unit, and a status that is 0 for censoring, 1 for the cause and 2 for any other.

as_people <- function(table, state, cause) {
  data.frame(
    time = table$y[, ncol(table$y) - 1], status = ifelse(as.integer(state) == 1, 0, ifelse(state == cause, 1, 2)),
    weight = table$weight, stratum = table$stratum,
    unit = if (is.null(table$cluster)) seq_len(nrow(table)) else as.integer(table$cluster)
  )
}

# The columns of a Cox model's design become x1, x2, ..., and its offset becomes `shift`.
with_design <- function(people, fit) {
  shift <- stats::model.offset(fit$model)
  columns <- stats::setNames(as.data.frame(unclass(fit$x)[, , drop = FALSE]), paste0("x", seq_len(ncol(fit$x))))
  cbind(people, columns, shift = if (is.null(shift)) 0 else shift)
}

# A formula whose text may hold the columns of the design as %s, and that needs no attached package.
design_formula <- function(text, people, package) {
  specials <- list(Surv = survival::Surv, strata = survival::strata, cluster = survival::cluster)
  columns <- paste(grep("^x", names(people), value = TRUE), collapse = " + ")
  stats::as.formula(sub("%s", columns, text), env = list2env(specials, parent = asNamespace(package)))
}

# `group` has each subject's curve of censoring.
mets_fine_gray <- function(people) {
  fit <- do.call(mets::cifreg, list(
    design_formula("Event(time, status) ~ %s + strata(stratum) + cluster(unit)", people, "mets"), people,
    cause = 1, propodds = NULL, weights = people$weight, offset = people$shift,
    cens.model = design_formula("~ strata(group)", people, "mets")
  ))
  list(coef = unname(fit$coef), se = unname(fit$se.coef))
}

# survival writes out the weighted rows, and treats ties as pairsurv does. Its errors take the weights as known.
survival_fine_gray <- function(people) {
  people$row <- seq_len(nrow(people))
  people$state <- factor(people$status, 0:2)
  long <- survival::finegray(design_formula("Surv(time, state) ~ row + strata(group)", people, "survival"), people)
  long <- cbind(long, people[long$row, ])
  model <- "Surv(fgstart, fgstop, fgstatus) ~ %s + strata(stratum) + offset(shift)"
  unname(stats::coef(do.call(survival::coxph, list(
    design_formula(model, people, "survival"), long, weights = long$fgwt, ties = "breslow", robust = FALSE,
    control = precise
  ))))
}

# The weights count repeated rows.
gray_statistic <- function(people, blocks, rho) {
  rows <- rep(seq_len(nrow(people)), people$weight)
  with(people[rows, ], cmprsk::cuminc(time, status, stratum, blocks[rows], rho = rho)$Tests["1", "stat"])
}
