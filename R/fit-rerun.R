# Runs a changed call of splinemsm() or fmsm().

# Evaluates the `call` with this package's function. The package need not be attached, and the
# caller may have another function of that name.
run_call <- function(call, caller) {
  name <- callee(call)
  if (name %in% c("splinemsm", "fmsm")) {
    call[[1]] <- call("::", quote(splinemsm), as.name(name))
  }
  eval(call, caller)
}

quiet_call <- function(call, caller) {
  with_context(
    suppressMessages(suppressWarnings(run_call(call, caller), classes = "splinemsm_warning")),
    "argument",
    "The model cannot be fitted again"
  )
}
