//! Newton's method in a trust region, at fixed smoothing parameters.

use super::cholesky::Cholesky;
use super::{subproblem, Penalties, Settings, Stage, NO_INFORMATION};
use crate::error::feasible;
use crate::linalg::{dot, moved, norm, quadratic};
use crate::{Evaluation, Objective, Result};
use faer::Mat;

/// The usual shares of the predicted gain that widen the region, narrow it, and accept a step.
const GOOD: f64 = 0.75;
const POOR: f64 = 0.25;
const ACCEPTABLE: f64 = 1e-4;
/// The rounding error of a value, as a share of it.
const NOISE: f64 = 1e-13;
/// Keeps a step out of flat directions, in rows of information.
const LEAST_SHIFT: f64 = 1e-9;
/// A long step in a flat direction counts as at least so many standard errors.
const LEAST_ERRORS: f64 = 0.01;

/// When to stop: at a squared scaled gradient below `absolute`, or below
/// `relative` times the first.
#[derive(Clone, Copy)]
pub(super) struct Tolerance {
    absolute: f64,
    relative: f64,
}

/// Enough for a quadratic model to find the rest of the way.
pub(super) const NEAR: Tolerance = Tolerance { absolute: 1.0, relative: 1e-4 };
/// Enough while the smoothing parameters still move.
pub(super) const ROUGH: Tolerance = Tolerance { absolute: 1e-10, relative: 1e-4 };
/// Enough to measure the error of an approximate objective.
pub(super) const SKETCH: Tolerance = Tolerance { absolute: 0.05, relative: 0.0 };
/// Enough to count as converged.
pub(super) const SUFFICIENT: Tolerance = Tolerance { absolute: 2.5e-7, relative: 0.0 };
pub(super) const PRECISE: Tolerance = Tolerance { absolute: 1e-12, relative: 0.0 };

/// A move whose length times its length in standard errors is below this changes
/// the Hessian by a fraction of a percent.
const SAME_CURVATURE: f64 = 3e-4;

const FIRST_RADIUS: f64 = 1.0;
const LARGEST_RADIUS: f64 = 8.0;
const SMALLEST_RADIUS: f64 = 1e-10;

/// Coordinates, and the unpenalised objective there.
#[derive(Clone)]
pub(super) struct Iterate {
    pub coordinates: Vec<f64>,
    pub evaluation: Evaluation,
    /// Where the Hessian was computed.
    anchor: Vec<f64>,
}

impl Iterate {
    pub fn new(objective: &dyn Objective, coordinates: Vec<f64>) -> Result<Self> {
        Ok(Self {
            evaluation: objective.evaluate(&coordinates)?,
            anchor: coordinates.clone(),
            coordinates,
        })
    }

    pub fn penalised_value(&self, penalties: &Penalties, lambdas: &[f64]) -> f64 {
        self.evaluation.value + penalties.value(lambdas, &self.coordinates)
    }

    pub fn penalised_gradient(&self, penalties: &Penalties, lambdas: &[f64]) -> Vec<f64> {
        let mut gradient = self.evaluation.gradient.clone();
        penalties.add_gradient(lambdas, &self.coordinates, &mut gradient);
        gradient
    }
}

pub(super) struct TrustRegion<'a> {
    objective: &'a dyn Objective,
    penalties: &'a Penalties,
    settings: &'a Settings,
    radius: f64,
    pub iterations: usize,
}

impl<'a> TrustRegion<'a> {
    pub fn new(
        objective: &'a dyn Objective,
        penalties: &'a Penalties,
        settings: &'a Settings,
    ) -> Self {
        Self { objective, penalties, settings, radius: FIRST_RADIUS, iterations: 0 }
    }

    pub fn point_at(&self, coordinates: &[f64]) -> Result<Iterate> {
        Iterate::new(self.objective, coordinates.to_vec())
    }

    /// Moves `point` towards the minimum. The caller judges where it ends.
    pub fn minimise(
        &mut self,
        point: &mut Iterate,
        lambdas: &[f64],
        tolerance: Tolerance,
    ) -> Result<()> {
        let penalty = self.penalties.curvature(lambdas, point.coordinates.len());
        let mut target = None;
        self.radius = self.radius.max(FIRST_RADIUS);
        for _ in 0..self.settings.iterations {
            let gradient = point.penalised_gradient(self.penalties, lambdas);
            let hessian = &point.evaluation.hessian + &penalty;
            if let Some(distance) = self.squared_distance(&gradient, &hessian) {
                let enough = tolerance.absolute.max(tolerance.relative * distance);
                if distance <= *target.get_or_insert(enough) {
                    break;
                }
            }
            self.try_step(point, lambdas, &gradient, &hessian)?;
            if self.radius < SMALLEST_RADIUS {
                break;
            }
        }
        Ok(())
    }

    /// The squared scaled gradient, unless the curvature is clearly negative.
    /// The shift lets a coefficient that is running off to infinity stop.
    fn squared_distance(&self, gradient: &[f64], hessian: &Mat<f64>) -> Option<f64> {
        let factor = Cholesky::new(hessian.as_ref(), NO_INFORMATION * self.settings.unit)?;
        Some(dot(gradient, &factor.solve(gradient)) / self.settings.unit)
    }

    /// The point at `coordinates`. An approximate objective keeps the Hessian of
    /// `point` for as long as that is within the error of the approximation.
    fn neighbour(&self, point: &Iterate, coordinates: Vec<f64>) -> Result<Iterate> {
        let (gap, hessian) = (moved(&coordinates, -1.0, &point.anchor), &point.evaluation.hessian);
        let errors = (quadratic(hessian.as_ref(), &gap).abs() / self.settings.unit).sqrt();
        let is_close = self.settings.stage != Stage::Only
            && norm(&gap) * errors.max(LEAST_ERRORS) < SAME_CURVATURE;
        if !is_close {
            return Iterate::new(self.objective, coordinates);
        }
        let (value, gradient) = self.objective.slope(&coordinates)?;
        let evaluation = Evaluation { value, gradient, hessian: hessian.clone() };
        Ok(Iterate { coordinates, evaluation, anchor: point.anchor.clone() })
    }

    fn try_step(
        &mut self,
        point: &mut Iterate,
        lambdas: &[f64],
        gradient: &[f64],
        hessian: &Mat<f64>,
    ) -> Result<()> {
        self.iterations += 1;
        let shifts = (LEAST_SHIFT * self.settings.unit, point.evaluation.hessian.norm_l2());
        let step = subproblem::solve(gradient, hessian, self.radius, shifts);
        let trial = self.neighbour(point, moved(&point.coordinates, 1.0, &step));
        let Some(trial) = feasible(trial)? else {
            self.radius = norm(&step) / 4.0;
            return Ok(());
        };
        let value = point.penalised_value(self.penalties, lambdas);
        // Near the optimum both gains are rounding error, and count as equal.
        let noise = NOISE * value.abs().max(self.settings.unit);
        let predicted = noise - dot(gradient, &step) - quadratic(hessian.as_ref(), &step) / 2.0;
        let achieved = noise + value - trial.penalised_value(self.penalties, lambdas);
        let agreement = if predicted > 0.0 { achieved / predicted } else { 0.0 };
        if agreement > GOOD {
            self.radius = self.radius.max(2.0 * norm(&step)).min(LARGEST_RADIUS);
        } else if agreement < POOR {
            self.radius = norm(&step) / 4.0;
        }
        if agreement > ACCEPTABLE {
            *point = trial;
        }
        Ok(())
    }
}
