//! Penalised likelihood with automatic smoothing, for any [`Objective`].
//!
//! Two steps alternate until the fit stops moving: a trust region finds the
//! coefficients for given smoothing parameters, and those are then chosen
//! again on a quadratic model of the likelihood.

mod cholesky;
mod criteria;
mod information;
mod penalty;
mod posterior;
mod prior;
mod smoothing;
mod subproblem;
#[cfg(test)]
mod tests;
mod trust;

pub use cholesky::Cholesky;
pub use penalty::{Penalties, Penalty};
pub use posterior::Posterior;
pub use prior::Prior;

use crate::{Error, Evaluation, Monitor, Objective, Result};
use faer::Mat;
use smoothing::Smoother;
use trust::{Iterate, TrustRegion};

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

/// The place of a fit among others to ever better approximations of one objective.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// There are no others, so the fit goes on to rounding error.
    Only,
    /// The fit need only come near, as another will follow.
    First,
    /// It starts from the one before, and stops well within the error of an
    /// approximation.
    Later,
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
    pub stage: Stage,
}

#[derive(Debug, Clone)]
pub struct Fit {
    pub coordinates: Vec<f64>,
    pub lambdas: Vec<f64>,
    /// The negative log-likelihood, without the penalty.
    pub evaluation: Evaluation,
    /// The penalties' matrix, with the prior's precision.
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
    let mut point = Iterate::new(objective, start.to_vec())?;
    let mut smoother = Smoother::new(penalties, &point.evaluation, settings, monitor)?;
    let mut region = TrustRegion::new(objective, penalties, settings);
    settle(&mut region, &mut point, &mut smoother, settings.stage == Stage::Later)?;
    if settings.method == Some(Method::FellnerSchall)
        && settings.stage != Stage::Later
        && smoother.rounds > 0
    {
        (point, smoother) = best_optimum(&mut region, point, smoother, start, settings)?;
    }
    let tolerance = match settings.stage {
        Stage::Only => trust::PRECISE,
        Stage::First => trust::SKETCH,
        Stage::Later => trust::SUFFICIENT,
    };
    region.minimise(&mut point, &smoother.lambdas, tolerance)?;
    if let Some(exact) = exact {
        point = Iterate::new(exact, point.coordinates)?;
    }

    let penalty = penalties.curvature(&smoother.lambdas, start.len());
    let ridge = penalties.ridge(&smoother.lambdas, start.len());
    let posterior =
        Posterior::new(&point.evaluation.hessian, &penalty, &ridge, settings.unit, monitor)?;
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

/// Alternates the two steps until the smoothing parameters stand still.
fn settle(
    region: &mut TrustRegion,
    point: &mut Iterate,
    smoother: &mut Smoother,
    is_near: bool,
) -> Result<()> {
    while smoother.is_searching() {
        let tolerance = if is_near && smoother.rounds == 0 { trust::NEAR } else { trust::ROUGH };
        region.minimise(point, &smoother.lambdas, tolerance)?;
        smoother.update(point)?;
    }
    Ok(())
}

/// The Laplace criterion can have several optima. Searches again from the default
/// start, and from each other valley in sight, for as long as that finds a better.
fn best_optimum<'a>(
    region: &mut TrustRegion,
    point: Iterate,
    smoother: Smoother<'a>,
    start: &[f64],
    settings: &Settings,
) -> Result<(Iterate, Smoother<'a>)> {
    let mut best = (point, smoother);
    if let Some(lambdas) = best.1.default_start() {
        let fresh = region.point_at(start)?;
        challenge(region, &mut best, fresh, lambdas, -settings.tolerance / 10.0)?;
    }
    let mut visits = 0..2 + 2 * best.1.lambdas.len();
    'search: while best.1.settled {
        for (lambdas, _) in best.1.other_valleys(&best.0)?.into_iter().zip(&mut visits) {
            let from = best.0.clone();
            if challenge(region, &mut best, from, lambdas, settings.tolerance / 10.0)? {
                continue 'search;
            }
        }
        break;
    }
    Ok(best)
}

/// Searches from `point` and `lambdas`. Replaces `best`, and says so, if that
/// lowers the criterion by the `margin`.
fn challenge<'a>(
    region: &mut TrustRegion,
    best: &mut (Iterate, Smoother<'a>),
    mut point: Iterate,
    lambdas: Vec<f64>,
    margin: f64,
) -> Result<bool> {
    let mut rival = best.1.restarted(lambdas);
    match settle(region, &mut point, &mut rival, false) {
        Err(Error::Decomposition(_)) => return Ok(false),
        other => other?,
    }
    let is_lower = rival.criterion().map(|own| own + margin) < best.1.criterion();
    let wins = rival.settled && (is_lower || !best.1.settled);
    if wins {
        *best = (point, rival);
    }
    Ok(wins)
}
