//! The error of a grid, as a finer rule measures it: what it does to the estimates, and the
//! log-likelihood that is left without it.

use super::cholesky::Cholesky;
use super::information::information;
use super::smoothing::SmoothingSearch;
use super::task::Task;
use super::trust::Iterate;
use super::{Settings, NO_INFORMATION};
use crate::linalg::{add_scaled, dot, moved};
use crate::refinement::TOP_LEVEL;
use crate::{
    CellError, Curvature, Error, Evaluation, Grid, Monitor, Result, Square, Stepping, Subjects,
};

/// The error allowed in the log-likelihood. The promise is 0.01, and errors are only estimated.
pub(super) const VALUE_TOLERANCE: f64 = 0.005;
/// The error allowed in any linear function of the estimates, in its standard errors. The promise
/// is 0.02.
const ESTIMATE_TOLERANCE: f64 = 0.018;

/// The least factor by which a finer rule divides the error. For Magnus steps it is usually 16, and
/// falls to this only where moves are very fast. For cohorts it is usually about 5.
const LEAST_GAIN_OF_MAGNUS: f64 = 4.0;
const LEAST_GAIN_OF_COHORTS: f64 = 2.0;

/// The share of the change from halving the segments of Magnus steps that may be left as error:
/// without a jump, and with one. Halving leaves a sixteenth of the error, which is doubled for
/// safety. A jump inside a segment may leave half.
const LEFT_BY_HALVING: [f64; 2] = [1.0 / 8.0, 1.0 / 2.0];
/// Halving removes as little as a third of the error of fast moves, so this many times what it
/// removed may be left.
const KEPT_BY_FAST_ENDS: f64 = 2.0;
/// The most pieces that a segment is split into, to find a value.
const MOST_SPLIT: usize = 16;
/// The share of the previous change between levels of cohorts that counts as error too, as two
/// levels can agree by chance: without a jump, and with one. That is likelier with a jump, as the
/// error then falls slowly and by fits.
const EARLIER_SHARE: [f64; 2] = [1.0 / 20.0, 1.0 / 2.0];
/// The most refinements for the value at one point. One that needs more is chasing a jump.
const MOST_REFINEMENTS: usize = 12;

/// The negative log-likelihood by a finer `rule`, minus that on a grid. It is taken as linear about
/// the point `at` which it was measured.
#[derive(Clone)]
pub(super) struct GridError {
    pub rule: Grid,
    pub at: Vec<f64>,
    pub value: f64,
    gradient: Vec<f64>,
    /// The error of the next coarser rule, by the cell of the mesh in which it arises.
    pub cells: Vec<CellError>,
}

impl GridError {
    /// Compares a finer `rule` with `here`, the evaluation on the grid. `None` if the rule
    /// overflows.
    pub fn measure(task: Task, rule: Grid, at: &[f64], here: &Evaluation) -> Result<Option<Self>> {
        Ok(task.estimate_error(&rule, at)?.map(|estimate| Self {
            rule,
            at: at.to_vec(),
            value: estimate.value - here.value,
            gradient: moved(&estimate.gradient, -1.0, &here.gradient),
            cells: estimate.cells,
        }))
    }

    /// The least factor by which the `rule` divides the error of the next coarser one.
    pub fn least_gain(&self) -> f64 {
        if self.rule.stepping == Stepping::Cohorts {
            LEAST_GAIN_OF_COHORTS
        } else {
            LEAST_GAIN_OF_MAGNUS
        }
    }

    /// The error that even the finer `rule` keeps in the value, from fast moves at the ends of
    /// intervals.
    pub fn of_fast_ends(&self) -> f64 {
        self.cells.last().map_or(0.0, |ends| KEPT_BY_FAST_ENDS * ends.error.abs())
    }

    pub fn value_at(&self, at: &[f64]) -> f64 {
        self.value + dot(&self.gradient, &moved(at, -1.0, &self.at))
    }

    pub fn add_to(&self, evaluation: &mut Evaluation, at: &[f64], factor: f64) {
        evaluation.value += factor * self.value_at(at);
        add_scaled(&mut evaluation.gradient, factor, &self.gradient);
    }

    /// The error of the rule of `coarser`, as measured by the finer rule of `self`.
    pub fn beyond(&self, coarser: &Self) -> Self {
        let value = self.value - coarser.value_at(&self.at);
        Self { value, gradient: moved(&self.gradient, -1.0, &coarser.gradient), ..self.clone() }
    }

