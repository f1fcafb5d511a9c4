# The diagram of states and transitions, with the counts of pairs of rows.

plot_states <- function(object, places, settings) {
  model <- object$model
  process <- model$process
  states <- seq_along(process$states)
  cells <- cbind(c(process$transitions$from, states), c(process$transitions$to, states))
  is_hidden <- (has_errors(model) || has_outcomes(model)) && is_fitted(object) && has_rows(model)
  seen <- seen_pairs(model)
  pairs <- if (is_hidden) expected_pairs(object) else seen
  counts <- round(pairs[cells])
  note <- describe_counts(round(sum(pairs) - sum(pairs[cells])), round(sum(pairs)), is_hidden)
  places <- state_places(process, places)
  margins <- graphics::par(
    mar = c(if (nzchar(note)) 1.6 else 0.5, 0.5, if (is.null(settings$main)) 0.5 else 2.5, 0.5)
  )
  on.exit(graphics::par(margins))
  open_facet(0:1, 0:1, list(axes = FALSE), settings)
  note <- fit_text(note, graphics::par("pin")[1], graphics::par("mai")[1], 0.85)
  graphics::mtext(note$text, 1, 0.4, cex = note$cex * graphics::par("cex"), col = "grey30")
  draw_diagram(process, places, format(counts, big.mark = ",", trim = TRUE), settings)
  label <- function(at) factor(process$states[at], process$states)
  as_frame(c(
    list(from = label(cells[, 1]), to = label(cells[, 2])),
    list(count = as.integer(seen[cells])),
    if (is_hidden) list(expected = pairs[cells])
  ))
}

describe_counts <- function(omitted, all, is_hidden) {
  reason <- if (is_hidden) "no direct move" else "a censored state or no direct move"
  left <- sprintf(
    "Not shown: %s of %s of rows,",
    format(omitted, big.mark = ","),
    counted(all, "pair")
  )
  lines <- c(
    if (is_hidden) "Expected counts of true states, given the data.",
    if (omitted > 0) paste0(left, " with ", reason, ".")
  )
  paste(lines, collapse = " ")
}

# Draws a box for each state and an arrow for each transition. `counts` are for each transition, and
# then for staying in each state.
draw_diagram <- function(process, places, counts, settings) {
  page <- graphics::par("pin")
  graphics::par(usr = c(0, page[1], 0, page[2]))
  moves <- process$transitions
  shares <- lapply(1:2, function(j) page_shares(places[, j], places[, 3 - j]))
  centres <- complex(real = shares[[1]]$at * page[1], imaginary = shares[[2]]$at * page[2])
  stayed <- paste(counts[-seq_along(moves$from)], "stayed")
  # The boxes may fill about half of the distance between them.
  fitted <- fit_text(
    c(state_titles(process$states), gsub(" ", "_", stayed)),
    0.5 * shares[[1]]$gap * page[1],
    0.3 * shares[[2]]$gap * page[2]
  )
  is_end <- seq_along(centres) %in% process$absorbing
  text <- paste0(fitted$text[seq_along(centres)], ifelse(is_end, "", paste0("\n", stayed)))
  size <- graphics::par(cex = graphics::par("cex") * fitted$cex)
  on.exit(graphics::par(size))
  half <- half_size(text, 0.07)
  is_two_way <- paste(moves$from, moves$to) %in% paste(moves$to, moves$from)
  paths <- Map(moves$from, moves$to, is_two_way, f = function(from, to, is_paired) {
    arrow_path(from, to, centres, half, page[1] + 1i * page[2], is_paired)
  })
  lapply(paths, draw_arrow)
  colours <- line_styles(length(centres), settings)$col
  draw_boxes(
    centres,
    half,
    text,
    grDevices::adjustcolor(colours, 0.25),
    colours,
    settings$lwd %||% 2
  )
  moved <- counts[seq_along(paths)]
  small <- half_size(moved, 0.025)
  draw_boxes(count_places(paths, centres, half, small), small, moved, "white", NA)
}

# Where `places` lie as shares of one side of the page, and the `gap` that a box has to itself.
page_shares <- function(places, across) {
  gaps <- c(stats::dist(places))
  is_beside <- gaps > 0 & c(stats::dist(across)) <= min(gaps[gaps > 0], Inf) / 2
  gap <- min(gaps[is_beside], max(gaps, 1e-9))
  span <- max(gaps) + 0.8 * gap
  list(at = (places - min(places) + 0.4 * gap) / span, gap = min(gap / span, 0.6))
}

half_size <- function(text, padding) {
  size <- max(graphics::strwidth(text)) + 1i * max(graphics::strheight(text))
  size / 2 + (1 + 1i) * padding * graphics::par("cex")
}

draw_boxes <- function(centres, half, text, fill, border, lwd = 1) {
  low <- centres - half
  high <- centres + half
  graphics::rect(Re(low), Im(low), Re(high), Im(high), col = fill, border = border, lwd = lwd)
  graphics::text(Re(centres), Im(centres), text)
}

draw_arrow <- function(path) {
  tip <- path[length(path)]
  back <- exp(1i * (Arg(path[length(path) - 1] - tip) + c(-0.35, 0.35)))
  graphics::lines(path, lwd = 1.5, col = "grey25")
  graphics::polygon(c(tip, tip + 0.09 * back), col = "grey25", border = NA)
}

# The counts of pairs of rows, passing over those that only mark a change in the covariates.
seen_pairs <- function(model) {
  unseen <- if (has_rows(model)) is_unseen(model$history, model$process)
  if (any(unseen)) {
    pair_sums(entered_history(take_history(model$history, !unseen)))$count
  } else {
    model$totals$pairs$count
  }
}
