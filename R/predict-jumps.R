# A mesh for cohorts has an edge at each jump of each of its profiles, unless that is averaged. Those
# with the same jumps, as from the same birthday, share one.

# Each edge adds cohorts to all the cells that follow. So a group may have only so many jumps beyond
# the most that any one profile has.
spare_jumps <- 8

# A list of groups of the `profiles`, each with its `rows` and their `jumps` up to the `end`.
jump_groups <- function(model, pass, profiles, end) {
  knowns <- distinct_knowns(c(pass$set, unlist(pass$changes, FALSE), pass_values(pass)))
  found <- rbind(
    trigger_breaks(all_triggers(model, NULL), profiles, end, model$duration$name),
    do.call(rbind, lapply(knowns, edged_breaks, profiles, end, pass$set, model))
  )
  found <- affordable_breaks(found, time_margin(model))
  # Rounding must not tell two jumps apart.
  keys <- round(found[, 2] / time_margin(model))
  times <- sort(found[!duplicated(keys), 2])
  rows <- seq_len(nrow(profiles))
  if (length(times) <= spare_jumps) {
    return(list(list(rows = rows, jumps = times)))
  }
  places <- match(keys, round(times / time_margin(model)))
  own <- lapply(unname(split(places, factor(as.integer(found[, 1]), rows))), unique)
  lapply(
    unname(split(rows, packed_sets(own, length(times), max(lengths(own)) + spare_jumps))),
    function(rows) {
      list(rows = rows, jumps = times[sort(unique(unlist(own[rows])))])
    }
  )
}

# Numbers the `sets` of places among so many, so that those with one number have at `most` so many
# places between them.
packed_sets <- function(sets, count, most) {
  numbers <- integer(length(sets))
  owner <- integer(count)
  number <- 1L
  size <- 0
  for (i in order(vapply(sets, min, 1, Inf))) {
    size <- size + sum(owner[sets[[i]]] != number)
    if (size > most) {
      number <- number + 1L
      size <- length(sets[[i]])
    }
    owner[sets[[i]]] <- numbers[i] <- number
  }
  numbers
}
