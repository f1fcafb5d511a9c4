# The diagram of states and transitions, with the counts of observed pairs.

plot_states <- function(model, settings) {
  process <- model$process
  states <- seq_along(process$states)
  from <- c(process$transitions$from, states)
  to <- c(process$transitions$to, states)
  counts <- as.integer(model$totals$pairs$count[cbind(from, to)])
  places <- state_places(process)
  omitted <- sum(model$totals$pairs$count) - sum(counts)
  margins <- graphics::par(
    mar = c(if (omitted > 0) 1.6 else 0.5, 0.5, if (is.null(settings$main)) 0.5 else 2.5, 0.5)
  )
  on.exit(graphics::par(margins))
  reach <- 0.45 / max(length(states) - length(process$absorbing) - 1, 1.5)
  open_facet(
    c(-reach, 1 + reach),
    c(-0.25, max(places[, 2]) + 0.25),
    list(axes = FALSE, xlab = "", ylab = ""),
    settings
  )

  if (omitted > 0) {
    note <- fit_text(
      describe_omitted(omitted, sum(counts)),
      graphics::par("pin")[1],
      graphics::par("mai")[1],
      0.85
    )
    graphics::mtext(note$text, 1, 0.4, cex = note$cex * graphics::par("cex"), col = "grey30")
  }
  # The boxes may fill three fifths of the distance between them.
  gaps <- diff(sort(unique(places[places[, 2] > 0 | length(process$absorbing) == 0, 1])))
  room <- 0.6 * min(gaps, 1 / length(process$absorbing), 1) / graphics::xinch(1)
  fitted <- fit_text(
    c(state_titles(process$states), paste(max(counts), "stayed")),
    room,
    graphics::par("pin")[2] / 6
  )
  stayed <- paste0("\n", counts[from == to], " stayed")
  text <- paste0(fitted$text[states], ifelse(states %in% process$absorbing, "", stayed))
  size <- graphics::par(cex = graphics::par("cex") * fitted$cex)
  on.exit(graphics::par(size), add = TRUE, after = FALSE)
  half <- c(max(graphics::strwidth(text)), max(graphics::strheight(text))) /
    2 +
    graphics::xyinch(0.07 * graphics::par("cex"))
  for (k in which(from != to)) {
    two_way <- any(from == to[k] & to == from[k])
    draw_move(places[from[k], ], places[to[k], ], half, counts[k], two_way)
  }
  colours <- line_styles(length(states), settings)$col
  graphics::rect(
    places[, 1] - half[1],
    places[, 2] - half[2],
    places[, 1] + half[1],
    places[, 2] + half[2],
    col = grDevices::adjustcolor(colours, 0.25),
    border = colours,
    lwd = settings$lwd %||% 2
  )
  graphics::text(places, text)
  label <- function(at) factor(process$states[at], process$states)
  as_frame(list(from = label(from), to = label(to), count = counts))
}

describe_omitted <- function(omitted, shown) {
  paste(
    "Not shown:",
    format(omitted, big.mark = ","),
    "of",
    counted(omitted + shown, "pair"),
    "of rows, with a censored state or no direct move."
  )
}

# Living states go along the top, and absorbing ones below. If a move skips a living state, the
# top row is arched so that its arrow has room.
state_places <- function(process) {
  living <- setdiff(seq_along(process$states), process$absorbing)
  places <- matrix(0, length(process$states), 2)
  places[living, 1] <- if (length(living) == 1) 0.5 else seq(0, 1, length.out = length(living))
  skips <- abs(match(process$transitions$from, living) - match(process$transitions$to, living)) > 1
  arch <- any(skips, na.rm = TRUE) * sin(pi * places[living, 1])
  places[living, 2] <- (length(process$absorbing) > 0) + arch
  places[process$absorbing, 1] <- (seq_along(process$absorbing) - 0.5) / length(process$absorbing)
  places
}

# An arrow between the edges of two boxes whose half sizes are `half`.
draw_move <- function(start, end, half, count, two_way) {
  inch <- graphics::xyinch(1)
  direction <- (end - start) / inch
  aside <- c(-direction[2], direction[1]) / sqrt(sum(direction^2)) * inch
  shift <- two_way * 0.06 * aside
  inside <- min((half + 0.04 * inch) / abs(end - start), 0.45)
  tail <- start + inside * (end - start) + shift
  tip <- end - inside * (end - start) + shift
  graphics::arrows(
    tail[1],
    tail[2],
    tip[1],
    tip[2],
    length = 0.09,
    angle = 22,
    lwd = 1.5,
    col = "grey25"
  )
  at <- tail + (if (two_way) 0.5 else 0.4) * (tip - tail) + two_way * 0.13 * aside
  room <- c(graphics::strwidth(count), graphics::strheight(count)) / 2 + 0.04 * inch
  if (!two_way) {
    graphics::rect(
      at[1] - room[1],
      at[2] - room[2],
      at[1] + room[1],
      at[2] + room[2],
      col = "white",
      border = NA
    )
  }
  graphics::text(at[1], at[2], count)
}
