#' Unobserved differences between subjects
#'
#' Subjects with the same covariates can still differ: some are frail, some will never fall ill, and
#' each has their own level of a measurement. Without a term for that, a frailty looks like an
#' intensity that falls with time, and a patient's own level looks like a change of state. Give one
#' of these to [splinemsm()] as `latent`, or a list of them, and use its name in any formula.
#'
#' * `latent_normal("z")` is a standard normal variable. Its coefficient, or *loading*, is a
#'   standard deviation with a sign. With `by`, a small cluster such as a family or a pair of eyes
#'   shares one value. For a few large clusters, such as hospitals, use `s(hospital, bs = "re")`
#'   instead.
#' * `latent_classes("g")` is a factor, with a multinomial logit for its levels.
#' * `latent_stayers("1->2")` is a share of subjects who never make those moves, which is also a
#'   cure model. A [background] still applies to them. Other formulas may use the logical `stayer`.
#'
#' @section Formulas:
#' Intensities, outcomes, errors, first states and visits may all use them. Each gets its own
#' coefficient, such as `"1->2:z"`, unless a `constraint` shares it: `list(z = c(1, 1, 1))` is a
#' shared frailty. A term must be linear in the variable, as `z`, `z:x`, `g * x`, `s(t, by = z)`
#' and `s(t, by = g)` are, and `s(z)` is not. A column of the data with the same name is not used.
#'
#' The variables are independent. A model may have two normal ones, and 12 combinations of classes.
#' All must have the same `by`, so classes and stayers cannot be combined with one. Those who share
#' a value must share their weight and their `cluster`.
#'
#' The distribution of the variables is that at each subject's first row, whatever the state and the
#' time there. If subjects had to survive to be recruited, give an [origin].
#'
#' @section The fit:
#' The integral needs no setting, and the log-likelihood is within 0.01 of its exact value. A normal
#' variable costs many plain fits (`vignette("evidence")` has the times), and a second multiplies
#' that again. It is slowest where a large loading makes some subjects move back and forth very
#' fast. Once a loading in an intensity passes 2.5, the weak [prior] is widened no further, and the
#' fit warns if the data ask for more.
#'
#' Classes are fitted from several starts, and so are loadings whose signs are in doubt. A message
#' tells of other optima, and a warning of any that is nearly as good. No set of starts is sure to
#' find the best, so with many loadings try your own too. `params.0` replaces those starts, and its
#' signs and order are kept. Otherwise signs and labels are arbitrary, so they follow a rule: in the
#' first formula that uses a variable, its loading is positive, or its classes run from lowest to
#' highest. They are left as found if a prior, an offset or a term such as `I(g == "1")` refers to
#' them.
#'
#' If the data show no such differences, the fit still converges, and a message says that a loading
#' is zero, that the classes are alike or that one is empty.
#'
#' A latent variable shows in how a subject's moves or measurements go together. If nobody can make
#' a move twice, it can hardly be told from a smooth of time on each of its moves, or from a
#' `duration` in its only state. That gives a warning, and the loading is then estimated too low. A
#' linear trend in time on each move weakens it too, as its interval will show.
#'
#' @section Results:
#' **Hazard ratios are conditional**: they compare subjects with the same latent values, and are
#' usually further from 1 than those for a whole population. [summary.splinemsm()] gives each share,
#' and each standard deviation at average covariates. Its `median.ratio` is the median of the higher
#' rate over the lower, for two subjects with the same covariates. Rates of visits are given at
#' `z = 0` and in the first class.
#'
#' **Predictions are marginal**: they average over the variables, unless `newdata` has a column of
#' that name, such as `z`, `g` or `stayer`. The average is over those at entry, or at the `origin`,
#' whatever `start` and `from` are. So a marginal intensity is a mean over those subjects, and not
#' the hazard among survivors. With a `history` it is over the subject's own posterior, which is how
#' to predict for someone who has stayed well for years. Membership is fixed by the covariates in
#' `newdata`, and no [scenario()] changes it.
#'
#' [latent_values()] gives each subject's posterior. The probabilities of [decode()] average over
#' it; its path, and the plot of a subject, are at the likeliest values. [simulate.splinemsm()]
#' draws new values, and the checks are of the marginal model.
#'
#' [anova.splinemsm()] tests one shared loading, or a share of stayers, against the fit without. It
#' halves the p-value, as zero is a boundary. It refuses other comparisons between different latent
#' variables, such as of the number of classes: use [AIC()] or [cross_validate()]. For the same
#' reason, a variable's only term has no Wald test.
#'
#' @param name A string, by which formulas refer to the variable.
#' @param by A column whose subjects share one value, as a bare name or a string; or `NULL` for a
#'   value for each subject.
#' @param levels The number of classes, or a character vector of their names.
#' @param membership A one-sided formula, on each subject's first row, for the log odds of each
#'   class against the first, or of being a stayer.
#' @param transitions A character vector of the moves that stayers never make.
#' @return A list of class `"splinemsm_latent"`.
#' @examples
#' # Subjects differ in their pace, which multiplies every intensity
#' rate <- function(t, pace) 0.3 * pace
#' truth <- list("1->2" = rate, "2->3" = rate, "3->4" = rate)
#' paces <- data.frame(pace = exp(0.8 * qnorm(ppoints(300))))
#' visits <- simulate_panel(truth, 0:6, covariates = paces, seed = 1)
#'
#' plain <- splinemsm(time ~ 1, visits, id, state, death = TRUE, transitions = names(truth))
#' frail <- update(plain, . ~ z, latent = latent_normal("z"), constraint = list(z = c(1, 1, 1)))
#' summary(frail)
#' anova(plain, frail)
#'
#' # The population, three given values, and one subject's own future
#' predict(frail, times = 5, from = 1, to = list(dead = 4))
#' predict(frail, data.frame(z = -1:1), times = 5, from = 1, to = list(dead = 4))
#' predict(frail, history = data.frame(id = 1, time = c(0, 4), state = 1), times = 9)
#' @name latent
NULL

