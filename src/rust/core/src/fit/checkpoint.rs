//! How a search controls the error of its grid.
//!
//! A quadrature rule is the likelihood of no process, so a search can gain from its error. The
//! search therefore keeps a *checkpoint*, up to which a finer rule has confirmed what it gained. It
//! may gain only a little more before it is checked again. If the finer rule does not agree on
//! the gain, the search goes back, and on with a finer grid.
//!
//! Near the optimum the finer rule also measures the error of the estimates. A large error calls
//! for a finer grid. A moderate one is removed by *defect correction*: the difference between the
//! two rules, as a linear function, is added to the objective, whose optimum is then the finer
//! rule's.

use super::grid_error::{self, GridError};
use super::search::{Precision, Search};
use super::task::OnGrid;
use super::trust::{Iterate, TrustRegion};
use crate::error::feasible;
use crate::linalg::{moved, norm, quadratic};
use crate::{Error, Grid, Result};

/// The log-likelihood that the search may gain before a finer rule must confirm it.
const UNCONFIRMED_GAIN: f64 = 4.0;
/// The two rules may differ on that gain by this much.
const DISAGREEMENT: f64 = UNCONFIRMED_GAIN / 2.0;
/// A difference of log-likelihood below this is within chance.
const HARMLESS: f64 = 1.0;
/// Within this squared distance, in standard errors, a grid's error is linear in the coordinates.
const SAME_ERROR: f64 = 0.1;
/// A grid that is not good enough after so many refinements is chasing a jump or a spike.
const MOST_REFINEMENTS: usize = 12;
/// A search that has gained from the errors of so many grids is chasing an infinite intensity.
const MOST_FAILURES: usize = 6;

/// What a check of the grid has done to the search.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Check {
    Passed,
    /// It has a finer grid or a new correction, and must go on.
    Changed,
    /// It is back at its checkpoint, and there is no finer grid to go on with.
    Failed,
}

#[derive(Clone)]
pub(super) struct Checkpoint {
    coordinates: Vec<f64>,
    /// The negative log-likelihood there, on the search's grid.
    value: f64,
    /// That grid's error there, once it is measured.
    error: Option<GridError>,
    /// How many times too large that error is, if it was measured at an optimum.
    excess: Option<f64>,
}

impl Checkpoint {
    pub fn at(point: &Iterate) -> Self {
        Self {
            coordinates: point.coordinates.clone(),
            value: point.evaluation.value,
            error: None,
            excess: None,
        }
    }
}

