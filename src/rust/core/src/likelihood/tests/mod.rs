//! The likelihood against differences, finer grids and its own invariances.

mod study;

use super::*;
use crate::{Curvature, Distribution, Link, Shard, Stepping, Subjects};
use study::{Study, WIDTH};

const FASTEST: Options =
    Options { kernel: KernelChoice::Uniformisation, cut: Cut::Steps, aggregate: true };

fn hessian_gap(a: &Evaluation, b: &Evaluation) -> f64 {
    (a.hessian.to_dense() - b.hessian.to_dense()).norm_max()
}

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

#[test]
fn cohorts_agree_with_magnus_steps_where_duration_has_no_effect() {
    for seed in 0..4 {
        let [mut markov, mut cohorts] = [(); 2].map(|()| Study::new(seed, 30, 4, seed >= 2));
        for study in [&mut markov, &mut cohorts] {
            study.coordinates.iter_mut().skip(1).step_by(WIDTH).for_each(|slope| *slope = 0.0);
        }
        let expected = markov.running(Stepping::Magnus, 64).evaluate(FASTEST);
        let actual = cohorts.with_durations(&[0, 2], 5).evaluate(FASTEST);
        assert!((actual.value - expected.value).abs() < 1e-6);
        assert!((actual.hessian[(0, 2)] - expected.hessian[(0, 2)]).abs() < 1e-6);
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
fn magnus_steps_are_of_fourth_order() {
    let value = |stepping, split| {
        Study::new(0, 200, 4, true).running(stepping, split).evaluate(FASTEST).value
    };
    let limit = value(Stepping::Magnus, 32);
    assert!((value(Stepping::Nodes, 128) - limit).abs() < 1e-5);
    let ratio = (value(Stepping::Magnus, 2) - limit) / (value(Stepping::Magnus, 4) - limit);
    assert!((12.0..20.0).contains(&ratio), "{ratio}");
}

#[test]
fn an_estimate_accounts_for_the_error_of_a_grid() {
    for seed in 0..4 {
        let [coarse, fine] = [2, 4]
            .map(|split| Study::new(seed, 200, 4, seed >= 2).running(Stepping::Magnus, split));
        let actual = estimate_error(
            &Design::new(&fine.model().into(), &fine.grid).unwrap().into(),
            FASTEST,
            &fine.coordinates,
            &Monitor::default(),
        )
        .unwrap();
        let expected = fine.evaluate(FASTEST);
        assert!((actual.value - expected.value).abs() < 1e-9);
        assert!(actual.gradient.iter().zip(&expected.gradient).all(|(a, b)| (a - b).abs() < 1e-9));
        let error: f64 = actual.cells.iter().map(|cell| cell.error).sum();
        assert!((error / (expected.value - coarse.evaluate(FASTEST).value) - 1.0).abs() < 1e-3);
    }
}

#[test]
fn the_vectorised_exponential_is_the_standard_one() {
    let points: Vec<f64> = (-7000..7000).map(|i| f64::from(i) * 0.1003).collect();
    let mut actual = vec![0.0; points.len()];
    crate::lanes::exponentiate(&mut actual, &points);
    assert!(points.iter().zip(&actual).all(|(x, y)| (y / x.exp() - 1.0).abs() < 5e-16));
    crate::lanes::exponentiate(&mut actual, &[f64::NEG_INFINITY, 1e300, f64::NAN]);
    assert!(actual[0] == 0.0 && actual[1] == f64::INFINITY && actual[2].is_nan());
}

#[test]
fn a_history_of_5000_visits_does_not_underflow() {
    let study = Study::new(1, 1, 5000, true);
    assert!(study.evaluate(FASTEST).value > 1000.0);
    assert_derivatives_are_numerical(&study, 1e-4);
}

#[test]
fn kernels_cuts_and_aggregation_change_nothing() {
    for seed in 0..8 {
        let study = Study::new(seed, 300, 3, seed % 4 >= 2);
        let study = if seed < 4 { study } else { study.running(Stepping::Magnus, 1) };
        let expected = study.evaluate(FASTEST);
        for options in [
            Options { kernel: KernelChoice::Eigendecomposition, ..FASTEST },
            Options { cut: Cut::Visits, ..FASTEST },
            Options { cut: Cut::Subjects, ..FASTEST },
            Options { aggregate: false, ..FASTEST },
        ] {
            let actual = study.evaluate(options);
            assert!((actual.value - expected.value).abs() < 1e-8);
            assert!(hessian_gap(&actual, &expected) < 1e-8);
        }
    }
}

#[test]
fn identical_subjects_are_computed_once() {
    let study = Study::new(0, 1, 6, true);
    let monitor = Monitor::default();
    let chains = |study: &Study| {
        study
            .likelihood(FASTEST, &monitor)
            .chunks
            .iter()
            .map(|chunk| chunk.chains.len())
            .sum::<usize>()
    };
    let alone = chains(&study);
    assert_eq!(chains(&study.repeated(500)), alone);
}

#[test]
fn merging_stretches_changes_nothing() {
    for seed in 0..12 {
        let study = Study::new(seed, 5, 6, seed % 2 == 1).repeated(7);
        let study = match seed % 3 {
            0 => study,
            1 => study.visited(),
            _ => study.measured(Distribution::Gaussian, Link::Identity, 2),
        };
        let timed = study.clone().with_durations(&[1], 1);
        let [shared, magnus] = [Stepping::Shared, Stepping::Magnus];
        let on_mesh = timed.clone().running(shared, 1);
        for study in [study.clone().running(shared, 1), study.running(magnus, 1), timed, on_mesh] {
            let mut merged = study.model();
            crate::merging::merge_stretches(&mut merged);
            assert!(seed % 3 != 0 || merged.visits.len() < study.visits.len() / 3);
            let shard = Shard::new(study.model(), FASTEST, &Monitor::default());
            let actual =
                shard.evaluate(&study.grid, &study.coordinates, Curvature::Hessian).unwrap();
            let expected = study.evaluate(Options { aggregate: false, ..FASTEST });
            assert!((actual.value - expected.value).abs() < 1e-8);
            assert!(hessian_gap(&actual, &expected) < 1e-8);
        }
    }
}

#[test]
fn histories_whose_weights_cancel_add_nothing() {
    let mut study = Study::new(0, 3, 4, false).repeated(2).with_durations(&[1], 1);
    let second_subject = study.visits.iter().skip(1).position(|row| row.scheme == Scheme::Entry);
    study.visits[..=second_subject.unwrap()].iter_mut().for_each(|row| row.weight *= -1.0);
    let shard = Shard::new(study.model(), FASTEST, &Monitor::default());
    let actual = shard.evaluate(&study.grid, &study.coordinates, Curvature::Hessian).unwrap();
    let expected = study.evaluate(Options { aggregate: false, ..FASTEST });
    assert!((actual.value - expected.value).abs() < 1e-8);
    assert!(hessian_gap(&actual, &expected) < 1e-8);
}

#[test]
fn threads_change_no_bit() {
    let study = Study::new(2, 2000, 4, true);
    let [one, five] = [1, 5].map(|threads| {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap()
            .install(|| study.evaluate(FASTEST))
    });
    assert!(
        one.value == five.value && one.gradient == five.gradient && one.hessian == five.hessian
    );
}

#[test]
fn overflow_is_infeasible_and_cancelling_interrupts() {
    let (study, monitor) = (Study::new(0, 20, 3, false), Monitor::default());
    let likelihood = study.likelihood(FASTEST, &monitor);
    assert_eq!(
        likelihood.evaluate(&vec![800.0; study.coordinates.len()]).unwrap_err(),
        Error::Infeasible
    );
    monitor.cancel();
    assert_eq!(likelihood.evaluate(&study.coordinates).unwrap_err(), Error::Interrupted);
}

#[test]
fn sparse_columns_change_nothing() {
    for seed in 0..6 {
        let [expected, actual] = [false, true].map(|is_sparse| {
            let study = Study::new(seed, 90, 3, seed % 2 == 1);
            let study = match seed / 2 {
                0 => study,
                1 => study.running(Stepping::Magnus, 1),
                _ => study.with_durations(&[1], 1),
            };
            study.thinned(is_sparse).evaluate(FASTEST)
        });
        assert!((actual.value - expected.value).abs() < 1e-8);
        assert!(actual.gradient.iter().zip(&expected.gradient).all(|(a, b)| (a - b).abs() < 1e-8));
        assert!(hessian_gap(&actual, &expected) < 1e-8);
    }
}

#[test]
fn chains_that_recur_in_a_mixture_are_computed_once() {
    for (seed, (normals, classes)) in (0..).zip([(1, 1), (0, 3), (1, 2), (1, 1)]) {
        let study = Study::new(seed, 4, 3, seed % 2 == 1).repeated(9).mixed(normals, classes);
        let study = if seed < 2 { study } else { study.running(Stepping::Magnus, 1) };
        let monitor = Monitor::default();
        let [merged, apart] = [true, false]
            .map(|aggregate| study.likelihood(Options { aggregate, ..FASTEST }, &monitor));
        let chains = |likelihood: &Likelihood| {
            likelihood.chunks.iter().map(|c| c.chains.len()).sum::<usize>()
        };
        assert!(3 * chains(&merged) < chains(&apart));
        let [actual, expected] =
            [&merged, &apart].map(|likelihood| likelihood.evaluate(&study.coordinates).unwrap());
        assert!((actual.value - expected.value).abs() < 1e-8);
        assert!(hessian_gap(&actual, &expected) < 1e-7);
        let [actual, expected] = [&merged, &apart]
            .map(|likelihood| likelihood.subject_scores(&study.coordinates).unwrap().1);
        assert!((actual - expected).norm_max() < 1e-8);
    }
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

/// Subjects move between the first two states thousands of times in an interval.
fn with_fast_moves(mut study: Study) -> Study {
    let exact = study.visits.iter_mut().filter(|visit| visit.scheme == Scheme::Exact);
    exact.for_each(|visit| visit.scheme = Scheme::Panel);
    (study.coordinates[0], study.coordinates[2 * WIDTH]) = (9.0, 9.0);
    study
}

#[test]
fn cuts_at_the_ends_remove_the_error_of_fast_moves() {
    let study = with_fast_moves(Study::new(0, 40, 4, false).running(Stepping::Magnus, 2));
    // A graded segment is not cut at its end, so no row is singular here.
    let model = Arc::new(Model { singular: Vec::new(), ..study.model() });
    let estimate_with = |split, end_cuts| {
        let grid = Grid { split, end_cuts, ..study.grid.clone() };
        let design = Design::new(&model, &grid).unwrap();
        estimate_error(&design.into(), FASTEST, &study.coordinates, &Monitor::default()).unwrap()
    };
    let limit = estimate_with(256, 12).value;
    let (plain, cut) = (estimate_with(32, 0), estimate_with(32, 10));
    let (error, of_ends) = ((plain.value - limit).abs(), plain.cells.last().unwrap().error.abs());
    assert!(error > 30.0 * (cut.value - limit).abs(), "{error} {}", cut.value - limit);
    assert!((0.5..2.0).contains(&(error / of_ends)), "{error} {of_ends}");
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
