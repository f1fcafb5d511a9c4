//! Computes identical chains once, by adding their weights.

use super::{Chain, Chains, Step};
use crate::block::Block;
use crate::design::{Design, Predictors};
use crate::grid::{Node, Segments, Timeline};
use crate::submodel::{BySubmodel, Submodel};
use rayon::prelude::*;
use std::hash::{DefaultHasher, Hash, Hasher};

pub(crate) fn merge_identical(all: &mut Chains, design: &Design) {
    let row_hashes = BySubmodel::from_fn(|submodel| match segments_of(design, submodel) {
        Some(_) => Vec::new(),
        None => hash_rows(&design.submodels[submodel]),
    });
    let hash = |(index, chain): (usize, &Chain)| {
        let mut hasher = DefaultHasher::new();
        (chain.shape, chain.start).hash(&mut hasher);
        for step in &all.steps[chain.steps.clone()] {
            let row = row_hashes[step.action.submodel()].get(step.row as usize);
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

/// The segments, if the submodel's steps are made of their nodes.
fn segments_of<'a>(design: &'a Design, submodel: Submodel) -> Option<&'a Segments> {
    match (&design.timeline, submodel) {
        (Timeline::Running(segments), Submodel::Intensities) => Some(segments),
        _ => None,
    }
}

/// A cheap hash is enough: equal hashes are confirmed by comparing rows.
fn mix(hash: u64, value: f64) -> u64 {
    (hash.rotate_left(29) ^ value.to_bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

fn hash_last_node(design: &Design, steps: &[Step]) -> Option<u64> {
    let segments = segments_of(design, Submodel::Intensities)?;
    let step = steps.iter().rfind(|step| step.action.submodel() == Submodel::Intensities)?;
    let number = step.nodes().end - 1;
    let blocks = &design.submodels[Submodel::Intensities].blocks;
    Some(describe(blocks, number, segments.node(number)).fold(0, mix))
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

fn hash_rows(submodel: &Predictors) -> Vec<u64> {
    let mut hashes = vec![0u64; submodel.blocks.first().map_or(0, |block| block.matrix.nrows())];
    for column in submodel.blocks.iter().flat_map(|block| block.matrix.col_iter()) {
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
    let blocks = &design.submodels[a.action.submodel()].blocks;
    key(a) == key(b)
        && match segments_of(design, a.action.submodel()) {
            Some(segments) => a.nodes().zip(b.nodes()).all(|(a, b)| {
                describe(blocks, a, segments.node(a)).eq(describe(blocks, b, segments.node(b)))
            }),
            None => blocks
                .iter()
                .all(|block| block.matrix.row(a.row as usize) == block.matrix.row(b.row as usize)),
        }
}
