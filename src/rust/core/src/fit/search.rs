//! The one loop of a fit: steps, rounds of smoothing, checks of the grid, and the prior's widening.

use super::checkpoint::{Check, Checkpoint, Errors};
use super::grid_error::GridError;
use super::smoothing::SmoothingSearch;
use super::task::{OnGrid, Task};
use super::trust::{self, End, Iterate, TrustRegion};
use super::widening;
use super::{Fit, Penalties, Posterior, Stop, CONVERGED_GRADIENT};
use crate::{Curvature, Grid, Result};
use std::rc::Rc;

/// How near to the optimum a search must come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Precision {
    /// Near enough for a search on another grid to go on from there.
    Rough,
    /// Well within the error that a refined grid is allowed.
    Sufficient,
    /// To rounding error.
    Full,
}

/// The state of the search for the coefficients and the smoothing parameters.
#[derive(Clone)]
pub(super) struct Search<'a> {
    pub task: Task<'a>,
    pub point: Iterate,
    pub smoothing: SmoothingSearch<'a>,
    pub grid: Grid,
    /// Any defect correction, which is added to the objective.
    pub correction: Option<GridError>,
    /// The grid's errors, as they were last measured.
    pub errors: Errors,
    pub precision: Precision,
    /// Whether Hessians may be estimated from a sample.
    pub is_sampled: bool,
    pub region: TrustRegion,
    pub checkpoint: Checkpoint,
    /// The first coordinates, and the negative log-likelihood there.
    pub start: (&'a [f64], f64),
    /// How often a finer rule has refused a gain.
    pub failures: usize,
    widenings_left: usize,
}

impl<'a> Search<'a> {
    /// A search that leaves the prior as it is. It is only rough, unless its grid `is_final`.
    pub fn cold(
        task: Task<'a>,
        grid: &Grid,
        penalties: Penalties,
        start: &'a [f64],
        is_final: bool,
    ) -> Result<Self> {
        let objective = OnGrid { is_sampled: !is_final, ..OnGrid::new(task, grid) };
        let point = Iterate::new(&objective, start.to_vec())?;
        let smoothing = SmoothingSearch::new(task, Rc::new(penalties), &point.evaluation)?;
        Ok(Self {
            task,
            checkpoint: Checkpoint::at(&point),
            start: (start, point.evaluation.value),
            point,
            smoothing,
            grid: grid.clone(),
            correction: None,
            errors: Errors::default(),
            is_sampled: objective.is_sampled,
            precision: if is_final { Precision::Full } else { Precision::Rough },
            region: TrustRegion::default(),
            widenings_left: 0,
            failures: 0,
        })
    }

    /// A search that starts on its final grid, near the optimum.
    pub fn warm(
        task: Task<'a>,
        grid: &Grid,
        penalties: Penalties,
        start: &'a [f64],
    ) -> Result<Self> {
        let mut search = Self::cold(task, grid, penalties, start, true)?;
        search.smoothing.resume();
        Ok(Self {
            precision: Precision::Sufficient,
            widenings_left: widening::MOST_ROUNDS,
            ..search
        })
    }

    /// A new search from this point, with other smoothing parameters.
    pub fn with_lambdas(&self, lambdas: Vec<f64>) -> Self {
        Self { smoothing: self.smoothing.restarted(lambdas), ..self.clone() }
    }

    pub fn back_at_start(self) -> Result<Self> {
        let point = Iterate::new(&self.objective(), self.start.0.to_vec())?;
        Ok(Self { checkpoint: Checkpoint::at(&point), point, ..self })
    }

    /// Finds the coefficients for the starting smoothing parameters, and goes on to another `grid`.
    pub fn started_for(mut self, grid: &Grid) -> Result<Self> {
        self.minimise(true)?;
        let smoothing = self.smoothing.clone();
        self.move_to(grid.clone(), self.point.coordinates.clone())?;
        Ok(Self { smoothing, ..self })
    }

    /// The search, ready to go on to its final precision. It moves to `grid` if its own is exact.
    pub fn continued_on(mut self, grid: &Grid) -> Result<Self> {
        self.widenings_left = widening::MOST_ROUNDS;
        if self.precision == Precision::Rough {
            let refines = self.task.settings.refines;
            self.precision = if refines { Precision::Sufficient } else { Precision::Full };
            self.smoothing.rounds = 0;
            self.smoothing.resume();
            if self.grid.is_exact() {
                self.move_to(grid.clone(), self.point.coordinates.clone())?;
            }
        }
        Ok(self)
    }

