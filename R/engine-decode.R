# What a history says of its subjects' states and latent values.

# As `new_cases()`, with the `subject` (counted from 1) of each, and its `chance` given
# the history. They are in order of subject, and those of one unit have the same `case`.
subject_cases <- function(object, history, step = lattice_rule$step) {
  problem <- new_problem(object$model, object$control, history = history)
  input <- engine_model(problem, conditions = FALSE)
  input$latent$step <- min(step, lattice_rule$step)
  found <- from_rust(rust_cases(input, object$working$coordinates, problem$control))
  units <- latent_units(history)
  of_subject <- split(seq_along(found$subject), units[found$subject])[units]
  own <- unlist(of_subject, use.names = FALSE)
  latent <- object$model$process$latent
  normals <- t(matrix(found$values, most_latent$normals))[own, seq_along(latent$normals)]
  subject <- rep(seq_along(units), lengths(of_subject))
  chance <- found$chance[own] / c(rowsum(found$chance[own], subject))[subject]
  c(
    new_cases(latent, found$class[own], normals),
    list(subject = subject, case = own, chance = chance)
  )
}

take_cases <- function(cases, wanted) {
  lapply(cases, function(own) if (is.matrix(own)) own[wanted, , drop = FALSE] else own[wanted])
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

# One with a subject for each of the `cases`, whose frame has its values.
case_history <- function(model, history, cases) {
  copies <- copied_history(history, cases$subject)
  values <- take_rows(case_frame(model$process$latent, cases), copies$subject)
  replace(copies, "frame", list(in_case(copies$frame, values)))
}

# The history with one value of the latent variables for each subject: the likeliest, or else such
# that together they are spread as their posteriors are.
imputed_history <- function(
  object,
  history,
  is_likeliest = TRUE,
  cases = subject_cases(object, history)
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
  values <- case_frame(object$model$process$latent, take_cases(cases, chosen))
  history$frame <- in_case(history$frame, take_rows(values, cumsum(is_first(history))))
  history
}

# The rows of cases that are held at once.
case_rows <- 2e5

# `work(history)` gives a matrix with a row for each of its own, and the latent values given. This
# averages it over their posterior.
over_cases <- function(object, history, work, cases = subject_cases(object, history)) {
  if (!is_mixed(object$model, history)) {
    return(work(history))
  }
  sizes <- tabulate(cumsum(is_first(history))) * tabulate(cases$subject)
  batches <- split(
    seq_along(cases$subject),
    (cumsum(as.numeric(sizes)) %/% case_rows)[cases$subject]
  )
  unname(do.call(
    rbind,
    lapply(batches, function(wanted) {
      copies <- case_history(object$model, history, take_cases(cases, wanted))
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
  cases <- subject_cases(object, history)
  chances <- function(own) decode_given(object, own)$probabilities
  list(
    probabilities = over_cases(object, history, chances, cases),
    path = decode_given(object, imputed_history(object, history, TRUE, cases))$path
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
# doubt, a copy of its subject is decoded for each answer: all of them, or an even sample of so
# many.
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
    rows <- spread_rows(doubtful, ceiling(case_rows / mean(tabulate(subject)[subject[doubtful]])))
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

# A chance that is so near to 0 or 1 changes no count.
sure_within <- 1e-6
