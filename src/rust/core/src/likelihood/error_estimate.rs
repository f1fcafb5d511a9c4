//! An a posteriori estimate of a grid's error, by step halving: the likelihood on a finer grid, and
//! the local error of each segment of the grid that it halves.
//!
//! Each pair of segments is replaced in turn by the one segment that covers it.
//! The sweeps give the change in the log-likelihood at the cost of that segment
//! alone. Subjects pass through in portions, so the finer grid is never held.

use super::assembly::{self, Sums};
use super::chunk::{Chunk, Repeats};
use super::quadrature::early_share;
use super::sweep::Sweep;
use super::workspace::{Order, Workspace};
use super::{portions, Likelihood, Options, MOST_PARTIAL_SUMS};
use crate::chain::Action;
use crate::design::Design;
use crate::grid::{Stepping, NODES};
use crate::lanes::{Lanes, WIDTH};
use crate::linalg::dot;
use crate::submodel::Submodel;
use crate::{Error, Monitor, Result};
use std::sync::Arc;

/// The number of nodes in a pair of segments.
const PAIR: usize = 2 * NODES as usize;
/// The number of Magnus steps in a pair of segments.
const STEPS_IN_PAIR: usize = 4;

/// The cumulative intensity above which a segment counts as fast. Its last step then forgets where
/// it began. The state follows that step's intensities, which are not those at the end, and the
/// error is of first order.
const FAST: f64 = 4.0;

/// The local errors of the unhalved segments that lie in one cell of the mesh.
#[derive(Debug, Clone, Copy, Default)]
pub struct CellError {
    /// The number of segments. Each counts by the weight of its chain, so that merging chains
    /// changes nothing.
    pub segments: f64,
    /// The sum of their errors in the log-likelihood.
    pub error: f64,
    /// The sum of the absolute errors.
    pub size: f64,
    /// The sum of each segment's width times its absolute error.
    pub width: f64,
}

/// The result of a finer rule, from which a grid's error is estimated.
#[derive(Debug, Clone)]
pub struct ErrorEstimate {
    /// The negative log-likelihood on the finer grid, and its gradient.
    pub value: f64,
    pub gradient: Vec<f64>,
    /// The local errors: one entry for each cell of the mesh, one for the segments that its
    /// `grading` divides, and a last for those that end an interval with fast moves.
    pub cells: Vec<CellError>,
}

/// The error of one unhalved segment.
struct SegmentError {
    first_node: u32,
    /// The weight of the segment's chain.
    weight: f64,
    error: f64,
    is_fast: bool,
}

