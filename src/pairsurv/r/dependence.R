# Second stages, on survival's margins.

# ---- Maximising ----

# Newton's method, with steps that are at most 1 in `reach` and halved until they climb.
climb <- function(value, slopes, point, reach = identity) {
  height <- value(point)
  if (!is.finite(height)) stop("the likelihood is 0 where the search starts")
  for (iteration in 1:100) {
    at <- slopes(point)
    curvature <- eigen(-at$hessian, symmetric = TRUE)
    step <- c(curvature$vectors %*% (crossprod(curvature$vectors, at$gradient) / abs(curvature$values)))
    size <- max(abs(reach(step)))
    if (size < 1e-6) return(point + step)
    step <- step / max(1, size)
    for (halving in 0:30) {
      reached <- value(point + step)
      if (is.finite(reached) && reached >= height - 1e-11 * abs(height)) break
      step <- step / 2
    }
    point <- point + step
    height <- reached
  }
  stop("the search for the maximum did not converge")
}

# Maximises the weighted sum of terms(predictors), by differences in each row's predictors. These are a matrix with a
# column for each of `designs`, which is that design times its coefficients. `start` has a value for each design.
regress <- function(terms, designs, weight, start, h = 1e-4) {
  # In orthogonal coordinates, so that the units of a covariate cannot matter.
  decompositions <- lapply(designs, qr)
  bases <- lapply(decompositions, function(x) qr.Q(x)[, seq_len(x$rank), drop = FALSE])
  basis <- do.call(cbind, bases)
  each <- seq_along(designs)
  owner <- rep(each, vapply(bases, ncol, 0))
  predictors <- function(point) basis %*% (point * outer(owner, each, "=="))
  last <- NULL
  at <- function(point) {
    if (!identical(point, last$point)) last <<- list(point = point, terms = terms(predictors(point)))
    last$terms
  }
  value <- function(point) sum(weight * at(point))
  slopes <- function(point) {
    moved <- function(which, by) terms(sweep(predictors(point), 2, by * (each %in% which), "+"))
    gradient <- numeric(length(point))
    hessian <- diag(0, length(point))
    curvatures <- list()
    for (j in each) {
      up <- moved(j, h)
      down <- moved(j, -h)
      gradient[owner == j] <- crossprod(bases[[j]], weight * (up - down) / (2 * h))
      curvatures[[j]] <- (up - 2 * at(point) + down) / h^2
      hessian[owner == j, owner == j] <- crossprod(bases[[j]], bases[[j]] * weight * curvatures[[j]])
      for (k in seq_len(j - 1)) {
        diagonal <- (moved(c(j, k), h) - 2 * at(point) + moved(c(j, k), -h)) / h^2
        mixed <- (diagonal - curvatures[[j]] - curvatures[[k]]) / 2
        hessian[owner == j, owner == k] <- crossprod(bases[[j]], bases[[k]] * weight * mixed)
        hessian[owner == k, owner == j] <- t(hessian[owner == j, owner == k])
      }
    }
    list(gradient = gradient, hessian = hessian)
  }
  first <- unlist(lapply(each, function(j) crossprod(bases[[j]], rep_len(start[[j]], nrow(basis)))))
  point <- climb(value, slopes, first, predictors)
  found <- lapply(each, function(j) predictors(point)[, j])
  list(coef = Map(qr.coef, decompositions, found), predictors = found, log_lik = value(point))
}

# The derivative of estimate(factor) as the weights are multiplied by 1 + t * direction.
along <- function(estimate, direction, t = 1e-3) {
  (estimate(1 + t * direction) - estimate(1 - t * direction)) / (2 * t)
}

# ---- The piecewise cross-ratio. first and second are -log of the two survivals ----

