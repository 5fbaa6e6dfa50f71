eyes <- pairsurv_data("retinopathy")
members <- with(eyes, data.frame(pair = seq_along(x1), time = c(x1, x2), status = c(d1, d2)))
members$eye <- seq_len(nrow(members))
members$first <- members$eye <= nrow(eyes)

test_that("id joins the rows of a member", {
  halves <- rbind(transform(members, start = 0, time = time / 2, status = 0), transform(members, start = time / 2))
  whole <- survcopula(Surv(time, status) ~ cluster(pair), members)
  formula <- Surv(start, time, status) ~ cluster(pair)
  expect_equal(vcov(survcopula(formula, halves, id = eye)), vcov(whole), tolerance = 1e-5)
  expect_equal(coef(survcopula(formula, halves, id = paste(pair, first))), coef(whole), tolerance = 1e-5)
})

test_that("proband is a column or a condition", {
  formula <- Surv(time, status) ~ cluster(pair)
  by_column <- coef(survcopula(formula, members, dist = "weibull", proband = first))
  expect_equal(coef(survcopula(formula, members, dist = "weibull", proband = eye == pair)), by_column)
  expect_gt(abs(by_column - coef(survcopula(formula, members, dist = "weibull"))), 1e-3)
})