    /// The effect of this error on an optimum, as a multiple of its tolerance, and the Newton step
    /// that undoes it.
    pub fn effect(
        &self,
        point: &Iterate,
        smoothing: &SmoothingSearch,
        unit: f64,
    ) -> Result<(f64, Vec<f64>)> {
        let SmoothingSearch { penalties, lambdas, .. } = smoothing;
        let (hessian, size) = (&point.evaluation.hessian, self.gradient.len());
        let penalty = penalties.curvature(lambdas, size);
        let factor =
            |hessian: &Square| Cholesky::new(&hessian.plus(1.0, &penalty), NO_INFORMATION * unit);
        let factor = match factor(hessian) {
            Some(factor) => factor,
            None => factor(&information(hessian, &penalties.ridge(lambdas, size), unit)?)
                .ok_or(Error::Decomposition("penalised information"))?,
        };
        let shift: Vec<f64> = factor.solve(&self.gradient).iter().map(|entry| -entry).collect();
        let squared_length = -dot(&shift, &self.gradient);
        // A penalised fit is not at the top of the log-likelihood, so the step changes that too.
        let in_value = (squared_length / 2.0 - dot(&shift, &point.evaluation.gradient)).abs();
        let excess =
            (in_value / VALUE_TOLERANCE).max((squared_length / unit).sqrt() / ESTIMATE_TOLERANCE);
        // The finer rule has an error of its own.
        Ok((excess * self.least_gain() / (self.least_gain() - 1.0), shift))
    }
}

/// The negative log-likelihood in continuous time.
pub(super) struct Limit {
    pub value: f64,
    pub error: f64,
    /// The finest rule that was needed.
    rule: Grid,
}

/// Finds the value in continuous time at one point, by applying ever finer rules until they agree.
/// The `known` values are that on the `grid`, and those by any number of its finer rules.
pub(super) fn limit(task: Task, grid: &Grid, at: &[f64], known: &[f64]) -> Result<Limit> {
    let value_by = |rule: &Grid| Ok(task.estimate_error(rule, at)?.map(|estimate| estimate.value));
    let (has_cohorts, jumps) =
        (grid.stepping == Stepping::Cohorts, usize::from(task.settings.may_jump));
    let coarser = if has_cohorts && grid.level > 1 && known.len() <= 2 {
        value_by(&Grid { level: grid.level - 1, ..grid.clone() })?
    } else {
        None
    };
    let (mut last, mut finer) = (known[0], known[1..].iter().copied());
    let mut earlier = coarser.map_or(f64::INFINITY, |coarser| (last - coarser).abs());
    let mut limit = Limit { value: last, error: f64::INFINITY, rule: grid.clone() };
    while limit.error > VALUE_TOLERANCE || finer.len() > 0 {
        let (rule, is_first) = (limit.rule.finer_rule(), limit.rule == *grid);
        let next = match finer.next() {
            None if is_first || can_estimate_error(task, &rule)? => value_by(&rule)?,
            known => known,
        };
        let Some(next) = next else { break };
        let change = next - last;
        limit = if has_cohorts {
            Limit { value: next, error: change.abs().max(EARLIER_SHARE[jumps] * earlier), rule }
        } else {
            // Richardson's extrapolation, for an error of the fourth order. As in Romberg's method,
            // its change since the last one bounds its error too.
            let (value, error) = (next + change / 15.0, LEFT_BY_HALVING[jumps] * change.abs());
            let is_second = !is_first && jumps == 0;
            let error = if is_second { error.min((value - limit.value).abs()) } else { error };
            Limit { value, error, rule }
        };
        (last, earlier) = (next, change.abs());
    }
    Ok(limit)
}

/// Whether a finer `rule` is within the limits on splitting, level and size.
pub(super) fn can_estimate_error(task: Task, rule: &Grid) -> Result<bool> {
    Ok(rule.split <= MOST_SPLIT && rule.level <= TOP_LEVEL && task.subjects.can_afford(rule)?)
}

/// A refinement of `grid` on which the log-likelihood at one point is accurate without
/// extrapolation, so that it agrees with its derivatives; and a bound on its error.
pub fn accurate_grid(
    subjects: &dyn Subjects,
    grid: &Grid,
    at: &[f64],
    settings: &Settings,
    monitor: &Monitor,
) -> Result<(Grid, f64)> {
    let task = Task { subjects, settings, monitor, work: &std::cell::Cell::default() };
    if grid.stepping == Stepping::Cohorts {
        let value = task.estimate_error(grid, at)?.map_or(f64::INFINITY, |estimate| estimate.value);
        return limit(task, grid, at, &[value]).map(|limit| (limit.rule, limit.error));
    }
    let (mut grid, mut refinements) = (grid.clone(), 0..MOST_REFINEMENTS);
    loop {
        let here = task.evaluate(&grid, at, Curvature::None)?;
        let error =
            GridError::measure(task, grid.finer_rule(), at, &here)?.ok_or(Error::Infeasible)?;
        let size = error.value.abs() + error.of_fast_ends();
        let excess = size / VALUE_TOLERANCE;
        match grid.refined(&error.cells, excess).filter(|_| excess > 1.0).zip(refinements.next()) {
            Some((finer, _)) if subjects.can_afford(&finer.finer_rule())? => grid = finer,
            _ => return Ok((grid, size)),
        }
    }
}
