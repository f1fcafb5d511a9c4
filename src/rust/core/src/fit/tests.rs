//! The optimiser and the smoothing steps, on objectives with known answers.

use super::criteria::WorkingModel;
use super::trust::Iterate;
use super::*;
use crate::linalg::{dot, norm};
use crate::{Curvature, Error, ErrorEstimate, Objective, Trend};
use faer::Mat;
use fastrand::Rng;

const SETTINGS: Settings = Settings {
    method: None,
    iterations: 100,
    rounds: 50,
    tolerance: 1e-7,
    unit: 1.0,
    uses_outer_product: false,
    refines: false,
    may_jump: false,
    noise: 0.0,
};

/// A sum of functions of one coordinate each: value, slope and curvature.
struct Separable<F>(F);

impl<F: Fn(usize, f64) -> [f64; 3]> Objective for Separable<F> {
    fn evaluate(&self, x: &[f64]) -> Result<Evaluation> {
        let parts: Vec<[f64; 3]> = x.iter().enumerate().map(|(i, &x)| self.0(i, x)).collect();
        let value: f64 = parts.iter().map(|part| part[0]).sum();
        let hessian = Mat::from_fn(x.len(), x.len(), |i, j| if i == j { parts[i][2] } else { 0.0 });
        let gradient = parts.iter().map(|part| part[1]).collect();
        value
            .is_finite()
            .then_some(Evaluation { value, gradient, hessian: Square::Dense(hessian) })
            .ok_or(Error::Infeasible)
    }
}

fn minimise(objective: &dyn Objective, start: &[f64]) -> Fit {
    fit_exact(objective, Penalties::default(), start, &SETTINGS)
}

/// An objective that is `exact` but for an `error` of its grid, which each split of a segment and
/// each halving of the cells divides by 16.
struct Gridded<'a> {
    exact: &'a dyn Objective,
    error: Option<&'a dyn Objective>,
    most_cells: usize,
}

impl Subjects for Gridded<'_> {
    fn evaluate(&self, grid: &Grid, at: &[f64], _: Curvature) -> Result<Evaluation> {
        let mut evaluation = self.exact.evaluate(at)?;
        if let Some(error) = self.error.filter(|_| !grid.is_exact()) {
            let (error, share) =
                (error.evaluate(at)?, (((grid.edges.len() - 1) * grid.split) as f64).powi(-4));
            evaluation.value += share * error.value;
            evaluation.gradient =
                crate::linalg::moved(&evaluation.gradient, share, &error.gradient);
            evaluation.hessian = evaluation.hessian.plus(share, &error.hessian);
        }
        Ok(evaluation)
    }

    fn estimate_error(&self, grid: &Grid, at: &[f64]) -> Result<ErrorEstimate> {
        let Evaluation { value, gradient, .. } = self.evaluate(grid, at, Curvature::None)?;
        Ok(ErrorEstimate { value, gradient, cells: Vec::new() })
    }

    fn trend(&self, _: &Grid, _: &[f64]) -> Result<Trend> {
        unreachable!("a search needs no trend")
    }

    fn can_afford(&self, grid: &Grid) -> Result<bool> {
        Ok(grid.edges.len() - 1 <= self.most_cells)
    }
}

fn fit_exact(
    exact: &dyn Objective,
    penalties: Penalties,
    coordinates: &[f64],
    settings: &Settings,
) -> Fit {
    let (subjects, grid) =
        (Gridded { exact, error: None, most_cells: 0 }, &Grid::new(Stepping::Held, Vec::new()));
    fit(
        &subjects,
        grid,
        penalties,
        Start::Cold { coordinates, grid },
        settings,
        &Monitor::default(),
    )
    .unwrap()
}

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

const MEANS: [f64; 4] = [3.0, -1.0, 2.0, 0.5];

fn normal_means(i: usize, x: f64) -> [f64; 3] {
    [(x - MEANS[i]).powi(2) / 2.0, x - MEANS[i], 1.0]
}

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

/// Forty blocks of three, around a border of five in the middle.
fn random_arrow(random: &mut Rng, diagonal: f64) -> Mat<f64> {
    let part = |i: usize| (!(60..65).contains(&i)).then(|| (i - 5 * usize::from(i > 60)) % 40);
    let is_linked = |i, j| part(i).zip(part(j)).is_none_or(|(a, b)| a == b);
    let half =
        Mat::from_fn(125, 125, |i, j| f64::from(u8::from(is_linked(i, j))) * (random.f64() - 0.5));
    &half + half.transpose() + Mat::<f64>::identity(125, 125) * diagonal
}

