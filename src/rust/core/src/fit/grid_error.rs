//! The error of a grid, as a finer rule measures it: what it does to the estimates, and the
//! log-likelihood that is left without it.

use super::cholesky::Cholesky;
use super::information::information;
use super::smoothing::Smoother;
use super::task::Task;
use super::trust::Iterate;
use super::{Settings, NO_INFORMATION};
use crate::linalg::{add_scaled, dot, moved};
use crate::refinement::TOP_LEVEL;
use crate::{Cell, Curvature, Error, Evaluation, Grid, Monitor, Result, Stepping, Subjects};
use faer::Mat;

/// The error allowed in the log-likelihood. The promise is 0.01, and errors are only estimated.
pub(super) const VALUE_TOLERANCE: f64 = 0.005;
/// The error allowed in any linear function of the estimates, in its standard errors. The promise
/// is 0.02.
const ESTIMATE_TOLERANCE: f64 = 0.018;

/// The least factor by which a finer rule divides the error. For Magnus steps it is usually 16, and
/// falls to this only where moves are very fast. For cohorts it is usually about 5.
const LEAST_GAIN_OF_MAGNUS: f64 = 4.0;
const LEAST_GAIN_OF_COHORTS: f64 = 2.0;

/// Halving the segments of Magnus steps leaves a sixteenth of the error, which is doubled for
/// safety. A jump inside a segment may leave half.
const LEFT_BY_HALVING: [f64; 2] = [1.0 / 8.0, 1.0 / 2.0];
/// The most parts that a segment is split into, for a value.
const MOST_SPLIT: usize = 16;
/// Two levels of cohorts can agree by chance, so this share of the change before counts as error
/// too. That is likelier with a jump, as the error then falls slowly and by fits.
const EARLIER_SHARE: [f64; 2] = [1.0 / 20.0, 1.0 / 2.0];
/// A value that is not accurate after so many refinements is chasing a jump.
const MOST_REFINEMENTS: usize = 12;

/// The negative log-likelihood by a grid's finer rule, less that by the grid. About the point
/// where it was measured, it is taken as linear.
#[derive(Clone)]
pub(super) struct GridError {
    at: Vec<f64>,
    /// The least factor by which the finer rule divides the error.
    pub least_gain: f64,
    pub value: f64,
    gradient: Vec<f64>,
    /// Where it arises.
    pub cells: Vec<Cell>,
}

impl GridError {
    /// `here` is the evaluation on the grid. `None` if the finer rule overflows.
    pub fn measure(task: Task, grid: &Grid, at: &[f64], here: &Evaluation) -> Result<Option<Self>> {
        Ok(task.audit(&grid.finer_rule(), at)?.map(|audit| Self {
            at: at.to_vec(),
            least_gain: if grid.stepping == Stepping::Cohorts {
                LEAST_GAIN_OF_COHORTS
            } else {
                LEAST_GAIN_OF_MAGNUS
            },
            value: audit.value - here.value,
            gradient: moved(&audit.gradient, -1.0, &here.gradient),
            cells: audit.cells,
        }))
    }

    pub fn value_at(&self, at: &[f64]) -> f64 {
        self.value + dot(&self.gradient, &moved(at, -1.0, &self.at))
    }

    pub fn add_to(&self, evaluation: &mut Evaluation, at: &[f64]) {
        evaluation.value += self.value_at(at);
        add_scaled(&mut evaluation.gradient, 1.0, &self.gradient);
    }

    /// The whole error, if this is what a `correction` has left.
    pub fn plus(&self, correction: Option<&Self>) -> Self {
        let Some(other) = correction else { return self.clone() };
        let (value, gradient) =
            (self.value + other.value_at(&self.at), moved(&self.gradient, 1.0, &other.gradient));
        Self { value, gradient, ..self.clone() }
    }

    /// What is left once it has been corrected for.
    pub fn removed(self) -> Self {
        Self { value: 0.0, gradient: vec![0.0; self.gradient.len()], ..self }
    }

    /// How many times too large its effect on an optimum is, and the Newton step that undoes it.
    pub fn effect(
        &self,
        point: &Iterate,
        smoother: &Smoother,
        unit: f64,
    ) -> Result<(f64, Vec<f64>)> {
        let Smoother { penalties, lambdas, .. } = smoother;
        let (hessian, size) = (&point.evaluation.hessian, self.gradient.len());
        let penalty = penalties.curvature(lambdas, size);
        let factor = |hessian: &Mat<f64>| {
            Cholesky::new((hessian + &penalty).as_ref(), NO_INFORMATION * unit)
        };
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
        Ok((excess * self.least_gain / (self.least_gain - 1.0), shift))
    }
}

/// The negative log-likelihood in continuous time.
pub(super) struct Limit {
    pub value: f64,
    pub error: f64,
    /// The finest rule that was needed.
    rule: Grid,
}

/// Applies ever finer rules at one point, until they agree. `value` is that on the `grid`, and
/// `finer` that by its finer rule, if it is known.
pub(super) fn limit(
    task: Task,
    grid: &Grid,
    at: &[f64],
    value: f64,
    mut finer: Option<f64>,
) -> Result<Limit> {
    let value_by = |rule: &Grid| Ok(task.audit(rule, at)?.map(|audit| audit.value));
    let (has_cohorts, jumps) =
        (grid.stepping == Stepping::Cohorts, usize::from(task.settings.may_jump));
    let coarser = if has_cohorts && grid.level > 1 {
        value_by(&Grid { level: grid.level - 1, ..grid.clone() })?
    } else {
        None
    };
    let mut earlier = coarser.map_or(f64::INFINITY, |coarser| (value - coarser).abs());
    let (mut last, mut limit) = (value, Limit { value, error: f64::INFINITY, rule: grid.clone() });
    loop {
        let rule = limit.rule.finer_rule();
        let is_first = limit.rule == *grid;
        let is_in_range = rule.split <= MOST_SPLIT && rule.level <= TOP_LEVEL;
        if !(is_first || is_in_range && task.subjects.can_afford(&rule)?) {
            return Ok(limit);
        }
        let Some(next) =
            finer.take().map_or_else(|| value_by(&rule), |known| Ok::<_, Error>(Some(known)))?
        else {
            return Ok(limit);
        };
        let change = next - last;
        limit = if has_cohorts {
            Limit { value: next, error: change.abs().max(EARLIER_SHARE[jumps] * earlier), rule }
        } else {
            // Richardson's extrapolation, for an error of the fourth order.
            Limit {
                value: next + change / 15.0,
                error: LEFT_BY_HALVING[jumps] * change.abs(),
                rule,
            }
        };
        if limit.error <= VALUE_TOLERANCE {
            return Ok(limit);
        }
        (last, earlier) = (next, change.abs());
    }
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
        let value = task.audit(grid, at)?.map_or(f64::INFINITY, |audit| audit.value);
        return limit(task, grid, at, value, None).map(|limit| (limit.rule, limit.error));
    }
    let (mut grid, mut refinements) = (grid.clone(), 0..MOST_REFINEMENTS);
    loop {
        let here = task.evaluate(&grid, at, Curvature::None)?;
        let error = GridError::measure(task, &grid, at, &here)?.ok_or(Error::Infeasible)?;
        let excess = error.value.abs() / VALUE_TOLERANCE;
        match grid.refined(&error.cells, excess).filter(|_| excess > 1.0).zip(refinements.next()) {
            Some((finer, _)) if subjects.can_afford(&finer.finer_rule())? => grid = finer,
            _ => return Ok((grid, error.value.abs())),
        }
    }
}
