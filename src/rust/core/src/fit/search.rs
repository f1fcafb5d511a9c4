//! The one loop of a fit: steps, rounds of smoothing, checks of the grid, and the prior's widening.
//!
//! A quadrature rule is the likelihood of no process, so a search can gain from its error. The
//! search therefore keeps a *checkpoint*, up to which a finer rule has confirmed what it gained. It
//! may gain only a little more before it is checked again. If the finer rule does not share the
//! gain, the search goes back, and on with a finer grid.
//!
//! Near the optimum the finer rule also measures the error of the estimates. A large error calls for
//! a finer grid. A moderate one is removed by *defect correction*: the difference between the two
//! rules, as a linear function, is added to the objective, whose optimum is then the finer rule's.

use super::grid_error::{self, GridError};
use super::smoothing::Smoother;
use super::trust::{self, End, Iterate, Tolerance, TrustRegion};
use super::widening;
use super::{Fit, Penalties, Posterior, Settings, Stop, Work, CONVERGED_GRADIENT};
use crate::error::feasible;
use crate::linalg::{moved, norm, quadratic};
use crate::{Audit, Curvature, Error, Evaluation, Grid, Monitor, Objective, Result, Subjects};
use std::cell::Cell;
use std::rc::Rc;

/// The log-likelihood that the search may gain before a finer rule must confirm it.
const UNCONFIRMED_GAIN: f64 = 4.0;
/// A difference of log-likelihood below this is within chance.
const HARMLESS: f64 = 1.0;
/// Within this squared distance, in standard errors, a grid's error is linear in the coordinates.
const SAME_ERROR: f64 = 0.1;
/// A grid that is not good enough after so many refinements is chasing a jump or a spike.
const MOST_REFINEMENTS: usize = 12;
/// A search that has gained from the errors of so many grids is chasing an infinite intensity.
const MOST_FAILURES: usize = 6;

/// What stays the same throughout a fit.
#[derive(Clone, Copy)]
pub(super) struct Task<'a> {
    pub subjects: &'a dyn Subjects,
    pub settings: &'a Settings,
    pub monitor: &'a Monitor,
    pub work: &'a Cell<Work>,
}

impl Task<'_> {
    pub fn count(&self, counter: impl FnOnce(&mut Work) -> &mut usize) -> usize {
        let mut work = self.work.get();
        let count = counter(&mut work);
        *count += 1;
        let count = *count;
        self.work.set(work);
        count
    }

    pub fn evaluate(&self, grid: &Grid, at: &[f64], curvature: Curvature) -> Result<Evaluation> {
        self.count(|work| &mut work.evaluations);
        self.subjects.evaluate(grid, at, curvature)
    }

    /// `None` where the likelihood is zero or overflows.
    pub fn audit(&self, grid: &Grid, at: &[f64]) -> Result<Option<Audit>> {
        self.count(|work| &mut work.evaluations);
        feasible(self.subjects.audit(grid, at))
    }
}

/// The negative log-likelihood on one grid, with any correction for its error.
struct OnGrid<'a> {
    task: Task<'a>,
    grid: &'a Grid,
    correction: Option<&'a GridError>,
}

impl<'a> OnGrid<'a> {
    fn new(task: Task<'a>, grid: &'a Grid) -> Self {
        Self { task, grid, correction: None }
    }

    fn with(&self, at: &[f64], curvature: Curvature) -> Result<Evaluation> {
        let mut found = self.task.evaluate(self.grid, at, curvature)?;
        self.correction.inspect(|error| error.add_to(&mut found, at));
        Ok(found)
    }
}

impl Objective for OnGrid<'_> {
    fn evaluate(&self, at: &[f64]) -> Result<Evaluation> {
        let is_outer = self.task.settings.uses_outer_product;
        self.with(at, if is_outer { Curvature::OuterProduct } else { Curvature::Hessian })
    }

    fn slope(&self, at: &[f64]) -> Result<(f64, Vec<f64>)> {
        self.with(at, Curvature::None).map(|found| (found.value, found.gradient))
    }
}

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

#[derive(Clone)]
struct Checkpoint {
    coordinates: Vec<f64>,
    lambdas: Vec<f64>,
    /// The negative log-likelihood there, on the search's grid.
    value: f64,
    /// That grid's error there, once it is measured.
    error: Option<GridError>,
    /// How many times too large that error is, if it was measured at an optimum.
    excess: Option<f64>,
}

