# The background: known rates that are added to intensities, each as a move of its own.

# Reads `background`. Returns a list with an entry for each transition that has one: its number,
# `transition`, with the `formula` and its `variables`. NULL if there are none.
read_background <- function(given, process, data, duration) {
  if (is.null(given)) {
    return(NULL)
  }
  formulas <- by_move(check_by_move(given, "background"), process, "background")
  with_background <- which(lengths(formulas) > 0)
  sides <- map_distinct(formulas[with_background], detach_known, data)
  if (any(duration %in% unlist(lapply(sides, `[[`, "variables")))) {
    abort("formula", "A `background` cannot depend on the duration, `%s`.", duration)
  }
  if (!is.list(given)) {
    inform_of_immortal_states(process, with_background)
  }
  Map(c, sides, transition = with_background)
}

# As `detach_formula()`, for arithmetic and not terms.
detach_known <- function(formula, data) {
  side <- detach_formula(
    replace(formula, 2, list(call("identity", formula[[2]]))),
    data,
    "background"
  )
  side$formula[[2]] <- side$formula[[2]][[2]]
  # A saved fit keeps only the functions that are called by name.
  heads <- Filter(is.call, lapply(calls_in(formula[[2]]), `[[`, 1))
  if (any(vapply(heads, callee, "") != "::")) {
    abort("formula", "Give each function in a `background` a name, as in us <- life_table(...).")
  }
  side
}

inform_of_immortal_states <- function(process, given) {
  spared <- without(process$transitions$from, process$transitions$from[given])
  if (length(spared) > 0) {
    inform(
      "background",
      c(
        "There is no move into death from state %s, so the `background` does not act there. To ",
        "let it act alone, add that transition with the formula `~ 0`."
      ),
      listing(process$states[unique(spared)])
    )
  }
}

# Checks an argument that is one formula, or a list of them named by transition.
check_by_move <- function(given, argument) {
  if (!is.list(given) && is.null(names(given))) {
    return(check_one_sided(given, ticked(argument)))
  }
  if (!has_unique_names(given)) {
    abort("argument", "A list for `%s` must be named by transition, such as \"1->2\".", argument)
  }
  lapply(given, check_one_sided, paste("Each entry of", ticked(argument)))
}

# A list with a formula or NULL for each move. A name stands for the estimated move, unless it says
# otherwise.
by_move <- function(given, process, argument) {
  formulas <- vector("list", length(moves_of(process)$from))
  if (!is.list(given)) {
    return(replace(formulas, death_moves(process, argument), list(given)))
  }
  for (name in names(given)) {
    places <- move_places(name, process, argument)
    estimated <- places[places <= length(process$transitions$from)]
    places <- if (length(estimated) > 0) estimated else places
    if (any(lengths(formulas[places]) > 0)) {
      abort("argument", "`%s` names %s twice.", argument, quoted(name))
    }
    formulas[places] <- given[name]
  }
  formulas
}

# The transitions into death, to which an unnamed formula applies. If no death is timed, a lone
# absorbing state is death. A rate must not count twice in one state.
death_moves <- function(process, argument) {
  dead <- if (length(process$death) > 0) process$death else process$absorbing
  moves <- which(process$transitions$to %in% dead)
  is_twice <- anyDuplicated(process$transitions$from[moves]) > 0 && argument != "multiply"
  if (length(moves) == 0 || is_twice || length(process$death) == 0 && length(dead) > 1) {
    abort(
      "argument",
      "It is not clear which moves into death `%s` is for. Name them, as in list(%s = ~ ...).",
      argument,
      quoted(process$transitions$name[c(moves, 1)[1]])
    )
  }
  moves
}

# A list with the `new_known()` of each background rate.
background_rates <- function(model) {
  sides <- lapply(model$process$background, `[`, c("formula", "variables"))
  map_distinct(sides, formula_known, model, "The `background`", "rate")
}

background_lines <- function(model) {
  formulas <- vapply(
    model$process$background,
    function(side) deparse1(without_dated_years(side$formula)),
    ""
  )
  names <- model$process$transitions$name[known_transitions(model$process)]
  vapply(unique(formulas), USE.NAMES = FALSE, FUN.VALUE = "", function(formula) {
    paste0("Background rate of ", listing(names[formulas == formula]), ": ", formula)
  })
}

# Checks the unit of any life table in a block's terms. An intensity's offsets give a rate together.
check_tables_in_terms <- function(block, history) {
  codes <- block_recipes(block)
  home <- environment(block$terms)
  may_look_up <- function(call) {
    called <- called_function(call, home)
    is_life_table(called) || is_user_function(called)
  }
  offsets <- attr(block$terms, "offset")
  for (j in which(vapply(codes, function(code) any(vapply(calls_in(code), may_look_up, NA)), NA))) {
    is_offset <- j %in% offsets
    code <- if (is_offset) Reduce(function(a, b) call("+", a, b), codes[offsets]) else codes[[j]]
    after <- function(wait) {
      frame <- rename_columns(history$frame, block$aliases)
      clocks <- c(names(frame)[1], block$duration)
      frame[clocks] <- frame[clocks] + wait
      values <- eval(code, c(frame, block$latent$typical), home)
      if (is_offset || callee(code) == "log") exp(values) else values
    }
    term <- restore_names(names(codes)[j], block$aliases)
    is_rate <- is_offset && block$submodel == "intensity"
    check_table_units(
      after,
      paste("The term", ticked(term)),
      is_rate,
      code,
      names(history$frame)[1]
    )
  }
}
