# Clocks in formulas. Any part of a term that runs on evenly with time is one, whether it is a
# declared column or is written out, as I(age0 + time) is.

# The `code`, with each declared clock replaced by its reading. It knows columns by any `aliases`.
with_readings <- function(code, speeds, time, aliases = NULL) {
  symbol <- function(name) as.name(name_in_block(name, list(aliases = aliases)))
  readings <- Map(names(speeds), speeds, f = function(name, speed) {
    bquote((.(symbol(name)) + .(speed) * .(symbol(time))))
  })
  names(readings) <- vapply(lapply(names(speeds), symbol), as.character, "")
  with_columns_set(code, readings)
}

# A block's columns, by the names that its code uses: the `time`, any `duration`, and `all`.
block_names <- function(block, model) {
  time <- name_in_block(model$columns$time, block)
  all <- c(time, block$variables, block$aliases, block$duration, names(block$latent$typical))
  list(time = time, duration = block$duration, all = unique(unname(all)))
}

# The code for each variable of a block's model frame.
block_recipes <- function(block) {
  setNames(as.list(attr(block$terms, "predvars"))[-1], variable_names(block$terms))
}

# The names of a formula's variables, as `terms()` writes them: 2L becomes 2.
variable_names <- function(terms) {
  rownames(attr(terms, "factors")) %||% vapply(as.list(attr(terms, "variables"))[-1], deparse1, "")
}

# The variables of a block that read the calendar as the `time` runs on.
calendar_variables <- function(block, time) {
  names(Filter(
    function(code) time %in% all.vars(code) && reads_calendar(code),
    block_recipes(block)
  ))
}

# How fast some `code` runs on with the time and with the duration. NULL unless both speeds are the
# same on every row and at every time. `names` are from `block_names()`.
speeds_of <- function(code, names, home) {
  if (!any(c(names$time, names$duration) %in% all.vars(code))) {
    return(c(0, 0))
  }
  if (is.name(code)) {
    return(as.numeric(as.character(code) == c(names$time, names$duration %||% "")))
  }
  if (!callee(code) %in% c("(", "I", "as.numeric", "+", "-", "*", "/")) {
    return(NULL)
  }
  parts <- lapply(as.list(code)[-1], speeds_of, names, home)
  scaled <- function(moving, fixed, operator) {
    by <- if (!any(all.vars(code[[fixed + 1]]) %in% names$all)) eval(code[[fixed + 1]], home)
    if (is_number(by)) operator(parts[[moving]], as.numeric(by))
  }
  if (all(lengths(parts) > 0)) {
    switch(
      callee(code),
      "+" = Reduce(`+`, parts),
      "-" = if (length(parts) == 1) -parts[[1]] else parts[[1]] - parts[[2]],
      "*" = scaled(1, 2, `*`) %||% scaled(2, 1, `*`),
      "/" = scaled(1, 2, `/`),
      parts[[1]]
    )
  }
}

# The `code`, with `change(clock, speeds)` for each of its clocks: the largest parts that run on
# evenly and use several columns, and elsewhere the time and the duration. The seasons are left as
# they are.
over_clocks <- function(code, names, home, change) {
  is_timed <- any(c(names$time, names$duration) %in% all.vars(code))
  if (!is_timed || is.call(code) && is_cyclic_calendar(code[[1]])) {
    return(code)
  }
  is_whole <- is.name(code) ||
    !callee(code) %in% c("(", "I") && sum(all.vars(code) %in% names$all) > 1
  speeds <- if (is_whole) speeds_of(code, names, home)
  if (!is.null(speeds)) {
    return(change(code, speeds))
  }
  places <- if (callee(code) == "$") 2 else seq_along(code)[-1]
  replace(code, places, lapply(as.list(code)[places], over_clocks, names, home, change))
}

# Whether a part with these `speeds` stays as it is within a stay, as the time of entry does.
stands_still <- function(speeds) abs(sum(speeds)) <= negligible[["sums"]] * sum(abs(speeds))

