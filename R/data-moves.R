# Moves: the transitions, and then a second move for each that has a known background rate.

known_transitions <- function(process) vapply(process$background, `[[`, 1L, "transition")

background_variables <- function(process) unlist(lapply(process$background, `[[`, "variables"))

# The `from`, `to` and `transition` of each move.
moves_of <- function(process) {
  transition <- c(seq_along(process$transitions$from), known_transitions(process))
  list(
    from = process$transitions$from[transition],
    to = process$transitions$to[transition],
    transition = transition
  )
}

# The state that each transition leaves, and then that of each rate of visits. Their predictors
# are the first of a model.
rated_states <- function(process) c(process$transitions$from, process$visits$states)

# The moves as a likelihood sees them. A visit is one more, to a state beyond the last, and has no
# `transition`.
likelihood_moves <- function(process) {
  states <- process$visits$states
  visits <- list(states, 0L * states + length(process$states) + 1L, NA * states)
  Map(append, moves_of(process), visits, length(process$transitions$from))
}

# The moves as a simulated path sees them. A visit is one more, from a state to itself.
path_moves <- function(process) {
  lapply(moves_of(process)[c("from", "to")], c, process$visits$states)
}

move_causes <- c("excess", "background")

is_move_name <- function(names, process) {
  names <- as.character(names)
  !state_keys(names) %in% process$keys & (grepl("->", as_arrows(names)) | names %in% move_causes)
}

# The moves that a `name` stands for: "1->3", "1->3:excess", or a cause alone, such as "background".
move_places <- function(name, process, argument) {
  moves <- moves_of(process)
  is_known <- seq_along(moves$from) > length(process$transitions$from)
  causes <- ifelse(moves$to %in% moves$to[is_known], move_causes[1 + is_known], NA)
  names <- process$transitions$name[moves$transition]
  labels <- cbind(names, causes, ifelse(is.na(causes), NA, paste0(names, ":", causes)))
  places <- which(rowSums(labels == plain_arrows(name), na.rm = TRUE) > 0)
  if (length(places) == 0) {
    abort(
      "argument",
      "`%s` names %s, which is no move of the model. Those are %s.",
      argument,
      quoted(name),
      listing(quoted(without(unique(c(labels)), NA)), 12)
    )
  }
  places
}
