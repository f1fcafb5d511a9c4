//! Objectives with known answers, for the tests of fitting.

mod arrowhead;
mod search;
mod smoothing;

use super::*;
use crate::{Curvature, Error, ErrorEstimate, Objective, Trend};
use faer::Mat;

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

const MEANS: [f64; 4] = [3.0, -1.0, 2.0, 0.5];

fn normal_means(i: usize, x: f64) -> [f64; 3] {
    [(x - MEANS[i]).powi(2) / 2.0, x - MEANS[i], 1.0]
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
