# The latent variables, as the printed fit and the summary give them.

describe_latent <- function(model) {
  latent <- model$process$latent
  unit <- model$columns$group %||% "subject"
  classes <- class_names(latent)
  c(
    paste0(latent$normals, " is latent: standard normal, for each ", unit, ".", recycle0 = TRUE),
    paste0(
      classes,
      " is latent, with ",
      lengths(latent$factors[classes]),
      " classes.",
      recycle0 = TRUE
    ),
    if (length(latent$shut) > 0) {
      paste0(
        "Stayers never make these moves: ",
        listing(model$process$transitions$name[latent$shut]),
        "."
      )
    }
  )
}

describe_origin <- function(model) {
  origin <- model$process$origin
  time <- model$columns$origin %||% show_times(origin$time, model$clock)
  state <- model$process$states[origin$state]
  paste0(
    "Everyone was in state ",
    state,
    " at ",
    model$columns$time,
    " = ",
    time,
    ", and survived to entry."
  )
}

# The `spread` that each normal variable gives each predictor, and the `shares` of the classes.
latent_summary <- function(object, type) {
  latent <- object$model$process$latent
  root <- covariance_root(object, type)
  reach <- stats::qt(0.975, cluster_df(object))
  list(
    spread = do.call(rbind, lapply(latent$normals, latent_spread, object, root, reach)),
    shares = do.call(rbind, lapply(names(latent$factors), latent_shares, object, root, reach))
  )
}

# The log of the median hazard ratio, in standard deviations of a normal effect. That is the median
# ratio of the higher to the lower of two random subjects.
median_gap <- sqrt(2) * stats::qnorm(0.75)

latent_spread <- function(name, object, root, reach) {
  model <- object$model
  rows <- lapply(loaded_predictors(model, name), function(predictor) {
    effect <- mean_effect(object, predictor, name, root)
    sd <- pmax(abs(effect[1]) + c(0, -1, 1) * reach * effect[2], 0)
    ratio <- if (has_ratios(predictor, model)) exp(median_gap * sd[1]) else NA
    data.frame(
      variable = name,
      of = predictor$name,
      sd = sd[1],
      lower = sd[2],
      upper = sd[3],
      median.ratio = ratio
    )
  })
  do.call(rbind, rows)
}

# The share of each class of the latent factor `name`, with delta-method limits on the logit scale.
# It is averaged over the subjects, or over the outline if they stayed on workers.
latent_shares <- function(name, object, root, reach) {
  model <- object$model
  history <- model$history
  rows <- if (has_rows(model)) which(is_first(history)) else seq_len(nrow(model$outline$frame))
  weights <- proportions(history$weight[rows] %||% rep(1, length(rows)))
  chances <- level_chances(model, name, take_rows(outline_of(model)$frame, rows))
  stepped <- chances(stepped_coefficients(coef(object), root))
  logits <- stats::qlogis(do.call(rbind, lapply(stepped, function(by_row) weights %*% by_row)))
  errors <- reach * row_norms(slopes_of(logits))
  levels <- model$process$latent$factors[[name]]
  data.frame(
    class = if (is.factor(levels)) paste(name, levels) else c("movers", "stayers"),
    lapply(list(share = 0, lower = -errors, upper = errors), function(shift) {
      stats::plogis(logits[, 1] + shift)
    })
  )
}

print_latent_summary <- function(latent, digits) {
  show <- function(table, heading) {
    if (!is.null(table)) {
      cat("\n", heading, ", with 95% intervals:\n", sep = "")
      table <- Filter(function(column) !all(is.na(column)), table)
      print(replace(format(table, digits = digits), is.na(table), ""), row.names = FALSE)
    }
  }
  show(latent$spread, "Standard deviations between subjects")
  if (!all(is.na(latent$spread$median.ratio))) {
    print_sentence(
      "Of two subjects with equal covariates, the higher is typically median.ratio times the lower."
    )
  }
  show(latent$shares, "Shares of the subjects")
  print_sentence(paste(
    "Hazard ratios are conditional: they compare subjects with the same latent values. predict()",
    "averages over those."
  ))
}

# The coefficients of a term that is the only effect of its latent variable. Without it the variable
# is gone, and a Wald test does not hold there.
boundary_coefficients <- function(model) {
  latent <- model$process$latent
  unlist(lapply(labelled_names(latent), function(name) {
    terms <- lapply(loaded_predictors(model, name), function(predictor) {
      model$blocks[[predictor$block]]$columns$term[loaded_columns(model, predictor, name)]
    })
    if (max(effect_ranks(model, name)) == 1 && length(unique(unlist(terms))) == 1) {
      loaded_coefficients(model, name)
    }
  }))
}

# Whether the `large` fit has one more latent variable than the `small`, with one coefficient. Its
# likelihood ratio is then zero half the time. Any other difference in their
# latent variables has no such test.
is_boundary_test <- function(small, large) {
  kinds <- lapply(list(small, large), function(fit) {
    latent <- fit$model$process$latent
    c(
      rep(paste("normal", fit$model$columns$group), length(latent$normals)),
      paste("classes", lengths(latent$factors[class_names(latent)]), recycle0 = TRUE),
      if (length(latent$shut) > 0) paste("stayers", toString(sort(latent$shut)))
    ) |>
      make.unique()
  })
  if (setequal(kinds[[1]], kinds[[2]])) {
    return(FALSE)
  }
  added <- without(kinds[[2]], kinds[[1]])
  is_simple <- all(
    kinds[[1]] %in% kinds[[2]],
    length(added) == 1,
    !startsWith(added, "classes"),
    length(without(names(coef(large)), names(coef(small)))) == 1,
    length(coef(large)) == length(coef(small)) + 1
  )
  if (!is_simple || is_robust(large)) {
    abort(
      "argument",
      c(
        "These fits differ in their latent variables, so the likelihood ratio is not chi-squared. ",
        "anova() can test one normal variable with one shared coefficient, or one share of ",
        "stayers, without weights or clusters. Otherwise compare AIC() or cross_validate()."
      )
    )
  }
  TRUE
}
