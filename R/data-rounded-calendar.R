# Periods of the calendar, whose lengths in days differ.

# The length of a period: its `unit`, on a scale to which times go by `scaled()`, and from which
# they return by `unscaled()`. For dates in whole months or years the scale counts calendar months.
# A number of days near such a `unit` stands for it, if the moves then agree better in their phase.
period_scale <- function(unit, records, clock) {
  is_named <- is.character(unit)
  if (is_named && clock$class == "numeric") {
    abort("argument", "The times are plain numbers, so `unit` must be a number, such as 1 / 12.")
  }
  if (is_named) {
    days <- units_in_year[["days"]] /
      units_in_year[[check_choice(unit, "unit", names(units_in_year))]]
    unit <- as_time(as.difftime(days, units = "days"), clock)
  }
  plain <- list(unit = check_positive(unit, "unit"), scaled = identity, unscaled = identity)
  months <- plain$unit / units_in_year[["days"]] * 12
  if (!is_dated(clock) || abs(round(months) / months - 1) > unit_margin) {
    return(plain)
  }
  calendar <- c(list(unit = round(months)), month_scale(records$time, clock, months))
  moves <- is_rounded_move(records)
  in_units <- function(scale) scale$scaled(records$time) / scale$unit
  most_alike <- function(scale) max(0, table(round(in_units(scale)[moves] %% 1, 6)))
  has_grid <- !anyNA(rounding_grid(in_units(calendar), moves)$is_whole)
  if (is_named || has_grid && most_alike(calendar) >= most_alike(plain)) calendar else plain
}

# Turns days since 1970 into months since the year zero, and back, by linear interpolation. The
# first of a month is a whole number and the 15th is its middle, as registries code them. It reaches
# a period of `unit` months beyond the `times`.
month_scale <- function(times, clock, unit) {
  years <- 1900 + as.POSIXlt(from_time(range(times), clock))$year
  reach <- ceiling(unit / 12) + 2
  months <- seq(12 * (years[1] - reach), 12 * (years[2] + reach), by = 0.5)
  day <- ifelse(months %% 1 == 0, 1, 15)
  dates <- ISOdate(months %/% 12, floor(months) %% 12 + 1, day, 0, tz = clock$zone %||% "UTC")
  days <- as_time(dates, clock)
  scaled <- stats::approxfun(days, months)
  list(
    scaled = scaled,
    # A time that has not moved comes back without the error of interpolation.
    unscaled = function(at) {
      same <- match(at, scaled(times))
      ifelse(is.na(same), stats::approx(months, days, at)$y, times[same])
    }
  )
}
