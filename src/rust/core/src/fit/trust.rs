//! Newton's method in a trust region, at fixed smoothing parameters.

use super::cholesky::Cholesky;
use super::task::{OnGrid, Task};
use super::{subproblem, Penalties, NO_INFORMATION};
use crate::error::feasible;
use crate::linalg::{dot, moved, norm};
use crate::{Evaluation, Objective, Result, Square};

/// The usual thresholds on the ratio of the actual gain to the predicted: for widening the region,
/// for narrowing it, and for accepting a step.
const GOOD: f64 = 0.75;
const POOR: f64 = 0.25;
const ACCEPTABLE: f64 = 1e-4;
/// The rounding error of a value, as a share of it.
const ROUNDING: f64 = 1e-13;
/// The least shift of the Hessian, which keeps a step out of flat directions. It is in units of a
/// typical subject's weight.
const LEAST_SHIFT: f64 = 1e-9;
/// The least length, in standard errors, that a step counts as when deciding whether to keep a
/// Hessian. Otherwise a long step in a flat direction would count as nothing.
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
/// Enough for a warm start on another grid.
pub(super) const FOR_WARM_START: Tolerance = Tolerance { absolute: 0.05, relative: 0.0 };
/// Enough to count as converged.
pub(super) const SUFFICIENT: Tolerance = Tolerance { absolute: 2.5e-7, relative: 0.0 };
pub(super) const PRECISE: Tolerance = Tolerance { absolute: 1e-12, relative: 0.0 };

/// A move whose length times its length in standard errors is below this changes
/// the Hessian by a fraction of a percent.
const SAME_CURVATURE: f64 = 3e-4;

const FIRST_RADIUS: f64 = 1.0;
const SHORTEST_START: f64 = 0.01;
const LARGEST_RADIUS: f64 = 8.0;

/// A search has stalled if `PATIENCE` steps together gain less than the share `NO_PROGRESS` of what
/// is left to gain, or of one unit of log-likelihood if that is more.
const PATIENCE: usize = 12;
const NO_PROGRESS: f64 = 1e-6;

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

/// One minimisation.
#[derive(Clone, Copy)]
pub(super) struct Problem<'a> {
    pub task: Task<'a>,
    pub objective: OnGrid<'a>,
    pub penalties: &'a Penalties,
    pub lambdas: &'a [f64],
    pub tolerance: Tolerance,
    /// Whether a Hessian is kept over steps that hardly change it.
    pub reuses_hessian: bool,
    /// The minimisation pauses once its value is below this.
    pub floor: f64,
}

/// Why a minimisation ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    /// It is within its tolerance, or has run out of steps within a standard error of the minimum.
    Reached,
    /// It has passed its floor.
    Paused,
    OutOfSteps,
    /// It is not moving, and is further than a standard error from any minimum.
    Stalled,
    /// It is not moving, but is within a standard error of a minimum.
    StalledNearby,
}

#[derive(Clone, Default)]
pub(super) struct TrustRegion {
    radius: f64,
    /// The steps taken by a minimisation that has paused. When it goes on, it keeps its radius too.
    steps_before: Option<usize>,
}

impl TrustRegion {
    /// A region whose next minimisation starts with no more than this radius.
    pub fn with_radius(radius: f64) -> Self {
        Self { radius: radius.clamp(SHORTEST_START, FIRST_RADIUS), steps_before: Some(0) }
    }

    /// Moves `point` towards the minimum. The caller judges where it ends.
    ///
    /// A sample can miss a rare move or level. So a minimisation that is slow with sampled Hessians
    /// goes on with exact ones, and leaves the `problem` so.
    pub fn minimise(&mut self, problem: &mut Problem, point: &mut Iterate) -> Result<End> {
        let Problem { task, penalties, lambdas, tolerance, .. } = *problem;
        let penalty = penalties.curvature(lambdas, point.coordinates.len());
        let (mut target, mut values) = (None, Vec::new());
        if self.steps_before.is_none() {
            self.radius = self.radius.max(FIRST_RADIUS);
        }
        let mut steps_before = self.steps_before.take().unwrap_or(0);
        loop {
            if problem.objective.is_sampled && values.len() == PATIENCE {
                problem.objective.is_sampled = false;
                let exact = Iterate::new(&problem.objective, point.coordinates.clone())?;
                // In small data nothing was sampled, and the steps so far still count.
                if exact.evaluation.hessian != point.evaluation.hessian {
                    steps_before += std::mem::take(&mut values).len();
                    (*point, self.radius) = (exact, FIRST_RADIUS);
                }
            }
            let here = problem.quadratic(point, &penalty);
            let distance = here.squared_distance(task.settings.unit);
            if let Some(distance) = distance {
                let enough = tolerance.absolute.max(tolerance.relative * distance);
                if distance <= *target.get_or_insert(enough) {
                    return Ok(End::Reached);
                }
            }
            let (steps, value) = (values.len(), here.value);
            let least_gain = NO_PROGRESS * task.settings.unit * distance.unwrap_or(1.0).max(1.0);
            let is_near = distance.is_some_and(|distance| distance < NEAR.absolute);
            if steps >= PATIENCE && values[steps - PATIENCE] - value < least_gain {
                return Ok(if is_near { End::StalledNearby } else { End::Stalled });
            }
            if steps_before + steps >= task.settings.iterations {
                return Ok(if is_near { End::Reached } else { End::OutOfSteps });
            }
            values.push(value);
            self.try_step(problem, point, &here, &penalty)?;
            if problem.value(point) < problem.floor {
                self.steps_before = Some(steps_before + values.len());
                return Ok(End::Paused);
            }
        }
    }

