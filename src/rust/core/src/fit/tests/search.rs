//! The trust region, and the control of a grid's error.

use super::*;
use crate::linalg::{dot, norm};
use fastrand::Rng;

/// The optimum is at 1. On the first grid, the error has a far deeper one at 11.
fn fit_with_a_false_optimum(stepping: Stepping, most_cells: usize) -> Fit {
    let exact = Separable(|_, x: f64| [5.0 * (x - 1.0).powi(2), 10.0 * (x - 1.0), 10.0]);
    let error = Separable(|_, x: f64| [-100.0 * x, -100.0, 0.0]);
    let subjects = Gridded { exact: &exact, error: Some(&error), most_cells };
    let [first, grid] =
        [Stepping::Shared, stepping].map(|stepping| Grid::new(stepping, vec![0.0, 1.0]));
    let settings = Settings { refines: stepping == Stepping::Magnus, ..SETTINGS };
    let start = Start::Cold { coordinates: &[0.0], grid: &first };
    fit(&subjects, &grid, Penalties::default(), start, &settings, &Monitor::default()).unwrap()
}

#[test]
fn a_gain_that_a_finer_rule_does_not_share_is_refused() {
    let refined = fit_with_a_false_optimum(Stepping::Magnus, 1000);
    assert!(refined.converged && (refined.coordinates[0] - 1.0).abs() < 0.02 / 10f64.sqrt());
    assert!(refined.limit.unwrap().0.abs() < 0.01 && refined.work.evaluations < 30);
    // A fixed grid is halved once, which moves its optimum to 1 + 10 / 16.
    let fixed = fit_with_a_false_optimum(Stepping::Nodes, 1000);
    assert!(fixed.converged && (fixed.coordinates[0] - 1.625).abs() < 1e-6);
}

#[test]
fn with_no_finer_grid_the_search_ends_where_it_was_confirmed() {
    let fitted = fit_with_a_false_optimum(Stepping::Magnus, 1);
    assert!(!fitted.converged && fitted.stop == Stop::Unconfirmed);
    assert!((fitted.coordinates[0] - 1.0).abs() < 0.1);
}

#[test]
fn a_search_that_is_not_moving_stops() {
    // The objective falls for ever, but cannot be computed beyond 1.
    let walled = Separable(|_, x: f64| [if x < 1.0 { -100.0 * x } else { f64::NAN }, -100.0, 0.0]);
    let fitted = minimise(&walled, &[0.0]);
    assert!(!fitted.converged && fitted.stop == Stop::Stalled && fitted.work.steps < 60);
}

#[test]
fn leaves_a_saddle_where_the_gradient_is_zero() {
    let fitted = minimise(
        &Separable(|_, x: f64| {
            [x.powi(4) / 4.0 - 2.0 * x * x, x.powi(3) - 4.0 * x, 3.0 * x * x - 4.0]
        }),
        &[0.0; 3],
    );
    assert!(fitted.converged && fitted.coordinates.iter().all(|x| (x.abs() - 2.0).abs() < 1e-6));
}

#[test]
fn rejects_steps_to_where_the_objective_is_undefined() {
    let fitted = minimise(
        &Separable(|_, x: f64| [100.0 * x - x.ln(), 100.0 - 1.0 / x, 1.0 / (x * x)]),
        &[0.5],
    );
    assert!(fitted.converged && (fitted.coordinates[0] - 0.01).abs() < 1e-8);
}

#[test]
fn a_poisson_rate_with_no_events_is_weak() {
    let poisson = |i: usize, x: f64| {
        let events = [20.0, 0.0][i];
        [10.0 * x.exp() - events * x, 10.0 * x.exp() - events, 10.0 * x.exp()]
    };
    let fitted = minimise(&Separable(poisson), &[0.0, 0.0]);
    assert!(fitted.converged && fitted.posterior.weak.ncols() == 1);
    assert!((fitted.coordinates[0] - 2f64.ln()).abs() < 1e-7);
    assert!((fitted.posterior.root[(0, 0)].powi(2) - 1.0 / 20.0).abs() < 1e-8);
}

#[test]
fn a_prior_gives_the_conjugate_posterior() {
    let prior = Prior::new(Mat::from_fn(1, 4, |_, j| if j == 0 { 2.0 } else { 0.0 }), vec![1.0]);
    let penalties = Penalties { prior, ..Default::default() };
    let fitted = fit_exact(&Separable(normal_means), penalties, &[0.0; 4], &SETTINGS);
    assert!(
        fitted.converged && (fitted.coordinates[0] - (MEANS[0] + 4.0 * 0.5) / 5.0).abs() < 1e-7
    );
    assert!((fitted.posterior.edf.iter().sum::<f64>() - 3.2).abs() < 1e-12);
}

