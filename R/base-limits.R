# Sizes far above real use, refused before anything is allocated.
# The package's help page lists them.

limits <- list(
  states = 50,
  coefficients = 2000,
  random = 6000,
  steps = 2e7,
  nodes = 1e9,
  design = 5e8,
  draws = 1e5,
  rows = 1e7,
  values = 5e7
)

untabled_remedy <- paste(
  "Terms that join a clock with another variable take most room:",
  "use fewer, or lower `k`."
)

check_limit <- function(name, size, what, remedy) {
  if (size <= limits[[name]]) {
    return(invisible())
  }
  number <- function(x) format(x, big.mark = ",", scientific = x > 1e15)
  abort(
    "limit",
    "This needs %s %s, and the limit is %s. %s",
    number(size),
    what,
    number(limits[[name]]),
    remedy
  )
}
