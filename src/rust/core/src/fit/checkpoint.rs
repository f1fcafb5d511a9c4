//! How a search controls the error of its grid.
//!
//! A quadrature rule is the likelihood of no process, so a search can gain from its error. The
//! search therefore keeps a *checkpoint*, up to which a finer rule has confirmed what it gained. It
//! may gain only a little more before it is checked again. If the finer rule does not agree on
//! the gain, the search goes back, and on with a finer grid.
//!
//! Near the optimum the finer rule also measures the error of the estimates. A large error calls
//! for a finer grid. A moderate one is removed by *defect correction*: the difference between an
//! accurate rule and the grid, as a linear function, is added to the objective, whose optimum is
//! then that rule's. Only the grid's Hessians are needed, and only the grid is held in memory.

use super::grid_error::{self, GridError};
use super::search::{Precision, Search};
use super::task::OnGrid;
use super::trust::{Iterate, TrustRegion};
use crate::error::feasible;
use crate::linalg::{moved, norm};
use crate::{Error, Evaluation, Grid, Result, Square};

/// The log-likelihood that the search may gain before a finer rule must confirm it.
const UNCONFIRMED_GAIN: f64 = 4.0;
/// The most by which the grid and the finer rule may differ on that gain.
const DISAGREEMENT: f64 = UNCONFIRMED_GAIN / 2.0;
/// A difference of log-likelihood below this is within chance.
const HARMLESS: f64 = 1.0;
/// Within this squared distance, in standard errors, a grid's error is linear in the coordinates.
const SAME_ERROR: f64 = 0.1;
/// A grid whose error moves the linear predictors by less than this has a Hessian that is right to
/// about as much. Its error can then be removed by defect correction, with rules beyond the next.
const SLIGHT_SHIFT: f64 = 0.01;
/// The largest error, as a multiple of its tolerance, that is removed in that way. Those rules are
/// finer everywhere, whereas a new grid is finer only where that helps.
const MOST_CORRECTED: f64 = 64.0;
/// The most refinements of the grid. One that needs more is chasing a jump or a spike.
const MOST_REFINEMENTS: usize = 12;
/// The most grids whose error a search may gain from. Beyond that it is chasing an infinite
/// intensity.
const MOST_FAILURES: usize = 6;

/// What a check of the grid has done to the search.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Check {
    Passed,
    /// The search has a finer grid or a new correction, and must go on.
    Changed,
    /// The search is back at its checkpoint, and there is no finer grid to go on with.
    Failed,
}

/// The last point up to which a finer rule has confirmed the gain of the search.
#[derive(Clone)]
pub(super) struct Checkpoint {
    coordinates: Vec<f64>,
    /// The negative log-likelihood there, on the search's grid.
    value: f64,
    /// The value by the finer rule minus `value`, once that is measured.
    error: Option<f64>,
}

impl Checkpoint {
    pub fn at(point: &Iterate) -> Self {
        Self { coordinates: point.coordinates.clone(), value: point.evaluation.value, error: None }
    }
}

/// What is known of the error of a search's grid.
#[derive(Clone, Default)]
pub(super) struct Errors {
    /// The error as measured by the grid's finer rule, by that rule's finer rule, and so on, all
    /// near one point.
    by_rule: Vec<GridError>,
    /// If that point is an optimum: the ratio of the error to its tolerance, after any correction.
    excess: Option<f64>,
    /// Whether the grid has been accepted at some optimum. If so, it is not checked again until the
    /// last round.
    pub are_accepted: bool,
}

