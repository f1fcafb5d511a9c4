//! Merges identical stretches of history before any grid is laid, by adding their weights.
//!
//! In a Markov model, a history falls into independent *stretches* at each visit whose state is
//! known. Where subjects share a schedule most stretches recur many times, and laying the nodes of
//! each would cost far more than evaluating the distinct ones. With durations a known state
//! does not make the past irrelevant, so a stretch is a subject's whole history.

use crate::chain::mix;
use crate::history::{Scheme, Visit};
use crate::model::Model;
use crate::submodel::Submodel;
use rayon::prelude::*;

/// Keeps each distinct stretch of a model's visits once, as if it were a subject. It does nothing
/// if latent variables join stretches, or if they depend on columns that only the caller can
/// evaluate.
pub(crate) fn merge_stretches(model: &mut Model) {
    let blocks = &model.submodels[Submodel::Intensities].blocks;
    let is_tabled = blocks.iter().any(|block| block.moves())
        && blocks.iter().all(|block| block.untabled() == 0);
    // Nodes that fall on a jump in the duration take its two sides in turn, which needs many
    // subjects.
    let has_jumps = model.durations.as_ref().is_some_and(|durations| !durations.jumps.is_empty());
    if !is_tabled || has_jumps || model.latent.is_some() {
        return;
    }
    let (visits, stretches) = (&model.visits, stretches(model));
    let key = |index: usize| {
        let spent = model.durations.as_ref().map(|durations| durations.spent[index]);
        describe(model, stretches[index]).chain(spent)
    };
    let hash = |index| (key(index).fold(0, mix), index);
    let mut keys: Vec<(u64, usize)> = (0..stretches.len()).into_par_iter().map(hash).collect();
    keys.par_sort_unstable();
    let mut weights: Vec<Option<f64>> =
        stretches.iter().map(|stretch| Some(visits[stretch.0].weight)).collect();
    for alike in keys.chunk_by(|a, b| a.0 == b.0) {
        let kept = alike[0].1;
        for &(_, other) in &alike[1..] {
            if key(kept).eq(key(other)) {
                weights[kept] = weights[kept].zip(weights[other].take()).map(|(a, b)| a + b);
            }
        }
    }
    // A term for left truncation has a negative weight, which can cancel a subject's exactly.
    weights.iter_mut().for_each(|weight| *weight = weight.filter(|&sum| sum != 0.0));
    let mut merged: Vec<Visit> = Vec::new();
    for (&(first, last), weight) in stretches.iter().zip(&weights) {
        let Some(weight) = *weight else { continue };
        let start = &visits[first];
        if !merged.last().is_some_and(|end| (end.row, end.weight) == (start.row, weight)) {
            merged.push(Visit {
                scheme: Scheme::Entry,
                is_unplanned: false,
                weight,
                ..start.clone()
            });
        }
        merged
            .extend(visits[first + 1..=last].iter().map(|visit| Visit { weight, ..visit.clone() }));
    }
    model.visits = merged;
    if let Some(durations) = &mut model.durations {
        let kept = durations.spent.iter().zip(weights).filter(|(_, weight)| weight.is_some());
        durations.spent = kept.map(|(&spent, _)| spent).collect();
    }
}

/// The first and last visit of each stretch.
fn stretches(model: &Model) -> Vec<(usize, usize)> {
    let (visits, mut stretches, mut first) = (&model.visits, Vec::new(), 0);
    for (index, visit) in visits.iter().enumerate() {
        let is_last = visits.get(index + 1).is_none_or(|next| next.scheme == Scheme::Entry);
        let is_known =
            visit.recorded.single().is_some() && !visit.is_noisy && !is_measured(model, visit);
        if is_last || is_known && index > first && model.durations.is_none() {
            stretches.push((first, index));
            first = index + usize::from(is_last);
        }
    }
    stretches
}

fn is_measured(model: &Model, visit: &Visit) -> bool {
    model.process.measured(visit.row).next().is_some()
}

/// A key for a stretch: two have equal keys only if their likelihoods are equal.
fn describe(model: &Model, (first, last): (usize, usize)) -> impl Iterator<Item = f64> + '_ {
    let of_visit = move |index: usize| {
        let visit = &model.visits[index];
        // How a subject came to the first visit of a stretch belongs to the stretch before.
        let way =
            if index == first { 0 } else { 2 * visit.scheme as u8 + u8::from(visit.is_unplanned) };
        // A row with measurements is like no other.
        let measured_row = if is_measured(model, visit) { f64::from(visit.row) } else { -1.0 };
        let bears = move |submodel: &Submodel| *submodel != Submodel::Intensities || index < last;
        let blocks = Submodel::ALL
            .into_iter()
            .filter(bears)
            .flat_map(|submodel| &model.submodels[submodel].blocks);
        [f64::from(way), f64::from(visit.is_noisy), model.times[visit.row as usize], measured_row]
            .into_iter()
            .chain(visit.recorded.iter().map(|state| state as f64).chain([-1.0]))
            .chain(blocks.flat_map(|block| block.describe(visit.row)))
    };
    (first..=last).flat_map(of_visit)
}