#[derive(Clone)]
pub(super) struct Search<'a> {
    pub task: Task<'a>,
    pub point: Iterate,
    pub smoother: Smoother<'a>,
    grid: Grid,
    correction: Option<GridError>,
    precision: Precision,
    region: TrustRegion,
    checkpoint: Checkpoint,
    /// The first coordinates, and the negative log-likelihood there.
    start: (&'a [f64], f64),
    widenings_left: usize,
    failures: usize,
}

impl Checkpoint {
    fn at(point: &Iterate, lambdas: &[f64]) -> Self {
        Self {
            coordinates: point.coordinates.clone(),
            lambdas: lambdas.to_vec(),
            value: point.evaluation.value,
            error: None,
            excess: None,
        }
    }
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
        let point = Iterate::new(&OnGrid::new(task, grid), start.to_vec())?;
        let smoother = Smoother::new(task, Rc::new(penalties), &point.evaluation)?;
        Ok(Self {
            task,
            checkpoint: Checkpoint::at(&point, &smoother.lambdas),
            start: (start, point.evaluation.value),
            point,
            smoother,
            grid: grid.clone(),
            correction: None,
            precision: if is_final { Precision::Full } else { Precision::Rough },
            region: TrustRegion::default(),
            widenings_left: 0,
            failures: 0,
        })
    }

    pub fn warm(
        task: Task<'a>,
        grid: &Grid,
        penalties: Penalties,
        start: &'a [f64],
    ) -> Result<Self> {
        let mut search = Self::cold(task, grid, penalties, start, true)?;
        search.smoother.resume();
        Ok(Self {
            precision: Precision::Sufficient,
            widenings_left: widening::MOST_ROUNDS,
            ..search
        })
    }

    /// A new search from this point, with other smoothing parameters.
    pub fn with_lambdas(&self, lambdas: Vec<f64>) -> Self {
        Self { smoother: self.smoother.restarted(lambdas), ..self.clone() }
    }

    pub fn back_at_start(self) -> Result<Self> {
        let point = Iterate::new(&OnGrid::new(self.task, &self.grid), self.start.0.to_vec())?;
        Ok(Self { checkpoint: Checkpoint::at(&point, &self.smoother.lambdas), point, ..self })
    }

    /// Finds the coefficients for the starting smoothing parameters, and goes on to another `grid`.
    pub fn started_for(mut self, grid: &Grid) -> Result<Self> {
        self.minimise(true)?;
        let smoother = self.smoother.clone();
        self.move_to(grid.clone(), self.point.coordinates.clone())?;
        Ok(Self { smoother, ..self })
    }

    /// The search, ready to go on to its final precision. It moves to `grid` if its own is exact.
    pub fn continued_on(mut self, grid: &Grid) -> Result<Self> {
        self.widenings_left = widening::MOST_ROUNDS;
        if self.precision == Precision::Rough {
            let refines = self.task.settings.refines;
            self.precision = if refines { Precision::Sufficient } else { Precision::Full };
            self.smoother.rounds = 0;
            self.smoother.resume();
            if self.grid.is_exact() {
                self.move_to(grid.clone(), self.point.coordinates.clone())?;
            }
        }
        Ok(self)
    }

    pub fn run(&mut self) -> Result<Stop> {
        loop {
            let is_last = !self.smoother.is_searching();
            let end = self.minimise(is_last)?;
            if end == End::Paused {
                if !self.confirm()? {
                    return Ok(Stop::Unconfirmed);
                }
                continue;
            }
            if end == End::Stalled {
                return Ok(Stop::Stalled);
            }
            if !is_last {
                self.smoother.update(&self.point, self.precision)?;
            }
            let is_near = end != End::OutOfSteps && self.smoother.is_near;
            if is_near && self.refine_if_inaccurate()? {
                continue;
            }
            if is_last && !(is_near && self.widen_prior()?) {
                return Ok(if end == End::StalledNearby { Stop::Stalled } else { Stop::Finished });
            }
        }
    }

    fn minimise(&mut self, is_last: bool) -> Result<End> {
        let tolerance: Tolerance = match self.precision {
            _ if !is_last && self.smoother.is_resuming() => trust::NEAR,
            _ if !is_last => trust::ROUGH,
            Precision::Rough => trust::SKETCH,
            Precision::Sufficient => trust::SUFFICIENT,
            Precision::Full => trust::PRECISE,
        };
        let allowance = if self.grid.is_exact() { f64::INFINITY } else { UNCONFIRMED_GAIN };
        let problem = trust::Problem {
            task: self.task,
            objective: &OnGrid {
                task: self.task,
                grid: &self.grid,
                correction: self.correction.as_ref(),
            },
            penalties: &self.smoother.penalties,
            lambdas: &self.smoother.lambdas,
            tolerance,
            reuses_hessian: self.precision != Precision::Full,
            floor: self.value_at_checkpoint() - allowance * self.task.settings.unit,
        };
        self.region.minimise(&problem, &mut self.point)
    }

    fn penalty(&self, coordinates: &[f64]) -> f64 {
        self.smoother.penalties.value(&self.smoother.lambdas, coordinates)
    }

    fn value_at_checkpoint(&self) -> f64 {
        self.checkpoint.value + self.penalty(&self.checkpoint.coordinates)
    }

    fn objective(&self) -> OnGrid<'_> {
        OnGrid { task: self.task, grid: &self.grid, correction: self.correction.as_ref() }
    }

    /// What is left of the grid's error, after any correction.
    fn error_here(&self) -> Result<Option<GridError>> {
        GridError::measure(self.task, &self.grid, &self.point.coordinates, &self.point.evaluation)
    }

    /// Makes this point the checkpoint, if a finer rule shares at least half of the gain since the
    /// last. Otherwise it goes back to that one with a finer grid, and says whether there is any.
    fn confirm(&mut self) -> Result<bool> {
        let error = self.error_here()?;
        let gain = self.value_at_checkpoint()
            - self.point.evaluation.value
            - self.penalty(&self.point.coordinates);
        let allowed = (gain / 2.0).max(HARMLESS * self.task.settings.unit);
        let Some(error) = error else { return self.go_back(None) };
        let error_before = match &self.checkpoint.error {
            Some(before) => before.value,
            // The error at the checkpoint is measured only if it could matter.
            None if error.value <= allowed => 0.0,
            None => {
                let before =
                    self.task.audit(&self.grid.finer_rule(), &self.checkpoint.coordinates)?;
                before.map_or(0.0, |audit| audit.value - self.checkpoint.value)
            }
        };
        if error.value - error_before > allowed {
            return self.go_back(Some(error));
        }
        let here = Checkpoint::at(&self.point, &self.smoother.lambdas);
        self.checkpoint = Checkpoint { error: Some(error), ..here };
        Ok(true)
    }

    /// Returns to the checkpoint, on a finer grid if there is any. The `error` is that of the point
    /// which failed.
    fn go_back(&mut self, error: Option<GridError>) -> Result<bool> {
        let cells = error.map(|error| error.cells).unwrap_or_default();
        self.failures += 1;
        let finer = self.grid.after_failure(&cells).filter(|_| self.failures <= MOST_FAILURES);
        let finer = self.if_affordable(finer)?;
        let is_finer = finer.is_some();
        self.smoother.lambdas.clone_from(&self.checkpoint.lambdas);
        self.move_to(
            finer.unwrap_or_else(|| self.grid.clone()),
            self.checkpoint.coordinates.clone(),
        )?;
        Ok(is_finer)
    }

    fn if_affordable(&self, finer: Option<Grid>) -> Result<Option<Grid>> {
        let Some(finer) = finer.filter(|_| self.task.work.get().refinements < MOST_REFINEMENTS)
        else {
            return Ok(None);
        };
        if !self.task.subjects.can_afford(&finer.finer_rule())? {
            return Ok(None);
        }
        self.task.count(|work| &mut work.refinements);
        Ok(Some(finer))
    }

    fn is_at_checkpoint(&self) -> bool {
        let gap = moved(&self.point.coordinates, -1.0, &self.checkpoint.coordinates);
        quadratic(self.point.evaluation.hessian.as_ref(), &gap).abs()
            < SAME_ERROR * self.task.settings.unit
    }

    /// Near an optimum: corrects or refines the grid, and says so, if its error is too large.
    fn refine_if_inaccurate(&mut self) -> Result<bool> {
        let settings = self.task.settings;
        let is_wanted =
            settings.refines && self.precision != Precision::Rough && !self.grid.is_exact();
        if !is_wanted || self.checkpoint.excess.is_some() && self.is_at_checkpoint() {
            return Ok(false);
        }
        let Some(left) = self.error_here()? else { return self.go_back(None) };
        let error = left.plus(self.correction.as_ref());
        let (excess, shift) = error.effect(&self.point, &self.smoother, settings.unit)?;
        let is_correctable = !settings.may_jump;
        let tolerated = if is_correctable { error.least_gain } else { 1.0 };
        let finer =
            (excess > tolerated).then(|| self.grid.refined(&error.cells, excess / tolerated));
        if let Some(finer) = self.if_affordable(finer.flatten())? {
            // The finer rule's Newton step saves an evaluation, if it is short.
            let share = f64::from(norm(&shift) < 1.0 && self.correction.is_none());
            self.move_to(finer, moved(&self.point.coordinates, share, &shift))?;
            return Ok(true);
        }
        let corrects = is_correctable && (excess > 1.0 || self.correction.is_some());
        if corrects {
            left.add_to(&mut self.point.evaluation, &self.point.coordinates);
            self.correction = Some(error);
            self.smoother.resume();
        }
        let here = Checkpoint::at(&self.point, &self.smoother.lambdas);
        let error = Some(if corrects { left.removed() } else { left });
        self.checkpoint = Checkpoint { error, excess: Some(excess / tolerated), ..here };
        Ok(corrects)
    }

    /// Goes on from `wanted` on another grid. What suited one grid can be absurd on another, as
    /// where an unpenalised term is wild between the nodes. So it backtracks towards the start,
    /// until it is no worse than there.
    fn move_to(&mut self, grid: Grid, wanted: Vec<f64>) -> Result<()> {
        let (start, start_value) = self.start;
        // Only an exact likelihood's value can be trusted as a standard.
        let slack =
            if self.grid.is_exact() { HARMLESS * self.task.settings.unit } else { f64::INFINITY };
        let worst = start_value + self.penalty(start) + slack;
        let way = moved(&wanted, -1.0, start);
        for share in [1.0, 0.5, 0.0] {
            let found =
                feasible(Iterate::new(&OnGrid::new(self.task, &grid), moved(start, share, &way)))?;
            let is_sound = |point: &Iterate| {
                share == 0.0 || point.evaluation.value + self.penalty(&point.coordinates) < worst
            };
            if let Some(point) = found.filter(is_sound) {
                self.smoother.resume();
                self.correction = None;
                self.checkpoint = Checkpoint::at(&point, &self.smoother.lambdas);
                (self.grid, self.point, self.region) = (grid, point, TrustRegion::default());
                return Ok(());
            }
        }
        Err(Error::Infeasible)
    }

    /// At an optimum: widens the prior, and says so, if the data conflict with it.
    fn widen_prior(&mut self) -> Result<bool> {
        if self.widenings_left == 0 {
            return Ok(false);
        }
        let objective = self.objective();
        let Some(mut wider) =
            widening::widened(self.task, &objective, &self.point, &self.smoother)?
        else {
            return Ok(false);
        };
        self.widenings_left -= 1;
        let must_hold = wider.has_wild_frailty(&self.point.coordinates);
        let prior = &mut Rc::make_mut(&mut self.smoother.penalties).prior;
        if must_hold {
            prior.still_pulls = true;
            return Ok(false);
        }
        wider.still_pulls = self.widenings_left == 0;
        *prior = wider;
        self.smoother.resume();
        Ok(true)
    }

    /// The value in continuous time, and a bound on its error.
    fn limit(&self) -> Result<(f64, f64)> {
        let (Checkpoint { error, excess, .. }, at) = (&self.checkpoint, &self.point.coordinates);
        let value = self.point.evaluation.value;
        let known = error.as_ref().zip(*excess).filter(|_| self.is_at_checkpoint());
        let finer = known.map(|(error, _)| value + error.value_at(at));
        let uncorrected = value - self.correction.as_ref().map_or(0.0, |own| own.value_at(at));
        let limit = grid_error::limit(self.task, &self.grid, at, uncorrected, finer)?;
        let excess = known.map_or(0.0, |known| known.1);
        let left = if excess > 1.0 { excess * grid_error::VALUE_TOLERANCE } else { 0.0 };
        Ok((limit.value, limit.error.max(left)))
    }

    pub fn into_fit(mut self, stop: Stop) -> Result<Fit> {
        let Task { settings, monitor, .. } = self.task;
        if settings.uses_outer_product {
            self.point.evaluation =
                self.objective().with(&self.point.coordinates, Curvature::Hessian)?;
        }
        let limit =
            (settings.refines && !self.grid.is_exact()).then(|| self.limit()).transpose()?;
        let (Smoother { penalties, lambdas, settled, .. }, point) = (self.smoother, self.point);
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
            grid: if self.correction.is_some() { self.grid.finer_rule() } else { self.grid },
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
