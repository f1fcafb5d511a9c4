//! Shortcuts and ways of dividing the work, which must leave the likelihood as it is.

use super::*;

fn hessian_gap(a: &Evaluation, b: &Evaluation) -> f64 {
    (a.hessian.to_dense() - b.hessian.to_dense()).norm_max()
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
