//! Chains of any length, by a forward and a backward sweep.
//!
//! `alpha_j` is `a' M_1 ... M_j` scaled to sum to one, by the factor `c_j` at
//! step `j`, so that `log L` is the sum of `log c_j` and cannot underflow.
//! `beta_j` is `M_(j+1) ... M_m 1`, scaled so that `alpha_j' beta_j = 1`. Step
//! `j`'s own derivatives are those of `alpha_(j-1)' M_j beta_j / c_j`, which
//! has the form of a single interval. `cross_terms` adds the rest.

use super::chunk::{Chunk, Workspace};
use super::closed_form::Entry;
use crate::chain::{Action, Chain};
use crate::design::INTENSITIES;
use crate::history::Process;
use crate::kernel::Tangents;
use crate::lanes::{vectorised, Lanes, WIDTH};
use crate::linalg::{add_scaled, dot, packed, packed_pairs};

/// A state less likely than this counts as impossible, so `beta` stays finite.
const NEGLIGIBLE: f64 = 1e-280;

/// Equal runs of numbers, one for each step of a chunk.
#[derive(Default)]
pub(super) struct ByStep {
    values: Vec<f64>,
    width: usize,
}

impl ByStep {
    fn reset(&mut self, steps: usize, width: usize) {
        self.width = width;
        self.values.clear();
        self.values.resize(steps * width, 0.0);
    }

    #[inline(always)]
    pub fn of(&self, step: usize) -> &[f64] {
        &self.values[step * self.width..][..self.width]
    }

    #[inline(always)]
    fn of_mut(&mut self, step: usize) -> &mut [f64] {
        &mut self.values[step * self.width..][..self.width]
    }

    /// Gives each step of a batch its own lane of `values`.
    #[inline(always)]
    fn scatter(&mut self, batch: &[usize; WIDTH], values: &[Lanes]) {
        for (lane, &step) in batch.iter().enumerate() {
            for (target, value) in self.of_mut(step).iter_mut().zip(values) {
                *target = value.0[lane];
            }
        }
    }

    #[inline(always)]
    fn gather(&self, batch: &[usize; WIDTH], values: &mut [Lanes]) {
        for (lane, &step) in batch.iter().enumerate() {
            for (value, &source) in values.iter_mut().zip(self.of(step)) {
                value.0[lane] = source;
            }
        }
    }
}

#[derive(Default)]
pub(super) struct Sweep {
    pub states: usize,
    /// `M_j`, row-major, with zero columns for the states not allowed.
    pub matrices: ByStep,
    /// `alpha_(j-1)`.
    pub before: ByStep,
    /// `alpha_j`.
    pub after: ByStep,
    /// `beta_j / c_j`, and zero wherever `alpha_j` is.
    pub right: ByStep,
    pub scales: Vec<f64>,
    /// `alpha_(j-1)' dM_j`: C by the predictors of the step's family.
    pub forward_tangents: ByStep,
    /// `dM_j beta_j / c_j`, of the same shape.
    pub backward_tangents: ByStep,
    entry: Entry,
}

/// Both sweeps of every chain. Returns the weighted log-likelihood.
pub(super) fn run(process: &Process, chunk: &Chunk, workspace: &mut Workspace) -> f64 {
    let (steps, states) = (chunk.steps.len(), process.diagram.states);
    let sweep = &mut workspace.sweep;
    sweep.states = states;
    sweep.matrices.reset(steps, states * states);
    for vectors in [&mut sweep.before, &mut sweep.after, &mut sweep.right] {
        vectors.reset(steps, states);
    }
    sweep.scales.resize(steps, 0.0);
    fill_matrices(process, chunk, workspace);
    let mut total = 0.0;
    for chain in &chunk.chains {
        total += chain.weight * workspace.sweep.forward(chain);
        workspace.sweep.backward(chain);
    }
    total
}

fn fill_matrices(process: &Process, chunk: &Chunk, workspace: &mut Workspace) {
    let states = process.diagram.states;
    for first in chunk.batches() {
        let batch = chunk.batch(first);
        workspace.load_rates(chunk, &batch);
        workspace.sweep.matrices.scatter(&batch, workspace.kernel.matrix(&workspace.form.rates));
    }
    for (index, step) in chunk.steps.iter().enumerate() {
        let matrix = workspace.sweep.matrices.of_mut(index);
        if step.action == Action::Evolve {
            for to in (0..states).filter(|&to| !step.allowed.contains(to)) {
                matrix[to..].iter_mut().step_by(states).for_each(|entry| *entry = 0.0);
            }
        } else {
            let (rates, slot) =
                (&workspace.terms[step.action.family()].rates, chunk.slots[index] as usize);
            let write = |entry: &Entry| matrix[entry.from * states + entry.to] = entry.value;
            workspace.sweep.entry.for_each(
                process,
                step.action,
                step.allowed,
                |k| rates[(slot, k)],
                write,
            );
        }
    }
}

