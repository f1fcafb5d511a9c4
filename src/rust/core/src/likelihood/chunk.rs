//! Cache-sized batches of chains, with their design rows.

use crate::chain::{Action, Chain, ChainKind, Chains, Cut, MagnusFactor, Step};
use crate::design::Design;
use crate::grid::{Node, Segments, Timeline};
use crate::kernel::LARGEST_RATE;
use crate::lanes::WIDTH;
use crate::layout::Layout;
use crate::states::{Diagram, StateSet};
use crate::submodel::{BySubmodel, Submodel};
use crate::{Monitor, Result};
use faer::Mat;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// Steps in a chunk: whole lanes, but not a power of two, at which the
/// columns of a table would compete for the same cache lines.
pub(super) const STEPS: usize = 29 * WIDTH;
/// The number of nodes that take as much memory as one step.
const NODES_PER_STEP: usize = 4;
/// The most levels of a random effect that a chunk spans, without cohorts and with them. The work
/// of a step grows with the square of a chunk's columns, so they are few: enough to fill the lanes,
/// which cohorts do not use.
const LEVELS: usize = 12;
const LEVELS_OF_COHORTS: usize = 1;

/// The cap on the factor by which an unlikely latent node may pass the kernel's largest rate. Each
/// doubling of a rate costs a squaring.
const RAREST: f64 = 1e12;

/// The design rows of those steps of a chunk that depend on one submodel. A step's place here is
/// its *slot*. Steps that evolve come first, to fill the lanes.
pub(super) struct StepDesign {
    /// The step in each slot, by its place in the chunk.
    pub steps: Vec<u32>,
    /// The number of steps that evolve.
    pub evolving: usize,
    /// Whether each predictor bears on any step.
    pub uses: Vec<bool>,
    /// The whitened design rows, for each block of the submodel: one for each
    /// of the `points`, or else for each slot.
    pub blocks: Vec<Mat<f64>>,
    /// The weight of each row's chain, unless all are one.
    pub weights: Option<Vec<f64>>,
    /// The period of each row, if the design has periods.
    pub periods: Vec<u8>,
    pub points: Option<Points>,
}

/// The quadrature points of each slot. In continuous time, a step's rates are sums over them.
pub(super) struct Points {
    /// Where each slot's points start, and where the last end. A late Magnus factor has none, as it
    /// shares those of the slot before.
    pub bounds: Vec<u32>,
    pub log_weights: Vec<f64>,
}

/// What to do with a node that ends one segment of a step and starts the next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Repeats {
    Merge,
    Keep,
}

/// Chains of one kind, which are swept together.
pub(super) struct Chunk {
    pub kind: ChainKind,
    pub layout: Arc<Layout>,
    pub chains: Vec<Chain>,
    pub steps: Vec<Step>,
    /// Each step's slot in the design of its submodel.
    pub slots: Vec<u32>,
    pub designs: BySubmodel<StepDesign>,
    /// If the chunk is a copy at some latent nodes: the block, column and factor of each loading on
    /// the intensities, at the first of those nodes.
    pub scales: Option<Vec<(usize, usize, f64)>>,
    /// In such a copy, the [`crate::LatentNode::rarity`] of each step.
    pub rarities: Vec<f64>,
}

/// The memory that some steps take, counted in steps of one node.
pub(super) fn room(steps: &[Step]) -> usize {
    steps.iter().map(|step| step.nodes().len().div_ceil(NODES_PER_STEP)).sum()
}

/// The steps of a submodel by slot, and how many of them evolve.
pub(super) fn slot_order(steps: &[Step], submodel: Submodel) -> (Vec<u32>, usize) {
    let in_submodel =
        (0..steps.len() as u32).filter(|&i| steps[i as usize].action.submodel() == submodel);
    let (mut order, others): (Vec<u32>, Vec<u32>) =
        in_submodel.partition(|&i| steps[i as usize].action == Action::Evolve);
    let evolving = order.len();
    order.extend(others);
    (order, evolving)
}

impl Layout {
    pub(super) fn of_steps(design: &Design, steps: &[Step]) -> Self {
        Self::new(&design.model, |submodel, block| sparse_columns(design, steps, submodel, block))
    }
}

/// The sparse columns of a block on which any of these steps depend.
fn sparse_columns(design: &Design, steps: &[Step], submodel: Submodel, block: usize) -> Vec<usize> {
    let row = |step: &Step| match &design.timeline {
        Timeline::Running(segments) if submodel == Submodel::Intensities => {
            segments.segment_of(step.row).row
        }
        _ => step.row,
    };
    let in_submodel = steps.iter().filter(|step| step.action.submodel() == submodel);
    let block = &design.model.submodels[submodel].blocks[block];
    let mut columns: Vec<usize> =
        in_submodel.flat_map(|step| block.sparse_on(row(step))).map(|entry| entry.0).collect();
    columns.sort_unstable();
    columns.dedup();
    columns
}

