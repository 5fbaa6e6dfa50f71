# The illness-death model by survival. A transition is a margin whose table has all patients, and whose y is replaced.

# For each transition the patients at risk and their response, by pairsurv's rules for the same day and an early end.
transition_times <- function(illness, death, reset) {
  last <- function(y) y[, ncol(y) - 1]
  late <- Filter(function(y) ncol(y) == 3, list(illness, death))
  n <- nrow(illness)
  entry <- if (length(late)) do.call(pmax, lapply(late, function(y) y[, 1]))
  times <- merge_ties(Surv(c(last(illness), last(death), entry)))[, 1]
  onset <- times[seq_len(n)]
  exit <- pmax(onset, times[n + seq_len(n)])
  ill <- illness[, "status"] == 1
  dead <- death[, "status"] == 1
  onset <- onset - (ill & onset == exit & exit > 0) * min(diff(sort(unique(c(0, times))))) / 2
  died_healthy <- dead & !ill & onset == exit
  start <- if (is.null(entry)) rep(-1, n) else times[2 * n + seq_len(n)]
  rows <- which(ill & onset < exit)
  third <- if (reset) merge_ties(Surv((exit - onset)[rows], dead[rows])) else Surv(onset[rows], exit[rows], dead[rows])
  list(
    list(rows = seq_len(n), y = Surv(start, onset, ill)),
    list(rows = seq_len(n), y = Surv(start, onset, died_healthy)),
    list(rows = rows, y = third)
  )
}

# With `counts`, a weight repeats its patient.
transition_report <- function(margin, transition, counts) {
  margin$table <- margin$table[transition$rows, , drop = FALSE]
  margin$table$y <- transition$y
  fit <- cox(margin)
  table <- margin$table
  influence <- as.matrix(stats::residuals(fit, "dfbeta", weighted = FALSE))
  units <- if (is.null(table$cluster)) seq_len(nrow(table)) else table$cluster
  by <- if (counts) sqrt(table$weight) else table$weight
  list(estimate = unname(stats::coef(fit)), se = sqrt(colSums(rowsum(influence * by, units)^2)))
}

# Aalen and Johansen's chances of being healthy, ill and dead at each of `times` in turn.
state_chances <- function(transitions, weight, times) {
  healthy <- transitions[[1]]$y
  ill <- transitions[[3]]$y
  id <- c(transitions[[1]]$rows, transitions[[3]]$rows)
  reached <- c(healthy[, 3] + 2 * transitions[[2]]$y[, 3], 2 * ill[, 3])
  rows <- data.frame(
    id = id, start = c(healthy[, 1], ill[, 1]), stop = c(healthy[, 2], ill[, 2]), weight = weight[id],
    state = factor(reached, 0:2, c("censored", "ill", "dead"))
  )
  fit <- survival::survfit(Surv(start, stop, state) ~ 1, rows, weights = weight, id = id, timefix = FALSE, se.fit = FALSE)
  c(t(rbind(c(1, 0, 0), fit$pstate)[1 + findInterval(times, fit$time), ]))
}