/// Evaluates the likelihood on the finer grid of a `design`, which needs Magnus steps or cohorts.
/// Only Magnus steps with an even `split` have local errors to report.
pub(crate) fn estimate_error(
    design: &Arc<Design>,
    options: Options,
    coordinates: &[f64],
    monitor: &Monitor,
) -> Result<ErrorEstimate> {
    let segments = design.segments();
    assert!(segments.grid.stepping == Stepping::Magnus || segments.grid.split == 1);
    let is_halved = segments.grid.split % 2 == 0;
    let mut likelihood = Likelihood::empty(design, options, monitor);
    let coefficients = likelihood.coordinates.expand(coordinates);
    let mut total = Sums::new(likelihood.coordinates.stacked);
    let mut cells = vec![CellError::default(); segments.grid.edges.len() + 1];
    for portion in portions(&design.visits, design) {
        likelihood.chunks.clear();
        likelihood.summands.clear();
        likelihood.add(portion, design, if is_halved { Repeats::Keep } else { Repeats::Merge })?;
        let size = likelihood.summands.len().div_ceil(MOST_PARTIAL_SUMS).max(1);
        let groups: Vec<_> = likelihood.summands.chunks(size).collect();
        let partial_sums = likelihood.map_chunks(&groups, |group, workspace| {
            let mut sums = Sums::new(likelihood.coordinates.stacked);
            let mut partial_cells = vec![CellError::default(); cells.len()];
            let mut add = |chunk: &Chunk, workspace: &mut Workspace, sums: &mut Sums| {
                if !is_halved {
                    let mut sweep = likelihood.sweep(chunk, &coefficients, workspace)?;
                    return sweep.add_to(sums, Order::First);
                }
                let mut sweep = likelihood.markov_sweep(chunk, &coefficients, workspace)?;
                sums.value += sweep.differentiate(Order::First)?;
                segment_errors(chunk, workspace)
                    .into_iter()
                    .for_each(|segment| record(&mut partial_cells, design, segment));
                assembly::add_gradient(chunk, workspace, sums);
                Ok(faer::Mat::new())
            };
            for summand in *group {
                sums.within(likelihood.layout_of(summand), |sums| {
                    likelihood.add_summand(
                        summand,
                        (&coefficients, Order::First),
                        workspace,
                        sums,
                        &mut add,
                    )
                })?;
            }
            Ok((sums, partial_cells))
        })?;
        for (sums, partial_cells) in partial_sums {
            total.subtract(&sums);
            cells.iter_mut().zip(partial_cells).for_each(|(cell, other)| cell.add(1.0, other));
        }
    }
    let gradient = likelihood.coordinates.pull_back_gradient(&total.gradient);
    if gradient.iter().any(|entry| !entry.is_finite()) {
        return Err(Error::Infeasible);
    }
    Ok(ErrorEstimate { value: total.value, gradient, cells })
}

impl CellError {
    fn add(&mut self, share: f64, other: Self) {
        self.segments += share * other.segments;
        self.error += share * other.error;
        self.size += share * other.size;
        self.width += share * other.width;
    }
}

/// Shares a segment's error between the cells that it covers.
fn record(cells: &mut [CellError], design: &Design, segment: SegmentError) {
    let SegmentError { first_node: node, weight, error, is_fast } = segment;
    let segments = design.segments();
    let (first, second) = (segments.segment_of(node), segments.segment_of(node + NODES));
    // A wild error says only that the segment is too wide.
    let error = weight * if error.is_nan() { 1.0 } else { error.clamp(-1.0, 1.0) };
    let (edges, count) = (&segments.grid.edges, segments.grid.edges.len() - 1);
    let (from, to) = (segments.grid.place(first.start), segments.grid.place(second.end));
    let cell = (from.max(0.0) as usize).min(count - 1);
    // The cuts of an end narrow with the cell that they are in.
    let width = if first.is_cut { edges[cell + 1] - edges[cell] } else { second.end - first.start };
    let size = error.abs();
    let contribution = CellError { segments: weight.abs(), error, size, width: size * width };
    let (row, length) = (first.row as usize, segments.grid.brief_cell());
    let is_brief =
        || design.model.clocks().any(|clock| clock.is_in_brief_cell(row, first.end, length));
    if first.origin.is_some() || is_brief() {
        return cells[count].add(1.0, contribution);
    }
    if is_fast && second.closes {
        return cells[count + 1].add(1.0, contribution);
    }
    let later = ((to - (cell + 1) as f64) / (to - from)).max(0.0);
    let later = if cell + 1 < count { later.min(1.0) } else { 0.0 };
    cells[cell].add(1.0 - later, contribution);
    cells[cell + 1].add(later, contribution);
}

