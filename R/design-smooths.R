# Bases and penalties from mgcv, built as mgcv::gam() builds them.

expected_smooth_width <- function(spec, frame) {
  dimensions <- vapply(spec$margin %||% list(spec), function(part) max(part$bs.dim[1], 1), 1)
  factors <- setdiff(smooth_variables(spec), if (inherits(spec, "mrf.smooth.spec")) spec$term)
  prod(dimensions, pmax(vapply(frame[intersect(factors, names(frame))], nlevels, 1L), 1))
}

# `settings` has the `knots` and `select`.
# `means_of(smooth)` gives the means to centre a basis on, if they are not those over `frame`.
build_smooths <- function(specs, frame, settings, parametric, where, means_of = NULL) {
  if (length(specs) == 0) {
    return(list())
  }
  # Thin plate bases for large data draw their knots at random.
  preserve_seed()
  ids <- vapply(specs, function(spec) as.character(spec$id %||% NA), "")
  build <- function(spec, id) {
    check_smooth_arguments(spec, frame, where)
    linked <- if (is.na(id)) list(spec) else specs[which(ids == id)]
    with_context(
      construct_smooth(spec, linked, frame, settings, means_of),
      "formula",
      paste0(where, ", ", spec$label, " cannot be built"),
      smooth_remedy(spec, frame)
    )
  }
  smooths <- unlist(Map(build, specs, ids), recursive = FALSE)
  if (length(smooths) == 1) {
    return(smooths)
  }
  # Side constraints keep a smooth clear of those nested in it.
  with_context(
    mgcv::gam.side(smooths, parametric, tol = sqrt(.Machine$double.eps)),
    "formula",
    where
  )
}

check_smooth_arguments <- function(spec, frame, where) {
  if (any(vapply(frame[smooth_variables(spec)], NCOL, 1L) > 1)) {
    abort(
      "formula",
      "%s, %s has a matrix as an argument. Give a smooth plain columns.",
      where,
      spec$label
    )
  }
  if (inherits(spec, "re.smooth.spec") && !any(vapply(frame[spec$term], is.factor, NA))) {
    warn(
      "formula",
      c(
        "%s, %s is one shrunken slope, as `%s` is numeric. For a random effect of each group, ",
        "make it a factor."
      ),
      where,
      spec$label,
      spec$term[1]
    )
  }
}

smooth_remedy <- function(spec, frame) {
  function(message) {
    if (any(vapply(frame[smooth_variables(spec)], is.logical, NA))) {
      return("\nA smooth cannot use a logical column. Make it a factor, or numeric.")
    }
    if (!grepl("unique|knots than", message)) {
      return("")
    }
    distinct <- vapply(frame[spec$term], function(values) length(unique(values)), 1L)
    paste0(
      "\n`k` is larger than the data allow: ",
      toString(paste(ticked(spec$term), "has", counted(distinct, "distinct value"))),
      ". Lower `k`, or make the term linear."
    )
  }
}

# Marks whether `select` added a penalty to a smooth. That penalty is the last, and is a projection.
mark_selected <- function(smooth, select) {
  last <- if (select && length(smooth$S) > 1) smooth$S[[length(smooth$S)]]
  smooth$is_selected <- if (!is.null(last)) isTRUE(all.equal(last %*% last, last))
  smooth
}

# Smooths with one `id` take the basis of the first, built on their pooled covariates.
construct_smooth <- function(spec, linked, frame, settings, means_of) {
  # modCon = 2 gives t2() the same constraint for fitting and prediction.
  construct <- function(spec, data, ...) {
    build <- function(absorbs) {
      smoothCon(
        spec,
        data,
        settings$knots,
        absorb.cons = absorbs,
        n = nrow(frame),
        modCon = 2,
        null.space.penalty = settings$select && is.null(spec$sp),
        ...
      )
    }
    plain <- if (!is.null(means_of)) build(FALSE)[[1]]
    if (is_centred_on_means(plain, frame)) {
      spec$C <- means_of(plain)
    }
    lapply(build(TRUE), mark_selected, settings$select)
  }
  if (is.null(spec$id)) {
    return(construct(spec, frame))
  }
  if (any(vapply(linked, `[[`, 1, "dim") != spec$dim)) {
    stop("smooths with the same `id` must have the same number of variables.")
  }
  pool <- function(j) {
    values <- lapply(linked, function(other) frame[[other$term[j]]])
    if (length(values) == 1) values[[1]] else do.call(cbind, values)
  }
  pooled <- setNames(lapply(seq_along(spec$term), pool), spec$term)
  construct(borrow_basis(spec, linked[[1]]), pooled, dataX = frame)
}

