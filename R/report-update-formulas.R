# Changes to the formulas of a fit, and to the settings that name their terms.

updated_formulas <- function(object, change) {
  transitions <- object$model$process$transitions
  has_dot <- function(entry) is_formula(entry) && (length(entry) == 2 || "." %in% all.vars(entry))
  if (is_formula(change)) {
    change <- for_each_transition(change, object$model)
  } else if (!is.list(change) || !any(vapply(change, has_dot, NA))) {
    return(change)
  }
  changed <- match(plain_arrows(names(change)), transitions$name)
  is_valid <- length(changed) > 0 && !anyNA(changed) && !anyDuplicated(changed)
  if (!is_valid || !all(vapply(change, is_formula, NA))) {
    abort(
      "formula",
      "A list of changes must hold formulas named by transition, once each: %s.",
      listing(transitions$name)
    )
  }
  formulas <- object$formula
  places <- which(vapply(formulas, is_formula, NA))[transitions$listed][changed]
  formulas[places] <- Map(update_formula, formulas[places], change)
  formulas
}

# The `change` of formula for each transition. One with nothing to estimate takes only a change of
# its time column. A term would turn `~ 0`, which over a background is no excess at all, into a rate
# of one.
for_each_transition <- function(change, model) {
  is_known <- vapply(
    predictors_of(model, "intensity"),
    function(predictor) all(predictor$index == 0),
    NA
  )
  unchanged <- change
  unchanged[[length(change)]] <- quote(.)
  changes <- ifelse(is_known & !all(is_known), list(unchanged), list(change))
  setNames(changes, model$process$transitions$name)
}

# Applies a `change` to the `old` formula. Only the right sides go to update.formula(), which would
# treat the time on the left as a response.
update_formula <- function(old, change) {
  right <- stats::update.formula(old[-2], one_sided(change))
  left <- if (length(change) == 3 && !identical(change[[2]], quote(.))) change[[2]] else old[[2]]
  stats::as.formula(
    call("~", left, right[[2]]),
    merged_environment(old, right, environment(change))
  )
}

# The environment of a `new` formula. The terms that it has from the `old` one keep their constants,
# and the others find theirs at `home`.
merged_environment <- function(old, new, home) {
  parts <- function(formula) as.list(attr(terms(one_sided(formula)), "variables"))[-1]
  is_old <- parts(new) %in% parts(old)
  names_in <- function(code) unique(unlist(lapply(code, all.names)))
  constants <- as.list(environment(old), all.names = TRUE)
  constants <- constants[intersect(names(constants), names_in(parts(new)[is_old]))]
  for (name in intersect(names(Filter(is.atomic, constants)), names_in(parts(new)[!is_old]))) {
    if (!identical(get0(name, home) %||% constants[[name]], constants[[name]])) {
      abort(
        "formula",
        c(
          "`%s` is %s in a term that the fit has, and %s in the new one. Write the new value in ",
          "the formula, or give it another name."
        ),
        name,
        listing(constants[[name]]),
        if (is.atomic(get(name, home))) listing(get(name, home)) else "something else"
      )
    }
  }
  list2env(constants, parent = home)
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
  # A prior is named by a coefficient, after a transition or the label of its group.
  owners <- c(object$model$process$transitions$name, sub(":.*", "", object$model$layout$names))
  keys <- c(lost, columns, outer(unique(owners), columns, paste, sep = ":"))
  for (name in without(if (length(lost) > 0) c("constraint", "borrow", "prior"), changed)) {
    given <- eval(call[[name]], caller)
    is_lost <- term_key(as_arrows(as.character(names(given)))) %in% term_key(keys)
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

# The `call` without its `transitions`, as a list of formulas names its own. If the transitions are
# to change, the list gives way to the one formula that all of them share.
with_one_formula <- function(call, changes_transitions) {
  formulas <- if (is.list(call$formula)) Filter(is_formula, call$formula)
  if (changes_transitions && length(unique(lapply(formulas, deparse1))) == 1) {
    call$formula <- formulas[[1]]
  }
  call$transitions <- NULL
  call
}

# The `call`, with the transitions' names on any grouping that goes by their order, so that it
# outlasts a new order.
with_named_groupings <- function(call, model) {
  transitions <- model$process$transitions
  terms <- term_key(unlist(lapply(forecast_blocks(model), function(block) block$columns$term)))
  for (name in c("constraint", "borrow")[c(is.list(call$constraint), is.list(call$borrow))]) {
    by_place <- vapply(
      call[[name]],
      function(grouping) is.atomic(grouping) && is.null(names(grouping)),
      NA
    ) &
      lengths(call[[name]]) == max(length(transitions$name), 2) &
      term_key(names(call[[name]])) %in% terms
    in_order <- transitions$name[order(transitions$listed)]
    call[[name]][by_place] <- lapply(call[[name]][by_place], setNames, in_order)
  }
  call
}
