# Says when a latent variable and a clock would explain the same pattern.

warn_of_confounding <- function(model) {
  for (name in if (is.null(model$columns$group)) latent_columns(model)) {
    for (clock in confounded_clock(model, name)) {
      warn(
        "latent",
        c(
          "The data can hardly tell `%1$s` from %2$s: no subject makes these moves twice, and ",
          "either can make an intensity fall. What is said of `%1$s` rests on the form of the ",
          "model. Trust the marginal predictions more, or simplify one of the two."
        ),
        name,
        clock
      )
    }
  }
}

# Words for the effect of a clock that is confounded with the latent variable `name`, or NULL. Moves
# that can be repeated tell the two apart, and so does any other use of the variable. Stays in two
# states tell it from a duration, but hardly from a smooth of time in each.
confounded_clock <- function(model, name) {
  process <- model$process
  blocks <- blocks_of(model)
  users <- which(vapply(blocks, function(block) name %in% names(block$latent$uses), NA))
  states <- unique(process$transitions$from[users])
  if (anyNA(states) || any(is_revisited(process)[states])) {
    return(NULL)
  }
  all_have <- function(test) {
    all(vapply(blocks[users], function(block) any(test(block$columns)), NA))
  }
  is_entered <- states[1] %in% process$transitions$to
  if (
    length(states) == 1 &&
      all_have(function(columns) columns$on_duration & (is_entered | columns$kind == "smooth"))
  ) {
    paste("the effect of", ticked(model$duration$name))
  } else if (all_have(function(columns) columns$kind == "smooth" & uses_time(columns))) {
    paste(
      "the smooth of",
      paste(ticked(c(model$columns$time, names(model$speeds))), collapse = " or ")
    )
  }
}