    /// Alternates trust-region steps with rounds of smoothing and checks of the grid, until none
    /// changes anything. The loop ends, as each pause follows a gain, and steps, rounds, grids and
    /// widenings all have limits.
    pub fn run(&mut self) -> Result<Stop> {
        loop {
            let is_last = !self.smoothing.is_searching();
            let end = self.minimise(is_last)?;
            match end {
                End::Stalled => return Ok(Stop::Stalled),
                End::Paused => {}
                _ if is_last => {}
                _ => self.smoothing.update(&self.point, self.precision)?,
            }
            let is_near = end != End::OutOfSteps && self.smoothing.is_near;
            let check = match end {
                End::Paused => self.confirm()?,
                _ if is_near && (is_last || !self.errors.are_accepted) => {
                    self.refine_if_inaccurate()?
                }
                _ => Check::Passed,
            };
            if check == Check::Failed {
                return Ok(Stop::Unconfirmed);
            }
            let is_over = is_last && end != End::Paused && check == Check::Passed;
            if is_over && !(is_near && self.widen_prior()?) {
                return Ok(if end == End::StalledNearby { Stop::Stalled } else { Stop::Finished });
            }
        }
    }

    /// Minimises over the coefficients at the current smoothing parameters, and only roughly unless
    /// the round `is_last`.
    fn minimise(&mut self, is_last: bool) -> Result<End> {
        let tolerance = match self.precision {
            _ if !is_last && self.smoothing.is_resuming() => trust::NEAR,
            _ if !is_last => trust::ROUGH,
            Precision::Rough => trust::FOR_WARM_START,
            Precision::Sufficient => trust::SUFFICIENT,
            Precision::Full => trust::PRECISE,
        };
        let mut problem = trust::Problem {
            task: self.task,
            objective: OnGrid {
                correction: self.correction.as_ref(),
                is_sampled: self.is_sampled,
                ..OnGrid::new(self.task, &self.grid)
            },
            penalties: &self.smoothing.penalties,
            lambdas: &self.smoothing.lambdas,
            tolerance,
            reuses_hessian: self.precision != Precision::Full,
            floor: self.floor(),
        };
        let end = self.region.minimise(&mut problem, &mut self.point);
        self.is_sampled = problem.objective.is_sampled;
        end
    }

    fn objective(&self) -> OnGrid<'_> {
        let (correction, is_sampled) = (self.correction.as_ref(), self.is_sampled);
        OnGrid { task: self.task, grid: &self.grid, correction, is_sampled }
    }

    /// Widens the prior if the data conflict with it at this optimum. Returns whether it did.
    fn widen_prior(&mut self) -> Result<bool> {
        if self.widenings_left == 0 {
            return Ok(false);
        }
        let objective = self.objective();
        let Some(mut wider) =
            widening::widened(self.task, &objective, &self.point, &self.smoothing)?
        else {
            return Ok(false);
        };
        self.widenings_left -= 1;
        let must_hold = wider.has_wild_frailty(&self.point.coordinates);
        let prior = &mut Rc::make_mut(&mut self.smoothing.penalties).prior;
        if must_hold {
            prior.still_pulls = true;
            return Ok(false);
        }
        wider.still_pulls = self.widenings_left == 0;
        *prior = wider;
        self.smoothing.rounds = 0;
        self.smoothing.resume();
        Ok(true)
    }

    pub fn into_fit(mut self, stop: Stop) -> Result<Fit> {
        let Task { settings, monitor, .. } = self.task;
        if settings.uses_outer_product {
            self.point.evaluation =
                self.objective().with(&self.point.coordinates, Curvature::Hessian)?;
        }
        let limit =
            (settings.refines && !self.grid.is_exact()).then(|| self.limit()).transpose()?;
        let (SmoothingSearch { penalties, lambdas, settled, .. }, point) =
            (self.smoothing, self.point);
        let size = point.coordinates.len();
        let (penalty, ridge) =
            (penalties.curvature(&lambdas, size), penalties.ridge(&lambdas, size));
        let posterior =
            Posterior::new(&point.evaluation.hessian, &penalty, &ridge, settings.unit, monitor)?;
        let scaled_gradient =
            posterior.scaled_length(&point.penalised_gradient(&penalties, &lambdas));
        let is_optimum = settled && posterior.is_minimum && scaled_gradient < CONVERGED_GRADIENT;
        Ok(Fit {
            converged: is_optimum && stop != Stop::Unconfirmed,
            coordinates: point.coordinates,
            lambdas,
            grid: self.correction.map_or(self.grid, |error| error.rule),
            evaluation: point.evaluation,
            limit,
            prior: penalties.prior.clone(),
            penalty,
            posterior,
            scaled_gradient,
            settled,
            stop,
            work: self.task.work.get(),
        })
    }
}
