//! The derivatives of the likelihood, against differences and other routes to them.

use super::*;

fn assert_derivatives_are_numerical(study: &Study, tolerance: f64) {
    let monitor = Monitor::default();
    let likelihood = study.likelihood(FASTEST, &monitor);
    let actual = likelihood.evaluate(&study.coordinates).unwrap();
    for j in 0..study.coordinates.len() {
        let [up, down] = [1e-5, -1e-5].map(|step| {
            let mut moved = study.coordinates.clone();
            moved[j] += step;
            likelihood.evaluate(&moved).unwrap()
        });
        assert!((actual.gradient[j] - (up.value - down.value) / 2e-5).abs() < tolerance);
        for i in 0..study.coordinates.len() {
            assert!(
                (actual.hessian[(i, j)] - (up.gradient[i] - down.gradient[i]) / 2e-5).abs()
                    < tolerance
            );
        }
    }
}

#[test]
fn derivatives_equal_central_differences() {
    for seed in 0..8 {
        assert_derivatives_are_numerical(&Study::new(seed, 60, 5, seed >= 4), 1e-6);
    }
}

#[test]
fn derivatives_equal_central_differences_when_time_runs() {
    for seed in 0..4 {
        for stepping in [Stepping::Shared, Stepping::Nodes, Stepping::Averaged, Stepping::Magnus] {
            assert_derivatives_are_numerical(
                &Study::new(seed, 40, 4, seed >= 2).running(stepping, 1),
                1e-6,
            );
        }
    }
}

#[test]
fn derivatives_equal_central_differences_with_durations() {
    for seed in 0..4 {
        let states = &[1, 2, 0][..2 + seed as usize % 2];
        let study = Study::new(seed, 12, 4, seed >= 2).with_durations(states, 1);
        assert_derivatives_are_numerical(&study, 1e-6);
        assert_derivatives_are_numerical(&study.running(Stepping::Shared, 1), 1e-6);
    }
}

#[test]
fn derivatives_equal_central_differences_with_unplanned_visits() {
    for seed in 0..4 {
        let study = || Study::new(seed, 12, 4, seed >= 2).visited();
        for variant in
            [study(), study().running(Stepping::Magnus, 1), study().with_durations(&[1], 1)]
        {
            assert_derivatives_are_numerical(&variant, 1e-6);
        }
    }
}

#[test]
fn derivatives_equal_central_differences_with_latent_variables() {
    for (seed, (normals, classes)) in (0..).zip([(1, 1), (0, 3), (1, 2), (2, 1)]) {
        let study = || Study::new(seed, if normals == 2 { 2 } else { 8 }, 3, seed % 2 == 0);
        let running = study().running(Stepping::Magnus, 1).thinned(true);
        for variant in
            [study(), running, study().with_durations(&[1], 1)].into_iter().take(4 - normals)
        {
            let variant = variant.mixed(normals, classes);
            assert_derivatives_are_numerical(&variant, 1e-5);
            let monitor = Monitor::default();
            let (values, scores) =
                variant.likelihood(FASTEST, &monitor).subject_scores(&variant.coordinates).unwrap();
            let entries = variant.visits.iter().filter(|visit| visit.scheme == Scheme::Entry);
            let (weights, whole): (Vec<_>, _) =
                (entries.map(|visit| visit.weight).collect(), variant.evaluate(FASTEST));
            assert!((crate::linalg::dot(&values, &weights) + whole.value).abs() < 1e-8);
            let sums = apply(scores.transpose(), &weights);
            assert!(sums.iter().zip(&whole.gradient).all(|(a, b)| (a + b).abs() < 1e-8));
        }
    }
}

#[test]
fn derivatives_equal_central_differences_with_outcomes() {
    let outcomes = [
        (Distribution::Gaussian, Link::Identity, 2),
        (Distribution::Gamma, Link::Inverse, 2),
        (Distribution::Poisson, Link::Sqrt, 1),
        (Distribution::Binomial, Link::Probit, 1),
        (Distribution::Binomial, Link::Cloglog, 1),
        (Distribution::NegativeBinomial, Link::Log, 2),
        (Distribution::Beta, Link::Logit, 2),
        (Distribution::Student { least_df: 3.0 }, Link::Identity, 3),
    ];
    for (seed, pair) in (0..).zip(outcomes.chunks(2)) {
        let add =
            |study: Study, outcome: &(_, _, _)| study.measured(outcome.0, outcome.1, outcome.2);
        let study = pair.iter().fold(Study::new(seed, 10, 4, true), add);
        let study = if seed % 2 == 0 { study } else { study.with_durations(&[1], 1) };
        assert_derivatives_are_numerical(&study, 1e-6);
    }
}

