//! The fast paths: chains of one step, so that slot, step and chain coincide.

use super::chunk::Chunk;
use super::workspace::{Order, Workspace};
use crate::chain::{Action, ChainKind};
use crate::kernel::{BilinearForm, Derivatives, Tangents};
use crate::lanes::{vectorised, Lanes};
use crate::linalg::packed;
use crate::states::Diagram;
use crate::submodel::Submodel;

/// Differentiates chains of the kind `Known`. Staying in a known state gives `exp(-sum of rates)`,
/// and a jump between known states gives its intensity.
pub(super) fn known(diagram: &Diagram, chunk: &Chunk, workspace: &mut Workspace) {
    let terms = &mut workspace.terms[Submodel::Intensities];
    terms.gradient.clear();
    terms.hessian.clear();
    for (k, transition) in diagram.moves.iter().enumerate() {
        for (slot, (chain, step)) in chunk.chains.iter().zip(&chunk.steps).enumerate() {
            if !chain.start.contains(transition.from) {
                continue;
            }
            let rate = terms.rates[(slot, k)];
            if step.action == Action::Stay {
                workspace.values[slot] -= rate;
                terms.gradient[(slot, k)] = -rate;
                terms.hessian[(slot, packed(k, k))] = -rate;
            } else if step.allowed.contains(transition.to) {
                workspace.values[slot] += rate.ln();
                terms.gradient[(slot, k)] = 1.0;
            }
        }
    }
}

/// Differentiates chains of the kinds `Evolve` and `Death`, which need one matrix exponential each.
pub(super) fn evolving(diagram: &Diagram, chunk: &Chunk, order: Order, workspace: &mut Workspace) {
    let dies = chunk.kind == ChainKind::Death;
    let mut closing = Lanes::zeros(diagram.moves.len());
    vectorised(
        #[inline(always)]
        || {
            for first in chunk.batches() {
                let batch = chunk.batch(first);
                workspace.load_rates(chunk, &batch);
                let form = &mut workspace.form;
                for state in 0..diagram.states {
                    form.left[state] =
                        Lanes::from_fn(|lane| chunk.chains[batch[lane]].start.indicator(state));
                    form.right[state] =
                        Lanes::from_fn(|lane| chunk.steps[batch[lane]].allowed.indicator(state));
                }
                if dies {
                    let lengths = Lanes::from_fn(|lane| chunk.steps[batch[lane]].length);
                    end_in_jump(diagram, lengths, form, &mut closing);
                    workspace.kernel.differentiate(
                        form,
                        Tangents::Forward,
                        &mut workspace.derivatives,
                    );
                    add_jump_derivatives(diagram, &closing, &mut workspace.derivatives);
                } else if order == Order::First {
                    workspace.kernel.gradient(form, &mut workspace.derivatives);
                } else {
                    workspace.kernel.differentiate(
                        form,
                        Tangents::None,
                        &mut workspace.derivatives,
                    );
                }
                workspace.store_logarithmic(first, order);
                for (log_likelihood, value) in
                    workspace.values[first..].iter_mut().zip(workspace.derivatives.value.0)
                {
                    *log_likelihood = value.ln();
                }
            }
        },
    );
}

/// Replaces the right vector, an indicator, by the intensities of jumping into
/// its states. `closing` gets each transition's part of that.
#[inline(always)]
fn end_in_jump(diagram: &Diagram, lengths: Lanes, form: &mut BilinearForm, closing: &mut [Lanes]) {
    for ((closing, step), &rate) in closing.iter_mut().zip(&diagram.moves).zip(&form.rates) {
        *closing = form.right[step.to] * rate / lengths;
    }
    form.right.fill(Lanes::ZERO);
    for (&closing, step) in closing.iter().zip(&diagram.moves) {
        form.right[step.from] += closing;
    }
}

/// Adds the derivatives of the closing jump by the product rule, as the right vector depends on the
/// predictors too.
#[inline(always)]
fn add_jump_derivatives(diagram: &Diagram, closing: &[Lanes], derivatives: &mut Derivatives) {
    let moves = &diagram.moves;
    for (k, step) in moves.iter().enumerate() {
        let through_jump = derivatives.forward[step.from] * closing[k];
        derivatives.gradient[k] += through_jump;
        derivatives.hessian[packed(k, k)] += through_jump;
        for (l, other) in moves[..=k].iter().enumerate() {
            derivatives.hessian[packed(k, l)] +=
                derivatives.forward_tangent[step.from * moves.len() + l] * closing[k]
                    + derivatives.forward_tangent[other.from * moves.len() + k] * closing[l];
        }
    }
}
