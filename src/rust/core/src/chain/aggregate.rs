//! Computes identical chains once, by adding their weights.

use super::{Chain, Chains, Step};
use crate::block::Block;
use crate::design::{Design, Predictors};
use crate::family::{ByFamily, Family};
use crate::grid::{Node, Panels, Timeline};
use rayon::prelude::*;
use std::hash::{DefaultHasher, Hash, Hasher};

pub(crate) fn merge_identical(all: &mut Chains, design: &Design) {
    let row_hashes = ByFamily::from_fn(|family| match panels_of(design, family) {
        Some(_) => Vec::new(),
        None => hash_rows(&design.families[family]),
    });
    let hash = |(index, chain): (usize, &Chain)| {
        let mut hasher = DefaultHasher::new();
        (chain.shape, chain.start).hash(&mut hasher);
        for step in &all.steps[chain.steps.clone()] {
            let row = row_hashes[step.action.family()].get(step.row as usize);
            (step.action, step.allowed, step.length.to_bits(), row).hash(&mut hasher);
        }
        hash_last_node(design, &all.steps[chain.steps.clone()]).hash(&mut hasher);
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

/// The panels, if the family's steps are made of their nodes.
fn panels_of<'a>(design: &'a Design, family: Family) -> Option<&'a Panels> {
    match (&design.timeline, family) {
        (Timeline::Running(panels), Family::Intensities) => Some(panels),
        _ => None,
    }
}

/// A cheap hash is enough: equal hashes are confirmed by comparing rows.
fn mix(hash: u64, value: f64) -> u64 {
    (hash.rotate_left(29) ^ value.to_bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

fn hash_last_node(design: &Design, steps: &[Step]) -> Option<u64> {
    let panels = panels_of(design, Family::Intensities)?;
    let step = steps.iter().rfind(|step| step.action.family() == Family::Intensities)?;
    let number = step.nodes().end - 1;
    let blocks = &design.families[Family::Intensities].blocks;
    Some(describe(blocks, number, panels.node(number)).fold(0, mix))
}

/// All that decides what a node adds to a step.
fn describe<'a>(blocks: &'a [Block], number: u32, node: Node) -> impl Iterator<Item = f64> + 'a {
    let values = blocks.iter().flat_map(move |block| {
        let by_node = block.moving.iter().map(|moving| moving.by_node);
        let own = by_node
            .flat_map(move |values| (0..values.ncols()).map(move |j| values[(number as usize, j)]));
        block.matrix.row(node.row as usize).iter().copied().chain(own)
    });
    [node.time, node.weight].into_iter().chain(values)
}

fn hash_rows(family: &Predictors) -> Vec<u64> {
    let mut hashes = vec![0u64; family.blocks.first().map_or(0, |block| block.matrix.nrows())];
    for column in family.blocks.iter().flat_map(|block| block.matrix.col_iter()) {
        for (hash, value) in hashes.iter_mut().zip(column.iter()) {
            *hash = mix(*hash, *value);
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
    let key = |step: &Step| (step.action, step.allowed, step.length, step.count, step.part);
    let blocks = &design.families[a.action.family()].blocks;
    key(a) == key(b)
        && match panels_of(design, a.action.family()) {
            Some(panels) => a.nodes().zip(b.nodes()).all(|(a, b)| {
                describe(blocks, a, panels.node(a)).eq(describe(blocks, b, panels.node(b)))
            }),
            None => blocks
                .iter()
                .all(|block| block.matrix.row(a.row as usize) == block.matrix.row(b.row as usize)),
        }
}
