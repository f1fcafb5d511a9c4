//! The rounds that choose the smoothing parameters.
//!
//! Each round minimises the criterion on the current working model. As the
//! model changes between rounds, they can cycle, so each parameter has a
//! longest step that shrinks whenever it turns back.

use super::criteria::{Assessment, Criterion, WorkingModel};
use super::information::LEAST_SHARE;
use super::penalty::Span;
use super::search::Precision;
use super::task::Task;
use super::trust::Iterate;
use super::{Method, Penalties};
use crate::linalg::{apply, dot, moved, Spectrum};
use crate::monitor::Round;
use crate::{Error, Evaluation, Result};
use faer::Mat;
use std::rc::Rc;

/// The number of intervals in a scan along one smoothing parameter for other local optima.
const SCAN_STEPS: u32 = 40;
/// How far below the ridge that leads to it a point of that scan must lie, to count as one.
const CLEARLY_LOWER: f64 = 0.2;

/// The squared movement of the fit that is allowed in a last round, as a multiple of the tolerance,
/// for each criterion. It comes to about 1e-4 at either default.
const PERFORMANCE_MOVEMENT: f64 = 1e3;
const LAPLACE_MOVEMENT: f64 = 1e-3;

/// Keeps a relative change finite at a deviance of zero, as in `glm()`.
const DEVIANCE_FLOOR: f64 = 0.1;

/// Limits on Newton's method within one round: its steps, the halvings of each, and a step's length
/// along each eigenvector. They are low, as a working model is only rough.
const NEWTON_STEPS: usize = 30;
const HALVINGS: i32 = 8;
const LONGEST_STRIDE: f64 = 2.0;

/// A step that goes back by more than this share of the last shows a cycle, and its limit is
/// halved.
const TURNED_BACK: f64 = 0.3;
/// A step of more than this share of its limit raises the limit, by the factor `LENGTHENING`.
const FULL_LENGTH: f64 = 0.99;
const LENGTHENING: f64 = 1.2;

/// The longest step in a log smoothing parameter, in one round.
const LONGEST_STEP: f64 = 5.0;
/// A criterion that Newton's step would lower by less has been minimised.
const NEGLIGIBLE_GAIN: f64 = 1e-6;

/// Another local optimum of the criterion is searched unless the working model, which is rough that
/// far away, puts it this much higher.
const WORTH_SEARCHING: f64 = 2.0;

/// A change in the log-likelihood that is small beside the error of a grid.
const UNNOTICED: f64 = 1e-3;

/// The squared movement, in standard errors, below which the fit is near its optimum.
const NEAR: f64 = 0.02;

/// A step in a log smoothing parameter below this is rounding error, which must decide nothing.
const NO_STEP: f64 = 1e-9;

/// The last step of one log smoothing parameter, and the longest that it may take next.
#[derive(Clone, Copy)]
struct StepLimit {
    last_step: f64,
    longest: f64,
}

/// The state of the search for the smoothing parameters.
#[derive(Clone)]
pub(super) struct SmoothingSearch<'a> {
    task: Task<'a>,
    pub penalties: Rc<Penalties>,
    spans: Vec<Span>,
    step_limits: Vec<StepLimit>,
    /// The previous round's log-likelihood or Laplace criterion.
    previous: Option<f64>,
    pub lambdas: Vec<f64>,
    pub rounds: usize,
    /// Whether the smoothing parameters have stopped moving.
    pub settled: bool,
    /// Whether the last round hardly moved the fit.
    pub is_near: bool,
    /// Whether the search began at the optimum of nearly the same problem.
    is_warm: bool,
}

impl<'a> SmoothingSearch<'a> {
    pub fn new(task: Task<'a>, penalties: Rc<Penalties>, start: &Evaluation) -> Result<Self> {
        let settings = task.settings;
        let settled = settings.method.is_none() || !penalties.free.contains(&true);
        let spans = penalties.spans(&start.hessian, settings.unit)?;
        let mut lambdas = penalties.starting_lambdas(&start.hessian, settings.unit)?;
        for j in (0..lambdas.len()).filter(|&j| !settled && penalties.free[j]) {
            lambdas[j] = lambdas[j].max(spans[j].lower.exp()).min(spans[j].upper.exp());
        }
        let step_limits = vec![StepLimit::FIRST; lambdas.len()];
        Ok(Self {
            task,
            penalties,
            spans,
            step_limits,
            previous: None,
            lambdas,
            rounds: 0,
            settled,
            is_near: settled,
            is_warm: false,
        })
    }

    /// A new search from other parameters.
    pub fn restarted(&self, lambdas: Vec<f64>) -> Self {
        let mut restarted = Self { lambdas, rounds: 0, ..self.clone() };
        restarted.resume();
        Self { is_warm: false, ..restarted }
    }

    /// Goes on from the present parameters, after a small change to the problem. At least one more
    /// round is then allowed.
    pub fn resume(&mut self) {
        self.rounds = self.rounds.min(self.task.settings.rounds.saturating_sub(1));
        self.step_limits.fill(StepLimit::FIRST);
        self.settled = self.task.settings.method.is_none() || !self.penalties.free.contains(&true);
        (self.previous, self.is_near, self.is_warm) = (None, self.settled, true);
    }

