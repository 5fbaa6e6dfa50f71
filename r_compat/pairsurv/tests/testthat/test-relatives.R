test_that("a pedigree and twins give Python's fits", {
  set.seed(1)
  n <- 300
  identical <- rep(c(TRUE, FALSE), n / 2)
  rho <- ifelse(identical, 0.7, 0.45)
  twins <- data.frame(id = 1:(2 * n), pair = 1:n, zygosity = ifelse(identical, "MZ", "DZ"), status = 1)
  twins$time <- exp(sqrt(rho) * rnorm(n) + sqrt(1 - rho) * rnorm(2 * n))
  twins <- transform(twins, father = 1000 + pair, mother = 2000 + pair, twin = ifelse(identical, pair, NA))
  pedigree <- Pedigree(twins, twin = "twin", household = "pair")
  expect_equal(pedigree$kinship()$kinship, ifelse(identical, 0.5, 0.25))

  fit <- survcopula(Surv(time, status) ~ 1, twins, "normal", id = "id", relatives = pedigree, components = "ACE")
  each <- survcopula(Surv(time, status) ~ cluster(pair), twins, "normal", dependence = ~ 0 + relation,
                     relatives = Twins("zygosity"))
  found <- unname(tanh(coef(each)))
  shares <- c(2 * (found[1] - found[2]), 2 * found[2] - found[1], 1 - found[1])
  expect_equal(fit$heritability()$estimate, shares, tolerance = 1e-6)
  expect_error(Pedigree(data.frame(id = 1, father = 1, mother = 0)), "own ancestors")
})
