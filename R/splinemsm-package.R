#' @keywords internal
#' @section Where to start:
#' [splinemsm()] fits a model and [predict.splinemsm()] gives the quantities to report.
#' `vignette("concepts")` explains the model, and `vignette("splinemsm")` goes from a CSV file to a
#' table and a figure. `vignette("recipes")` has other analyses, and `vignette("questions")` says
#' what to do about each warning.
#'
#' @section Conditions:
#' Every error inherits from `splinemsm_error`, and from one of
#' `splinemsm_error_argument`, `_formula`, `_data`, `_newdata`, `_limit`, `_fit`, `_workers`,
#' `_rows` and `_internal`.
#' An error about the data has a field `rows`: all the row numbers concerned, in the data as
#' they were passed. Every warning inherits from `splinemsm_warning`, and every message from
#' `splinemsm_message`.
#'
#' @section What does not combine:
#' Every function works with every feature of a model, except for these, which are errors.
#'
#' * `grid = "visits"` with a `duration`, or with a term that is infinite at a visit, as `log(time)`
#'   is at 0.
#' * `borrow` for an intercept, or for a random effect with 32 or more levels.
#' * [markov_test()] for a model with a `duration`.
#' * [sample_posterior()] for a fit with `weights` or `cluster`.
#' * `counts` with an `outcome` that uses a summary of the data, as `scale(y)` does; or with any
#'   other use of its own column or of the `id`, such as `cluster = id`.
#' * [simulate()], [residuals()] and [validate_predictions()] without `newdata`; and [bootstrap()],
#'   [cross_validate()], [sample_posterior()] and plots of the data; for a fit whose rows stayed
#'   [on_workers()].
#' * A formula for the first states of a prediction, if states may be misclassified or are all
#'   hidden, or if the rows stayed on workers.
#' * A `background` that uses the `duration`; and a [scenario()] or a value that uses it in a state
#'   whose intensities do not.
#' * An [origin] with `visits` or `initial`; and `approxHess` with an origin or `latent`.
#' * [latent] variables that differ in their `by`; and [anova.splinemsm()] of most fits that differ
#'   in their latent variables.
#' * [misclassification()] without `misclass`, [outcome_means()] without `outcome`,
#'   [latent_values()] without `latent`, and expected visits without `visits`.
#'
#' @section Limits:
#' Anything larger is refused at once, with an error of class `splinemsm_error_limit`.
#'
#' | What | At most |
#' |---|---|
#' | States | 50 |
#' | Coefficients, other than random effects | 2,000 |
#' | Levels of random effects, over all transitions | 6,000 |
#' | Normal latent variables, and combinations of latent classes | 2, and 12 |
#' | Steps of a `grid`, over all subjects | 20 million |
#' | Pairs of a time and a `duration`, over all subjects | 1,000 million |
#' | Entries of a design matrix | 500 million |
#' | Draws for an interval, or from the posterior | 100,000 |
#' | Results times draws in one prediction | 50 million |
#' | Rows of a prediction or a simulation, or that `counts` stand for | 10 million |
#' | Pairs of a subject and a time in [prevalence()] | 20 million |
#'
#' A state column may have 1,000 different values, and at most 256 threads are used. A simulation
#' stops after 5,000 trial steps for a subject, and 500 more for each visit.
#'
#' @section Saved fits:
#' A fit is a plain list, so [saveRDS()] keeps it and cluster workers can receive it. It holds
#' the data with all their columns, unless they were [on_workers()]. To share it with only those
#' that the model uses, first set `fit$data <- NULL`. Its `format.version` is 8. Every version of
#' the package reads the fits of all earlier ones.
#'
#' @section Threads:
#' Fits, predictions and checks use two threads. For more, set `options(splinemsm.cores = 8)`, or
#' else the environment variable `SPLINEMSM_CORES`. They are read at each call, also for a saved
#' fit, unless that was given `no_cores` or `parallel = FALSE`. With `workers`, each uses so many.
#' No result depends on the number.
#'
#' @section Progress:
#' At the R prompt, work that takes more than two seconds shows how long it has run. Scripts and
#' knitr stay quiet. An interrupt, or a limit from [setTimeLimit()], stops it promptly, except while
#' mgcv builds a thin plate basis: about two seconds for 100,000 rows.
#'
#' On a few thousand rows most calls take well under a second. These can take longer:
#'
#' * [bootstrap()] and [cross_validate()] make a fit for each sample or fold. Give `workers`.
#' * [validate_predictions()] does too, and one more for each horizon. Each distinct time of entry
#'   needs a forecast of its own.
#' * [sample_posterior()] needs tens of thousands of gradients.
#' * A `duration` with recovery integrates over every unseen time of entry, and so does
#'   [markov_test()]. Try `log(u)` before `s(u)`.
#' * A normal [latent] variable needs the likelihood at dozens of its values, in checks too.
#' * An interval repeats the prediction for each coefficient. That adds up for hundreds of profiles,
#'   or of random effects. Give `times` and `from`, or `n.sim = 0` while you explore.
#' * A [life_table()] in a scenario's `at_least`, or inside an offset, needs a step for each
#'   birthday of each profile. That adds up for hundreds of profiles, unless their ages and years
#'   are whole numbers.
#' * With recovery, moves back and forth can grow very fast beyond the data, which slows [passage()]
#'   and lifetimes. Compare `extrapolate = "constant"`.
#'
#' @references Eletti, A., Marra, G. and Radice, R. (2023). Spline-Based Multi-State Models for
#'   Analyzing Disease Progression. \doi{10.48550/arXiv.2312.05345}
#' @useDynLib splinemsm, .registration = TRUE
#' @importFrom mgcv smoothCon PredictMat
#' @importFrom stats anova coef confint formula logLik nobs predict residuals setNames simulate
#' @importFrom stats deviance df.residual fitted model.frame update vcov weights
#' @importFrom stats AIC BIC add1 drop1 extractAIC model.matrix terms
#' @importFrom utils head modifyList
#' @aliases splinemsm-package NULL
"_PACKAGE"

#' Cardiac allograft vasculopathy after heart transplant
#'
#' Roughly yearly angiograms of 614 heart transplant recipients, as an illness-death process.
#' Cardiac allograft vasculopathy (CAV) is a deterioration of the arterial walls. Its onset is
#' known only to lie between two visits, and deaths are timed exactly.
#'
#' @format A data frame of 2803 rows:
#' \describe{
#'   \item{PTNUM}{The patient.}
#'   \item{years}{Years since the transplant.}
#'   \item{state}{1 for no CAV so far, 2 for CAV of any grade, 3 for death.}
#'   \item{dage}{The donor's age in years.}
#'   \item{pdiag}{1 if the transplant was for ischaemic heart disease, otherwise 0.}
#' }
#' @source Collected at Papworth Hospital, UK, and distributed as `cav` in Christopher Jackson's
#'   msm package. As in the paper by Eletti, Marra and Radice, these are the rows of the first
#'   15 years, for patients whose diagnosis is known.
#' @examples
#' head(IDM_cav)
"IDM_cav"