    /// Whether the next round is the first after [`Self::resume`].
    pub fn is_resuming(&self) -> bool {
        self.is_warm && self.previous.is_none()
    }

    /// The criterion in the last round, if there was one.
    pub fn criterion(&self) -> Option<f64> {
        self.previous
    }

    /// The default start, if the search began anywhere else.
    pub fn default_start(&self) -> Option<Vec<f64>> {
        let is_free = |j: usize| self.penalties.free[j];
        let start = |j: usize| if is_free(j) { self.spans[j].start.exp() } else { self.lambdas[j] };
        let was_given =
            (0..self.lambdas.len()).any(|j| is_free(j) && self.penalties.starts[j].is_some());
        was_given.then(|| (0..self.lambdas.len()).map(start).collect())
    }

    /// The smoothing parameters of the other local optima of the Laplace criterion that lie along
    /// one parameter from here, best first. A peak that a smooth can follow only by being rough
    /// makes one, beyond a ridge that Newton's method cannot cross.
    pub fn other_optima(&self, point: &Iterate) -> Result<Vec<Vec<f64>>> {
        let model = WorkingModel::new(
            Method::FellnerSchall,
            &self.penalties,
            point,
            &self.lambdas,
            self.task.settings.unit,
        )?;
        let mut optima = Vec::new();
        for (j, section) in model.sections(&self.lambdas)?.iter().enumerate() {
            let (log, span) = (self.lambdas[j].ln(), self.spans[j]);
            let steps: Vec<f64> = (0..=SCAN_STEPS)
                .map(|i| {
                    span.lower + (span.upper - span.lower) * f64::from(i) / f64::from(SCAN_STEPS)
                        - log
                })
                .collect();
            let changes: Vec<f64> = steps.iter().map(|&step| section.change(step)).collect();
            let lowest = (0..steps.len())
                .filter(|&i| is_other_optimum(&steps, &changes, i))
                .min_by(|&a, &b| changes[a].total_cmp(&changes[b]));
            if let Some(i) =
                lowest.filter(|&i| self.penalties.free[j] && changes[i] < WORTH_SEARCHING)
            {
                let mut lambdas = self.lambdas.clone();
                lambdas[j] *= steps[i].exp();
                optima.push((changes[i], lambdas));
            }
        }
        optima.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(optima.into_iter().map(|optimum| optimum.1).collect())
    }

    pub fn is_searching(&self) -> bool {
        !self.settled && self.rounds < self.task.settings.rounds
    }

    /// Runs one round of smoothing, from the optimum `point` of the current parameters.
    pub fn update(&mut self, point: &Iterate, precision: Precision) -> Result<()> {
        let Some(method) = self.task.settings.method else { return Ok(()) };
        let (penalties, is_resuming) = (self.penalties.clone(), self.is_resuming());
        let is_first_guess = !self.is_warm && self.previous.is_none();
        let model =
            WorkingModel::new(method, &penalties, point, &self.lambdas, self.task.settings.unit)?;
        let here =
            model.assess(&self.lambdas).ok_or(Error::Decomposition("penalised information"))?;
        let change = self.record_progress(method, point, &here);
        let (lambdas, there) = self.search(&model, here)?;
        let steps = lambdas.iter().zip(&self.lambdas).map(|(new, old)| (new / old).ln());
        self.step_limits.iter_mut().zip(steps).for_each(|(limit, step)| limit.follow(step));

        // The criterion can stand still by chance, so the fit must too.
        let movement = model.information.quadratic(&there.shift) / self.task.settings.unit;
        let allowed = self.task.settings.tolerance
            * if method == Method::Performance { PERFORMANCE_MOVEMENT } else { LAPLACE_MOVEMENT };
        self.settled = (change < self.task.settings.tolerance || is_resuming) && movement < allowed;
        self.is_near = self.settled || !is_first_guess && movement < NEAR;
        self.settled |= self.is_near && precision == Precision::Rough;
        // A last move that hardly matters would cost another evaluation.
        let matters = dot(&point.evaluation.gradient, &there.shift).abs() > UNNOTICED;
        if !self.settled || matters || precision == Precision::Full {
            self.lambdas = lambdas;
        }
        self.rounds += 1;
        self.task.monitor.report(Round {
            number: self.task.count(|work| &mut work.rounds),
            log_likelihood: -point.evaluation.value,
            change,
        });
        Ok(())
    }

    /// The change since the last round in the criterion that stops the rounds.
    fn record_progress(&mut self, method: Method, point: &Iterate, here: &Assessment) -> f64 {
        let deviance = point.evaluation.value;
        let current = match method {
            Method::Performance => deviance,
            Method::FellnerSchall => {
                deviance
                    + self.penalties.prior.value(&point.coordinates)
                    + here.criterion.value / 2.0
            }
        };
        let rise =
            self.previous.replace(current).map_or(f64::NEG_INFINITY, |previous| current - previous);
        if method == Method::Performance {
            return rise.abs() / (DEVIANCE_FLOOR + deviance.abs());
        }
        if rise > self.task.settings.tolerance {
            self.step_limits.iter_mut().for_each(|limit| limit.longest /= 2.0);
        }
        rise.abs()
    }