fn by_entries(matrix: &Mat<f64>) -> Square {
    Square::sum_of(matrix.ncols(), |add| Square::Dense(matrix.clone()).for_each(add))
}

#[test]
fn an_arrow_is_factored_like_any_matrix() {
    let matrix = random_arrow(&mut Rng::with_seed(1), 12.0);
    let sparse = by_entries(&matrix);
    let factor = Cholesky::new(&sparse, 0.0).unwrap();
    let (root, identity) = (factor.inverse_root(), Mat::<f64>::identity(125, 125));
    assert!(factor.has_blocks());
    assert!((&matrix * factor.inverse() - &identity).norm_max() < 1e-12);
    assert!((root.transpose() * &matrix * &root - &identity).norm_max() < 1e-12);
    let solution = factor.solve(matrix.col_as_slice(7));
    assert!((0..125).all(|i| (solution[i] - identity[(i, 7)]).abs() < 1e-12));
    let values = crate::Spectrum::new(matrix.as_ref()).unwrap().values;
    assert!((factor.log_determinant() - values.iter().map(|v| v.ln()).sum::<f64>()).abs() < 1e-9);
    assert!(Cholesky::new(&sparse, -values[0] - 1e-6).is_none());
    assert!(Cholesky::new(&sparse, -values[0] + 1e-6).is_some());
}

#[test]
fn an_indefinite_arrow_is_repaired_and_keeps_its_parts() {
    let hessian = by_entries(&random_arrow(&mut Rng::with_seed(2), 0.0));
    let repaired = information::information(&hessian, &[1.0; 125], 1.0).unwrap();
    assert!(Cholesky::new(&hessian, information::LEAST_SHARE).is_none());
    assert!(Cholesky::new(&repaired, information::LEAST_SHARE).unwrap().has_blocks());
}

/// `x' H x / 2 - sum of x`.
struct Bowl(Square);

impl Objective for Bowl {
    fn evaluate(&self, x: &[f64]) -> Result<Evaluation> {
        let value = self.0.quadratic(x) / 2.0 - x.iter().sum::<f64>();
        let gradient = self.0.apply(x).iter().map(|entry| entry - 1.0).collect();
        Ok(Evaluation { value, gradient, hessian: self.0.clone() })
    }
}

#[test]
fn an_arrow_has_the_criteria_of_a_full_matrix() {
    let mut random = Rng::with_seed(3);
    let arrow = random_arrow(&mut random, 12.0);
    // Two random effects, and a smooth with two penalties in the border.
    let mut penalty = |parameter, first, rows, columns| {
        let is_sparse = rows == columns;
        let entry = |i, j| if i == j || !is_sparse { 0.5 + random.f64() } else { 0.0 };
        let root = Mat::from_fn(rows, columns, entry);
        Penalty { parameter, first, root, least_spread: 0.0, is_sparse }
    };
    let list = [(0, 0, 60, 60), (1, 61, 3, 4), (2, 61, 2, 4), (3, 65, 60, 60)]
        .map(|(parameter, first, rows, columns)| penalty(parameter, first, rows, columns));
    let penalties = Penalties { list: list.to_vec(), free: vec![true; 4], ..Default::default() };
    // The tiniest entries hide an arrow.
    let full = Square::Dense(&arrow + Mat::full(125, 125, 1e-200));
    let lambdas = [3.0, 0.7, 20.0, 9.0];
    for method in [Method::Performance, Method::FellnerSchall] {
        let [actual, expected] = [by_entries(&arrow), full.clone()].map(|hessian| {
            let point = Iterate::new(&Bowl(hessian), vec![0.1; 125]).unwrap();
            let model = WorkingModel::new(method, &penalties, &point, &lambdas, 1.0).unwrap();
            model.assess(&lambdas).unwrap().criterion
        });
        assert!((actual.value - expected.value).abs() < 1e-9);
        assert!(actual.gradient.iter().zip(&expected.gradient).all(|(a, b)| (a - b).abs() < 1e-9));
        assert!((actual.hessian - expected.hessian).norm_max() < 1e-9);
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
