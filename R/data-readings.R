# Reads the columns of declared clocks, and refuses one that disagrees with the time.

# Replaces the readings of each declared clock in the `records` by its zero: its value at time zero.
with_clock_zeros <- function(records, speeds) {
  for (name in intersect(names(speeds), names(records$covariates))) {
    readings <- records$covariates[[name]]
    records$covariates[[name]] <- read_zeros(readings, name, speeds[[name]], records)
  }
  records
}

# The zero of a clock on each of the `records`, from its `readings`. A row with no reading takes the
# zero of the subject's last row with one, or else of their first such row.
read_zeros <- function(readings, name, speed, records) {
  if (!is.numeric(readings)) {
    abort("data", "`%s` is one of the `clocks`, so it must hold numbers or dates.", name)
  }
  zeros <- zeros_of(readings, records$time, speed)
  subject <- match(records$id, records$id)
  sorted <- order(subject, records$time)
  sorted <- sorted[!is.na(records$id[sorted])]
  known <- sorted[!is.na(zeros[sorted])]
  first <- known[match(subject, subject[known])]
  check_readings(readings, name, speed, records, known, first[known])
  before <- sorted[last_marked(!is.na(zeros[sorted]), subject[sorted])]
  replace(zeros, sorted, zeros[ifelse(is.na(before), first[sorted], before)])
}

# Beyond its rounding, a clock may stray from the time by this share of the longest follow-up. That
# allows for years of 365 days, and for times that were rounded to weeks or months.
clock_slack <- 0.01

# Refuses a clock whose readings on these `rows` have not advanced with the time since each
# subject's `first` reading.
check_readings <- function(readings, name, speed, records, rows, first, remedy = NULL) {
  elapsed <- records$time[rows] - records$time[first]
  change <- readings[rows] - readings[first]
  # Times that are whole numbers are more often a schedule than a rounding.
  time_grain <- decimal_precision(records$time[rows]) %% 1
  allowed <- decimal_precision(readings[rows]) +
    speed * (time_grain + clock_slack * max(elapsed, 0))
  is_wrong <- abs(change - speed * elapsed) > allowed
  # No single row shows that a rounded clock stands still.
  if (all(change == 0) && sum(speed * elapsed) > least_rounded * allowed) {
    is_wrong <- elapsed > 0
  }
  wrong <- which(is_wrong)
  shown <- function(values) signif(values, 4)
  refuse_records(
    paste("The clock", ticked(name), "disagrees with the time"),
    records,
    rows[wrong],
    function(at) {
      position <- match(at, rows)
      paste0(
        "it has run on by ",
        shown(change[position]),
        " since row ",
        records$row[first[position]],
        ", and should have by ",
        shown(speed * elapsed[position])
      )
    },
    remedy %||% clock_remedy(name, change, elapsed, speed)
  )
}

# The largest power of ten, up to one, of which all the `values` are whole multiples; or zero.
decimal_precision <- function(values) {
  is_whole <- function(grain) {
    all(abs(values / grain - round(values / grain)) < negligible[["half"]])
  }
  Find(is_whole, 10^-(0:3)) %||% 0
}

# A clock runs at a steady speed if the quartiles of its observed speeds are within this ratio.
steady_ratio <- 1.1

clock_remedy <- function(name, change, elapsed, speed) {
  seen <- stats::quantile((change / elapsed)[elapsed > 0], 1:3 / 4, names = FALSE)
  is_steady <- isTRUE(seen[1] > 0 && seen[3] < steady_ratio * seen[1])
  seen <- seen[2]
  if (is_steady && abs(seen / speed - 1) > clock_slack) {
    sprintf(
      "If it is in another unit, give its speed, as in `clocks = %s`.",
      speed_code(name, seen)
    )
  } else {
    paste(
      "Correct the rows. Or if some only repeat an earlier reading, keep it on each subject's",
      "first row alone, with NA on the others."
    )
  }
}

# The ratios between years, months, weeks, days and hours, as code for advice. An observed speed
# within `clock_slack` of one is taken to be that one.
usual_speeds <- c("12", "365.25 / 7", "365.25", "365.25 / 12", "7", "24")

# The text of an argument `clocks` for a column that was `seen` to run at about this speed.
speed_code <- function(name, seen) {
  codes <- c("1", usual_speeds, sub("^1 / (.*) / (.*)$", "\\2 / \\1", paste("1 /", usual_speeds)))
  misses <- abs(vapply(str2expression(codes), eval, 1) / seen - 1)
  code <- if (min(misses) < clock_slack) codes[which.min(misses)] else signif(seen, 4)
  label <- deparse(as.name(name), backtick = TRUE)
  if (code == "1") quoted(name) else paste0("c(", label, " = ", code, ")")
}

# A clock is probably in another unit if its advance over follow-up and the range of its readings
# differ by more than this factor.
implausible_clock_ratio <- 50

# Says what is assumed of each clock whose speed no subject's `records` can confirm. `classes` has
# the `read_clock()` of each, and the `time` is a name.
inform_of_lone_readings <- function(records, speeds, classes, time) {
  delayedAssign("subject", match(records$id, records$id))
  for (name in names(speeds)) {
    readings <- records$covariates[[name]]
    if (!is.numeric(readings) || anyDuplicated(subject[!is.na(readings)]) || all(is.na(readings))) {
      next
    }
    run <- speeds[[name]] * max(abs(records$time - records$time[subject]), na.rm = TRUE)
    spread <- diff(range(readings, na.rm = TRUE))
    is_doubtful <- spread > 0 && max(run / spread, spread / run) > implausible_clock_ratio
    (if (is_doubtful) warn else inform)(
      "clocks",
      c(
        "`%s` has one reading for each subject, and is taken to run on by %s%s in a unit of `%s`, ",
        "or by %s in the longest follow-up. If its unit is not that, give its speed in `clocks`."
      ),
      name,
      signif(speeds[[name]], 4),
      if (is_dated(classes[[name]])) " days" else "",
      time,
      signif(run, 4)
    )
  }
}