/// The exact expected moves, against the derivative of the log-likelihood in the rate of a slight
/// risk of leaving the study, which is a multiple of each intensity.
#[test]
fn expected_moves_are_the_slope_in_a_competing_risk() {
    const SLIGHT: f64 = 1e-7;
    let options = Options { cut: Cut::Subjects, aggregate: false, ..FASTEST };
    for seed in 0..4 {
        let study = || Study::new(seed, 12, 4, seed >= 2);
        let running = study().running(Stepping::Magnus, 1);
        for study in [study(), running, study().with_durations(&[1], 1), study().mixed(0, 2)] {
            let (monitor, at) = (Monitor::default(), &study.coordinates);
            let likelihood = study.likelihood(options, &monitor);
            let expected = likelihood.expected_moves(at).unwrap();
            for (k, step) in study.process.diagram.moves.iter().enumerate() {
                let mut model = study.model();
                let mut moves = model.process.diagram.moves.clone();
                moves.push(crate::Move { from: step.from, to: 4 });
                model.process.diagram = crate::Diagram::new(5, moves);
                let predictors = &mut model.submodels[crate::Submodel::Intensities].predictors;
                let shift = vec![SLIGHT.ln(), 0.0];
                predictors.push(crate::Predictor { shift, ..predictors[k].clone() });
                let wider = Likelihood::new(&model.into(), &study.grid, options, &monitor).unwrap();
                let slope = (wider.value(at).unwrap() - likelihood.value(at).unwrap()) / SLIGHT;
                assert!((expected[WIDTH * k] - slope).abs() < 1e-4, "seed {seed}, move {k}");
            }
        }
    }
}

#[test]
fn a_constant_probe_has_the_score_of_its_transitions_intercepts() {
    let study = Study::new(2, 30, 4, true).running(Stepping::Magnus, 1);
    let (mut model, monitor) = (study.model(), Monitor::default());
    model.add_probes(&crate::AddedColumns::OnRows(Mat::full(study.visits.len(), 1, 1.0)));
    let at = [&study.coordinates[..], &[0.0; 6]].concat();
    assert_eq!(model.coordinates, at.len());
    let probed = Likelihood::new(&model.into(), &study.grid, FASTEST, &monitor).unwrap();
    let (actual, plain) = (probed.slope(&at).unwrap().1, study.evaluate(FASTEST).gradient);
    // The last two of the eight moves add to the second and fourth.
    for (k, moves) in [&[0][..], &[1, 6], &[2], &[3, 7], &[4], &[5]].into_iter().enumerate() {
        let score: f64 = moves.iter().map(|step| plain[WIDTH * step]).sum();
        assert!((actual[plain.len() + k] - score).abs() < 1e-9);
    }
}

#[test]
fn a_history_of_5000_visits_does_not_underflow() {
    let study = Study::new(1, 1, 5000, true);
    assert!(study.evaluate(FASTEST).value > 1000.0);
    assert_derivatives_are_numerical(&study, 1e-4);
}

#[test]
fn a_sampled_hessian_is_near_the_exact_one_however_unequal_the_weights() {
    for heaviest in [1.0, 1e5] {
        let mut study = Study::new(0, 30_000, 4, false).running(Stepping::Shared, 1);
        let second = study.visits.iter().skip(1).position(|visit| visit.scheme == Scheme::Entry);
        study.visits[..=second.unwrap()].iter_mut().for_each(|visit| visit.weight = heaviest);
        let likelihood =
            study.likelihood(Options { aggregate: false, ..FASTEST }, &Monitor::default());
        let expected = likelihood.evaluate(&study.coordinates).unwrap();
        let actual = likelihood.evaluate_sampled(&study.coordinates).unwrap();
        assert!((actual.value / expected.value - 1.0).abs() < 1e-12);
        assert!(actual.gradient.iter().zip(&expected.gradient).all(|(a, b)| (a - b).abs() < 1e-6));
        let error = actual.hessian.plus(-1.0, &expected.hessian).norm() / expected.hessian.norm();
        assert!(error > 1e-6 && error < 0.1, "{error}");
    }
}

#[test]
fn a_gradient_alone_is_that_of_a_full_evaluation_with_fast_moves() {
    let study = with_fast_moves(Study::new(0, 40, 4, true));
    let likelihood = study.likelihood(FASTEST, &Monitor::default());
    let expected = likelihood.evaluate(&study.coordinates).unwrap();
    let (value, gradient) = likelihood.slope(&study.coordinates).unwrap();
    assert!((value - expected.value).abs() < 1e-9);
    assert!(gradient.iter().zip(&expected.gradient).all(|(a, b)| (a - b).abs() < 1e-9));
}
