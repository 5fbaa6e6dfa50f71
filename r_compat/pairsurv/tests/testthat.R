library(testthat)
library(pairsurv)

if (pairsurv_available()) test_check("pairsurv") else message("Python's pairsurv was not found, so no test ran.")
