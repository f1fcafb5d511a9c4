//! Chains of several steps: their matrices, and each step's own derivatives.

use super::chunk::Chunk;
use super::closed_form::Entry;
use super::workspace::{Order, Workspace};
use crate::chain::Action;
use crate::history::Process;
use crate::kernel::Tangents;
use crate::lanes::vectorised;
use crate::linalg::{packed, packed_pairs};
use crate::states::Diagram;
use crate::submodel::Submodel;

/// Runs the forward sweep of every chain, and the backward one if derivatives are wanted. Returns
/// whether all their likelihoods are finite.
pub(super) fn run(
    process: &Process,
    chunk: &Chunk,
    order: Order,
    workspace: &mut Workspace,
) -> bool {
    let (steps, states) = (chunk.steps.len(), process.diagram.states);
    let sweep = &mut workspace.sweep;
    sweep.states = states;
    sweep.matrices.reset(steps, states * states);
    for vectors in [&mut sweep.before, &mut sweep.after, &mut sweep.right] {
        vectors.reset(steps, states);
    }
    sweep.scales.resize(steps, 0.0);
    let factors = fill_matrices(process, chunk, workspace);
    for (chain, value) in chunk.chains.iter().zip(&mut workspace.values) {
        *value = workspace.sweep.forward(chain) + factors[chain.steps.clone()].iter().sum::<f64>();
        if order >= Order::First {
            workspace.sweep.backward(chain);
        }
    }
    workspace.values.iter().all(|value| value.is_finite())
}

/// Computes the matrix of every step. Returns the logarithm of the factor that was taken out of
/// each.
fn fill_matrices(process: &Process, chunk: &Chunk, workspace: &mut Workspace) -> Vec<f64> {
    let mut factors = vec![0.0; chunk.steps.len()];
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
                (&workspace.terms[step.action.submodel()].rates, chunk.slots[index] as usize);
            let write = |entry: &Entry| matrix[entry.from * states + entry.to] += entry.value;
            factors[index] = workspace.entry.for_each(
                process,
                step.action,
                step.allowed,
                |k| rates[(slot, k)],
                write,
            );
        }
    }
    factors
}

/// Sweeps, then fills the tables with each step's own derivatives.
pub(super) fn differentiate(
    process: &Process,
    chunk: &Chunk,
    order: Order,
    workspace: &mut Workspace,
) {
    if !run(process, chunk, order, workspace) || order == Order::Value {
        return;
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
                differentiate_batch(chunk, first, order, workspace);
            }
        },
    );
    for submodel in Submodel::ALL {
        let step_design = &chunk.designs[submodel];
        for &step in &step_design.steps[step_design.evolving..] {
            differentiate_closed_form(process, chunk, step as usize, workspace);
        }
    }
}

/// After both sweeps, fills the gradient tables with the part of each step's score that comes from
/// time at risk: minus each rate, times the expected share of the step that is spent in its state.
pub(super) fn fill_exposure(diagram: &Diagram, chunk: &Chunk, workspace: &mut Workspace) {
    workspace.terms.iter_mut().for_each(|terms| terms.gradient.clear());
    for first in chunk.batches() {
        let batch = chunk.batch(first);
        workspace.load_rates(chunk, &batch);
        let Workspace { sweep, form, kernel, derivatives, terms, .. } = workspace;
        sweep.before.gather(&batch, &mut form.left);
        sweep.right.gather(&batch, &mut form.right);
        // The sweeps are scaled so that the value of every step's form is one.
        let shares = kernel.occupancy(form, derivatives);
        for (k, (step, &rate)) in diagram.moves.iter().zip(&form.rates).enumerate() {
            terms[Submodel::Intensities].gradient.store(first, k, rate * shares[step.from] * -1.0);
        }
    }
    let (step_design, sweep) = (&chunk.designs[Submodel::Intensities], &workspace.sweep);
    let terms = &mut workspace.terms[Submodel::Intensities];
    for (slot, &index) in step_design.steps.iter().enumerate().skip(step_design.evolving) {
        let index = index as usize;
        let is_stay = f64::from(chunk.steps[index].action == Action::Stay);
        for (k, step) in diagram.moves.iter().enumerate() {
            let (alpha, right) = (sweep.after.of(index), sweep.right.of(index));
            let share = alpha[step.from] * right[step.from] * sweep.scales[index];
            terms.gradient[(slot, k)] = -is_stay * share * terms.rates[(slot, k)];
        }
    }
}

#[inline(always)]
fn differentiate_batch(chunk: &Chunk, first: usize, order: Order, workspace: &mut Workspace) {
    let batch = chunk.batch(first);
    workspace.load_rates(chunk, &batch);
    let Workspace { sweep, form, kernel, derivatives, .. } = workspace;
    sweep.before.gather(&batch, &mut form.left);
    sweep.right.gather(&batch, &mut form.right);
    if order == Order::First {
        kernel.gradient(form, derivatives);
    } else {
        kernel.differentiate(form, Tangents::Both, derivatives);
        sweep.forward_tangents.scatter(&batch, &derivatives.forward_tangent);
        sweep.backward_tangents.scatter(&batch, &derivatives.backward_tangent);
    }
    workspace.store_logarithmic(first, order);
}

fn differentiate_closed_form(
    process: &Process,
    chunk: &Chunk,
    index: usize,
    workspace: &mut Workspace,
) {
    let (step, slot) = (&chunk.steps[index], chunk.slots[index] as usize);
    let (terms, sweep) = (&mut workspace.terms[step.action.submodel()], &mut workspace.sweep);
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
    workspace.entry.for_each(process, step.action, step.allowed, |k| rates[(slot, k)], add);
    for (pair, (k, l)) in packed_pairs(width).enumerate() {
        hessian[(slot, pair)] -= gradient[(slot, k)] * gradient[(slot, l)];
    }
}
