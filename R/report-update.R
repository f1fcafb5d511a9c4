#' Refit a model with changes
#'
#' A fit keeps the values of its arguments, and `update()` uses those. So it does not matter if a
#' variable has changed since, or if the fit was made in a loop or a function, or was saved.
#'
#' `data` is the exception. As for other models in R, it is looked up again by its name, from where
#' `update()` is called, with a warning if it has changed. The fit's own copy is used if
#' nothing of that name is a data frame, or if the data were a variable of another function.
#' [drop1.splinemsm()] and every other refit always use that copy.
#'
#' A fit that was saved before version 0.6.0 has no values, so its arguments are evaluated again.
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param formula. A formula such as `. ~ . + sex`, which changes every transition that has
#'   something to estimate; a list of such formulas named by transition, which changes just those;
#'   or a whole new formula list. A term that no transition keeps takes its `constraint` and `prior`
#'   with it.
#' @param ... Arguments of the fitting function to add or replace, by name.
#' @param evaluate Logical: `FALSE` returns the new call without running it.
#' @return A fit, or a call.
#' @examples
#' f <- years ~ years
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' update(fit, . ~ . + dage)
#' update(fit, list("1->2" = . ~ . + pdiag), grid = "auto")
#' @export
# nolint start: object_name_linter.
update.splinemsm <- function(object, formula., ..., evaluate = TRUE) {
  # nolint end
  object <- check_fit(object, fitted = FALSE)
  changes <- match.call(expand.dots = FALSE)$...
  if (length(changes) > 0 && !has_unique_names(changes)) {
    abort("argument", "Name each argument that update() should change.")
  }
  caller <- user_frame(parent.frame())
  is_step <- !identical(caller, parent.frame())
  change <- if (!missing(formula.)) formula.
  if (is_string(change)) {
    change <- stats::as.formula(change, caller)
  }
  call <- changed_call(object, change, caller, names(changes))
  # step() evaluates the result, which leaves a fit as it is.
  runs <- check_flag(evaluate, "evaluate") || is_step
  if (!"data" %in% names(changes)) {
    call$data <- data_for_update(object, call, caller, is_step, runs)
  }
  call[names(changes)] <- changes
  if (runs) as_written(run_call(call, caller), object, call, names(changes), caller) else call
}

# The `frame` from which a method was called, or if that is step()'s, the one that called that.
user_frame <- function(frame) {
  while (identical(topenv(frame), asNamespace("stats"))) {
    frame <- sys.frame(sys.parents()[Position(
      function(other) identical(other, frame),
      sys.frames()
    )])
  }
  frame
}

# The fit's call with its values and any `change` of formula. The arguments that are `replaced` are
# left to the caller.
changed_call <- function(object, change, caller, replaced = NULL) {
  call <- settled_call(object)
  call$formula <- if (is.null(change)) object$formula else updated_formulas(object, change)
  call <- without_lost_terms(call, object, caller, replaced)
  if ("transitions" %in% replaced) {
    call <- with_named_groupings(call, object$model)
  }
  if (!is.null(call$transitions) || "transitions" %in% replaced) {
    call <- with_one_formula(call, "transitions" %in% replaced)
  }
  # Workers change no result, so rows that are here do without any that have gone.
  workers <- if (is.name(call$workers)) eval_or_null(call$workers, caller)
  if (has_rows(object$model) && !is_running(workers)) {
    call$workers <- NULL
  }
  call
}

is_running <- function(workers) {
  inherits(workers, "cluster") &&
    isTRUE(tryCatch(all(unlist(parallel::clusterCall(workers, isTRUE, TRUE))), error = isFALSE))
}

# The `fit` that a `call` gave, showing the `object`'s own code for all that is not `replaced`.
as_written <- function(fit, object, call, replaced, caller) {
  settled <- settled_call(object)
  is_same <- function(name) identical(call[[name]], settled[[name]])
  same <- Filter(is_same, intersect(names(fit$settings$code), names(settled)))
  same <- without(c(same, if (!isTRUE(object$is.refit)) intersect("data", names(call))), replaced)
  if (callee(object$call) == callee(fit$call)) {
    fit$call[[1]] <- object$call[[1]]
  }
  fit$call[same] <- as.list(object$call)[same]
  if ("data" %in% same) {
    fit$settings$has_local_data <- object$settings$has_local_data %||%
      is_local(fit$call$data, caller)
  }
  fit$settings$code <- as.list(fit$call)[names(fit$settings$code)]
  fit
}

