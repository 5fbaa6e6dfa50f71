test_that("liability takes twins who enter late, and its fits are compared", {
  set.seed(1)
  n <- 3000
  zyg <- rep(c("MZ", "DZ"), each = n)
  rho <- ifelse(zyg == "MZ", 0.7, 0.45)
  rank <- pnorm(sqrt(rho) * rep(rnorm(n), each = 2) + sqrt(1 - rho) * rnorm(2 * n)) / 0.3
  age <- ifelse(rank < 1, 40 + 40 * rank, runif(2 * n, 40, 110))
  twins <- data.frame(
    id = rep(seq_len(n), each = 2), zyg, entry = rep(pmax(runif(n, -10, 39), 0), each = 2), time = pmin(age, 95),
    status = ifelse(age > 95, 0, ifelse(rank < 1, 1, 2)), country = rep(c("DK", "DK", "SE", "SE"), n / 2)
  )
  model <- Surv(entry, time, status) ~ country + cluster(id)
  ace <- liability(model, twins, 90, 1, Twins("zyg"), censoring = ~ country)
  shares <- ace$heritability()
  expect_true(all(abs(shares$estimate - c(0.5, 0.2, 0.3)) < 3 * shares$se))
  expect_named(coef(ace), c("(Intercept)", "countrySE"))
  expect_equal(anova(liability(model, twins, 90, 1, Twins("zyg"), "AE"), ace)$parameter, 1, ignore_attr = TRUE)
  expect_equal(predict(ace, data.frame(country = "SE"), type = "casewise")$relation, c("MZ", "DZ"))
  curves <- cuminc2(Surv(entry, time, status) ~ zyg + cluster(id), twins)
  expect_equal(nrow(predict(curves, 60, 80, type = "given_event")), 2)
})
