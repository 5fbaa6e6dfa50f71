test_that("the first transition of illness_death is survival's Cox model", {
  skip_if_not(pairsurv_available())
  colon <- subset(pairsurv_data("colon"), d1 == 0 | x1 < x2)
  fit <- illness_death(Surv2(x1, d1, x2, d2, terminal = 2) ~ age | 1 | age + x1, colon, clock = "reset")
  expect_equal(coef(fit)[[1]], coef(survival::coxph(survival::Surv(x1, d1) ~ age, colon))[[1]], tolerance = 1e-6)
  expect_equal(coef(fit$transitions[[3]])[["x1"]], coef(fit)[[3]])
  expect_equal(sum(fit$states(365, data.frame(age = 60))$estimate), 1)
})
