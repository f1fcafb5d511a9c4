//! Penalised likelihood with automatic smoothing, for any [`Subjects`].
//!
//! 1. The search starts on an exact likelihood, where there is no error of integration to mislead
//!    it. There it also looks for other optima of the smoothing criterion (`local_optima`). In
//!    large data, its Hessians there come from a sample.
//! 2. It then moves to the grid that was asked for. One loop (`search`) alternates a trust region
//!    for the coefficients (`trust`) with an update of the smoothing parameters (`smoothing`).
//! 3. Within that loop, a finer rule confirms the gain as it is made, and measures the
//!    grid's error before it ends (`checkpoint`). A weak prior gives way to the data (`widening`).

mod checkpoint;
mod cholesky;
mod criteria;
mod grid_error;
mod information;
mod local_optima;
mod low_rank;
mod penalty;
mod posterior;
mod prior;
mod search;
mod smoothing;
mod subproblem;
mod task;
#[cfg(test)]
mod tests;
mod trust;
mod widening;

pub use cholesky::Cholesky;
pub use grid_error::accurate_grid;
pub use penalty::{Penalties, Penalty};
pub use posterior::Posterior;
pub use prior::Prior;

use crate::{Evaluation, Grid, Monitor, Result, Square, Stepping, Subjects};
use search::Search;
use std::cell::Cell;

/// Information below this, for a unit change in the linear predictors, counts
/// as none: it stands for a standard error above 30 on the log scale.
const NO_INFORMATION: f64 = 1e-3;
/// The largest scaled gradient of a converged fit, in standard errors.
const CONVERGED_GRADIENT: f64 = 1e-3;

/// The criterion for the smoothing parameters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// An estimate of prediction error, by performance iteration (Marra and Radice, 2020).
    Performance,
    /// The Laplace approximation to the marginal likelihood, whose optimum is the fixed point of
    /// the generalised Fellner-Schall update (Wood and Fasiolo, 2017).
    FellnerSchall,
}

#[derive(Debug, Clone)]
pub struct Settings {
    /// `None` holds the smoothing parameters at their starting values.
    pub method: Option<Method>,
    /// The most trust-region steps in a round.
    pub iterations: usize,
    /// The most rounds of smoothing: on the first grid, on all later ones together, and after each
    /// widening of the prior.
    pub rounds: usize,
    /// The rounds stop once this bounds the relative change in log-likelihood (`Performance`), or
    /// the change in the Laplace criterion (`FellnerSchall`).
    pub tolerance: f64,
    /// The weight of a typical subject, which sets the objective's scale.
    pub unit: f64,
    /// Whether steps use the outer product of the scores in place of the Hessian.
    pub uses_outer_product: bool,
    /// Whether the grid is refined until the log-likelihood is within 0.01 of its value in
    /// continuous time, and the estimates within 0.02 standard errors. Otherwise it is refined only
    /// if the search gains from its error.
    pub refines: bool,
    /// Whether an intensity may jump inside a segment, so that errors fall slowly.
    pub may_jump: bool,
    /// By how much the value can jump between nearby points, as when an adaptive rule for latent
    /// variables changes its nodes. A step that loses less has not failed.
    pub noise: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Some(Method::FellnerSchall),
            iterations: 100,
            rounds: 50,
            tolerance: 0.1,
            unit: 1.0,
            uses_outer_product: false,
            refines: true,
            may_jump: false,
            noise: 0.0,
        }
    }
}

/// Where a search begins.
#[derive(Debug, Clone, Copy)]
pub enum Start<'a> {
    /// At any coordinates. The `grid` must be exact: [`crate::Stepping::Held`] or `Shared`.
    Cold { coordinates: &'a [f64], grid: &'a Grid },
    /// On the final grid, as from the optimum of nearly the same problem. No other optimum of the
    /// smoothing criterion is sought.
    Warm { coordinates: &'a [f64] },
}

/// Why a search ended. Whether it has converged is judged by where it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    /// The search reached its tolerances, or its limits on steps and rounds.
    Finished,
    /// The steps had ceased to gain anything.
    Stalled,
    /// The last steps gained only from the error of the grid, and no finer one was affordable.
    Unconfirmed,
}

/// Counts of all the work of a fit, including searches that were discarded.
#[derive(Debug, Clone, Copy, Default)]
pub struct Work {
    pub steps: usize,
    pub rounds: usize,
    /// Passes over the subjects, for any derivatives and on any grid.
    pub evaluations: usize,
    /// How often the grid was refined.
    pub refinements: usize,
}

#[derive(Debug, Clone)]
pub struct Fit {
    pub coordinates: Vec<f64>,
    pub lambdas: Vec<f64>,
    pub grid: Grid,
    /// The negative log-likelihood on that grid, without the penalty. After a defect correction,
    /// the Hessian is that of the coarser grid which was searched.
    pub evaluation: Evaluation,
    /// The negative log-likelihood in continuous time, and a bound on its error, if the settings
    /// say to refine.
    pub limit: Option<(f64, f64)>,
    /// The prior, after any widening.
    pub prior: Prior,
    /// The penalties' matrix, with the prior's precision.
    pub penalty: Square,
    pub posterior: Posterior,
    /// The distance to the optimum, in standard errors.
    pub scaled_gradient: f64,
    /// Whether the smoothing parameters stopped moving.
    pub settled: bool,
    pub converged: bool,
    pub stop: Stop,
    pub work: Work,
}

/// Minimises the negative log-likelihood on `grid`, or on a refinement of it, plus the penalties.
pub fn fit(
    subjects: &dyn Subjects,
    grid: &Grid,
    penalties: Penalties,
    start: Start,
    settings: &Settings,
    monitor: &Monitor,
) -> Result<Fit> {
    let work = Cell::default();
    let task = task::Task { subjects, settings, monitor, work: &work };
    let mut search = match start {
        Start::Cold { coordinates, grid: first } => {
            assert!(first.is_exact(), "a cold start needs an exact likelihood");
            let mut search = Search::cold(task, first, penalties, coordinates, first == grid)?;
            // Crude durations give a start, but say nothing of how smooth the true ones' effect is.
            if grid.stepping == Stepping::Cohorts {
                search = search.started_for(grid)?;
            }
            local_optima::best_optimum(search)?.continued_on(grid)?
        }
        Start::Warm { coordinates } => Search::warm(task, grid, penalties, coordinates)?,
    };
    let stop = search.run()?;
    search.into_fit(stop)
}
