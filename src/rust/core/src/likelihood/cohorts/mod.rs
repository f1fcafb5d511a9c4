//! The forward-backward algorithm for semi-Markov chains, whose intensities depend on the time
//! spent in a state.
//!
//! The state alone is then not Markov, but the state with its time of entry is.
//! So the vectors of the sweeps have an entry for each *cohort*: those who entered
//! one state at one time. A state whose intensities ignore that time has just one.
//!
//! The backward sweep gives each cohort's *value*, the likelihood of the rest of the chain (the
//! backward variable, or adjoint). The forward sweep gives its *mass* (the forward variable), and
//! for a Hessian the gradient of that, its *tangent*. They are scaled so that masses times values
//! always sum to the chain's weight. The steps are those of any other chain.

mod crossing;
mod crossing_derivatives;
mod decode;
mod exits;
mod instant;
mod plan;
mod unplanned;

use super::assembly::Sums;
use super::chunk::Chunk;
use super::decode::Decoded;
use super::forward_backward::ForwardBackward;
use super::trend::Trend;
use super::workspace::{Order, Terms};
use crate::chain::{Action, Chain, Chains, Cut};
use crate::design::Design;
use crate::error::feasible;
use crate::grid::Node;
use crate::history::Process;
use crate::layout::Layout;
use crate::linalg::{add_product, add_scaled, column};
use crate::submodel::BySubmodel;
use crate::{Error, Monitor, Result};
use crossing::Crossing;
use exits::ChainSlopes;
use faer::Mat;
use instant::{Factors, Jump};
use plan::{Plan, PlannedStep, Planner};
use std::borrow::Cow;
use std::sync::Arc;
use unplanned::UnplannedVisit;

/// The most nodes of one chain whose design rows are kept from the backward sweep for the forward
/// one. The rest are computed again.
const KEPT_NODES: usize = 1 << 16;

/// For each state, the value of each cohort.
type Values = Vec<Vec<f64>>;
/// For each state, a matrix of masses or of their tangents, with a column for each cohort.
type Masses = Vec<Mat<f64>>;

/// What a likelihood with cohorts keeps of its design. The design rows are too many to store.
pub(super) struct Cohorts {
    design: Arc<Design>,
    /// The number of each subject's first node, and one past the last.
    first_nodes: Vec<usize>,
}

/// The sweeps over one chunk, at some coefficients.
pub(super) struct CohortSweep<'a> {
    pub cohorts: &'a Cohorts,
    pub planner: Planner<'a>,
    pub process: &'a Process,
    pub layout: &'a Layout,
    pub monitor: &'a Monitor,
    pub chunk: &'a Chunk,
    pub coefficients: Cow<'a, [f64]>,
    /// The predictors of the submodels other than the intensities.
    pub terms: &'a BySubmodel<Terms>,
}

/// The matrix of one step, as an operator on cohorts.
enum Matrix<'a> {
    Crossing(Crossing<'a>),
    Jump(Jump),
    UnplannedVisit(UnplannedVisit),
    Factors(Factors),
}

/// A step that the backward sweep has passed.
struct Passed<'a> {
    after: Values,
    /// The factor by which the values before the step were divided.
    scale: f64,
    matrix: Option<Matrix<'a>>,
}

/// A chain after its backward sweep.
struct Swept<'a> {
    plan: Plan,
    passed: Vec<Passed<'a>>,
    first_step: usize,
    first_values: Values,
    log_likelihood: f64,
}

impl Cohorts {
    /// Starts with no subjects. `None` on a grid without cohorts.
    pub fn new(design: &Arc<Design>) -> Option<Self> {
        design.has_cohorts().then(|| Self { design: design.clone(), first_nodes: vec![0] })
    }

    pub fn planner(&self) -> Planner<'_> {
        Planner::new(&self.design)
    }

    /// Numbers the nodes of some more subjects, each of whom has one chain.
    pub fn add(&mut self, all: &Chains) {
        for chain in &all.chains {
            let first = self.first_nodes[chain.subject];
            let plan = self.planner().plan(
                chain.subject,
                chain.start,
                &all.steps[chain.steps.clone()],
                first,
            );
            self.first_nodes.push(plan.end_node);
        }
    }
}

