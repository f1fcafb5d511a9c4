#' Excess mortality over a known rate
#'
#' A trial ends after a few years, and a decision needs a lifetime. Carried on by themselves, its
#' death rates can have patients outlive the general population. With a `background`, the intensity
#' of death is a known rate, which rises with age, plus an excess, which the `formula` models.
#'
#' @section Giving the rate:
#' `background = ~ us(age + t, sex, year + t)` uses a [life_table()], the model's time `t`, and the
#' age and year at time zero. Any vectorised formula of time and covariates will do, in deaths per
#' unit of time, but not one of a `duration`. Its jumps and narrow bumps are read from the code, as
#' for a [scenario()]: give them by a [life_table()], a [stepfun()] or comparisons. A function that
#' cannot be read is sampled, and a message says how short a window of risk may then be missed.
#'
#' One formula is added to each move into a `death`, or into the only absorbing state. For other
#' moves, or if one state leads to two deaths, name them: `list("1->3" = ~ ..., "2->3" = ~ ...)`.
#'
#' * `t ~ 0` over a background means no excess, as for patients who are cured.
#' * `t ~ 0 + offset(log(rate))` fixes any intensity, with or without a background.
#' * `t ~ offset(log(us(age + t, sex, year + t)))`, with no background, estimates a ratio to the
#'   population's rate. Unlike an excess, that can be below it, as it often is in a trial.
#'
#' Coefficients, hazard ratios and plots of smooths are then those of the excess. The log-likelihood
#' is the whole one, so [AIC()] compares models with and without a background. [fit_test()] and
#' [markov_test()] are of the whole intensities.
#'
#' If the background explains all the deaths from a state, that excess tends to zero. The fit
#' converges, and says so. The weak prior then keeps a small excess, which shortens a lifetime by a
#' few percent: write `t ~ 0` if there should be none.
#'
#' @section Results:
#' Every prediction and simulation includes the background, so profiles need its variables.
#'
#' | For | Give [predict.splinemsm()] |
#' |---|---|
#' | Net survival, or the excess intensities | `exclude = "background"` |
#' | The population's survival, or the background alone | `exclude = "excess"` |
#' | The chance of dying of each | `type = "entries", to = list(a = "excess", b = "background")` |
#' | The same, for one transition | `to = list(a = "2->3:excess", b = "2->3:background")` |
#' | Years of life lost | The `"stay"` with `exclude = "excess"`, less that without |
#'
#' `extrapolate = "constant"` holds the excess at its last value, and lets the background run on.
#' The rate is taken as known, so intervals do not allow for error in it.
#'
#' @seealso [life_table()], and [scenario()] to bring in a life table only when predicting.
#' @examplesIf requireNamespace("survival", quietly = TRUE)
#' us <- life_table(survival::survexp.us)
#' people <- transform(survival::mgus2, died = ifelse(death == 1, futime / 12, NA),
#'                     seen = ifelse(death == 0, futime / 12, NA))
#' visits <- visits_from_columns(people, id, list(alive = 0, dead = "died", "-99" = "seen"))
#' fit <- splinemsm(time ~ sex, visits, id, state, death = TRUE, transitions = "alive->dead",
#'                  background = ~ us(age + time, sex, dxyr + time))
#' summary(fit)
#'
#' woman <- data.frame(age = 70, sex = "F", dxyr = 1990)
#' predict(fit, woman, 10, from = "alive", exclude = "background")
#' predict(fit, woman, 10, from = "alive", type = "entries",
#'         to = list(disease = "excess", other = "background"))
#' @name background
NULL