    /// Newton's method on the working model, within this round's limits.
    fn search(&self, model: &WorkingModel, mut best: Assessment) -> Result<(Vec<f64>, Assessment)> {
        let mut lambdas = self.lambdas.clone();
        let mut logs: Vec<f64> = lambdas.iter().map(|lambda| lambda.ln()).collect();
        let limits: Vec<(f64, f64)> = (0..logs.len()).map(|j| self.limits(j, logs[j])).collect();
        for _ in 0..NEWTON_STEPS {
            let direction = newton_direction(&best.criterion, &logs, &limits)?;
            if -dot(&direction, &best.criterion.gradient) < NEGLIGIBLE_GAIN {
                break;
            }
            let attempt = |halvings: i32| {
                let mut trial = moved(&logs, 0.5f64.powi(halvings), &direction);
                trial
                    .iter_mut()
                    .zip(&limits)
                    .for_each(|(log, &(low, high))| *log = log.clamp(low, high));
                let values: Vec<f64> =
                    (0..trial.len()).map(|j| lambdas[j] * (trial[j] - logs[j]).exp()).collect();
                let assessment =
                    self.task.monitor.check().ok().and_then(|()| model.assess(&values))?;
                (assessment.criterion.value < best.criterion.value)
                    .then_some((trial, values, assessment))
            };
            let Some(better) = (0..HALVINGS).find_map(attempt) else { break };
            (logs, lambdas, best) = better;
        }
        self.task.monitor.check().map(|()| (lambdas, best))
    }

    /// The range that the `log` of parameter `j` may take in this round.
    fn limits(&self, j: usize, log: f64) -> (f64, f64) {
        let longest = if self.penalties.free[j] { self.step_limits[j].longest } else { 0.0 };
        // A random effect's penalty stays well above the least that its information allows.
        let safe = if self.penalties.is_wide(j) { -LEAST_SHARE.ln() / 2.0 } else { longest };
        let span = self.spans[j];
        (
            (log - longest.min(safe)).max(span.lower).min(log),
            (log + longest).min(span.upper).max(log),
        )
    }
}

/// Whether point `i` of a section is clearly lower than here, or than some
/// point on the way to it.
fn is_other_optimum(steps: &[f64], changes: &[f64], i: usize) -> bool {
    let on_the_way = (0..steps.len()).filter(|&a| steps[a] * (steps[i] - steps[a]) > 0.0);
    changes[i] + CLEARLY_LOWER < on_the_way.map(|a| changes[a]).fold(0.0, f64::max)
}

impl StepLimit {
    const FIRST: Self = Self { last_step: 0.0, longest: LONGEST_STEP };

    /// Records a `step`, and adapts the limit to it.
    fn follow(&mut self, step: f64) {
        if step.abs() < NO_STEP {
            return;
        }
        if step * self.last_step < 0.0 && step.abs() > TURNED_BACK * self.last_step.abs() {
            self.longest = self.longest.min(step.abs().max(self.last_step.abs())) / 2.0;
        } else if step.abs() > FULL_LENGTH * self.longest {
            self.longest = (LENGTHENING * self.longest).min(LONGEST_STEP);
        }
        self.last_step = step;
    }
}

/// The projected Newton step: with absolute curvatures, and only in the parameters that are not
/// held at a limit.
fn newton_direction(
    criterion: &Criterion,
    logs: &[f64],
    limits: &[(f64, f64)],
) -> Result<Vec<f64>> {
    let can_move = |&j: &usize| {
        if criterion.gradient[j] > 0.0 {
            logs[j] > limits[j].0 + NO_STEP
        } else {
            logs[j] < limits[j].1 - NO_STEP
        }
    };
    let moving: Vec<usize> = (0..logs.len()).filter(can_move).collect();
    let mut direction = vec![0.0; logs.len()];
    if moving.is_empty() {
        return Ok(direction);
    }
    let downhill: Vec<f64> = moving.iter().map(|&j| -criterion.gradient[j]).collect();
    let hessian =
        Mat::from_fn(moving.len(), moving.len(), |a, b| criterion.hessian[(moving[a], moving[b])]);
    let spectrum = Spectrum::new(hessian.as_ref())?;
    let mut along = apply(spectrum.vectors.transpose(), &downhill);
    for (stride, curvature) in along.iter_mut().zip(&spectrum.values) {
        *stride = (*stride / curvature.abs().max(NO_STEP)).clamp(-LONGEST_STRIDE, LONGEST_STRIDE);
    }
    for (&j, step) in moving.iter().zip(apply(spectrum.vectors.as_ref(), &along)) {
        direction[j] = step;
    }
    Ok(direction)
}
