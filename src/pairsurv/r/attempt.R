# Errors and warnings cross to Python as data: rpy2 would print them as well as raise them.
attempt <- function(code, scope) {
  # Some packages draw random numbers, which writes to the global environment.
  seed <- globalenv()$.Random.seed
  # A user's options must not change a coding or a label.
  settings <- options(contrasts = c("contr.treatment", "contr.poly"), OutDec = ".", na.action = "na.omit")
  on.exit({
    options(settings[c("contrasts", "OutDec", "na.action")])
    if (!is.null(seed)) assign(".Random.seed", seed, globalenv())
    else if (!is.null(globalenv()$.Random.seed)) rm(".Random.seed", envir = globalenv())
  })
  warnings <- character()
  keep <- function(w) {
    warnings <<- union(warnings, conditionMessage(w))
    invokeRestart("muffleWarning")
  }
  tryCatch(
    list(withCallingHandlers(suppressMessages(eval(parse(text = code), scope)), warning = keep), NULL, warnings),
    error = function(e) list(NULL, conditionMessage(e), warnings)
  )
}
