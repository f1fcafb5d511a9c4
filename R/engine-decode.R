# What a history says of its subjects' states and latent values.

# The posterior over the latent nodes. As `new_latent_nodes()`, with the `subject` (counted from 1)
# of each node, and its `chance` given the history. They are in order of subject. The field `case`
# numbers the nodes, and the subjects of one latent cluster share those numbers.
posterior_nodes <- function(object, history, step = Inf) {
  problem <- new_problem(object$model, object$control, history = history)
  input <- engine_model(problem, conditions = FALSE, latent_step = step)
  posterior <- from_rust(rust_cases(input, object$working$coordinates, problem$control))
  clusters <- latent_clusters(history)
  of_subject <- split(seq_along(posterior$subject), clusters[posterior$subject])[clusters]
  rows <- unlist(of_subject, use.names = FALSE)
  latent <- object$model$process$latent
  normals <- t(matrix(posterior$values, most_latent$normals))[rows, seq_along(latent$normals)]
  subject <- rep(seq_along(clusters), lengths(of_subject))
  chance <- posterior$chance[rows] / c(rowsum(posterior$chance[rows], subject))[subject]
  c(
    new_latent_nodes(latent, posterior$class[rows], normals),
    list(subject = subject, case = rows, chance = chance)
  )
}

take_nodes <- function(nodes, wanted) {
  lapply(nodes, function(field) {
    if (is.matrix(field)) field[wanted, , drop = FALSE] else field[wanted]
  })
}

# A history with a copy of each of the `subjects`, counted from 1. Each row has a `source`.
copied_history <- function(history, subjects) {
  first <- which(is_first(history))
  counts <- (which(is_last(history)) - first + 1L)[subjects]
  source <- sequence(counts, first[subjects])
  rows <- rows_at(history, source)
  rows$subject <- rep(seq_along(counts), counts)
  id <- history$id[history$subject[first[subjects]]]
  c(with_rows(history, rows, id = id), list(source = source))
}

# A history with a copy of a subject for each of the latent `nodes`, whose frame has that node's
# values.
history_at_nodes <- function(model, history, nodes) {
  copies <- copied_history(history, nodes$subject)
  values <- take_rows(latent_node_frame(model$process$latent, nodes), copies$subject)
  replace(copies, "frame", list(at_latent_nodes(copies$frame, values)))
}

# The history with one value of the latent variables for each subject: the likeliest, or else such
# that together they are spread as their posteriors are.
imputed_history <- function(
  object,
  history,
  is_likeliest = TRUE,
  cases = posterior_nodes(object, history)
) {
  if (!is_mixed(object$model, history)) {
    return(history)
  }
  chosen <- if (is_likeliest) {
    order(cases$subject, -cases$chance)[is_first(cases)]
  } else {
    subjects <- unique(cases$subject)
    findInterval(subjects - 1 + golden_shares(subjects), cumsum(cases$chance)) + 1
  }
  values <- latent_node_frame(object$model$process$latent, take_nodes(cases, chosen))
  history$frame <- at_latent_nodes(history$frame, take_rows(values, cumsum(is_first(history))))
  history
}

# About the most rows that are held at once, when subjects are copied for each latent node or state.
latent_batch_rows <- 2e5

# The posterior mean, over the latent nodes, of `work(history)`. That is given a history with the
# latent values in its frame, and returns a matrix with a row for each of its rows.
over_latent_nodes <- function(object, history, work, cases = posterior_nodes(object, history)) {
  if (!is_mixed(object$model, history)) {
    return(work(history))
  }
  sizes <- tabulate(cumsum(is_first(history))) * tabulate(cases$subject)
  batches <- split(
    seq_along(cases$subject),
    (cumsum(as.numeric(sizes)) %/% latent_batch_rows)[cases$subject]
  )
  unname(do.call(
    rbind,
    lapply(batches, function(wanted) {
      copies <- history_at_nodes(object$model, history, take_nodes(cases, wanted))
      rowsum(work(copies) * cases$chance[wanted][copies$subject], copies$source)
    })
  ))
}

# The `probabilities` by row and state, and the most likely `path`, which is that at the likeliest
# latent values.
decode_history <- function(object, history) {
  local_progress("Working")
  if (!is_mixed(object$model, history)) {
    return(decode_given(object, history))
  }
  nodes <- posterior_nodes(object, history)
  chances <- function(copies) decode_given(object, copies)$probabilities
  list(
    probabilities = over_latent_nodes(object, history, chances, nodes),
    path = decode_given(object, imputed_history(object, history, TRUE, nodes))$path
  )
}

decode_given <- function(object, history) {
  problem <- new_problem(object$model, object$control, history = history)
  input <- engine_model(problem, conditions = FALSE)
  decoded <- from_rust(rust_decode(input, object$working$coordinates, problem$control))
  chances <- matrix(decoded$probabilities, nrow = length(decoded$path), byrow = TRUE)
  # Visits add a state, which nobody is in.
  states <- seq_along(object$model$process$states)
  replace(decoded, "probabilities", list(chances[, states, drop = FALSE]))
}

# The expected numbers of pairs of consecutive rows, by their true states. Where a row's state is in
# doubt, a copy of its subject is decoded for each answer. If those copies would exceed
# `latent_batch_rows`, an even sample of them is used.
expected_pairs <- function(object) {
  history <- imputed_history(object, rows_of(object$model), FALSE)
  chances <- decode_given(object, history)$probabilities
  starts <- which(!is_last(history) & !is_before(history))
  now <- chances[starts, , drop = FALSE]
  is_sure <- now > 1 - sure_within
  pairs <- crossprod(is_sure + 0, chances[starts + 1, , drop = FALSE])
  subject <- cumsum(is_first(history))
  for (state in which(colSums(now > sure_within & !is_sure) > 0)) {
    doubtful <- starts[now[, state] > sure_within & !is_sure[, state]]
    rows <- spread_rows(
      doubtful,
      ceiling(latent_batch_rows / mean(tabulate(subject)[subject[doubtful]]))
    )
    copies <- copied_history(history, subject[rows])
    at <- which(copies$source == rows[copies$subject])
    copies$recorded[at] <- state
    copies$noisy[at] <- FALSE
    after <- decode_given(object, copies)$probabilities[at + 1, , drop = FALSE]
    shares <- proportions(colSums(after * chances[rows, state]))
    pairs[state, ] <- pairs[state, ] + sum(chances[doubtful, state]) * shares
  }
  pairs
}

# The distance from 0 or 1 within which a chance counts as certain, as it changes no count.
sure_within <- 1e-6