# As `standalone_code()`, for some `code` of a block.
standalone_in <- function(code, block, names) {
  while (is.call(code) && callee(code) %in% c("(", "I")) {
    code <- code[[2]]
  }
  standalone_code(code, environment(block$terms), without(names$all, block$aliases), block$aliases)
}

# The clocks of the intensities' estimated terms, other than the time and the duration themselves:
# standalone code, named by its text.
other_clocks <- function(model) {
  clocks <- list()
  for (block in intensity_blocks(model)) {
    names <- block_names(block, model)
    note <- function(code, speeds) {
      if (is.call(code) && !stands_still(speeds)) {
        alone <- standalone_in(code, block, names)
        clocks[[deparse1(alone)]] <<- alone
      }
      code
    }
    lapply(estimated_recipes(block), over_clocks, names, environment(block$terms), note)
  }
  clocks
}

# Standalone code for each declared clock among a model's covariates, named by its column.
declared_clocks <- function(model) {
  lapply(setNames(nm = intersect(names(model$speeds), covariate_names(model))), function(name) {
    with_readings(as.name(name), model$speeds, model$columns$time)[[2]]
  })
}

estimated_recipes <- function(block) {
  recipes <- block_recipes(block)
  recipes[!seq_along(recipes) %in% attr(block$terms, "offset")]
}

clock_readings <- function(code, frame) as.numeric(eval(code, frame, asNamespace("stats")))

# The least and greatest reading of some named `clocks`, over all rows. Workers tell theirs once,
# for the outline.
clock_ranges <- function(model, clocks = other_clocks(model)) {
  Map(clocks, names(clocks), f = function(code, text) {
    model$outline$ranges[[text]] %||% range(clock_readings(code, outline_of(model)$frame))
  })
}

pooled_ranges <- function(shards, model) {
  clocks <- c(other_clocks(model), declared_clocks(model))
  lapply(clocks, function(code) range(unlist(over_shards(shards, shard_range, code))))
}

shard_range <- function(shard, code) {
  shard_ends(shard, clock_readings(code, shard$history$frame), shard$history$subject)
}

# By name, where each clock of a model stops under `extrapolate = "constant"`. The time is first.
clock_ends <- function(model) {
  time <- setNames(list(model$totals$times), model$columns$time)
  longest <- lapply(outline_of(model)$frame[model$duration$name], function(durations) {
    c(0, max(durations))
  })
  c(time, longest, clock_ranges(model))
}

# The block, whose estimated terms hold each clock within its `ends`. Offsets run on, and so do the
# seasons.
held_block <- function(block, ends) {
  names <- block_names(block, list(columns = list(time = names(ends)[1])))
  hold <- function(code, speeds) {
    if (stands_still(speeds)) {
      return(code)
    }
    limits <- ends[[deparse1(standalone_in(code, block, names))]]
    # An intensity may be infinite at the very start of a clock.
    first <- limits[1] + if (is.null(block$singular)) 0 else closest_gap(limits[1])
    bquote(pmin(pmax(.(code), .(first)), .(limits[2])))
  }
  recipes <- block_recipes(block)
  estimated <- names(estimated_recipes(block))
  recipes[estimated] <- lapply(
    recipes[estimated],
    over_clocks,
    names,
    environment(block$terms),
    hold
  )
  attr(block$terms, "predvars") <- as.call(c(quote(list), unname(recipes)))
  block
}

# Whether an estimated term uses the time other than as part of another clock, or of the seasons.
uses_time_itself <- function(model) {
  is_used <- FALSE
  for (block in intensity_blocks(model)) {
    names <- block_names(block, model)
    note <- function(code, speeds) {
      is_used <<- is_used || identical(code, as.name(names$time))
      code
    }
    lapply(estimated_recipes(block), over_clocks, names, environment(block$terms), note)
  }
  is_used
}

# Whether declared clocks or the seasons stand for the time, whose own range then does not matter.
has_other_ranges <- function(model) {
  is_seasonal <- vapply(model$blocks, function(block) isTRUE(block$is_seasonal), NA)
  any(is_seasonal, !is.null(model$speeds)) &&
    depends_on_time(model) &&
    !has_duration(model) &&
    !uses_time_itself(model)
}