clayton_hazard <- function(first, second, theta) {
  power <- theta - 1
  if (abs(power) < 1e-12) return(first + second)
  if (power < 0) return(log1p(pmax(expm1(power * first) + expm1(power * second), -1)) / power)
  larger <- pmax(first, second)
  smaller <- pmin(first, second)
  larger + log1p(-exp(power * (smaller - larger)) * expm1(-power * smaller)) / power
}

strip_terms <- function(strip, second, theta) {
  joint <- clayton_hazard(strip$first, second, theta)
  events <- strip$d1 + strip$d2
  strip$d1 * strip$d2 * log(theta) - (1 + events * (theta - 1)) * joint +
    theta * (strip$d1 * strip$first + strip$d2 * second)
}

# `known` has a cross-ratio for each strip that is held fixed, and NA for the others.
crossratio_fit <- function(margin1, margin2, breaks, method, known) {
  table <- margin1$table
  time <- table$y[, "time"]
  # A break within rounding error of an observed time is that time.
  size <- mean(unique(time))
  gap <- sqrt(.Machine$double.eps) * (if (size > 1e-3) max(size, 1) else size)
  edges <- c(-Inf, vapply(breaks, function(x) c(time[abs(time - x) <= gap], x)[1], 0), Inf)
  hazard <- hazard_function(margin1)
  own <- pseudo_hazard(margin1, hazard)
  strips <- lapply(seq_along(known), function(k) {
    passes <- time >= edges[k + 1]
    first <- ifelse(passes, hazard(edges[k + 1], before = TRUE), own) - hazard(edges[k], before = TRUE)
    d1 <- table$y[, "status"] * !passes
    data.frame(first, d1, d2 = margin2$table$y[, "status"], passes, weight = table$weight)[time >= edges[k], ]
  })
  # -log P(T2 > t2 | T1 passes the strip), of those who pass.
  carried <- function(strip, second, theta) (clayton_hazard(strip$first, second, theta) - strip$first)[strip$passes]

  theta <- known
  second <- marginal <- pseudo_hazard(margin2)
  for (k in seq_along(strips)) {
    strip <- strips[[k]]
    if (method == "direct") second <- pseudo_hazard(list(table = margin2$table[time >= edges[k], ]))
    terms <- function(predictor) strip_terms(strip, second, exp(predictor[1]))
    if (is.na(known[k])) theta[k] <- exp(regress(terms, list(matrix(1, nrow(strip))), strip$weight, 0)$coef[[1]])
    second <- carried(strip, second, theta[k])
  }
  if (method != "joint" || !anyNA(known)) return(theta)

  value <- function(point) {
    theta[is.na(known)] <- exp(point)
    second <- marginal
    total <- 0
    for (k in seq_along(strips)) {
      strip <- strips[[k]]
      # Those who pass contribute the slope of what they carry, if their second event is seen.
      total <- total + sum((strip$weight * strip_terms(strip, second, theta[k]))[!strip$passes | strip$d2 == 1])
      second <- carried(strip, second, theta[k])
    }
    total
  }
  gradient <- function(point) {
    apply(diag(1e-5, length(point)), 1, function(h) value(point + h) - value(point - h)) / 2e-5
  }
  slopes <- function(point) list(gradient = gradient(point), hessian = stats::optimHess(point, value, gradient))
  replace(theta, is.na(known), exp(climb(value, slopes, log(theta[is.na(known)]))))
}

# ---- Copulas ----

# The rows of each cluster, among the rows of all margins, by rising rank.
cluster_rows <- function(id, rank) lapply(split(seq_along(id), id), function(rows) rows[order(rank[rows])])

# The two rows of each whole pair.
paired_rows <- function(id, rank) do.call(rbind, Filter(function(rows) length(rows) == 2, cluster_rows(id, rank)))

# A function of the margins' tables, as a matrix with a row for each pair.
by_pair <- function(margins, rows, f) matrix(unlist(lapply(margins, f), use.names = FALSE)[rows], ncol = 2)

