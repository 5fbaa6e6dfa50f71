test_that("cifreg takes its groups of censoring as a formula, and predicts", {
  colon <- transform(pairsurv_data("colon"), first = ifelse(d1 == 1, 1, 2 * d2), time = x1 + seq_along(x1) / 1e4)
  fit <- cifreg(Surv(time, factor(first)) ~ sex + age, colon, cause = 2, censoring = ~ rx)
  expect_output(print(fit), "each of 3 groups: rx")
  expect_named(predict(fit, 1000, data.frame(sex = 1, age = 60))[1:3], c("time", "estimate", "se"))
  expect_equal(coef(fit), coef(cifreg(Surv(time, first) ~ sex + age, colon, 2, "rx")))
})
