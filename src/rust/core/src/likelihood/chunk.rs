//! Cache-sized batches of chains, and the scratch space to work on one.

use super::sweep::Sweep;
use super::table::Table;
use crate::chain::{Action, Chain, Chains, Shape, Step};
use crate::design::{Design, Family, Layout, INTENSITIES};
use crate::kernel::{Derivatives, Form, Kernel, KernelChoice, LARGEST_RATE};
use crate::lanes::{vectorised, Lanes, WIDTH};
use crate::linalg::{add_scaled, packed};
use crate::states::Diagram;
use crate::{Error, Monitor, Result};
use faer::Mat;
use rayon::prelude::*;

/// Steps in a chunk: whole lanes, but not a power of two, at which the
/// columns of a table would compete for the same cache lines.
const STEPS: usize = 29 * WIDTH;

/// The steps of a chunk that depend on one family of predictors. A step's
/// place here is its *slot*. Steps that evolve come first, to fill the lanes.
pub(super) struct Sheet {
    pub steps: Vec<u32>,
    pub evolving: usize,
    /// The weight of each slot's chain, unless all are one.
    pub weights: Option<Vec<f64>>,
    /// The whitened design rows, for each block of the family.
    pub blocks: Vec<Mat<f64>>,
}

/// Chains of one shape.
pub(super) struct Chunk {
    pub shape: Shape,
    pub chains: Vec<Chain>,
    pub steps: Vec<Step>,
    /// Each step's slot in the sheet of its family.
    pub slots: Vec<u32>,
    pub sheets: [Sheet; 3],
}

/// Sorts chains so that neighbouring lanes need like numbers of terms, and
/// deals them into chunks. General chains keep their order.
pub(super) fn divide(mut all: Chains, design: &Design, monitor: &Monitor) -> Result<Vec<Chunk>> {
    let steps = &all.steps;
    all.chains.par_sort_by_cached_key(|chain| match chain.shape {
        Shape::General | Shape::Known => (chain.shape, 0),
        // The exponent and three bits: near enough, and it keeps rows local.
        _ => (chain.shape, steps[chain.steps.start].length.to_bits() >> 49),
    });
    let mut batches = Vec::new();
    let (mut first, mut size) = (0, 0);
    for (index, chain) in all.chains.iter().enumerate() {
        size += chain.steps.len();
        if size >= STEPS || all.chains.get(index + 1).is_none_or(|next| next.shape != chain.shape) {
            batches.push(&all.chains[first..=index]);
            (first, size) = (index + 1, 0);
        }
    }
    batches
        .par_iter()
        .map(|chains| monitor.check().map(|()| Chunk::new(chains, steps, design)))
        .collect()
}

impl Chunk {
    fn new(members: &[Chain], all_steps: &[Step], design: &Design) -> Self {
        let mut chains = members.to_vec();
        let mut steps = Vec::with_capacity(members.iter().map(|chain| chain.steps.len()).sum());
        let mut weights = Vec::new();
        for chain in &mut chains {
            let first = steps.len();
            steps.extend_from_slice(&all_steps[chain.steps.clone()]);
            weights.resize(steps.len(), chain.weight);
            chain.steps = first..steps.len();
        }
        let sheets =
            [0, 1, 2].map(|family| Sheet::new(family, &design.families[family], &steps, &weights));
        let mut slots = vec![0; steps.len()];
        for (slot, &step) in sheets.iter().flat_map(|sheet| sheet.steps.iter().enumerate()) {
            slots[step as usize] = slot as u32;
        }
        Self { shape: members[0].shape, chains, steps, slots, sheets }
    }

    /// The steps in the lanes from slot `first`. The last step that evolves
    /// is repeated to fill its batch.
    #[inline(always)]
    pub fn batch(&self, first: usize) -> [usize; WIDTH] {
        let sheet = &self.sheets[INTENSITIES];
        std::array::from_fn(|lane| sheet.steps[(first + lane).min(sheet.evolving - 1)] as usize)
    }

    /// The first slot of each batch.
    pub fn batches(&self) -> impl Iterator<Item = usize> {
        (0..self.sheets[INTENSITIES].evolving).step_by(WIDTH)
    }
}

impl Sheet {
    fn new(number: usize, family: &Family, steps: &[Step], weights: &[f64]) -> Self {
        let own = (0..steps.len() as u32).filter(|&i| steps[i as usize].action.family() == number);
        let (mut order, others): (Vec<u32>, Vec<u32>) =
            own.partition(|&i| steps[i as usize].action == Action::Evolve);
        let evolving = order.len();
        order.extend(others);
        let rows: Vec<u32> = order.iter().map(|&i| steps[i as usize].row).collect();
        let weights: Vec<f64> = order.iter().map(|&i| weights[i as usize]).collect();
        Self {
            steps: order,
            evolving,
            weights: weights.iter().any(|&weight| weight != 1.0).then_some(weights),
            blocks: family.blocks.iter().map(|block| block.gather(&rows)).collect(),
        }
    }
}

