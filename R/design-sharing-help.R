#' Sharing effects, and borrowing strength, between transitions
#'
#' In a large diagram most transitions are seen only a few times. A term can be free on each of
#' them, which is the default; equal within groups, by `constraint`; or in between, by `borrow`.
#' With `borrow` each transition keeps its own effect, which is drawn towards its group's by as much
#' as the data say. Start with `borrow = TRUE`, and compare the choices by [cross_validate()].
#'
#' @section Groupings:
#' Both arguments take a list of groupings, named by term, as in `list(trt = "direction", "s(t)" =
#' "to")`.
#'
#' | A grouping is | Example |
#' |---|---|
#' | A number for each transition. A negative one is the opposite effect. | `c(1, 1, -1, 2)` |
#' | A label for each | `c("worse", "worse", "better")` |
#' | Either, named by transition | `c("2->1" = "better", "1->2" = "worse")` |
#' | A list of groups | `list(worse = c("1->2", "2->3"), better = "2->1")` |
#' | A word | `"all"`, `"to"`, `"from"` or `"direction"` |
#'
#' Without names, go in the order of `formula` or `transitions`, over all the transitions or over
#' those that have the term. With names, any that are left out stand alone. `"to"` and `"from"`
#' group by one end. `"direction"` makes a group of the moves into each absorbing state. Of the
#' rest, those to a later state are `"forward"` and the others `"back"`, by the states' numbers, or
#' the levels of a factor. Text, and a plain factor in alphabetical order, go as the transitions
#' first name them, with a warning if that matters. [summary()] lists each group's transitions.
#'
#' A word in place of the whole list applies to every term but the intercept, including any that
#' [update()] or [add1()] add, and a smooth of time. It leaves out the terms that the other argument
#' names. `borrow = TRUE` means `"direction"`. Where no order makes sense, use `"all"`.
#'
#' @section Shared terms:
#' With opposite effects, what is reported is that on the group's first transition.
#'
#' A shared coefficient is named for its group's label, as in `"worse:trt"`, or else for its first
#' transition. In [confint()] and `prior`, any member's name finds it. It has one line in a printed
#' summary, a forest plot, [tidy()] and each test. `"(Intercept)"` can be shared too, and so can the
#' terms of errors, outcomes and visits: see [hidden-states] and [visit_process()].
#'
#' @section Borrowed terms:
#' The effects in a group are normal about the group's own effect, which is not shrunk. Their
#' standard deviation, the *spread*, is estimated as a smoothing parameter is, and is one for all
#' the groups of a term. It is measured for one standard deviation of the term, so units and
#' reference levels do not matter, and has a half-Cauchy prior with a median of 0.1. A smooth has a
#' curve for each group, and the transitions depart from it in trend and in shape, each with a
#' spread. The entries of `fit$sp` that start with `spread` are one over their squares. Intercepts,
#' and random effects with 32 or more levels, are not borrowed.
#'
#' Every interval allows for the uncertainty of the spread, and for an even chance that any one
#' transition stands apart from its group. So the estimates gain more than the intervals do. They
#' still cover too little, about 80%, for a lone effect on a transition that is too rare to show it
#' clearly. If you expect one, leave that transition out of its group. `vignette("evidence")` has
#' the studies.
#'
#' A summary names any transition that probably stands apart. Its interval is then wide on both
#' sides of an estimate that is still drawn in, so take it out of the group. [sample_posterior()]
#' makes neither allowance.
#'
#' `summary(fit)$shared` has each group's effect, with its limits and its spread. As in a
#' meta-analysis those limits are for the centre of the group, and are wider if its transitions
#' differ.
#'
#' @references Neuenschwander, B., Wandel, S., Roychoudhury, S. and Bailey, S. (2016). Robust
#'   exchangeability designs for early phase clinical trials with multiple strata. *Pharmaceutical
#'   Statistics*, 15, 123-134.
#' @examplesIf requireNamespace("msm", quietly = TRUE)
#' moves <- c("1->2", "2->3", "2->1", "3->2", "1->4", "2->4", "3->4")
#' fit <- splinemsm(years ~ dage + sex, msm::cav, PTNUM, state, death = TRUE, transitions = moves,
#'                  constraint = list(sex = "direction"), borrow = TRUE)
#' summary(fit, per = c(dage = 10))$shared
#' plot(fit, "effects")
#' @name sharing
#' @aliases borrow
NULL