/// The number of nodes that the cohorts of all subjects have, and a list of them if it is `wanted`.
pub(crate) fn cohort_nodes(design: &Design, wanted: bool) -> (usize, Vec<Node>) {
    let (planner, process) = (Planner::new(design), &design.model.process);
    let all = Chains::new(process, &design.visits, &design.timeline, Cut::Subjects);
    let (mut count, mut nodes) = (0, Vec::new());
    for chain in &all.chains {
        let plan = planner.plan(chain.subject, chain.start, &all.steps[chain.steps.clone()], count);
        count = plan.end_node;
        for planned in plan.steps.iter().filter(|_| wanted) {
            nodes.extend(
                (0..process.diagram.states).flat_map(|state| planner.nodes(planned, state).1),
            );
        }
    }
    (count, nodes)
}

impl Matrix<'_> {
    fn backward(&self, planned: &PlannedStep, after: &Values) -> Values {
        match self {
            Self::Crossing(crossing) => crossing.backward(after),
            Self::Jump(jump) => jump.backward(planned, after),
            Self::UnplannedVisit(unplanned) => unplanned.backward(planned, after),
            Self::Factors(factors) => factors.backward(planned, after),
        }
    }

    fn forward(&self, masses: &mut Masses) {
        match self {
            Self::Crossing(crossing) => crossing.forward(masses),
            Self::Jump(jump) => jump.forward(masses),
            Self::UnplannedVisit(unplanned) => unplanned.forward(masses),
            Self::Factors(factors) => factors.forward(masses),
        }
    }
}

impl Swept<'_> {
    fn first_masses(&self, weight: f64) -> Masses {
        let mass = weight / self.first_values.iter().flatten().sum::<f64>();
        self.first_values.iter().map(|values| Mat::full(1, values.len(), mass)).collect()
    }
}

fn divide(masses: &mut Masses, scale: f64) {
    masses.iter_mut().for_each(|state_masses| *state_masses *= faer::Scale(1.0 / scale));
}

impl<'a> CohortSweep<'a> {
    fn matrix(&self, planned: &PlannedStep, index: usize) -> Result<Matrix<'a>> {
        self.monitor.check()?;
        Ok(match planned.step.action {
            Action::Evolve | Action::Stay => Matrix::Crossing(Crossing::new(self, planned)),
            Action::Jump => Matrix::Jump(Jump::new(self, planned)),
            Action::UnplannedVisit => Matrix::UnplannedVisit(UnplannedVisit::new(self, planned)),
            _ => Matrix::Factors(Factors::new(self, planned, index)),
        })
    }

    fn sweep_back(&self, chain: &Chain) -> Result<Swept<'a>> {
        let (steps, first_step) = (&self.chunk.steps[chain.steps.clone()], chain.steps.start);
        let first_node = self.cohorts.first_nodes[chain.subject];
        let plan = self.planner.plan(chain.subject, chain.start, steps, first_node);
        let mut values: Values = plan.last_ages.iter().map(|ages| vec![1.0; ages.len()]).collect();
        let (mut passed, mut log_likelihood) = (Vec::with_capacity(steps.len()), 0.0);
        for (place, planned) in plan.steps.iter().enumerate().rev() {
            let matrix = self.matrix(planned, first_step + place)?;
            let mut before = matrix.backward(planned, &values);
            let scale: f64 = before.iter().flatten().map(|value| value.abs()).sum();
            before.iter_mut().flatten().for_each(|value| *value /= scale);
            log_likelihood += scale.ln()
                + if let Matrix::Factors(factors) = &matrix { factors.removed } else { 0.0 };
            let matrix = (planned.first_node - first_node < KEPT_NODES).then_some(matrix);
            passed.push(Passed { after: std::mem::replace(&mut values, before), scale, matrix });
        }
        passed.reverse();
        log_likelihood += values.iter().flatten().sum::<f64>().ln();
        if !log_likelihood.is_finite() {
            return Err(Error::Infeasible);
        }
        Ok(Swept { plan, passed, first_step, first_values: values, log_likelihood })
    }

    /// Calls `cross` with each step in turn: its plan, its matrix, its scale and the values after
    /// it.
    fn sweep_forward(
        &self,
        swept: &mut Swept<'a>,
        mut cross: impl FnMut(&PlannedStep, &Matrix, f64, &Values),
    ) -> Result<()> {
        for (place, (planned, passed)) in swept.plan.steps.iter().zip(&mut swept.passed).enumerate()
        {
            let matrix = match passed.matrix.take() {
                Some(matrix) => matrix,
                None => self.matrix(planned, swept.first_step + place)?,
            };
            cross(planned, &matrix, passed.scale, &passed.after);
        }
        Ok(())
    }

    /// Returns the log-likelihood of a chain, and adds its derivatives times `weight`.
    fn differentiate(
        &self,
        chain: &Chain,
        weight: f64,
        derivatives: &mut ChainSlopes,
    ) -> Result<f64> {
        let mut swept = self.sweep_back(chain)?;
        let mut masses = swept.first_masses(weight);
        let size = if derivatives.half_hessian.is_some() { self.layout.stacked } else { 0 };
        let mut tangents: Masses =
            masses.iter().map(|state_masses| Mat::zeros(size, state_masses.ncols())).collect();
        self.sweep_forward(&mut swept, |_, matrix, scale, after| {
            let (masses, tangents) = (&mut masses, &mut tangents);
            divide(masses, scale);
            divide(tangents, scale);
            match matrix {
                Matrix::Crossing(crossing) => {
                    crossing.differentiate(after, masses, tangents, derivatives)
                }
                Matrix::Jump(jump) => jump.differentiate(after, masses, tangents, derivatives),
                Matrix::UnplannedVisit(unplanned) => {
                    unplanned.differentiate(after, masses, tangents, derivatives)
                }
                Matrix::Factors(factors) => {
                    factors.differentiate(after, masses, tangents, derivatives)
                }
            }
        })?;
        Ok(swept.log_likelihood)
    }

    fn no_derivatives<'h>(&self) -> ChainSlopes<'h> {
        let gradient = vec![0.0; self.layout.stacked];
        ChainSlopes { gradient, half_hessian: None, trend: None, counts_moves: true }
    }
}