/// The first sparse column on which any of these steps depend.
fn first_level(design: &Design, steps: &[Step]) -> Option<usize> {
    let of_submodel = |submodel: Submodel| {
        (0..design.model.submodels[submodel].blocks.len())
            .find_map(|block| sparse_columns(design, steps, submodel, block).first().copied())
    };
    Submodel::ALL.into_iter().find_map(of_submodel)
}

/// Sorts chains so that neighbours need like work, and deals them into
/// chunks. Whole subjects keep their order.
pub(super) fn divide(
    mut all: Chains,
    diagram: &Diagram,
    design: &Design,
    (cut, repeats): (Cut, Repeats),
    monitor: &Monitor,
) -> Result<Vec<Chunk>> {
    let steps = &all.steps;
    let shared = (!design.model.has_sparse()).then(|| Arc::new(Layout::of_steps(design, &[])));
    let level = |chain: &Chain| {
        shared.is_none().then(|| first_level(design, &steps[chain.steps.clone()])).flatten()
    };
    all.chains.par_sort_by_cached_key(|chain| {
        let work = match chain.kind {
            ChainKind::General => 0,
            ChainKind::Known => chain.start.single().unwrap_or(0) as u64,
            // The exponent and three bits: near enough, and it keeps rows local.
            _ => steps[chain.steps.start].length.to_bits() >> 49,
        };
        (chain.kind, level(chain).filter(|_| cut != Cut::Subjects), work)
    });
    let most_levels = if design.has_cohorts() { LEVELS_OF_COHORTS } else { LEVELS };
    let mut batches = Vec::new();
    let (mut first, mut size, mut levels) = (0, 0, 0);
    for (index, chain) in all.chains.iter().enumerate() {
        let next = all.chains.get(index + 1).filter(|next| next.kind == chain.kind);
        size += room(&steps[chain.steps.clone()]);
        levels += usize::from(next.is_some_and(|next| level(next) != level(chain)));
        if size >= STEPS || levels == most_levels || next.is_none() {
            batches.push(&all.chains[first..=index]);
            (first, size, levels) = (index + 1, 0, 0);
        }
    }
    let build = |chains: &&[Chain]| {
        monitor.check().map(|()| Chunk::new(chains, steps, diagram, design, &shared, repeats))
    };
    batches.par_iter().map(build).collect()
}

impl Chunk {
    /// Builds the chunk of some `members`. All chunks have one `shared` layout, unless some columns
    /// are sparse.
    pub fn new(
        members: &[Chain],
        all_steps: &[Step],
        diagram: &Diagram,
        design: &Design,
        shared: &Option<Arc<Layout>>,
        repeats: Repeats,
    ) -> Self {
        let mut chains = members.to_vec();
        let mut steps = Vec::with_capacity(members.iter().map(|chain| chain.steps.len()).sum());
        let mut weights = Vec::new();
        for chain in &mut chains {
            let first = steps.len();
            steps.extend_from_slice(&all_steps[chain.steps.clone()]);
            weights.resize(steps.len(), chain.weight);
            chain.steps = first..steps.len();
        }
        let layout = shared.clone().unwrap_or_else(|| Arc::new(Layout::of_steps(design, &steps)));
        let mut designs = BySubmodel::from_fn(|submodel| {
            StepDesign::new(submodel, design, &layout, &steps, &weights, repeats)
        });
        let occupied = steps.iter().fold(StateSet::default(), |all, step| all | step.occupied);
        for (used, transition) in designs[Submodel::Intensities].uses.iter_mut().zip(&diagram.moves)
        {
            *used &= occupied.contains(transition.from);
        }
        let mut slots = vec![0; steps.len()];
        for (slot, &step) in
            designs.iter().flat_map(|step_design| step_design.steps.iter().enumerate())
        {
            slots[step as usize] = slot as u32;
        }
        let (kind, scales, rarities) = (members[0].kind, None, Vec::new());
        Self { kind, layout, chains, steps, slots, designs, scales, rarities }
    }

    /// Whether the kernel can take these `rates` of the intensities' slots. Its rounding error
    /// grows with a rate, and counts for less at a latent node that is unlikely.
    pub fn can_follow(&self, rates: &[f64]) -> bool {
        let step_design = &self.designs[Submodel::Intensities];
        let rarity =
            |step: u32| self.rarities.get(step as usize).map_or(1.0, |rarity| rarity.min(RAREST));
        let mut evolving = rates[..step_design.evolving].iter().zip(&step_design.steps);
        evolving.all(|(&rate, &step)| rate < LARGEST_RATE || rate < LARGEST_RATE * rarity(step))
    }

