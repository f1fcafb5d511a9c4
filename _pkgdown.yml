template:
  bootstrap: 5

reference:
  - title: Fit
    contents: [splinemsm, fmsm, hz.smooth, update.splinemsm, conv.check]
  - title: Prepare data
    contents: [visits_from_columns, visits_from_spells, visits_from_rounded, state_pairs, state.pairs.CT, on_workers]
  - title: Describe and test
    contents:
      - summary.splinemsm
      - splinemsm-methods
      - vcov.splinemsm
      - anova.splinemsm
      - drop1.splinemsm
      - tidy.splinemsm
      - terms.splinemsm
      - interop
      - plot.splinemsm
  - title: Predict
    contents: [predict.splinemsm, passage, intervals, sample_posterior, P.pred, plot.splinemsm_prediction]
  - title: Lifetimes
    contents: [background, life_table, scenario]
  - title: Check
    contents: [prevalence, fit_test, markov_test, cross_validate, bootstrap, residuals.splinemsm]
  - title: Visits that depend on health
    contents: [visit_process]
  - title: Unobserved differences and late entry
    contents: [latent, latent_values, origin]
  - title: Hidden states
    contents: [misclassification, outcome_means, decode]
  - title: Simulate
    contents: [simulate.splinemsm, simulate_panel, simulateIDM]
  - title: Data and reference
    contents: [IDM_cav, flexmsm-differences, splinemsm-package]

articles:
  - title: Manual
    navbar: ~
    contents: [splinemsm, recipes, ageing, switching, method]
