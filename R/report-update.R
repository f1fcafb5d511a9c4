#' Refit a model with changes
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param formula. A formula such as `. ~ . + sex`, which changes every transition; a list of such
#'   formulas named by transition, which changes only those; or a whole new formula list. A term
#'   that no transition keeps takes its `constraint` and `prior` with it.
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
  call <- check_fit(object, fitted = FALSE)$call
  changes <- match.call(expand.dots = FALSE)$...
  caller <- parent.frame()
  if (length(changes) > 0 && !has_unique_names(changes)) {
    abort("argument", "Name each argument that update() should change.")
  }
  call$formula <- object$formula
  if (!missing(formula.)) {
    change <- if (is_string(formula.)) stats::as.formula(formula., caller) else formula.
    call$formula <- updated_formulas(object, change)
    call <- without_lost_terms(call, check_fit(object, FALSE), user_frame(caller), names(changes))
  }
  if (!is.null(call$transitions) || !is.null(changes$transitions)) {
    call <- with_one_formula(call, "transitions" %in% names(changes))
  }
  if (isTRUE(object$is.refit) && !"data" %in% names(changes)) {
    call$data <- resampled_data(object$model, call_data(object, caller))
  }
  for (name in names(changes)) {
    call[name] <- changes[name]
  }
  if (check_flag(evaluate, "evaluate")) eval(call, caller) else call
}

# The `frame` from which a method was called, or if that is step()'s, the one that called that.
user_frame <- function(frame) {
  while (identical(topenv(frame), asNamespace("stats"))) {
    frame <- sys.frame(sys.parents()[Position(function(own) identical(own, frame), sys.frames())])
  }
  frame
}

# The `call` of a fit, without the settings of terms that its formulas no longer have.
without_lost_terms <- function(call, object, caller, changed) {
  names_in <- function(formulas) {
    vapply(unlist(lapply(Filter(is_formula, c(formulas)), formula_labels)), term_name, "")
  }
  lost <- setdiff(names_in(object$formula), names_in(call$formula))
  columns <- unlist(lapply(forecast_blocks(object$model), function(block) {
    block$columns$name[block$columns$term %in% lost]
  }))
  keys <- c(lost, columns, outer(object$model$process$transitions$name, columns, paste, sep = ":"))
  for (name in without(if (length(lost) > 0) c("constraint", "prior"), changed)) {
    given <- eval(call[[name]], caller)
    is_lost <- squeeze(names(given)) %in% squeeze(keys)
    if (any(is_lost)) {
      call[[name]] <- if (!all(is_lost)) {
        given[!is_lost]
      } else if (name == "prior") {
        "weak"
      }
    }
  }
  call
}

# A term's name in tables, which for a smooth leaves out its settings.
term_name <- function(label) {
  code <- str2lang(label)
  if (!is.call(code) || !callee(code) %in% smooth_makers) {
    return(gsub("`", "", label, fixed = TRUE))
  }
  parts <- vapply(smooth_arguments(code), deparse1, "", backtick = FALSE)
  is_by <- seq_along(parts) %in% match("by", names(parts))
  paste(
    c(paste0(callee(code), "(", paste(parts[!is_by], collapse = ","), ")"), parts[is_by]),
    collapse = ":"
  )
}

# The fit with a `change` of formula, to the same `rows` if they are given. It says nothing, unless
# it did not converge.
refit_with <- function(
  object,
  change,
  caller,
  rows = if (has_rows(object$model)) model.frame(object)
) {
  call <- object$call
  call$formula <- updated_formulas(object, change)
  call <- without_lost_terms(call, object, caller, NULL)
  call[intersect(c("transitions", "params.0", "sp.0"), names(call))] <- NULL
  call$data <- rows %||% call$data
  fit <- with_context(
    suppressMessages(suppressWarnings(eval(call, caller), classes = "splinemsm_warning")),
    "argument",
    "The fit's call cannot be run again from here"
  )
  if (!fit$converged) {
    warn("refit", "The fit with %s did not converge.", ticked(deparse1(c(change)[[1]])))
  }
  fit
}

# The rows of a bootstrap's refit, with every column of the data that its call names.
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

# A list of formulas names its own transitions. New ones need the formula that all of these share.
with_one_formula <- function(call, changes_transitions) {
  formulas <- if (is.list(call$formula)) Filter(is_formula, call$formula)
  if (changes_transitions && length(unique(lapply(formulas, deparse1))) == 1) {
    call$formula <- formulas[[1]]
  }
  call$transitions <- NULL
  call
}

updated_formulas <- function(object, change) {
  transitions <- object$model$process$transitions
  if (is_formula(change)) {
    change <- setNames(rep(list(change), length(transitions$name)), transitions$name)
  }
  has_dot <- function(entry) is_formula(entry) && (length(entry) == 2 || "." %in% all.vars(entry))
  if (!is.list(change) || !any(vapply(change, has_dot, NA))) {
    return(change)
  }
  changed <- match(plain_arrows(names(change)), transitions$name)
  if (length(changed) == 0 || anyNA(changed) || !all(vapply(change, is_formula, NA))) {
    abort(
      "formula",
      "A list of changes must hold formulas named by transition: %s.",
      listing(transitions$name)
    )
  }
  formulas <- object$formula
  places <- which(vapply(formulas, is_formula, NA))[transitions$listed][changed]
  formulas[places] <- Map(update_formula, formulas[places], change)
  formulas
}

# Only the right sides meet, as update.formula() would treat time there as the response.
update_formula <- function(old, change) {
  right <- stats::update.formula(old[-2], one_sided(change))
  left <- if (length(change) == 3 && !identical(change[[2]], quote(.))) change[[2]] else old[[2]]
  home <- list2env(as.list(environment(old), all.names = TRUE), parent = environment(change))
  stats::as.formula(call("~", left, right[[2]]), home)
}
