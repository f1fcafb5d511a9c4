//! Chunks whose chains are those of another, each with the design rows of a case.

use super::super::chunk::{slot_order, Chunk, Points, Sheet};
use crate::chain::Chain;
use crate::latent::{Case, Loading};
use crate::submodel::{BySubmodel, Submodel};
use faer::Mat;
use std::ops::Range;

/// A chain of the original, and its case.
pub(super) type Member<'a> = (&'a Chain, &'a Case);

/// Rows of an original sheet, and the member that takes them.
type Run = (Range<usize>, usize);

/// The `loadings` give each column's place in the layout of the `original`.
pub(super) fn copy(original: &Chunk, members: &[Member], loadings: &[Loading]) -> Chunk {
    let (mut chains, mut steps, mut sources) = (Vec::new(), Vec::new(), Vec::new());
    for (member, &(chain, case)) in members.iter().enumerate() {
        let own = steps.len()..steps.len() + chain.steps.len();
        chains.push(Chain { steps: own, weight: chain.weight * case.chance, ..*chain });
        steps.extend_from_slice(&original.steps[chain.steps.clone()]);
        sources.extend(chain.steps.clone().map(|step| (original.slots[step] as usize, member)));
    }
    let mut slots = vec![0; steps.len()];
    let sheets = BySubmodel::from_fn(|submodel| {
        let sheet = &original.sheets[submodel];
        let (order, evolving) =
            slot_order(if sheet.steps.is_empty() { &[] } else { &steps }, submodel);
        (0..).zip(&order).for_each(|(slot, &step)| slots[step as usize] = slot);
        let (runs, bounds) = runs_of(sheet, order.iter().map(|&step| sources[step as usize]));
        let mut blocks: Vec<_> = sheet.blocks.iter().map(|block| stacked(block, &runs)).collect();
        for loading in loadings.iter().filter(|own| own.submodel == submodel) {
            let mut column = blocks[loading.block].col_as_slice_mut(loading.column).iter_mut();
            for (rows, member) in &runs {
                let factor = loading.in_case(members[*member].1);
                column.by_ref().take(rows.len()).for_each(|entry| *entry *= factor);
            }
        }
        let weights =
            |(rows, member): &Run| std::iter::repeat_n(chains[*member].weight, rows.len());
        Sheet {
            uses: sheet.uses.iter().map(|&used| used && !order.is_empty()).collect(),
            weights: Some(runs.iter().flat_map(weights).collect()),
            periods: if sheet.periods.is_empty() {
                Vec::new()
            } else {
                picked(&sheet.periods, &runs)
            },
            points: (sheet.points.as_ref())
                .map(|own| Points { bounds, log_weights: picked(&own.log_weights, &runs) }),
            steps: order,
            evolving,
            blocks,
        }
    });
    let of_first = |own: &Loading| (own.block, own.column, own.in_case(members[0].1));
    let scales = loadings.iter().filter(|own| own.submodel == Submodel::Intensities).map(of_first);
    let (shape, layout) = (original.shape, original.layout.clone());
    Chunk { shape, layout, chains, steps, slots, sheets, scales: Some(scales.collect()) }
}

/// The rows of some slots and their members, and where each slot's then start.
fn runs_of(sheet: &Sheet, slots: impl Iterator<Item = (usize, usize)>) -> (Vec<Run>, Vec<u32>) {
    let (mut runs, mut bounds) = (Vec::<Run>::new(), vec![0]);
    for (slot, member) in slots {
        let rows = sheet.rows_of(slot);
        bounds.push(bounds[bounds.len() - 1] + rows.len() as u32);
        match runs.last_mut() {
            Some(last) if (last.0.end, last.1) == (rows.start, member) => last.0.end = rows.end,
            _ => runs.push((rows, member)),
        }
    }
    (runs, bounds)
}

fn picked<T: Copy>(values: &[T], runs: &[Run]) -> Vec<T> {
    runs.iter().flat_map(|run| &values[run.0.clone()]).copied().collect()
}

fn stacked(block: &Mat<f64>, runs: &[Run]) -> Mat<f64> {
    let mut copy = Mat::zeros(runs.iter().map(|run| run.0.len()).sum(), block.ncols());
    for j in 0..block.ncols() {
        let (source, mut rest) = (block.col_as_slice(j), copy.col_as_slice_mut(j));
        for (rows, _) in runs {
            let target;
            (target, rest) = rest.split_at_mut(rows.len());
            target.copy_from_slice(&source[rows.clone()]);
        }
    }
    copy
}
