//! Computes identical chains once, by adding their weights.

use super::{Chain, Chains, Step};
use crate::design::Design;
use crate::grid::Timeline;
use crate::submodel::Submodel;
use rayon::prelude::*;
use std::hash::{DefaultHasher, Hash, Hasher};

pub(crate) fn merge_identical(all: &mut Chains, design: &Design) {
    let firsts = first_identical(all, design);
    for (index, &first) in firsts.iter().enumerate().filter(|(index, first)| index != *first) {
        all.chains[first].weight += all.chains[index].weight;
    }
    let mut is_first = firsts.into_iter().enumerate().map(|(index, first)| index == first);
    all.chains.retain(|_| is_first.next() == Some(true));
}

/// For each chain, the index of the first chain that is identical to it but for its weight.
pub(crate) fn first_identical(all: &Chains, design: &Design) -> Vec<usize> {
    let hash = |(index, chain): (usize, &Chain)| {
        let mut hasher = DefaultHasher::new();
        (chain.kind, chain.start).hash(&mut hasher);
        let steps = &all.steps[chain.steps.clone()];
        for step in steps {
            let row = (!has_nodes(design, step)).then(|| describe_row(design, step).fold(0, mix));
            (step.action, step.allowed, step.length.to_bits(), row).hash(&mut hasher);
        }
        // The first and last nodes tell nearly all chains apart.
        let mut timed = steps.iter().filter(|step| has_nodes(design, step));
        let ends = [
            timed.clone().next().map(|step| step.row),
            timed.next_back().map(|step| step.nodes().end - 1),
        ];
        ends.map(|node| node.map(|number| describe_node(design, number).fold(0, mix)))
            .hash(&mut hasher);
        (hasher.finish(), index)
    };
    let mut keys: Vec<(u64, usize)> = all.chains.par_iter().enumerate().map(hash).collect();
    keys.par_sort_unstable();
    let mut firsts: Vec<usize> = (0..keys.len()).collect();
    for alike in keys.chunk_by(|a, b| a.0 == b.0) {
        let first = alike[0].1;
        for &(_, other) in alike[1..].iter().filter(|key| same_chain(all, design, first, key.1)) {
            firsts[other] = first;
        }
    }
    firsts
}

/// Whether a step is made of nodes, and not of a row of the data.
fn has_nodes(design: &Design, step: &Step) -> bool {
    matches!(design.timeline, Timeline::Running(_))
        && step.action.submodel() == Submodel::Intensities
}

/// Folds a value into a hash. A cheap hash is enough: equal hashes are confirmed by comparing rows.
pub(crate) fn mix(hash: u64, value: f64) -> u64 {
    (hash.rotate_left(29) ^ value.to_bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

fn describe_row<'a>(design: &'a Design, step: &Step) -> impl Iterator<Item = f64> + 'a {
    let row = step.row;
    design.model.submodels[step.action.submodel()]
        .blocks
        .iter()
        .flat_map(move |block| block.describe(row))
}

/// A key for a node, which holds all that decides what the node adds to a step.
fn describe_node(design: &Design, number: u32) -> impl Iterator<Item = f64> + '_ {
    let node = design.segments().node(number);
    let blocks = design.model.submodels[Submodel::Intensities].blocks.iter();
    let fixed = blocks.flat_map(move |block| block.describe(node.row));
    let times = [node.time, node.weight].into_iter().chain(design.held_middle(number));
    times.chain(fixed).chain(design.untabled_at(number))
}

fn same_chain(all: &Chains, design: &Design, a: usize, b: usize) -> bool {
    let (a, b) = (&all.chains[a], &all.chains[b]);
    let mut steps = all.steps[a.steps.clone()].iter().zip(&all.steps[b.steps.clone()]);
    (a.kind, a.start, a.steps.len()) == (b.kind, b.start, b.steps.len())
        && steps.all(|(a, b)| same_step(design, a, b))
}

fn same_step(design: &Design, a: &Step, b: &Step) -> bool {
    let key = |step: &Step| (step.action, step.allowed, step.length, step.count, step.factor);
    let same_node = |(a, b): (u32, u32)| describe_node(design, a).eq(describe_node(design, b));
    key(a) == key(b)
        && if has_nodes(design, a) {
            a.nodes().zip(b.nodes()).all(same_node)
        } else {
            describe_row(design, a).eq(describe_row(design, b))
        }
}
