# What counts as rounding error, and where numbers would overflow.

# Shares of the largest value below which a quantity counts as zero. They are for one that is
# `exact` but for rounding; one that has lost a few digits in `sums`; one that has lost `half` of
# them, as a square root does; and a `variance` that is a difference of estimated ones.
negligible <- c(exact = 1e-14, sums = 1e-12, half = 1e-8, variance = 1e-6)

# Probabilities that the user types may miss a sum of one by this much.
typed_error <- 1e-6

# Times that are closer than this share of their span are one time, computed in two ways.
same_time <- 1e-9

# The largest safe arguments of exp(): for any `number`, and for an `intensity`, which is squared.
largest_log <- c(number = 700, intensity = 300)

# Stands for zero where a logarithm or a draw needs a chance.
tiny_chance <- 1e-300

# Relative gaps between times, in multiples of the machine epsilon, that keep one time `apart` from
# another, and that leave `room` for quadrature nodes between them.
float_steps <- c(apart = 8, room = 64) * .Machine$double.eps

# How far a log-likelihood under grid = "auto" may be from its value in continuous time.
promised_error <- 0.01

# The p-value below which printed advice speaks of a finding.
advice_level <- 0.05

# The number of rows on which a linear relation between columns is tested. If it holds on those, it
# is taken to hold on all.
identity_rows <- 1000