impl Search<'_> {
    fn penalty(&self, coordinates: &[f64]) -> f64 {
        self.smoother.penalties.value(&self.smoother.lambdas, coordinates)
    }

    fn value_at_checkpoint(&self) -> f64 {
        self.checkpoint.value + self.penalty(&self.checkpoint.coordinates)
    }

    /// The penalised value below which the search must pause, for its gain to be confirmed.
    pub(super) fn floor(&self) -> f64 {
        let allowance = if self.grid.is_exact() { f64::INFINITY } else { UNCONFIRMED_GAIN };
        self.value_at_checkpoint() - allowance * self.task.settings.unit
    }

    /// What is left of the grid's error, after any correction.
    fn error_here(&self) -> Result<Option<GridError>> {
        GridError::measure(self.task, &self.grid, &self.point.coordinates, &self.point.evaluation)
    }

    /// Makes this point the checkpoint, if the finer rule agrees on the gain since the last.
    /// Otherwise it goes back to that one with a finer grid.
    pub(super) fn confirm(&mut self) -> Result<Check> {
        let (error, allowed) = (self.error_here()?, DISAGREEMENT * self.task.settings.unit);
        let Some(error) = error else { return self.go_back(None) };
        let error_before = match &self.checkpoint.error {
            Some(before) => before.value,
            // The error at the checkpoint is measured only if it could matter.
            None if error.value.abs() <= allowed => 0.0,
            None => {
                let before =
                    self.task.audit(&self.grid.finer_rule(), &self.checkpoint.coordinates)?;
                before.map_or(0.0, |audit| audit.value - self.checkpoint.value)
            }
        };
        // A finer rule may gain more, as far as that brings the two together. Beyond that, both may
        // be failing.
        if !(error_before.min(0.0) - allowed..=error_before + allowed).contains(&error.value) {
            return self.go_back(Some(error));
        }
        let here = Checkpoint::at(&self.point);
        self.checkpoint = Checkpoint { error: Some(error), ..here };
        Ok(Check::Passed)
    }

    /// Returns to the checkpoint, on a finer grid if there is any. The `error` is that of the point
    /// which failed.
    fn go_back(&mut self, error: Option<GridError>) -> Result<Check> {
        let cells = error.map(|error| error.cells).unwrap_or_default();
        self.failures += 1;
        let finer = self.grid.after_failure(&cells).filter(|_| self.failures <= MOST_FAILURES);
        let finer = self.if_affordable(finer)?;
        let check = if finer.is_some() { Check::Changed } else { Check::Failed };
        let distance = norm(&moved(&self.point.coordinates, -1.0, &self.checkpoint.coordinates));
        self.move_to(
            finer.unwrap_or_else(|| self.grid.clone()),
            self.checkpoint.coordinates.clone(),
        )?;
        // As after any step that fails, the next is shorter.
        self.region = TrustRegion::with_radius(distance / 4.0);
        Ok(check)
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

    /// Near an optimum: corrects or refines the grid, if its error is too large.
    pub(super) fn refine_if_inaccurate(&mut self) -> Result<Check> {
        let settings = self.task.settings;
        let is_wanted =
            settings.refines && self.precision != Precision::Rough && !self.grid.is_exact();
        if !is_wanted || self.checkpoint.excess.is_some() && self.is_at_checkpoint() {
            return Ok(Check::Passed);
        }
        let Some(left) = self.error_here()? else { return self.go_back(None) };
        let error = left.plus(self.correction.as_ref());
        let (excess, shift) = error.effect(&self.point, &self.smoother, settings.unit)?;
        let tolerated = if settings.may_jump { 1.0 } else { error.least_gain };
        let finer =
            (excess > tolerated).then(|| self.grid.refined(&error.cells, excess / tolerated));
        if let Some(finer) = self.if_affordable(finer.flatten())? {
            // The finer rule's Newton step saves an evaluation, if it is short.
            let share = f64::from(norm(&shift) < 1.0 && self.correction.is_none());
            self.move_to(finer, moved(&self.point.coordinates, share, &shift))?;
            return Ok(Check::Changed);
        }
        let corrects = excess <= tolerated && (excess > 1.0 || self.correction.is_some());
        if corrects {
            left.add_to(&mut self.point.evaluation, &self.point.coordinates);
            self.correction = Some(error);
            self.smoother.resume();
        }
        let here = Checkpoint::at(&self.point);
        let error = Some(if corrects { left.removed() } else { left });
        let excess = Some(if corrects { excess / tolerated } else { excess });
        self.checkpoint = Checkpoint { error, excess, ..here };
        Ok(if corrects { Check::Changed } else { Check::Passed })
    }

    /// Goes on from `wanted` on another grid. What suited one grid can be absurd on another, as
    /// where an unpenalised term is wild between the nodes. So it backtracks towards the start,
    /// until it is no worse than there.
    pub(super) fn move_to(&mut self, grid: Grid, wanted: Vec<f64>) -> Result<()> {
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
                self.checkpoint = Checkpoint::at(&point);
                (self.grid, self.point, self.region) = (grid, point, TrustRegion::default());
                return Ok(());
            }
        }
        Err(Error::Infeasible)
    }

    /// The value in continuous time, and a bound on its error.
    pub(super) fn limit(&self) -> Result<(f64, f64)> {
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
}