    /// Tries one step, keeps it if it gains enough, and adapts the radius.
    fn try_step(
        &mut self,
        problem: &Problem,
        point: &mut Iterate,
        here: &Quadratic,
        penalty: &Square,
    ) -> Result<()> {
        let (step, predicted) = here.step(self.radius, problem.task);
        let Some(mut trial) = problem.neighbour(point, &step)? else {
            self.radius = norm(&step) / 4.0;
            return Ok(());
        };
        // Near the optimum both gains are noise, and count as equal.
        let settings = problem.task.settings;
        let noise = ROUNDING * here.value.abs().max(settings.unit) + settings.noise * settings.unit;
        let agreement_of = |value: f64| {
            if noise + predicted > 0.0 {
                (noise + here.value - value) / (noise + predicted)
            } else {
                0.0
            }
        };
        let mut agreement = agreement_of(problem.value(&trial));
        // A second-order correction. Where data leave a narrow curved valley, any long step ends on
        // its side, and a short one from there returns to the floor.
        if agreement < POOR {
            let there = problem.quadratic(&trial, penalty);
            let (correction, hoped) = there.step(norm(&step) / 2.0, problem.task);
            if agreement_of(there.value - hoped) > POOR {
                let corrected = problem.neighbour(&trial, &correction)?;
                trial = corrected
                    .filter(|iterate| problem.value(iterate) < there.value)
                    .unwrap_or(trial);
                agreement = agreement_of(problem.value(&trial));
            }
        }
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

/// The quadratic model of the penalised objective about one point.
struct Quadratic {
    value: f64,
    gradient: Vec<f64>,
    hessian: Square,
    /// At least the negative of the smallest eigenvalue.
    safe_shift: f64,
}

impl Quadratic {
    /// The best step within the `radius`, and its predicted gain.
    fn step(&self, radius: f64, task: Task) -> (Vec<f64>, f64) {
        let shifts = (LEAST_SHIFT * task.settings.unit, self.safe_shift);
        let step = subproblem::solve(&self.gradient, &self.hessian, radius, shifts);
        let gain = -dot(&self.gradient, &step) - self.hessian.quadratic(&step) / 2.0;
        (step, gain)
    }

    /// The squared Newton decrement, which is the squared distance to the optimum in standard
    /// errors. `None` if the curvature is clearly negative. The shift lets a coefficient that is
    /// running off to infinity stop.
    fn squared_distance(&self, unit: f64) -> Option<f64> {
        let factor = Cholesky::new(&self.hessian, NO_INFORMATION * unit)?;
        Some(dot(&self.gradient, &factor.solve(&self.gradient)) / unit)
    }
}

impl Problem<'_> {
    fn value(&self, point: &Iterate) -> f64 {
        point.penalised_value(self.penalties, self.lambdas)
    }

    fn quadratic(&self, point: &Iterate, penalty: &Square) -> Quadratic {
        Quadratic {
            value: self.value(point),
            gradient: point.penalised_gradient(self.penalties, self.lambdas),
            hessian: point.evaluation.hessian.plus(1.0, penalty),
            safe_shift: point.evaluation.hessian.norm(),
        }
    }

    /// The point one `step` on, which may keep the Hessian. `None` where the likelihood overflows.
    fn neighbour(&self, point: &Iterate, step: &[f64]) -> Result<Option<Iterate>> {
        self.task.count(|work| &mut work.steps);
        let coordinates = moved(&point.coordinates, 1.0, step);
        let (gap, hessian) = (moved(&coordinates, -1.0, &point.anchor), &point.evaluation.hessian);
        let errors = (hessian.quadratic(&gap).abs() / self.task.settings.unit).sqrt();
        if !self.reuses_hessian || norm(&gap) * errors.max(LEAST_ERRORS) >= SAME_CURVATURE {
            return feasible(Iterate::new(&self.objective, coordinates));
        }
        Ok(feasible(self.objective.slope(&coordinates))?.map(|(value, gradient)| {
            let evaluation = Evaluation { value, gradient, hessian: hessian.clone() };
            Iterate { coordinates, evaluation, anchor: point.anchor.clone() }
        }))
    }
}
