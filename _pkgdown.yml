template:
  bootstrap: 5

reference:
  - title: Prepare data
    contents: [visit-data, visits_from_columns, visits_from_spells, visits_from_rounded, state_pairs]
  - title: Fit a model
    contents: [splinemsm, formulas, sharing, hz.smooth, prior, search-settings, conv.check, on_workers]
  - title: Extend it
    contents: [duration, clocks, hidden-states, latent, origin, visit_process, background, life_table]
  - title: Choose terms
    contents: [update.splinemsm, anova.splinemsm, drop1.splinemsm, cross_validate]
  - title: Check it
    contents: [prevalence, fit_test, markov_test, residuals.splinemsm, validate_predictions]
  - title: Report effects
    contents: [summary.splinemsm, tidy.splinemsm, plot.splinemsm, misclassification, outcome_means]
  - title: Predict
    contents: [predict.splinemsm, passage, scenario, profiles, plot.splinemsm_prediction, decode, latent_values]
  - title: Measure uncertainty
    contents: [intervals, derive, plot.splinemsm_derived, vcov.splinemsm, sample_posterior, bootstrap]
  - title: Simulate
    contents: [simulate.splinemsm, simulate_panel]
  - title: Work with other packages
    contents: [interop, splinemsm-methods, terms.splinemsm]
  - title: Run scripts written for flexmsm
    contents: [flexmsm-differences, fmsm, P.pred, state.pairs.CT, simulateIDM]
  - title: Data and limits
    contents: [IDM_cav, splinemsm-package]

articles:
  - title: Manual
    navbar: ~
    contents: [concepts, splinemsm, recipes, questions, ageing, switching, method, evidence]
