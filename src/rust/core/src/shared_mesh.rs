//! The rule under which intensities are constant on the cells of one mesh, for all subjects.
//!
//! A quadrature rule puts its nodes by both ends of an interval. The end depends on what happened,
//! as at a death, so the dead and the living meet different intensities, and the sum is the
//! likelihood of no process. A search can gain from that without limit. Here the intensity at each
//! moment is decided by what was known before it. So whatever the coefficients, this is the exact
//! likelihood of a Markov process, and there is no error of integration to gain from.
//!
//! Tabled columns are read at the middle of a cell, which for a clock such as age is one of its own
//! mesh. Any other column may be undefined outside a subject's follow-up, so it is read where the
//! subject enters the cell. A duration is the one that the records so far suggest.

use crate::grid::{cell_of, Node, Segment, Segments, END_OFFSET};
use crate::history::{Scheme, Visit};
use crate::model::{CrudeDurations, Model};
use crate::states::StateSet;
use crate::submodel::Submodel;

/// The middle of the cell that a segment with this `start` lies in.
pub(crate) fn middle_of_cell(edges: &[f64], start: f64, width: f64) -> f64 {
    let cell = cell_of(edges, start + width / 2.0);
    (edges[cell] + edges[cell + 1]) / 2.0
}

/// Where the intervals pass from one cell of crude durations to the next, by row.
pub(crate) fn duration_breaks(model: &Model) -> Vec<(usize, f64)> {
    let Some(durations) = &model.durations else { return Vec::new() };
    let CrudeDurations { at_rows, edges, .. } = &durations.crude;
    let is_timed = |pair: &&[Visit]| {
        pair[1].scheme != Scheme::Entry && !(pair[0].recorded & durations.states).is_empty()
    };
    let within = |row: usize| {
        let (start, end) = (model.times[row], model.times[row + 1]);
        let times = edges.iter().map(move |edge| start + edge - at_rows[row]);
        times.filter(move |&time| start < time && time < end).map(move |time| (row, time))
    };
    model.visits.windows(2).filter(is_timed).flat_map(|pair| within(pair[0].row as usize)).collect()
}

/// The states that the transitions of a block leave.
fn states_of(model: &Model, block: usize) -> StateSet {
    let predictors = &model.submodels[Submodel::Intensities].predictors;
    let users = predictors.iter().zip(&model.process.diagram.moves);
    users.filter(|(predictor, _)| predictor.block == block).map(|(_, step)| step.from).collect()
}

/// The crude duration at the start of a segment, if its row recorded one of these `states`.
fn recorded_stay(model: &Model, states: StateSet, segment: &Segment) -> Option<f64> {
    let (row, crude) = (segment.row as usize, &model.durations.as_ref()?.crude);
    let is_recorded = !(model.visit_on(row)?.recorded & states).is_empty();
    is_recorded.then(|| crude.at_rows[row] + (segment.start - model.times[row]))
}

/// Some nodes, with the durations at which the tables of one block are read.
pub(crate) fn with_durations(
    model: &Model,
    segments: &Segments,
    block: usize,
    (numbers, nodes): (&[u32], &[Node]),
) -> Vec<Node> {
    let crude = &model.durations.as_ref().expect("durations").crude;
    let states = states_of(model, block);
    let timed = |(&number, node): (&u32, &Node)| {
        let segment = segments.segment_of(number);
        let duration = match recorded_stay(model, states, segment) {
            Some(stay) => middle_of_cell(&crude.edges, stay, segment.end - segment.start),
            None => crude.unseen,
        };
        Node { duration, ..*node }
    };
    numbers.iter().zip(nodes).map(timed).collect()
}

/// The nodes at which the untabled columns of one block are evaluated.
pub(crate) fn untabled_nodes(model: &Model, segments: &Segments, block: usize) -> Vec<Node> {
    let states = states_of(model, block);
    let mut is_singular =
        vec![
            model.durations.as_ref().is_some_and(|durations| durations.is_singular);
            model.times.len()
        ];
    model.singular.iter().for_each(|&row| is_singular[row] = true);
    let edges = &segments.grid.edges;
    let node = |segment: &Segment| {
        let (row, width) = (segment.row as usize, segment.end - segment.start);
        let since_row = segment.start - model.times[row];
        // An intensity that is infinite at the row is read later, but still inside the interval.
        let offset = if since_row == 0.0 && is_singular[row] {
            let rest_of_cell =
                edges[cell_of(edges, segment.start + width / 2.0) + 1] - segment.start;
            (rest_of_cell / 2.0).clamp(END_OFFSET * width, (1.0 - END_OFFSET) * width)
        } else {
            END_OFFSET * width
        };
        let duration = match (recorded_stay(model, states, segment), &model.durations) {
            (Some(stay), _) => stay + offset,
            (None, Some(durations)) => durations.crude.unseen.min(since_row + offset),
            (None, None) => 0.0,
        };
        Node { row: segment.row, time: segment.start + offset, duration, weight: width }
    };
    segments.list.iter().map(node).collect()
}
