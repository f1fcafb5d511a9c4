# Rewrites a formula's code so that it stands alone: constants become their values, and a call of a
# user's function becomes its body. The only names left are columns, and functions of base R and
# stats.

# The call, and all those within it.
calls_in <- function(code) {
  if (is.call(code)) c(code, unlist(lapply(Filter(is.call, as.list(code)[-1]), calls_in)))
}

called_function <- function(call, home) {
  if (is.name(call[[1]])) {
    return(get0(as.character(call[[1]]), home, mode = "function"))
  }
  tryCatch(eval(call[[1]], home), error = function(e) NULL)
}

# The `code` rewritten to stand alone, for a formula of these `columns`, some of which it may know
# by `aliases`.
standalone_code <- function(code, home, columns, aliases = NULL) {
  meanings <- lapply(c(setNames(nm = columns), setNames(names(aliases), aliases)), as.name)
  inlined_or_whole(code, meanings, home)
}

# Code that cannot be rewritten becomes the call of a function that evaluates it.
inlined_or_whole <- function(code, meanings, home) {
  tryCatch(inlined(code, meanings, home), error = function(e) {
    whole <- function(...) eval(code, list(...), home)
    as.call(c(whole, meanings[intersect(all.vars(code), names(meanings))]))
  })
}

# Rewrites the `code` recursively. `meanings` has the code that some names stand for. The functions
# in `open` are being inlined already.
inlined <- function(code, meanings, home, open = list()) {
  if (!any(all.names(code) %in% names(meanings))) {
    return(suppressWarnings(eval(code, home)))
  }
  if (is.name(code)) {
    return(meanings[[as.character(code)]])
  }
  name <- callee(code)
  stopifnot(!name %in% c("function", "{", "<-", "=", "with"))
  if (name == "$") {
    entry <- call("[[", code[[2]], as.character(code[[3]]), exact = FALSE)
    return(inlined(entry, meanings, home, open))
  }
  called <- called_function(code, list2env(Filter(is.function, meanings), parent = home))
  stopifnot(is.function(called))
  arguments <- lapply(as.list(code)[-1], inlined, meanings, home, open)
  is_standard <- nzchar(name) && identical(called, standard_function(name))
  call <- as.call(c(if (is_standard) as.name(name) else called, arguments))
  if (length(all.vars(call)) == 0) {
    return(suppressWarnings(eval(call, asNamespace("stats"))))
  }
  is_open <- any(vapply(open, identical, NA, called))
  if (any(!is_user_function(called), is_interpolator(called), is_open)) {
    return(call)
  }
  tryCatch(inlined_body(called, call, c(open, called)), error = function(e) call)
}

# The function of this `name` in stats or base R. A namespace would also find the user's own.
standard_function <- function(name) {
  get0(name, asNamespace("stats"), inherits = FALSE) %||% get0(name, baseenv())
}

# Whether a function was made by approxfun(), stepfun() or ecdf().
is_interpolator <- function(called) {
  is.function(called) && is.call(body(called)) && callee(body(called)) == ".approxfun"
}

# The body of the `called` function as one expression, with the arguments of the `call` substituted.
# It fails unless the body is some assignments to names, and then a result.
inlined_body <- function(called, call, open) {
  home <- environment(called)
  meanings <- as.list(match.call(called, call))[-1]
  defaults <- formals(called)
  stopifnot(!"..." %in% names(defaults))
  for (name in without(names(defaults), names(meanings))) {
    stopifnot(!any(all.vars(defaults[[name]]) %in% without(names(defaults), names(meanings))))
    meanings[name] <- list(inlined(defaults[[name]], meanings, home, open))
  }
  is_call_of <- function(code, names) is.call(code) && callee(code) %in% names
  lines <- if (is_call_of(body(called), "{")) as.list(body(called))[-1] else list(body(called))
  for (line in head(lines, -1)) {
    stopifnot(is_call_of(line, c("<-", "=")), is.name(line[[2]]))
    meanings[as.character(line[[2]])] <- list(inlined(line[[3]], meanings, home, open))
  }
  result <- lines[[length(lines)]]
  result <- inlined(if (is_call_of(result, "return")) result[[2]] else result, meanings, home, open)
  stopifnot(!any(c("if", "return") %in% all.names(result)))
  result
}

# The `code`, in which some columns are replaced by the code that they are `set` to.
with_columns_set <- function(code, set) {
  if (is.call(code)) {
    # What follows `$` is no column.
    places <- switch(callee(code), "$" = 2, "::" = NULL, seq_along(code)[-1])
    return(replace(code, places, lapply(as.list(code)[places], with_columns_set, set)))
  }
  if (is.name(code)) set[[as.character(code)]] %||% code else code
}
