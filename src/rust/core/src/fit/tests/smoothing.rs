//! The smoothing criteria, and the rounds that minimise them.

use super::*;
use crate::fit::criteria::WorkingModel;
use crate::fit::trust::Iterate;
use crate::linalg::dot;
use fastrand::Rng;

#[test]
fn both_methods_find_the_james_stein_ridge() {
    let ridge = Penalty {
        parameter: 0,
        first: 0,
        root: Mat::identity(4, 4),
        least_spread: 0.0,
        is_sparse: false,
    };
    let penalties =
        Penalties { list: vec![ridge], starts: vec![None], free: vec![true], ..Default::default() };
    for method in [Method::Performance, Method::FellnerSchall] {
        let settings = Settings { method: Some(method), ..SETTINGS };
        let fitted = fit_exact(&Separable(normal_means), penalties.clone(), &[0.0; 4], &settings);
        let expected = 4.0 / (dot(&MEANS, &MEANS) - 4.0);
        assert!(fitted.converged && (fitted.lambdas[0] / expected - 1.0).abs() < 1e-2);
    }
}

#[test]
fn a_spread_is_the_mode_of_its_posterior() {
    let root = Mat::identity(4, 4);
    let penalties = Penalties {
        list: vec![Penalty { parameter: 0, first: 0, root, least_spread: 0.0, is_sparse: false }],
        starts: vec![None],
        free: vec![true],
        spreads: vec![(0, 0.1)],
        ..Default::default()
    };
    let settings = Settings { method: Some(Method::FellnerSchall), ..SETTINGS };
    let fitted = fit_exact(&Separable(normal_means), penalties, &[0.0; 4], &settings);
    // Each mean is normal with a variance of one more than that of the spread.
    let deviance = |spread: f64| {
        let variance = 1.0 + spread * spread;
        4.0 * variance.ln()
            + dot(&MEANS, &MEANS) / variance
            + 2.0 * (spread / 0.1 + 0.1 / spread).ln()
    };
    let spreads = (1..5000).map(|step| f64::from(step) / 1000.0);
    let best = spreads.min_by(|&a, &b| deviance(a).total_cmp(&deviance(b))).unwrap();
    assert!(fitted.converged && (fitted.lambdas[0].sqrt() * best - 1.0).abs() < 1e-2);
}

#[test]
fn the_laplace_criterion_reaches_its_better_optimum_from_any_start() {
    // Only the most heavily penalised mean is far from zero, as with a sharp peak.
    let peak = Separable(|i, x: f64| {
        let gap = x - [0.0, 0.0, 0.0, 9.0][i];
        [gap * gap / 2.0, gap, 1.0]
    });
    let root = Mat::from_fn(4, 4, |i, j| if i == j { 10f64.powi(i as i32) } else { 0.0 });
    let list = vec![Penalty { parameter: 0, first: 0, root, least_spread: 0.0, is_sparse: false }];
    let settings = Settings { method: Some(Method::FellnerSchall), tolerance: 0.1, ..SETTINGS };
    for start in [None, Some(1e-9), Some(1e3)] {
        let penalties = Penalties {
            list: list.clone(),
            starts: vec![start],
            free: vec![true],
            ..Default::default()
        };
        let fitted = fit_exact(&peak, penalties, &[0.0; 4], &settings);
        assert!(fitted.converged && fitted.coordinates[3] > 8.0);
    }
}

#[test]
fn a_section_is_the_criterion_along_one_parameter() {
    let mut random = Rng::with_seed(2);
    let root = |_| Mat::from_fn(2, 3, |_, _| random.f64());
    let list = (0..2).map(root).enumerate().map(|(parameter, root)| Penalty {
        parameter,
        first: 1,
        root,
        least_spread: 0.0,
        is_sparse: false,
    });
    let penalties = Penalties {
        list: list.collect(),
        starts: vec![None; 2],
        free: vec![true; 2],
        ..Default::default()
    };
    let point = Iterate::new(&Separable(normal_means), vec![0.3; 4]).unwrap();
    let model =
        WorkingModel::new(Method::FellnerSchall, &penalties, &point, &[1.0; 2], 1.0).unwrap();
    let at = |step: f64| model.assess(&[0.7, 2.0 * step.exp()]).unwrap().criterion.value;
    for step in [-6.0, 4.0] {
        assert!(
            (model.sections(&[0.7, 2.0]).unwrap()[1].change(step) - (at(step) - at(0.0))).abs()
                < 1e-8
        );
    }
}

#[test]
fn criteria_have_exact_derivatives_with_overlapping_penalties() {
    let mut random = Rng::with_seed(1);
    let list = (0..2).map(|parameter| Penalty {
        parameter,
        first: 1,
        root: Mat::from_fn(2, 3, |_, _| random.f64()),
        least_spread: 0.0,
        is_sparse: false,
    });
    let penalties = Penalties {
        list: list.collect(),
        starts: vec![None; 2],
        free: vec![true; 2],
        prior: Prior::new(Mat::from_fn(1, 4, |_, j| 1.0 + j as f64), vec![0.5]),
        ..Default::default()
    };
    let point = Iterate::new(&Separable(normal_means), vec![0.3; 4]).unwrap();
    for method in [Method::Performance, Method::FellnerSchall] {
        let model = WorkingModel::new(method, &penalties, &point, &[1.0; 2], 1.0).unwrap();
        let at = |j: usize, step: f64| {
            let mut lambdas = [0.7, 2.0];
            lambdas[j] *= step.exp();
            model.assess(&lambdas).unwrap().criterion
        };
        for j in 0..2 {
            let (here, up, down) = (at(j, 0.0), at(j, 1e-5), at(j, -1e-5));
            assert!((here.gradient[j] - (up.value - down.value) / 2e-5).abs() < 1e-7);
            assert!((0..2)
                .all(|i| (here.hessian[(i, j)] - (up.gradient[i] - down.gradient[i]) / 2e-5)
                    .abs()
                    < 1e-7));
        }
    }
}
