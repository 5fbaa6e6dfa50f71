fit <- crossratio(Surv2(x1, d1, x2, d2) ~ menarche, data = women, breaks = c(40, 46, 50))
strips <- c("[0, 40)", "[40, 46)", "[46, 50)", "[50, inf)")

test_that("print and summary show R's call", {
  expect_output(print(fit), "^Call:\ncrossratio\\(formula = Surv2.*\n\nPairs: +562 used.*\\[46, 50\\)")
  expect_equal(summary(fit)$tables[[1]][["cross-ratio"]], unname(coef(fit)))
  expect_output(print(summary(fit, level = 0.9)), "lower 90%")
})

test_that("coef, vcov, confint and tidy have R's shapes, and agree", {
  expect_named(coef(fit), strips)
  expect_equal(dimnames(vcov(fit)), list(strips, strips))
  margin <- qnorm(0.95) * sqrt(diag(vcov(fit))) / coef(fit)
  expected <- cbind(`5 %` = coef(fit) / exp(margin), `95 %` = coef(fit) * exp(margin))
  expect_equal(confint(fit, level = 0.9), expected)
  expect_equal(confint(fit, 2, 0.9), expected[2, , drop = FALSE])
  table <- tidy(fit, conf.level = 0.9)
  expect_named(table, c("term", "estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high"))
  expect_equal(table$conf.low, unname(expected[, 1]))
  expect_equal(glance(fit)[c("n", "converged")], data.frame(n = 562, converged = TRUE))
  expect_error(tidy(fit, exponentiate = TRUE), "for log ratios")
  skip_if_not_installed("broom")
  expect_identical(broom::tidy(fit), tidy(fit))
  expect_equal(broom::tidy(fit$margins[[1]], exponentiate = TRUE)$estimate, unname(exp(coef(fit$margins[[1]]))))
})

test_that("predict, quantile, anova and the other methods work", {
  expect_equal(predict(fit, c(42, 48), 50, type = "crossratio")$estimate, unname(coef(fit)[2:3]))
  expect_named(quantile(fit, 0.5, t1 = 42), c("t1", "prob", "estimate", "lower", "upper"))
  expect_equal(anova(update(fit, breaks = 46), update(fit, breaks = c(40, 46)), fit)$df, c(1, 1))
  test <- anova(update(fit, breaks = c(40, 46)), fit)
  contrast <- c(0, 0, 1, -1)
  expect_s3_class(test, "htest")
  expect_equal(unname(test$statistic), sum(contrast * coef(fit))^2 / c(contrast %*% vcov(fit) %*% contrast))
  expect_equal(fit$wald(rbind(contrast))$p.value, test$p.value)
  expect_equal(fit$breaks, c(40, 46, 50))
  expect_null(fit$no_such_field)
})

test_that("plot draws on R's device, or saves a file", {
  file <- tempfile(fileext = ".pdf")
  pdf(file, compress = FALSE)
  expect_invisible(plot(fit, kind = "boxplot", dpi = 30))
  expect_equal(par("mar"), c(5.1, 4.1, 4.1, 2.1))
  dev.off()
  expect_length(grepRaw("/Width 210", readBin(file, "raw", 1e6)), 1)
  svg <- tempfile(fileext = ".svg")
  plot(fit, file = svg)
  expect_match(readLines(svg, 5), "<svg", all = FALSE)
})

test_that("a fit can be saved, and set.seed repeats a bootstrap", {
  expect_identical(predict(unserialize(serialize(fit, NULL)), 42, 50), predict(fit, 42, 50))
  errors <- function(seed) {
    set.seed(seed)
    vcov(on_eyes(1, se = "bootstrap", n.boot = 10))
  }
  expect_identical(errors(1), errors(1))
  expect_false(identical(errors(1), errors(2)))
})

test_that("Python's errors and warnings are R conditions", {
  error <- expect_error(update(fit, method = "jiont"), "Did you mean 'joint'", class = "pairsurv_argument_error")
  expect_s3_class(error, "pairsurv_error")
  expect_identical(conditionCall(error)[[1]], quote(crossratio))
  expect_error(update(fit, breaks = 90), class = "pairsurv_fit_error")
  expect_error(update(fit, no_such = 1), "no_such", class = "pairsurv_error")
  expect_error(crossratio(~ age, eyes), class = "pairsurv_formula_error")
  expect_error(coef(survfit2(Surv2(x1, d1, x2, d2) ~ 1, eyes)), "has no coef", class = "pairsurv_argument_error")
  for (again in 1:2) expect_warning(on_eyes(1, pairsurv_data("colon")), "biased", class = "pairsurv_data_warning")
})

test_that("intervals, entry and clusters reach Python", {
  eyes <- pairsurv_data("retinopathy")
  exact <- survcopula(Surv2(x1, d1, x2, d2, entry1 = x1 / 9) ~ age, eyes, dist = c("weibull", "spline"), df = 2)
  eyes <- transform(eyes, r1 = ifelse(d1 == 1, x1, Inf), r2 = ifelse(d2 == 1, x2, NA))
  ends <- Surv2(x1, r1, x2, r2, type = "interval2", entry1 = x1 / 9) ~ age
  fit <- survcopula(ends, eyes, dist = c("weibull", "spline"), df = 2)
  expect_equal(coef(fit), coef(exact))
  expect_equal(rownames(fit$margins[[1]]$hazard_ratios()), "age")
  given <- predict(fit, 20, 20, data.frame(age = 30), type = "either", given = c(5, 5))
  expect_gt(given$estimate, predict(fit, 20, 20, data.frame(age = 30))$estimate)

  litters <- survcopula(Surv(time, status) ~ rx + cluster(litter), pairsurv_data("rats"))
  expect_equal(glance(litters)$largest, 3)
  worse <- litters$given_relatives(100, data.frame(time = 50, status = 1, rx = 0), data.frame(rx = 0))
  expect_lt(worse$estimate, predict(litters$margins[[1]], 100, data.frame(rx = 0))$estimate)
})