    /// The weighted sum of a value for each chain.
    pub fn total(&self, values: &[f64]) -> f64 {
        self.chains.iter().zip(values).map(|(chain, value)| chain.weight * value).sum()
    }

    /// The step in a slot of the intensities' design.
    #[inline(always)]
    pub fn step_in(&self, slot: usize) -> &Step {
        &self.steps[self.designs[Submodel::Intensities].steps[slot] as usize]
    }

    /// The steps in the lanes from slot `first`. The last step that evolves
    /// is repeated to fill its batch.
    #[inline(always)]
    pub fn batch(&self, first: usize) -> [usize; WIDTH] {
        let step_design = &self.designs[Submodel::Intensities];
        std::array::from_fn(|lane| {
            step_design.steps[(first + lane).min(step_design.evolving - 1)] as usize
        })
    }

    /// The first slot of each batch.
    pub fn batches(&self) -> impl Iterator<Item = usize> {
        (0..self.designs[Submodel::Intensities].evolving).step_by(WIDTH)
    }
}

impl StepDesign {
    fn new(
        submodel: Submodel,
        design: &Design,
        layout: &Layout,
        steps: &[Step],
        weights: &[f64],
        repeats: Repeats,
    ) -> Self {
        // Cohorts find their own intensities.
        let count =
            if submodel == Submodel::Intensities && design.has_cohorts() { 0 } else { steps.len() };
        let (order, evolving) = slot_order(&steps[..count], submodel);
        let slotted = order.iter().map(|&i| &steps[i as usize]);
        let blocks = design.model.submodels[submodel].blocks.iter().zip(layout.groups_of(submodel));
        let (blocks, periods, points) = match &design.timeline {
            Timeline::Running(segments) if submodel == Submodel::Intensities => {
                let (points, numbers, nodes) = Points::new(slotted, segments, repeats);
                let blocks = blocks
                    .map(|(_, group)| {
                        design.gather_nodes(group.block, (&numbers, &nodes), &group.sparse)
                    })
                    .collect();
                (blocks, design.model.periods_of(nodes.iter().map(|node| node.time)), Some(points))
            }
            _ => {
                let rows: Vec<u32> = slotted.map(|step| step.row).collect();
                let periods = design
                    .model
                    .periods_of(rows.iter().map(|&row| design.model.times[row as usize]));
                (
                    blocks.map(|(block, group)| block.gather(&rows, &group.sparse)).collect(),
                    periods,
                    None,
                )
            }
        };
        let uses = vec![!order.is_empty(); design.model.submodels[submodel].predictors.len()];
        let mut step_design =
            Self { steps: order, evolving, uses, blocks, weights: None, periods, points };
        if weights.iter().any(|&weight| weight != 1.0) {
            let of_slot = |(slot, &step): (usize, &u32)| {
                std::iter::repeat_n(weights[step as usize], step_design.rows_of(slot).len())
            };
            step_design.weights =
                Some(step_design.steps.iter().enumerate().flat_map(of_slot).collect());
        }
        step_design
    }

    /// The rows of the blocks that belong to a slot.
    #[inline(always)]
    pub fn rows_of(&self, slot: usize) -> Range<usize> {
        match &self.points {
            Some(points) => points.bounds[slot] as usize..points.bounds[slot + 1] as usize,
            None => slot..slot + 1,
        }
    }
}

impl Points {
    /// The points of some steps, with the node of each and its number.
    fn new<'a>(
        steps: impl Iterator<Item = &'a Step> + Clone,
        segments: &Segments,
        repeats: Repeats,
    ) -> (Self, Vec<u32>, Vec<Node>) {
        let most = steps.clone().map(|step| step.nodes().len()).sum();
        let (mut numbers, mut nodes) = (Vec::with_capacity(most), Vec::<Node>::with_capacity(most));
        let mut bounds = vec![0];
        for step in steps {
            for number in step.nodes().filter(|_| step.factor != MagnusFactor::Late) {
                let node = segments.node(number);
                let merges =
                    repeats == Repeats::Merge && number > step.row && segments.is_repeat(number);
                if let Some(last) = nodes.last_mut().filter(|_| merges) {
                    last.weight += node.weight;
                    continue;
                }
                numbers.push(number);
                nodes.push(if step.takes_time() { node } else { Node { weight: 1.0, ..node } });
            }
            bounds.push(nodes.len() as u32);
        }
        let log_weights = nodes.iter().map(|node| node.weight.ln()).collect();
        (Self { bounds, log_weights }, numbers, nodes)
    }
}