#[test]
fn an_unfinished_search_has_not_converged() {
    let objective = Separable(|_, x: f64| [(x - 50.0).powi(2), 2.0 * (x - 50.0), 2.0]);
    let settings = Settings { iterations: 2, ..SETTINGS };
    assert!(!fit_exact(&objective, Penalties::default(), &[0.0], &settings).converged);
}

#[test]
fn no_point_of_the_region_beats_the_subproblem() {
    for seed in 0..100 {
        let mut random = Rng::with_seed(seed);
        let half = Mat::from_fn(3, 3, |_, _| random.f64() - 0.5);
        let hessian = Square::Dense(&half + half.transpose());
        // A tiny gradient makes the hard case.
        let gradient: Vec<f64> =
            (0..3).map(|_| (random.f64() - 0.5) * [1.0, 1e-12][seed as usize % 2]).collect();
        let model = |step: &[f64]| dot(&gradient, step) + hessian.quadratic(step) / 2.0;
        let step = subproblem::solve(&gradient, &hessian, 1.0, (1e-9, hessian.norm()));
        assert!(norm(&step) < 1.011);
        for _ in 0..2000 {
            let other: Vec<f64> = (0..3).map(|_| 2.0 * random.f64() - 1.0).collect();
            assert!(
                norm(&other) > 1.0 || model(&step) <= model(&other) + 0.03 * model(&step).abs(),
                "seed {seed}"
            );
        }
    }
}

/// Its sampled Hessians lack the second coordinate, as if that were a rare level.
struct Missed<'a>(Gridded<'a>);

impl Subjects for Missed<'_> {
    fn evaluate(&self, grid: &Grid, at: &[f64], curvature: Curvature) -> Result<Evaluation> {
        let mut evaluation = self.0.evaluate(grid, at, curvature)?;
        if curvature == Curvature::Sampled {
            evaluation.hessian.scale(&[1.0, 0.0]);
        }
        Ok(evaluation)
    }

    fn estimate_error(&self, grid: &Grid, at: &[f64]) -> Result<ErrorEstimate> {
        self.0.estimate_error(grid, at)
    }

    fn trend(&self, grid: &Grid, at: &[f64]) -> Result<Trend> {
        self.0.trend(grid, at)
    }

    fn can_afford(&self, grid: &Grid) -> Result<bool> {
        self.0.can_afford(grid)
    }
}

fn fit_refined(subjects: &dyn Subjects, coordinates: &[f64]) -> Fit {
    let [first, grid] =
        [Stepping::Shared, Stepping::Magnus].map(|stepping| Grid::new(stepping, vec![0.0, 1.0]));
    let (start, settings) =
        (Start::Cold { coordinates, grid: &first }, Settings { refines: true, ..SETTINGS });
    fit(subjects, &grid, Penalties::default(), start, &settings, &Monitor::default()).unwrap()
}

#[test]
fn a_sample_that_misses_a_level_costs_only_a_few_steps() {
    let exact =
        Separable(|_, x: f64| [1e4 * x.exp() - 500.0 * x, 1e4 * x.exp() - 500.0, 1e4 * x.exp()]);
    let fitted =
        fit_refined(&Missed(Gridded { exact: &exact, error: None, most_cells: 1 }), &[0.0; 2]);
    assert!(fitted.converged && fitted.work.evaluations < 30, "{:?}", fitted.work);
    assert!(fitted.coordinates.iter().all(|x| (x - 0.05f64.ln()).abs() < 1e-4));
    assert!((fitted.evaluation.hessian[(1, 1)] / 500.0 - 1.0).abs() < 1e-2);
}

#[test]
fn a_slight_error_in_large_data_is_corrected_without_a_new_grid() {
    // The error moves the optimum by 0.0004, which is 0.4 standard errors.
    let exact = Separable(|_, x: f64| [5e5 * (x - 1.0).powi(2), 1e6 * (x - 1.0), 1e6]);
    let error = Separable(|_, x: f64| [400.0 * (1.0 - x), -400.0, 0.0]);
    let fitted =
        fit_refined(&Gridded { exact: &exact, error: Some(&error), most_cells: 99 }, &[0.0]);
    assert!(fitted.converged && fitted.work.refinements == 0 && fitted.grid.split == 4);
    assert!((fitted.coordinates[0] - 1.0).abs() < 0.02e-3 && fitted.limit.unwrap().0.abs() < 0.01);
}

#[test]
fn a_small_jump_in_the_value_does_not_stop_a_search() {
    let jump = |x: f64| if x > 0.99 { 2e-4 } else { 0.0 };
    let jumping = Separable(|_, x: f64| [(x - 1.0).powi(2) / 2.0 + jump(x), x - 1.0, 1.0]);
    let [without, with] = [0.0, 1e-3].map(|noise| {
        fit_exact(&jumping, Penalties::default(), &[0.985], &Settings { noise, ..SETTINGS })
    });
    assert!(!without.converged && with.converged && with.work.evaluations < 5);
}