#' Late entry after an origin
#'
#' By default the likelihood conditions on each subject's first row. That is right for a Markov
#' model, however late they enter. It is not enough with a [latent] variable, as survivors are the
#' less frail, or with a `duration`, as a prevalent case has been ill for an unknown time.
#'
#' Give [splinemsm()] `origin = list(time = 0, state = 1)` to say that everyone was in that state at
#' that time, and is in the data because they were not yet absorbed at their first row. `time` is a
#' number or a date, or a string that names a column with one for each subject. The likelihood is
#' then that of the whole course from the origin, given survival to entry. So:
#'
#' * A latent variable has its distribution at the origin.
#' * The time already spent in the first state is integrated out. A column with that time is read
#'   only for those who enter at the origin.
#' * The first state is evidence too. It may be censored, misclassified or hidden, with no
#'   `initial`.
#' * Predictions start at the earliest origin by default, and [simulate.splinemsm()] draws first
#'   states too.
#'
#' @section What it assumes:
#' Entry must not depend on the state, other than on being alive. A study that recruits only the ill
#' does not meet that. The covariates of the first row are taken to have held since the origin.
#'
#' The intensities must be right for the time before entry. If most of that lies before the first 2%
#' of the subjects entered, it is an extrapolation, and there is a warning.
#'
#' A subject with a single row is dropped, as always. To keep their first state, add a row with the
#' censoring code at the end of their follow-up. An origin cannot be used with `visits`.
#' @examples
#' # Those who are alive at a random time are recruited then. The true slope is 0.6.
#' truth <- list("1->2" = 0.25, "1->3" = 0.03, "2->3" = function(t, u) 0.12 * (u + 0.5)^0.6)
#' times <- function(i) c(0, runif(1, 0, 6) + 0:4 * 1.5)
#' visits <- subset(simulate_panel(truth, times, 600, duration = "u", seed = 1), time > 0)
#' formulas <- list("1->2" = time ~ 1, "1->3" = time ~ 1, "2->3" = time ~ log(u + 0.5))
#' fit <- splinemsm(formulas, visits, id, state, death = TRUE, duration = "u",
#'                  origin = list(time = 0, state = 1))
#' confint(fit)
#' @name origin
NULL
