//! Computes identical chains once, by adding their weights.

use super::{Chain, Chains, Step};
use crate::design::{Design, Family};
use rayon::prelude::*;
use std::hash::{DefaultHasher, Hash, Hasher};

pub(crate) fn merge_identical(all: &mut Chains, design: &Design) {
    let row_hashes = design.families.each_ref().map(hash_rows);
    let hash = |(index, chain): (usize, &Chain)| {
        let mut hasher = DefaultHasher::new();
        (chain.shape, chain.start).hash(&mut hasher);
        for step in &all.steps[chain.steps.clone()] {
            let row = row_hashes[step.action.family()].get(step.row as usize);
            (step.action, step.allowed, step.length.to_bits(), row).hash(&mut hasher);
        }
        (hasher.finish(), index)
    };
    let mut keys: Vec<(u64, usize)> = all.chains.par_iter().enumerate().map(hash).collect();
    keys.par_sort_unstable();
    let mut merged = vec![false; keys.len()];
    for alike in keys.chunk_by(|a, b| a.0 == b.0) {
        let kept = alike[0].1;
        for &(_, other) in &alike[1..] {
            if same_chain(all, design, kept, other) {
                all.chains[kept].weight += all.chains[other].weight;
                merged[other] = true;
            }
        }
    }
    let mut merged = merged.into_iter();
    all.chains.retain(|_| merged.next() == Some(false));
}

/// A cheap hash is enough: equal hashes are confirmed by comparing rows.
fn hash_rows(family: &Family) -> Vec<u64> {
    let mut hashes = vec![0u64; family.blocks.first().map_or(0, |block| block.matrix.nrows())];
    for column in family.blocks.iter().flat_map(|block| block.matrix.col_iter()) {
        for (hash, value) in hashes.iter_mut().zip(column.iter()) {
            *hash = (hash.rotate_left(29) ^ value.to_bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        }
    }
    hashes
}

fn same_chain(all: &Chains, design: &Design, a: usize, b: usize) -> bool {
    let (a, b) = (&all.chains[a], &all.chains[b]);
    let mut steps = all.steps[a.steps.clone()].iter().zip(&all.steps[b.steps.clone()]);
    (a.shape, a.start, a.steps.len()) == (b.shape, b.start, b.steps.len())
        && steps.all(|(a, b)| same_step(design, a, b))
}

fn same_step(design: &Design, a: &Step, b: &Step) -> bool {
    let mut blocks = design.families[a.action.family()].blocks.iter();
    (a.action, a.allowed, a.length) == (b.action, b.allowed, b.length)
        && blocks.all(|block| block.matrix.row(a.row as usize) == block.matrix.row(b.row as usize))
}
