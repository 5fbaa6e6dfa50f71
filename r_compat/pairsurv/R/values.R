# Values cross as lists, text and bytes, which every version of reticulate converts alike.

utf8 <- function(x) {
  x <- as.character(x)
  # In the C locale R does not know that text from a script or a file is UTF-8.
  unmarked <- Encoding(x) == "unknown" & validUTF8(x) & Sys.getlocale("LC_CTYPE") %in% c("C", "POSIX")
  Encoding(x[unmarked]) <- "UTF-8"
  enc2utf8(x)
}

encode_vector <- function(x) {
  packed <- function(kind, values, ...) {
    list(kind = kind, bytes = writeBin(as.double(values), raw(), endian = "little"), ...)
  }
  if (is.matrix(x) && ncol(x) == 1) x <- x[, 1]
  if (inherits(x, "POSIXt")) return(packed("time", as.POSIXct(x)))
  if (!is.atomic(x) || length(dim(x)) > 1 || is.complex(x) || is.raw(x)) {
    return(packed("other", numeric(NROW(x))))
  }
  if (is.factor(x) || is.character(x)) {
    levels <- setdiff(if (is.factor(x)) levels(x) else x, NA)
    kind <- if (is.factor(x)) "factor" else "text"
    return(packed(kind, match(x, levels), levels = as.list(utf8(levels)), ordered = is.ordered(x)))
  }
  if (inherits(x, "Date")) return(packed("time", 86400 * unclass(x)))
  if (inherits(x, "difftime")) return(packed("duration", as.numeric(x, units = "secs")))
  packed(if (inherits(x, "integer64")) "integer64" else typeof(x), unclass(x))
}

encode_argument <- function(x) {
  if (is.null(x)) return(list(kind = "null"))
  if (inherits(x, "pairsurv")) return(list(kind = "object", object = handle(x)))
  if (inherits(x, "pairsurv_sampling")) x <- invoke(NULL, "IntervalSampling", x$arguments)
  if (inherits(x, "pairsurv_relatives")) x <- invoke(NULL, x$name, x$arguments)
  if (inherits(x, "python.builtin.object")) return(list(kind = "object", object = x))
  if (is.data.frame(x)) {
    return(list(
      kind = "table", names = as.list(utf8(names(x))), items = lapply(unname(as.list(x)), encode_vector),
      rows = encode_vector(attr(x, "row.names"))
    ))
  }
  if (is.list(x)) {
    return(list(kind = "list", names = as.list(utf8(names(x))), items = lapply(unname(x), encode_argument)))
  }
  if (!is.atomic(x)) fail("ArgumentError", "An argument of class ", class(x)[1], " cannot be passed to Python.")
  # Python reads every duration in days.
  if (inherits(x, "difftime")) x <- as.numeric(x, units = "days")
  if (is.matrix(x)) return(list(kind = "matrix", item = encode_vector(c(x)), rows = nrow(x)))
  if (length(x) == 1) list(kind = "scalar", item = encode_vector(x)) else encode_vector(x)
}

decode <- function(x) {
  text <- function(name) if (!is.null(x[[name]])) as.character(unlist(x[[name]]))
  items <- function() stats::setNames(lapply(x$items, decode), text("names"))
  numbers <- function() {
    values <- readBin(x$bytes, "double", length(x$bytes) / 8, endian = "little")
    stats::setNames(replace(values, is.na(values), NA), text("names"))
  }
  labels <- function() factor(numbers(), seq_along(text("levels")), text("levels"))
  switch(x$kind,
    null = NULL,
    double = numbers(),
    integer = numbers(),
    logical = numbers() != 0,
    factor = labels(),
    text = stats::setNames(as.character(labels()), text("names")),
    list = items(),
    table = `rownames<-`(list2DF(items(), x$n), if (!is.null(x$rows)) make.unique(text("rows"))),
    object = x$object,
    method = structure(list(), class = "pairsurv_method"),
    summary = structure(items(), class = "summary.pairsurv"),
    test = as_htest(items()),
    image = as_raster(x$bytes, unlist(x$shape)),
    fit = structure(class = "pairsurv", list(
      call = x$call, python = list2env(list(object = x$object, pickle = x$bytes), parent = emptyenv())
    ))
  )
}

as_htest <- function(test) {
  structure(class = "htest", list(
    method = test$method, data.name = test$hypothesis, statistic = c(`chi-square` = test$statistic),
    parameter = c(df = test$df), p.value = test$p_value
  ))
}

as_raster <- function(bytes, shape) {
  channels <- matrix(as.integer(bytes), nrow = 4)
  colours <- grDevices::rgb(channels[1, ], channels[2, ], channels[3, ], maxColorValue = 255)
  grDevices::as.raster(matrix(colours, shape[1], shape[2], byrow = TRUE))
}
