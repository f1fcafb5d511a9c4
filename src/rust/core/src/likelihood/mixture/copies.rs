//! Copies of a chunk's chains, each with the design rows that it has at one latent node.

use super::super::chunk::{room, slot_order, Chunk, Points, StepDesign, STEPS};
use super::super::{Likelihood, Summand};
use super::clusters::Link;
use crate::chain::Chain;
use crate::latent::{LatentNode, Loading};
use crate::submodel::{BySubmodel, Submodel};
use crate::Result;
use faer::Mat;
use std::collections::HashMap;
use std::ops::Range;

/// A chain of the original chunk at the latent values of a `node`, with the total weight of the
/// chains that it stands for.
struct Member<'a> {
    chain: &'a Chain,
    node: &'a LatentNode,
    weight: f64,
}

/// Records that a `chain` of a copy is a factor of the likelihood of a `node`, for one `subject`.
pub(in crate::likelihood) struct Use {
    pub chain: usize,
    pub node: usize,
    pub subject: usize,
}

impl Likelihood {
    /// Calls `work` with each chunk of a summand. With latent variables those are copies at these
    /// `nodes`, and it is also given the uses of their chains.
    pub(in crate::likelihood) fn each_chunk(
        &self,
        summand: &Summand,
        nodes: &[LatentNode],
        mut work: impl FnMut(&Chunk, &[Use]) -> Result<()>,
    ) -> Result<()> {
        let Some(mixture) = &summand.mixture else {
            return work(&self.chunks[summand.chunks.start], &[]);
        };
        // Cohorts make their own design rows, for one latent node.
        let most = if self.cohorts.is_some() { 0 } else { STEPS };
        let points = point_numbers(nodes);
        for (chunk, links) in self.chunks[summand.chunks.clone()].iter().zip(&mixture.links) {
            let (members, mut uses) = members_of(chunk, links, nodes, &points);
            let (mut later, mut first, mut size) = (&mut uses[..], 0, 0);
            for run in members.chunk_by(|member, _| {
                size += room(&chunk.steps[member.chain.steps.clone()]);
                size *= usize::from(size < most);
                size > 0
            }) {
                let (count, unsplit) =
                    (later.partition_point(|used| used.chain < first + run.len()), later);
                let (current, rest) = unsplit.split_at_mut(count);
                current.iter_mut().for_each(|used| used.chain -= first);
                work(&copy(chunk, run, &mixture.loadings), current)?;
                (later, first) = (rest, first + run.len());
            }
        }
        Ok(())
    }
}

/// Numbers the distinct latent values (the *points*), and returns the number of each node's.
fn point_numbers(nodes: &[LatentNode]) -> Vec<usize> {
    let mut numbers = HashMap::new();
    let number = |node: &LatentNode| {
        let next = numbers.len();
        *numbers.entry((node.class, node.values.map(f64::to_bits))).or_insert(next)
    };
    nodes.iter().map(number).collect()
}

/// The distinct pairs of a chain and a point that the `nodes` need, and their uses in that order.
/// Those at one point are together, as their rates are alike and so cost alike.
fn members_of<'a>(
    chunk: &'a Chunk,
    links: &[Vec<Link>],
    nodes: &'a [LatentNode],
    points: &[usize],
) -> (Vec<Member<'a>>, Vec<Use>) {
    let of_node = |k: usize| links[nodes[k].cluster].iter().map(move |link| (k, link));
    let mut needs: Vec<(usize, &Link)> = (0..nodes.len()).flat_map(of_node).collect();
    let key = |&(k, link): &(usize, &Link)| (points[k], link.place);
    needs.sort_by_key(key);
    let (mut members, mut uses) = (Vec::new(), Vec::with_capacity(needs.len()));
    for (chain, alike) in needs.chunk_by(|a, b| key(a) == key(b)).enumerate() {
        let weight = alike.iter().map(|&(k, link)| link.weight * nodes[k].chance).sum();
        let (k, link) = alike[0];
        members.push(Member { chain: &chunk.chains[link.place], node: &nodes[k], weight });
        uses.extend(alike.iter().map(|&(node, link)| Use { chain, node, subject: link.subject }));
    }
    (members, uses)
}

/// A run of rows in an original design, and the member that takes them.
type Run = (Range<usize>, usize);

/// A chunk of these `members`, with each loading's column multiplied by its factor at their nodes.
/// The `loadings` give each column's place in the layout of the `original`.
fn copy(original: &Chunk, members: &[Member], loadings: &[Loading]) -> Chunk {
    let (mut chains, mut steps, mut sources) = (Vec::new(), Vec::new(), Vec::new());
    for (member, &Member { chain, weight, .. }) in members.iter().enumerate() {
        let range = steps.len()..steps.len() + chain.steps.len();
        chains.push(Chain { steps: range, weight, ..*chain });
        steps.extend_from_slice(&original.steps[chain.steps.clone()]);
        sources.extend(chain.steps.clone().map(|step| (original.slots[step] as usize, member)));
    }
    let mut slots = vec![0; steps.len()];
    let designs = BySubmodel::from_fn(|submodel| {
        let step_design = &original.designs[submodel];
        let (order, evolving) =
            slot_order(if step_design.steps.is_empty() { &[] } else { &steps }, submodel);
        (0..).zip(&order).for_each(|(slot, &step)| slots[step as usize] = slot);
        let (runs, bounds) = runs_of(step_design, order.iter().map(|&step| sources[step as usize]));
        let mut blocks: Vec<_> =
            step_design.blocks.iter().map(|block| stacked(block, &runs)).collect();
        for loading in loadings.iter().filter(|loading| loading.submodel == submodel) {
            let mut column = blocks[loading.block].col_as_slice_mut(loading.column).iter_mut();
            for (rows, member) in &runs {
                let factor = loading.at_node(members[*member].node);
                column.by_ref().take(rows.len()).for_each(|entry| *entry *= factor);
            }
        }
        let weights =
            |(rows, member): &Run| std::iter::repeat_n(chains[*member].weight, rows.len());
        StepDesign {
            uses: step_design.uses.iter().map(|&used| used && !order.is_empty()).collect(),
            weights: Some(runs.iter().flat_map(weights).collect()),
            periods: if step_design.periods.is_empty() {
                Vec::new()
            } else {
                picked(&step_design.periods, &runs)
            },
            points: (step_design.points.as_ref())
                .map(|points| Points { bounds, log_weights: picked(&points.log_weights, &runs) }),
            steps: order,
            evolving,
            blocks,
        }
    });
    let of_first =
        |loading: &Loading| (loading.block, loading.column, loading.at_node(members[0].node));
    let scales =
        loadings.iter().filter(|loading| loading.submodel == Submodel::Intensities).map(of_first);
    let (kind, layout) = (original.kind, original.layout.clone());
    let rarities = sources.iter().map(|source| members[source.1].node.rarity()).collect();
    Chunk { kind, layout, chains, steps, slots, designs, scales: Some(scales.collect()), rarities }
}

/// The runs of original rows that some slots take, each with its member, and where each slot's rows
/// start in the copy.
fn runs_of(
    step_design: &StepDesign,
    slots: impl Iterator<Item = (usize, usize)>,
) -> (Vec<Run>, Vec<u32>) {
    let (mut runs, mut bounds) = (Vec::<Run>::new(), vec![0]);
    for (slot, member) in slots {
        let rows = step_design.rows_of(slot);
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