# Whether a smooth has the usual sum-to-zero constraint. Others have none, or one of their own
# making.
is_centred_on_means <- function(smooth, frame) {
  NROW(smooth$C) == 1 &&
    !inherits(smooth, "t2.smooth") &&
    (smooth$by == "NA" || is.factor(frame[[smooth$by]]))
}

borrow_basis <- function(spec, first) {
  kept_fields <- c("term", "label", "by")
  borrowed <- first
  borrowed[kept_fields] <- spec[kept_fields]
  for (j in seq_along(first$margin)) {
    borrowed$margin[[j]]$term <- spec$term[match(first$margin[[j]]$term, first$term)]
  }
  borrowed
}

# Gives each smooth its columns, names and fixed smoothing parameters, and sheds its data.
place_smooths <- function(smooths, last_column, aliases) {
  for (i in seq_along(smooths)) {
    smooth <- without_environments(smooths[[i]])
    smooth$columns <- last_column + seq_len(ncol(smooth$X))
    last_column <- last_column + ncol(smooth$X)
    smooth$name <- restore_names(smooth$label, aliases)
    # All the levels of a `by` factor make up one term.
    level <- nchar(smooth$by.level %||% "")
    smooth$term_name <- substr(smooth$name, 1, nchar(smooth$name) - level)
    smooth$fixed_sp <- fixed_smoothing(smooth)
    smooth[c("X", "X0", "Xp", "Xb")] <- NULL
    smooths[[i]] <- smooth
  }
  Filter(function(smooth) length(smooth$columns) > 0, smooths)
}

# A smooth's fixed smoothing parameters, with NA for each that is to be estimated.
fixed_smoothing <- function(smooth) {
  count <- length(smooth$S)
  check_supported(smooth)
  if (is.null(smooth$sp) || count == 0) {
    return(rep(NA_real_, count))
  }
  if (!is.numeric(smooth$sp) || length(smooth$sp) != count || !all(is.finite(smooth$sp))) {
    abort("formula", "`sp` in %s must be %s.", smooth$name, counted(count, "finite number"))
  }
  as.numeric(replace(smooth$sp, smooth$sp < 0, NA))
}

check_supported <- function(smooth) {
  if (!is.null(smooth$L) || !is.null(smooth$updateS)) {
    abort(
      "formula",
      "%s has penalties that are not linear in its smoothing parameters. Use another basis.",
      smooth$name
    )
  }
  # mgcv marks constraints with `Ain` or `mono`, and scam with `p.ident`.
  if (!is.null(smooth[["Ain"]]) || any(smooth[["mono"]] != 0) || !is.null(smooth[["p.ident"]])) {
    abort(
      "formula",
      "%s has a constraint on its shape, which cannot be imposed here. Use another basis.",
      smooth$name
    )
  }
}

# The `object`, with each formula in it stripped of its environment. One inside a smooth would carry
# the frame that built it, data and all.
without_environments <- function(object) {
  if (is_formula(object)) {
    environment(object) <- baseenv()
  }
  if (!is.list(object) || is.data.frame(object)) {
    return(object)
  }
  nested <- vapply(object, function(part) is.list(part) || is_formula(part), NA)
  object[nested] <- lapply(object[nested], without_environments)
  object
}

# Evaluates the basis once for each distinct row.
smooth_matrix <- function(smooth, frame) {
  used <- frame[smooth_variables(smooth)]
  defined <- function(values) all(is.finite(values))
  if (!all(vapply(used, defined, NA))) {
    return(matrix(NaN, nrow(frame), length(smooth$columns)))
  }
  first <- first_alike(used)
  distinct <- which(first == seq_along(first))
  basis <- in_runs(take_rows(used, distinct), function(rows) {
    PredictMat(smooth, rows, n = nrow(rows))
  })
  if (length(distinct) == length(first)) basis else basis[match(first, distinct), , drop = FALSE]
}

# The most rows for which a basis is evaluated at once. mgcv's compiled code cannot be interrupted,
# and a thin plate basis takes about half a second for these.
basis_run <- 20000

# The `basis(rows)` of a `frame`, made a run of rows at a time.
in_runs <- function(frame, basis) {
  if (nrow(frame) <= basis_run) {
    return(basis(frame))
  }
  do.call(
    rbind,
    lapply(runs_of(nrow(frame), basis_run), function(run) basis(take_rows(frame, run)))
  )
}
