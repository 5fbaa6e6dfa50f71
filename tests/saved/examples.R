# How files/fits.rds was made, from this folder. It is never made again: it stands for the files that users hold.

library(pairsurv)
stopifnot(!file.exists("files/fits.rds"))
eyes <- pairsurv_data("retinopathy")[1:120, ]
rownames(eyes) <- paste("patient", seq_len(nrow(eyes)))
copula <- survcopula(Surv2(x1, d1, x2, d2) ~ type + cospi(age / 50), eyes, subset = age > 2)
fits <- list(
  copula = copula,
  margin = copula$margins[[2]],
  surface = survfit2(Surv2(x1, d1, x2, d2) ~ type, eyes),
  strips = crossratio(Surv2(x1, d1, x2, d2) ~ 1, eyes, se = "bootstrap", n_boot = 10)
)
saveRDS(
  list(
    fits = fits, tables = lapply(fits, tidy), new = eyes[1:2, c("type", "age")],
    predicted = predict(copula, 20, 20, eyes[1:2, c("type", "age")])
  ),
  "files/fits.rds",
  compress = "xz"
)