impl ForwardBackward for CohortSweep<'_> {
    fn add_to(&mut self, sums: &mut Sums, order: Order) -> Result<Mat<f64>> {
        let mut scores = Mat::zeros(0, self.layout.stacked);
        for chain in &self.chunk.chains {
            let half_hessian = (order == Order::Second).then(|| sums.half_hessian());
            let mut derivatives = ChainSlopes { half_hessian, ..self.no_derivatives() };
            let value = self.differentiate(chain, chain.weight, &mut derivatives)?;
            let ChainSlopes { gradient, half_hessian, .. } = derivatives;
            if let Some(half) = half_hessian {
                let slope = column(&gradient);
                add_product(half.as_mut(), slope, slope.transpose(), -0.5 / chain.weight);
            }
            sums.value += chain.weight * value;
            add_scaled(&mut sums.gradient, 1.0, &gradient);
            scores.push_row((column(&gradient).col(0).transpose() / chain.weight).as_ref());
        }
        Ok(scores)
    }

    fn add_exposure(&mut self, sums: &mut Sums) -> Result<()> {
        let mut derivatives = ChainSlopes { counts_moves: false, ..self.no_derivatives() };
        for chain in &self.chunk.chains {
            self.differentiate(chain, chain.weight, &mut derivatives)?;
        }
        add_scaled(&mut sums.gradient, 1.0, &derivatives.gradient);
        Ok(())
    }

    fn decode(&mut self) -> Result<Decoded> {
        let mut decoded = Decoded::default();
        self.chunk.chains.iter().try_for_each(|chain| self.decode_chain(chain, &mut decoded))?;
        Ok(decoded)
    }

    fn values(&mut self) -> Result<Vec<f64>> {
        let value = |chain| {
            Ok(feasible(self.sweep_back(chain))?
                .map_or(f64::NEG_INFINITY, |swept| swept.log_likelihood))
        };
        self.chunk.chains.iter().map(value).collect()
    }

    fn scores(&mut self) -> Result<(Vec<f64>, Mat<f64>)> {
        let (mut values, mut scores) =
            (Vec::new(), Mat::zeros(self.chunk.chains.len(), self.layout.stacked));
        for (chain, mut row) in self.chunk.chains.iter().zip(scores.row_iter_mut()) {
            let mut derivatives = self.no_derivatives();
            values.push(self.differentiate(chain, 1.0, &mut derivatives)?);
            row.copy_from(column(&derivatives.gradient).col(0).transpose());
        }
        Ok((values, scores))
    }

    fn add_trend(&mut self, trend: &mut Trend) -> Result<()> {
        for chain in &self.chunk.chains {
            let zeros = Mat::zeros(trend.scores.nrows(), trend.scores.ncols());
            let mut derivatives = self.no_derivatives();
            derivatives.trend = Some((&self.cohorts.design.model.periods, zeros));
            self.differentiate(chain, 1.0, &mut derivatives)?;
            let Some((_, scores)) = derivatives.trend else { continue };
            for (period, k) in
                (0..scores.nrows()).flat_map(|i| (0..scores.ncols()).map(move |k| (i, k)))
            {
                trend.record(period, k, chain.weight, scores[(period, k)]);
            }
        }
        Ok(())
    }
}