# For each parameter of a family: the way from its linear predictor, and the predictor at a mild dependence.
link <- function(inverse, start) list(inverse = inverse, start = start)
above_one <- function(x) 1 + exp(x)
links <- list(
  clayton = list(link(expm1, 0.3)), frank = list(link(identity, 1.3)), gumbel = list(link(above_one, -1.5)),
  normal = list(link(tanh, 0.2)), joe = list(link(above_one, -1)), plackett = list(link(exp, 0.5)),
  amh = list(link(tanh, 0.3)), bb1 = list(link(exp, -1), link(above_one, -1.5))
)

# `flip` says which of the two arguments the rotation reverses, as in copula's rotCopula().
copula_family <- function(name, rotation) {
  # A rotated Clayton copula has no negative parameter.
  own <- if (name == "clayton" && rotation != 0) list(link(exp, -1)) else links[[name]]
  list(name = name, rotated = rotation != 0, flip = c(rotation %in% c(90, 180), rotation %in% c(180, 270)), links = own)
}

# The copula before any rotation. In copula's terms, BB1 is the outer power of Clayton's family.
plain_copula <- function(name, parameters) {
  if (name != "bb1") return(getExportedValue("copula", paste0(name, "Copula"))(parameters))
  copula::onacopulaL(copula::opower(copula::copClayton, parameters[1]), list(parameters[2], 1:2))
}

# The derivative of a copula in its first argument.
conditional <- function(u, plain) {
  # cCopula has no method for Plackett's family, and fails for an Archimedean one with negative dependence.
  by_differences <- inherits(plain, "plackettCopula") || (inherits(plain, "archmCopula") && plain@parameters < 0)
  if (!by_differences) return(c(copula::cCopula(u, plain, indices = 2)))
  h <- 2e-3 * pmin(u[, 1], 1 - u[, 1])
  at <- function(k) copula::pCopula(cbind(u[, 1] + k * h, u[, 2]), plain)
  (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * h)
}

# A copula as functions of a matrix with two columns. given(u, k) is its derivative in the k-th.
# rotCopula() has no such derivative for most families, so a rotation reverses the plain copula's arguments here.
copula_model <- function(family, parameters) {
  plain <- plain_copula(family$name, unname(parameters))
  flip <- family$flip
  reversed <- function(u) {
    u[, flip] <- 1 - u[, flip]
    u
  }
  distribution <- function(u) {
    corner <- copula::pCopula(reversed(u), plain)
    if (all(flip)) u[, 1] + u[, 2] - 1 + corner else if (any(flip)) u[, !flip] - corner else corner
  }
  given <- function(u, k) {
    slope <- conditional(reversed(u)[, c(k, 3 - k), drop = FALSE], plain)
    if (flip[3 - k]) 1 - slope else slope
  }
  list(
    distribution = distribution, given = given, density = function(u) copula::dCopula(reversed(u), plain),
    tau = function() (-1)^sum(flip) * copula::tau(plain)
  )
}

# Each pair's likelihood, from its survivals u and its events.
point_likelihood <- function(u, event, model) {
  # A member censored before any event says nothing, and copula's functions fail at 1.
  pattern <- ifelse(u[, 1] == 1 | u[, 2] == 1, 4, event[, 1] + 2 * event[, 2])
  unsplit(lapply(split(seq_along(pattern), pattern), function(i) {
    own <- u[i, , drop = FALSE]
    switch(pattern[i[1]] + 1,
      model$distribution(own), model$given(own, 1), model$given(own, 2), model$density(own),
      ifelse(event[i, 1] + event[i, 2] > 0, 1, own[, 1] * own[, 2])
    )
  }), pattern)
}

# The same from the rectangle in which each pair's two survivals are known to lie.
cell_likelihood <- function(upper, lower, model) {
  corner <- function(u, v) {
    inside <- u > 0 & v > 0 & u < 1 & v < 1
    if (any(inside)) replace(u * v, inside, model$distribution(cbind(u, v)[inside, , drop = FALSE])) else u * v
  }
  corner(upper[, 1], upper[, 2]) - corner(upper[, 1], lower[, 2]) - corner(lower[, 1], upper[, 2]) +
    corner(lower[, 1], lower[, 2])
}

