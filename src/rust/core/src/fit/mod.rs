//! Penalised likelihood with automatic smoothing, for any [`Objective`].
//!
//! Two steps alternate until the fit stops moving: a trust region finds the
//! coefficients for given smoothing parameters, and those are then chosen
//! again on a quadratic model of the likelihood.

mod criteria;
mod penalty;
mod posterior;
mod smoothing;
mod subproblem;
#[cfg(test)]
mod tests;
mod trust;

pub use penalty::{Penalties, Penalty};
pub use posterior::Posterior;

use crate::{Evaluation, Monitor, Objective, Result};
use faer::Mat;
use smoothing::Smoother;
use trust::{Point, TrustRegion};

/// Information below this, for a unit change in the linear predictors, counts
/// as none: it stands for a standard error above 30 on the log scale.
const NO_INFORMATION: f64 = 1e-3;
/// The largest scaled gradient of a converged fit, in standard errors.
const CONVERGED_GRADIENT: f64 = 1e-3;

/// The criterion for the smoothing parameters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// Prediction error (Marra and Radice, 2020).
    Performance,
    /// The Laplace approximation (Wood and Fasiolo, 2017).
    FellnerSchall,
}

#[derive(Debug, Clone)]
pub struct Settings {
    /// `None` holds the smoothing parameters at their starting values.
    pub method: Option<Method>,
    /// The most trust-region steps in a round.
    pub iterations: usize,
    /// The most rounds of smoothing.
    pub rounds: usize,
    /// For the relative change in log-likelihood (`Performance`), or the
    /// change in the Laplace criterion (`FellnerSchall`).
    pub tolerance: f64,
    /// The weight of a typical subject, which sets the objective's scale.
    pub unit: f64,
}

#[derive(Debug, Clone)]
pub struct Fit {
    pub coordinates: Vec<f64>,
    pub lambdas: Vec<f64>,
    /// The negative log-likelihood, without the penalty.
    pub evaluation: Evaluation,
    pub penalty: Mat<f64>,
    pub posterior: Posterior,
    /// The distance to the optimum, in standard errors.
    pub scaled_gradient: f64,
    /// Whether the smoothing parameters stopped moving.
    pub settled: bool,
    pub converged: bool,
    pub iterations: usize,
    pub rounds: usize,
}

/// Minimises `objective` plus the penalties. If its Hessian is approximate,
/// `exact` gives the one for the convergence check and the covariance.
pub fn fit(
    objective: &dyn Objective,
    exact: Option<&dyn Objective>,
    penalties: &Penalties,
    start: &[f64],
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Fit> {
    let mut point = Point::new(objective, start.to_vec())?;
    let mut smoother = Smoother::new(penalties, &point.evaluation, settings, monitor)?;
    let mut region = TrustRegion::new(objective, penalties, settings);
    while smoother.is_searching() {
        region.minimise(&mut point, &smoother.lambdas, trust::ROUGH)?;
        smoother.update(&point)?;
    }
    region.minimise(&mut point, &smoother.lambdas, trust::PRECISE)?;
    if let Some(exact) = exact {
        point = Point::new(exact, point.coordinates)?;
    }

    let penalty = penalties.matrix(&smoother.lambdas, start.len());
    let posterior = Posterior::new(&point.evaluation.hessian, &penalty, settings.unit, monitor)?;
    let scaled_gradient =
        posterior.scaled_length(&point.penalised_gradient(penalties, &smoother.lambdas));
    Ok(Fit {
        converged: smoother.settled && posterior.is_minimum && scaled_gradient < CONVERGED_GRADIENT,
        coordinates: point.coordinates,
        evaluation: point.evaluation,
        penalty,
        posterior,
        scaled_gradient,
        settled: smoother.settled,
        iterations: region.iterations,
        rounds: smoother.rounds,
        lambdas: smoother.lambdas,
    })
}