impl Search<'_> {
    fn penalty(&self, coordinates: &[f64]) -> f64 {
        self.smoothing.penalties.value(&self.smoothing.lambdas, coordinates)
    }

    fn value_at_checkpoint(&self) -> f64 {
        self.checkpoint.value + self.penalty(&self.checkpoint.coordinates)
    }

    /// The penalised value below which the search must pause, for its gain to be confirmed.
    pub(super) fn floor(&self) -> f64 {
        let allowance = if self.grid.is_exact() { f64::INFINITY } else { UNCONFIRMED_GAIN };
        self.value_at_checkpoint() - allowance * self.task.settings.unit
    }

    fn correction_at(&self, at: &[f64]) -> f64 {
        self.correction.as_ref().map_or(0.0, |error| error.value_at(at))
    }

    /// Whether the errors were measured near enough to this point.
    fn knows_errors(&self) -> bool {
        self.errors.by_rule.first().is_some_and(|error| {
            let gap = moved(&self.point.coordinates, -1.0, &error.at);
            self.point.evaluation.hessian.quadratic(&gap).abs()
                < SAME_ERROR * self.task.settings.unit
        })
    }

    fn forget_errors(&mut self) {
        self.errors = Errors { are_accepted: self.errors.are_accepted, ..Errors::default() };
    }

    /// The grid's error at the current point, as measured by its finer rule if `beyond` is zero, by
    /// the next rule if it is one, and so on. The rules between must have been asked for. `None` if
    /// the rule overflows.
    fn error_here(&mut self, beyond: usize) -> Result<Option<GridError>> {
        if !self.knows_errors() {
            self.forget_errors();
        }
        let (known, at) = (&mut self.errors.by_rule, &self.point.coordinates);
        if beyond == known.len() {
            let Evaluation { value, gradient, .. } = &self.point.evaluation;
            let mut on_grid = Evaluation {
                value: *value,
                gradient: gradient.clone(),
                hessian: Square::default(),
            };
            self.correction
                .as_ref()
                .inspect(|correction| correction.add_to(&mut on_grid, at, -1.0));
            let rule = known.last().map_or(&self.grid, |last| &last.rule).finer_rule();
            known.extend(GridError::measure(self.task, rule, at, &on_grid)?);
        }
        Ok(known.get(beyond).cloned())
    }

    /// The part of an `error` at the current point that the defect correction has not removed.
    fn left_of(&self, error: &GridError) -> f64 {
        error.value_at(&self.point.coordinates) - self.correction_at(&self.point.coordinates)
    }

    /// Makes this point the checkpoint, if the finer rule agrees on the gain since the last.
    /// Otherwise it goes back to that one with a finer grid.
    pub(super) fn confirm(&mut self) -> Result<Check> {
        let unit = self.task.settings.unit;
        // An error that is known nearby will do only if the gain was the penalty's.
        if (self.point.evaluation.value - self.checkpoint.value).abs() > HARMLESS * unit {
            self.forget_errors();
        }
        let Some(error) = self.error_here(0)? else { return self.go_back(None) };
        let (left, allowed) = (self.left_of(&error), DISAGREEMENT * unit);
        let before = match self.checkpoint.error {
            Some(before) => before,
            // The error at the checkpoint is measured only if it could matter.
            None if left.abs() <= allowed => 0.0,
            None => {
                let before = self.task.estimate_error(&error.rule, &self.checkpoint.coordinates)?;
                before.map_or(0.0, |estimate| estimate.value - self.checkpoint.value)
            }
        };
        // A finer rule may gain more, as far as that brings the two together. Beyond that, both may
        // be failing.
        if !(before.min(0.0) - allowed..=before + allowed).contains(&left) {
            return self.go_back(Some(error));
        }
        self.checkpoint = Checkpoint { error: Some(left), ..Checkpoint::at(&self.point) };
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

    /// Keeps a `finer` grid, and counts the refinement, if the limits on refinements and size allow
    /// it.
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

    fn effect_of(&self, error: &GridError) -> Result<(f64, Vec<f64>)> {
        error.effect(&self.point, &self.smoothing, self.task.settings.unit)
    }

    /// The grid's error as measured by the first finer rule that is accurate. It starts from the
    /// `error` by the next rule, whose effect is `excess` times its tolerance. `None` if the rules
    /// do not converge as they should.
    fn accurate_rule(
        &mut self,
        mut error: GridError,
        mut excess: f64,
    ) -> Result<Option<GridError>> {
        let (gain, mut beyond) = (error.least_gain(), 0);
        while excess > gain {
            if !grid_error::can_estimate_error(self.task, &error.rule.finer_rule())? {
                return Ok(None);
            }
            beyond += 1;
            let Some(finer) = self.error_here(beyond)? else { return Ok(None) };
            let left = self.effect_of(&finer.beyond(&error))?.0;
            if left > excess / gain {
                return Ok(None);
            }
            (error, excess) = (finer, left);
        }
        Ok(Some(error))
    }

    /// Near an optimum: corrects or refines the grid, if its error is too large.
    pub(super) fn refine_if_inaccurate(&mut self) -> Result<Check> {
        let settings = self.task.settings;
        let is_wanted =
            settings.refines && self.precision != Precision::Rough && !self.grid.is_exact();
        if !is_wanted || self.errors.excess.is_some() && self.knows_errors() {
            return Ok(Check::Passed);
        }
        let Some(error) = self.error_here(0)? else { return self.go_back(None) };
        let (excess, shift) = self.effect_of(&error)?;
        let tolerated = if settings.may_jump { 1.0 } else { error.least_gain() };
        let is_slight =
            !settings.may_jump && norm(&shift) < SLIGHT_SHIFT && excess < MOST_CORRECTED;
        // No rule that only halves the segments can correct for fast moves.
        let of_ends = error.of_fast_ends() / grid_error::VALUE_TOLERANCE;
        let accurate = if of_ends <= 1.0 && (excess <= tolerated || is_slight) {
            self.accurate_rule(error.clone(), excess)?
        } else {
            None
        };
        let finer = accurate
            .is_none()
            .then(|| self.grid.refined(&error.cells, of_ends.max(excess / tolerated)));
        if let Some(finer) = self.if_affordable(finer.flatten())? {
            // The finer rule's Newton step saves an evaluation, if it is short.
            let share = f64::from(norm(&shift) < 1.0 && self.correction.is_none());
            self.move_to(finer, moved(&self.point.coordinates, share, &shift))?;
            return Ok(Check::Changed);
        }
        let left = if accurate.is_some() { 0.0 } else { excess.max(of_ends) };
        (self.errors.excess, self.errors.are_accepted) = (Some(left), true);
        let correction = accurate.filter(|_| excess > 1.0 || self.correction.is_some());
        let check = if correction.is_some() { Check::Changed } else { Check::Passed };
        if let Some(new) = correction {
            let Iterate { coordinates, evaluation, .. } = &mut self.point;
            new.add_to(evaluation, coordinates, 1.0);
            self.correction.replace(new).inspect(|old| old.add_to(evaluation, coordinates, -1.0));
            self.smoothing.resume();
        }
        let error = Some(self.left_of(&error));
        self.checkpoint = Checkpoint { error, ..Checkpoint::at(&self.point) };
        Ok(check)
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
            let iterate =
                feasible(Iterate::new(&OnGrid::new(self.task, &grid), moved(start, share, &way)))?;
            let is_sound = |point: &Iterate| {
                share == 0.0 || point.evaluation.value + self.penalty(&point.coordinates) < worst
            };
            if let Some(point) = iterate.filter(is_sound) {
                self.smoothing.resume();
                (self.correction, self.errors, self.is_sampled) = (None, Errors::default(), false);
                self.checkpoint = Checkpoint::at(&point);
                (self.grid, self.point, self.region) = (grid, point, TrustRegion::default());
                return Ok(());
            }
        }
        Err(Error::Infeasible)
    }

    /// The negative log-likelihood in continuous time at the current point, and a bound on its
    /// error.
    pub(super) fn limit(&self) -> Result<(f64, f64)> {
        let (at, errors) = (&self.point.coordinates, self.knows_errors().then_some(&self.errors));
        let value = self.point.evaluation.value - self.correction_at(at);
        let by_rule = errors.iter().flat_map(|errors| &errors.by_rule);
        let known: Vec<f64> =
            [value].into_iter().chain(by_rule.map(|error| value + error.value_at(at))).collect();
        let limit = grid_error::limit(self.task, &self.grid, at, &known)?;
        let excess = errors.and_then(|errors| errors.excess).unwrap_or(0.0);
        Ok((limit.value, limit.error.max(excess * grid_error::VALUE_TOLERANCE)))
    }
}