/// For each slot of a sheet: its predictors, and the unweighted derivatives
/// of its chain's log-likelihood by them.
#[derive(Default)]
pub(super) struct Terms {
    /// `exp` of each predictor, times the step's length if it has one.
    pub rates: Table,
    pub gradient: Table,
    /// Packed.
    pub hessian: Table,
}

pub(super) struct Workspace<'a> {
    diagram: &'a Diagram,
    pub terms: [Terms; 3],
    pub kernel: Kernel<'a>,
    pub form: Form,
    pub derivatives: Derivatives,
    pub sweep: Sweep,
    pub scratch: Table,
}

impl<'a> Workspace<'a> {
    pub fn new(diagram: &'a Diagram, choice: KernelChoice) -> Self {
        Self {
            diagram,
            terms: Default::default(),
            kernel: Kernel::new(diagram, choice),
            form: Form::new(diagram),
            derivatives: Derivatives::new(diagram),
            sweep: Sweep::default(),
            scratch: Default::default(),
        }
    }

    /// Shapes the tables for `chunk` and fills in the rates.
    pub fn predict(&mut self, layout: &Layout, chunk: &Chunk, coefficients: &[f64]) -> Result<()> {
        for ((terms, sheet), size) in self.terms.iter_mut().zip(&chunk.sheets).zip(layout.sizes) {
            terms.rates.reshape(sheet.steps.len(), size);
            terms.gradient.reshape(sheet.steps.len(), size);
            terms.hessian.reshape(sheet.steps.len(), packed(size, 0));
            terms.rates.clear();
        }
        let mut feasible = true;
        for group in &layout.groups {
            let sheet = &chunk.sheets[group.family];
            for &(number, start) in &group.members {
                let rates = self.terms[group.family].rates.column_mut(number);
                add_columns(rates, &sheet.blocks[group.block], &coefficients[start..]);
                if group.family == INTENSITIES {
                    feasible &= to_rates(rates, self.diagram.moves[number].from, chunk);
                } else {
                    rates.iter_mut().for_each(|logit| *logit = logit.exp());
                }
            }
        }
        feasible.then_some(()).ok_or(Error::Infeasible)
    }

    /// Puts the rates of a batch of steps in the form.
    #[inline(always)]
    pub fn load_rates(&mut self, chunk: &Chunk, batch: &[usize; WIDTH]) {
        let slots = batch.map(|step| chunk.slots[step] as usize);
        for (k, rate) in self.form.rates.iter_mut().enumerate() {
            let column = self.terms[INTENSITIES].rates.column(k);
            *rate = Lanes::from_fn(|lane| column[slots[lane]]);
        }
    }

    /// Stores the derivatives of the logarithm of the kernel's value.
    #[inline(always)]
    pub fn store_logarithmic(&mut self, first: usize) {
        let (found, terms) = (&mut self.derivatives, &mut self.terms[INTENSITIES]);
        let scale = Lanes::ONE / found.value;
        for k in 0..found.gradient.len() {
            found.gradient[k] = found.gradient[k] * scale;
            terms.gradient.store(first, k, found.gradient[k]);
            for l in 0..=k {
                let curvature =
                    found.hessian[packed(k, l)] * scale - found.gradient[k] * found.gradient[l];
                terms.hessian.store(first, packed(k, l), curvature);
            }
        }
    }
}

/// Turns the predictors of a transition out of `from` into rates, unless one is
/// too large for the kernel. Where the subject cannot be in `from` the rate is
/// zero, so that an outlying covariate cannot overflow where it has no effect.
fn to_rates(predictors: &mut [f64], from: usize, chunk: &Chunk) -> bool {
    let mut feasible = true;
    for (rate, &step) in predictors.iter_mut().zip(&chunk.sheets[INTENSITIES].steps) {
        let step = &chunk.steps[step as usize];
        *rate = match step.action {
            _ if !step.occupied.contains(from) => 0.0,
            Action::Evolve | Action::Stay => rate.exp() * step.length,
            _ => rate.exp(),
        };
        feasible &= step.action != Action::Evolve || *rate < LARGEST_RATE;
    }
    feasible
}

fn add_columns(target: &mut [f64], matrix: &Mat<f64>, coefficients: &[f64]) {
    vectorised(
        #[inline(always)]
        || {
            for (j, &coefficient) in coefficients[..matrix.ncols()].iter().enumerate() {
                add_scaled(target, coefficient, matrix.col_as_slice(j));
            }
        },
    );
}