# The rows that a fit was made from, with the columns that a new `call` needs; or else the code that
# named them.
original_data <- function(object, caller, call) {
  wanted <- unique(unlist(lapply(Filter(is_formula, c(call$formula)), all.vars)))
  if (isTRUE(object$is.refit)) {
    resampled_data(object$model, call_data(object, caller, wanted))
  } else if (is.null(object$data)) {
    object$call$data
  } else {
    call_data(object, caller, wanted)
  }
}

# The `data` for an updated call: the data themselves if the call `runs`, and otherwise their name.
data_for_update <- function(object, call, caller, is_step, runs) {
  if (is_step || is.null(object$data) || isTRUE(object$is.refit)) {
    original_data(object, caller, call)
  } else if (runs) {
    updated_data(object, caller)
  } else {
    call$data
  }
}

# What the name of the fit's data means to the `caller`, if that is data.
updated_data <- function(object, caller) {
  code <- object$call$data
  # A function's own variable is not the caller's, whatever its name.
  is_elsewhere <- isTRUE(object$settings$has_local_data) && !is_local(code, caller)
  data <- if (!is_elsewhere) eval_or_null(code, caller)
  if (!is.data.frame(data) && !is_on_workers(data)) {
    return(object$data)
  }
  if (length(changed_columns(data, object$data, names(object$data))) > 0) {
    warn(
      "update",
      "%s is not as it was for this fit, and is used as it is now. For the fit's own, give %s.",
      ticked(substr(deparse1(code), 1, 40)),
      "`data = fit$data`"
    )
  }
  data
}

# The fit with a `change` of formula, to the same `rows` if they are given, and with any
# `constraint` on a new term. It says nothing, unless it did not converge.
refit_with <- function(
  object,
  change,
  caller,
  rows = if (has_rows(object$model)) model.frame(object),
  constraint = NULL
) {
  call <- changed_call(object, change, caller)
  if (length(unlist(constraint)) > 0) {
    given <- eval(call$constraint, caller)
    # A word covers the new terms too.
    kept <- !term_key(names(given)) %in% term_key(names(constraint))
    call$constraint <- if (is.list(given)) c(given[kept], constraint) else given
  }
  call[intersect(c("params.0", "sp.0"), names(call))] <- NULL
  call$data <- rows %||% original_data(object, caller, call)
  fit <- quiet_call(call, caller)
  if (!fit$converged) {
    warn("refit", "The fit with %s did not converge.", ticked(deparse1(c(change)[[1]])))
  }
  fit
}

# The fit that its refits are compared with. One from before format 8 has only the code of its
# settings, which must still give its terms. If it has weights it is fitted again, as they were not
# divided by their mean.
comparable_fit <- function(object, caller) {
  if (!is.null(object$settings) || !has_rows(object$model)) {
    return(object)
  }
  call <- changed_call(object, NULL, caller)
  fits <- is_weighted(object)
  call[c("data", "fit", "params.0", "sp.0")] <- list(model.frame(object), fits, NULL, NULL)
  again <- quiet_call(call, caller)
  outline <- function(model) {
    terms <- unique(sub("[.][0-9]+$", "", model$layout$names))
    list(terms, as.character(model$prior$given), model$grid$rule)
  }
  if (!identical(outline(again$model), outline(object$model))) {
    abort(
      "argument",
      c(
        "This fit was saved before version 0.6.0, without the values of its arguments, and its ",
        "call now gives another model. Restore the variables that it names, or fit it again."
      )
    )
  }
  if (fits) replace(again, c("call", "settings", "data"), list(object$call, NULL, NULL)) else object
}

# The rows of a bootstrap's refit, with every column of the fit's `data`.
resampled_data <- function(model, data) {
  history <- entered_history(model$history)
  if (!is.data.frame(data) || nrow(data) != history$input_rows) {
    abort(
      "argument",
      c(
        "update() of a resample needs the fit's data, which `statistic` cannot find. Make them ",
        "visible to it, or give `data = model.frame(fit)`."
      )
    )
  }
  data <- as.data.frame(data)[history$row, , drop = FALSE]
  data[model$columns$cluster] <- list(history$cluster)
  data[model$columns$group] <- list(history$group)
  data[model$columns$count] <- list(1)
  replace(data, model$columns$id, list(history$subject))
}
