//! The scratch space in which one chunk is differentiated by predictor.

use super::chunk::Chunk;
use super::closed_form::Entry;
use super::quadrature::Quadrature;
use super::step_rows::{StepRows, Tiles};
use super::sweep::Sweep;
use super::table::Table;
use crate::chain::Action;
use crate::kernel::{BilinearForm, Derivatives, Kernel, KernelChoice};
use crate::lanes::{combine_all, vectorised, Lanes, WIDTH};
use crate::linalg::packed;
use crate::states::Diagram;
use crate::submodel::{BySubmodel, Submodel};
use crate::{Error, Result};
use faer::Mat;

/// The highest derivative that is wanted.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Order {
    Value,
    First,
    Second,
}

/// The predictors of each slot of one submodel, and the unweighted derivatives of its chain's
/// log-likelihood by them.
#[derive(Default)]
pub(super) struct Terms {
    /// `exp` of each predictor, times the step's length if it has one. The predictors of outcomes
    /// are not transformed.
    pub rates: Table,
    pub gradient: Table,
    /// The second derivatives, with a column for each packed pair of predictors.
    pub hessian: Table,
}

pub(super) struct Workspace {
    diagram: Diagram,
    pub terms: BySubmodel<Terms>,
    pub kernel: Kernel,
    pub form: BilinearForm,
    pub derivatives: Derivatives,
    pub sweep: Sweep,
    pub entry: Entry,
    pub quadrature: Quadrature,
    pub rows: BySubmodel<StepRows>,
    pub tiles: Tiles,
    pub scratch: Table,
    /// The unweighted log-likelihood of each chain.
    pub values: Vec<f64>,
}

impl Workspace {
    pub fn new(diagram: &Diagram, choice: KernelChoice) -> Self {
        Self {
            diagram: diagram.clone(),
            terms: Default::default(),
            kernel: Kernel::new(diagram, choice),
            form: BilinearForm::new(diagram),
            derivatives: Derivatives::new(diagram),
            sweep: Sweep::default(),
            entry: Entry::default(),
            quadrature: Quadrature::default(),
            rows: Default::default(),
            tiles: Default::default(),
            scratch: Default::default(),
            values: Vec::new(),
        }
    }

    /// Shapes the tables for `chunk` and fills in the rates.
    pub fn predict(&mut self, chunk: &Chunk, coefficients: &[f64]) -> Result<()> {
        let (layout, coefficients) = (&chunk.layout, chunk.layout.select(coefficients));
        for submodel in Submodel::ALL {
            let (terms, step_design, size) =
                (&mut self.terms[submodel], &chunk.designs[submodel], layout.sizes[submodel]);
            terms.rates.reshape(step_design.steps.len(), size);
            terms.gradient.reshape(step_design.steps.len(), size);
            terms.hessian.reshape(step_design.steps.len(), packed(size, 0));
            terms.rates.clear();
            if let Some(points) = &step_design.points {
                self.quadrature.reshape(points, size);
            }
        }
        self.values.clear();
        self.values.resize(chunk.chains.len(), 0.0);
        let mut feasible = true;
        for group in &layout.groups {
            let step_design = &chunk.designs[group.submodel];
            let block = &step_design.blocks[group.block];
            for &(number, start) in group.members.iter().filter(|member| step_design.uses[member.0])
            {
                let rates = self.terms[group.submodel].rates.column_mut(number);
                if let Some(points) = &step_design.points {
                    let logs = self.quadrature.log_weights(points);
                    add_columns(logs, block, &coefficients[start..]);
                    self.quadrature.integrate(
                        number,
                        self.diagram.moves[number].from,
                        chunk,
                        rates,
                    );
                    feasible &= chunk.can_follow(rates);
                    continue;
                }
                add_columns(rates, block, &coefficients[start..]);
                if group.submodel == Submodel::Intensities {
                    to_rates(rates, self.diagram.moves[number].from, chunk);
                    feasible &= chunk.can_follow(rates);
                } else if group.submodel != Submodel::Outcomes {
                    rates.iter_mut().for_each(|logit| *logit = logit.exp());
                }
            }
        }
        feasible.then_some(()).ok_or(Error::Infeasible)
    }

    /// The derivatives by each predictor at the rows of the submodel's blocks.
    pub fn slopes(&mut self, chunk: &Chunk, submodel: Submodel) -> &mut Table {
        match chunk.designs[submodel].points {
            Some(_) => &mut self.quadrature.slopes,
            None => &mut self.terms[submodel].gradient,
        }
    }

    /// Puts the rates of a batch of steps in the form.
    #[inline(always)]
    pub fn load_rates(&mut self, chunk: &Chunk, batch: &[usize; WIDTH]) {
        let slots = batch.map(|step| chunk.slots[step] as usize);
        for (k, rate) in self.form.rates.iter_mut().enumerate() {
            let column = self.terms[Submodel::Intensities].rates.column(k);
            *rate = Lanes::from_fn(|lane| column[slots[lane]]);
        }
    }

    /// Stores the derivatives of the logarithm of the kernel's value.
    #[inline(always)]
    pub fn store_logarithmic(&mut self, first: usize, order: Order) {
        let (derivatives, terms) = (&mut self.derivatives, &mut self.terms[Submodel::Intensities]);
        let scale = Lanes::ONE / derivatives.value;
        for k in 0..derivatives.gradient.len() {
            derivatives.gradient[k] = derivatives.gradient[k] * scale;
            terms.gradient.store(first, k, derivatives.gradient[k]);
            for l in (0..=k).filter(|_| order == Order::Second) {
                let curvature = derivatives.hessian[packed(k, l)] * scale
                    - derivatives.gradient[k] * derivatives.gradient[l];
                terms.hessian.store(first, packed(k, l), curvature);
            }
        }
    }
}

/// Turns the predictors of a transition out of `from` into rates. Where the subject cannot be in
/// `from` the rate is zero, so that an outlying covariate cannot overflow where it has no effect.
fn to_rates(predictors: &mut [f64], from: usize, chunk: &Chunk) {
    for (rate, &step) in predictors.iter_mut().zip(&chunk.designs[Submodel::Intensities].steps) {
        let step = &chunk.steps[step as usize];
        *rate = match step.action {
            _ if !step.occupied.contains(from) => 0.0,
            Action::Evolve | Action::Stay => rate.exp() * step.length,
            _ => rate.exp(),
        };
    }
}

fn add_columns(target: &mut [f64], matrix: &Mat<f64>, coefficients: &[f64]) {
    vectorised(
        #[inline(always)]
        || {
            let term = |(j, &coefficient): (usize, &f64)| (coefficient, matrix.col_as_slice(j));
            combine_all(
                target,
                true,
                &coefficients[..matrix.ncols()].iter().enumerate().map(term).collect::<Vec<_>>(),
            );
        },
    );
}