impl Sweep {
    fn forward(&mut self, chain: &Chain) -> f64 {
        let mut log_likelihood = 0.0;
        for state in chain.start.iter() {
            self.before.of_mut(chain.steps.start)[state] = 1.0;
        }
        for step in chain.steps.clone() {
            if step > chain.steps.start {
                self.before.of_mut(step).copy_from_slice(self.after.of(step - 1));
            }
            let after = self.after.of_mut(step);
            for (&share, row) in
                self.before.of(step).iter().zip(self.matrices.of(step).chunks_exact(self.states))
            {
                add_scaled(after, share, row);
            }
            let scale: f64 = after.iter().sum();
            for share in after {
                *share = if *share > NEGLIGIBLE * scale { *share / scale } else { 0.0 };
            }
            self.scales[step] = scale;
            log_likelihood += scale.ln();
        }
        log_likelihood
    }

    fn backward(&mut self, chain: &Chain) {
        for step in chain.steps.clone().rev() {
            for state in (0..self.states).filter(|&state| self.after.of(step)[state] > 0.0) {
                let beta = if step + 1 == chain.steps.end {
                    1.0
                } else {
                    dot(
                        &self.matrices.of(step + 1)[state * self.states..][..self.states],
                        self.right.of(step + 1),
                    )
                };
                self.right.of_mut(step)[state] = beta / self.scales[step];
            }
        }
    }
}

/// Sweeps, then fills the tables with each step's own derivatives.
pub(super) fn differentiate(process: &Process, chunk: &Chunk, workspace: &mut Workspace) -> f64 {
    let total = run(process, chunk, workspace);
    if !total.is_finite() {
        return total;
    }
    let widest = workspace.terms.iter().map(|terms| terms.rates.view().ncols()).max().unwrap_or(0);
    for tangents in [&mut workspace.sweep.forward_tangents, &mut workspace.sweep.backward_tangents]
    {
        tangents.reset(chunk.steps.len(), process.diagram.states * widest);
    }
    vectorised(
        #[inline(always)]
        || {
            for first in chunk.batches() {
                differentiate_batch(chunk, first, workspace);
            }
        },
    );
    for (family, sheet) in chunk.sheets.iter().enumerate() {
        let closed = if family == INTENSITIES { sheet.evolving } else { 0 };
        for &step in &sheet.steps[closed..] {
            differentiate_closed_form(process, chunk, step as usize, workspace);
        }
    }
    total
}

#[inline(always)]
fn differentiate_batch(chunk: &Chunk, first: usize, workspace: &mut Workspace) {
    let batch = chunk.batch(first);
    workspace.load_rates(chunk, &batch);
    let Workspace { sweep, form, kernel, derivatives, .. } = workspace;
    sweep.before.gather(&batch, &mut form.left);
    sweep.right.gather(&batch, &mut form.right);
    kernel.differentiate(form, Tangents::Both, derivatives);
    sweep.forward_tangents.scatter(&batch, &derivatives.forward_tangent);
    sweep.backward_tangents.scatter(&batch, &derivatives.backward_tangent);
    workspace.store_logarithmic(first);
}

fn differentiate_closed_form(
    process: &Process,
    chunk: &Chunk,
    index: usize,
    workspace: &mut Workspace,
) {
    let (step, slot) = (&chunk.steps[index], chunk.slots[index] as usize);
    let (terms, sweep) = (&mut workspace.terms[step.action.family()], &mut workspace.sweep);
    let (rates, gradient, hessian) = (&terms.rates, &mut terms.gradient, &mut terms.hessian);
    let width = rates.view().ncols();
    (0..width).for_each(|k| gradient[(slot, k)] = 0.0);
    (0..packed(width, 0)).for_each(|pair| hessian[(slot, pair)] = 0.0);
    let (before, right) = (sweep.before.of(index), sweep.right.of(index));
    let (forward, backward) =
        (sweep.forward_tangents.of_mut(index), sweep.backward_tangents.of_mut(index));
    let add = |entry: &Entry| {
        // The posterior chance that the path takes this entry.
        let share = before[entry.from] * entry.value * right[entry.to];
        for (position, &(k, slope)) in entry.slopes.iter().enumerate() {
            gradient[(slot, k)] += share * slope;
            forward[entry.to * width + k] += before[entry.from] * entry.value * slope;
            backward[entry.from * width + k] += entry.value * right[entry.to] * slope;
            for &(l, other) in &entry.slopes[..=position] {
                hessian[(slot, packed(k, l))] += share * slope * other;
            }
        }
        for &(pair, curvature) in &entry.curvatures {
            hessian[(slot, pair)] += share * curvature;
        }
    };
    sweep.entry.for_each(process, step.action, step.allowed, |k| rates[(slot, k)], add);
    for (pair, (k, l)) in packed_pairs(width).enumerate() {
        hessian[(slot, pair)] -= gradient[(slot, k)] * gradient[(slot, l)];
    }
}