/// The error of each unhalved segment in a chunk, from the sweeps that are in the `workspace`.
fn segment_errors(chunk: &Chunk, workspace: &mut Workspace) -> Vec<SegmentError> {
    let (mut errors, mut evolving) = (Vec::new(), Vec::new());
    for chain in &chunk.chains {
        let with = |action| chain.steps.clone().filter(move |&i| chunk.steps[i].action == action);
        for step in with(Action::Stay) {
            let points = chunk.designs[Submodel::Intensities].rows_of(chunk.slots[step] as usize);
            for (first_node, point) in chunk.steps[step].nodes().zip(points).step_by(PAIR) {
                let error = error_of_stay(chunk, workspace, point);
                errors.push(SegmentError {
                    first_node,
                    weight: chain.weight,
                    error,
                    is_fast: false,
                });
            }
        }
        evolving
            .extend(with(Action::Evolve).step_by(STEPS_IN_PAIR).map(|step| (step, chain.weight)));
    }
    for batch in evolving.chunks(WIDTH / 2) {
        load_whole_segments(chunk, workspace, batch);
        let matrices = workspace.kernel.matrix(&workspace.form.rates);
        for (place, &(step, weight)) in batch.iter().enumerate() {
            let error = error_of_steps(&workspace.sweep, matrices, 2 * place, step);
            let mut rates = workspace.form.rates.iter().map(|lanes| &lanes.0[2 * place..][..2]);
            let is_fast = rates.any(|pair| pair[0] + pair[1] > FAST);
            errors.push(SegmentError { first_node: chunk.steps[step].row, weight, error, is_fast });
        }
    }
    errors
}

/// The error of a stay over one segment: Simpson's rule on it minus that on its two halves, which
/// is a fourth difference.
fn error_of_stay(chunk: &Chunk, workspace: &Workspace, point: usize) -> f64 {
    let uses = &chunk.designs[Submodel::Intensities].uses;
    let of_transition = |k: usize| {
        let slopes = &workspace.quadrature.slopes.column(k)[point..][..PAIR];
        dot(slopes, &[1.0, -1.0, 3.0, 3.0, -1.0, 1.0])
    };
    (0..uses.len()).filter(|&k| uses[k]).map(of_transition).sum()
}

/// Puts the early and late rates of each unhalved segment in adjacent lanes.
fn load_whole_segments(chunk: &Chunk, workspace: &mut Workspace, batch: &[(usize, f64)]) {
    let step_design = &chunk.designs[Submodel::Intensities];
    workspace.form.rates.fill(Lanes::ZERO);
    for (k, lanes) in
        workspace.form.rates.iter_mut().enumerate().filter(|(k, _)| step_design.uses[*k])
    {
        let rates = workspace.terms[Submodel::Intensities].rates.column(k);
        for (place, &(step, _)) in batch.iter().enumerate() {
            let slot = chunk.slots[step] as usize;
            let shares = &workspace.quadrature.shares.column(k)[step_design.rows_of(slot).start..];
            let (first, second) =
                (rates[slot] + rates[slot + 1], rates[slot + 2] + rates[slot + 3]);
            let (start, middle, end) = (shares[0] * first, shares[2] * first, shares[5] * second);
            let total = 2.0 * (start + 4.0 * middle + end);
            let early = if start + end > 0.0 { early_share((start / end).ln()) } else { 0.5 };
            (lanes.0[2 * place], lanes.0[2 * place + 1]) = (total * early, total * (1.0 - early));
        }
    }
}

/// The error of an evolution over one segment: the log-likelihood with the matrices in `lane` and
/// the next, minus that with the four steps from `step`.
fn error_of_steps(sweep: &Sweep, matrices: &[Lanes], lane: usize, step: usize) -> f64 {
    let last = step + STEPS_IN_PAIR - 1;
    let (before, right) = (sweep.before.of(step), sweep.right.of(last));
    let entry = |lane: usize, from: usize, to: usize| matrices[from * sweep.states + to].0[lane];
    let through = |state: usize| {
        let arriving: f64 = before.iter().enumerate().map(|(i, a)| a * entry(lane, i, state)).sum();
        let onward: f64 =
            right.iter().enumerate().map(|(j, b)| b * entry(lane + 1, state, j)).sum();
        arriving * onward
    };
    let whole: f64 = (0..sweep.states).map(through).sum();
    (whole / sweep.scales[step..last].iter().product::<f64>()).ln()
}