# `design` is that of the family's first parameter. Any other parameter is the same for all pairs.
copula_regression <- function(likelihood, first, second, weight, design, family, start, ...) {
  parameters_at <- function(predictors) unlist(Map(function(link, x) link$inverse(x), family$links, predictors))
  alike <- apply(design, 1, paste, collapse = " ")
  terms <- function(predictors) {
    unsplit(lapply(split(seq_along(alike), alike), function(i) {
      model <- copula_model(family, parameters_at(predictors[i[1], ]))
      log(pmax(likelihood(first[i, , drop = FALSE], second[i, , drop = FALSE], model), 0))
    }), alike)
  }
  designs <- c(list(design), rep(list(matrix(1, nrow(design))), length(family$links) - 1))
  if (is.null(start)) start <- lapply(family$links, `[[`, "start")
  fit <- regress(terms, designs, weight, start, ...)
  parameters <- parameters_at(lapply(fit$predictors, `[`, 1))
  constant <- ncol(design) == 1 && all(design == 1)
  fit$coef <- if (constant) parameters else c(fit$coef[[1]], parameters[-1])
  # For Plackett's family copula reads tau off a fitted spline.
  if (constant && family$name != "plackett") fit$tau <- copula_model(family, parameters)$tau()
  fit
}

two_stage_fit <- function(margins, rows, design, family, start = NULL) {
  u <- exp(-by_pair(margins, rows, pseudo_hazard))
  event <- by_pair(margins, rows, function(margin) margin$table$y[, "status"])
  weight <- by_pair(margins, rows, function(margin) margin$table$weight)[, 1]
  copula_regression(point_likelihood, u, event, weight, design, family, start)
}

# One row a member, with a baseline and coefficients for each margin.
mets_table <- function(margins, pair) {
  tables <- lapply(margins, `[[`, "table")
  long <- do.call(rbind, Map(function(table, k) {
    data.frame(time = table$y[, "time"], status = table$y[, "status"], weight = table$weight,
               baseline = paste(k, as.integer(table$stratum)))
  }, tables, seq_along(tables)))
  long$pair <- as.integer(factor(pair))
  long$u <- exp(-unlist(lapply(margins, pseudo_hazard), use.names = FALSE))
  for (k in seq_along(margins)) {
    if (is.null(margins[[k]]$formula)) next
    fit <- cox(margins[[k]])
    own <- rep(seq_along(tables), vapply(tables, nrow, 0)) == k
    for (j in which(!is.na(stats::coef(fit)))) {
      long[[paste0("x", k, "_", j)]] <- replace(0 * own, own, scale(fit$x[, j]))
    }
  }
  long[order(long$pair), ]
}

# Clayton's parameter by mets' likelihood, at the same pseudo-observations.
mets_given_margins <- function(long) {
  long <- long[long$pair %in% long$pair[duplicated(long$pair)], ]
  # The margin only tells mets the events and the pairs.
  margin <- mets::phreg(Surv(time, status) ~ cluster(pair), data = long)
  fit <- mets::survival.twostage(
    margin, data = long, marginal.survival = long$u, weights = long$weight / mean(long$weight),
    theta = 0, var.link = 1, baseline.iid = 0, numDeriv = 0
  )
  exp(c(fit$theta))
}

# The whole fit by mets, which places its pseudo-observations just before each jump.
mets_fit <- function(long) {
  terms <- c(grep("^x", names(long), value = TRUE), "strata(baseline)", "cluster(pair)")
  margin <- mets::phreg(stats::reformulate(terms, quote(Surv(time, status))), data = long)
  fit <- mets::twostageMLE(margin, data = long)
  list(estimate = c(fit$theta), se = sqrt(c(fit$var.theta)))
}
