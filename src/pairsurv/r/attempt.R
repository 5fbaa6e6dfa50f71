# Errors cross to Python as data: rpy2 would print them as well as raise them.
attempt <- function(code, scope) {
  tryCatch(
    list(value = suppressPackageStartupMessages(eval(parse(text = code), scope))),
    error = function(e) list(error = conditionMessage(e))
  )
}
