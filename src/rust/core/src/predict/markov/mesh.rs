//! The cells of time that a profile crosses: the first that are tried, and how they are divided.

use crate::predict::{FollowUp, Timeline};
use std::collections::HashMap;

/// The sum of the local errors that a mesh aims at. It is for whole steps, which draws take.
/// Estimates take half steps, which are about 16 times as accurate.
const AIM: f64 = 2e-6;
/// The accuracy that is promised, also for whole steps.
pub(super) const PROMISE: f64 = 1e-5;
/// Between states that are exchanged far faster than a step, errors fall slowly. So a mesh with
/// more cells than this, besides its stops and jumps, aims only at the promise.
const MANY_CELLS: usize = 800;
/// The most cells in a mesh, besides its stops and jumps. One that needs more is chasing a jump.
const MOST_CELLS: usize = 20_000;
/// The most pieces that a cell is cut into at once, as an error is a poor guide far from its limit.
const MOST_PIECES: f64 = 4.0;

/// The number of cells that a first mesh has in the span of the data, which suits ten knots. Beyond
/// that span it has a quarter as many, and then two each time the distance doubles.
const CELLS_IN_SPAN: f64 = 24.0;
/// The most cells that a first mesh has between two edges.
const MOST_FIRST_PIECES: f64 = 200.0;
/// Cells grow by this factor from a singular start.
const SINGULAR_GROWTH: f64 = 8.0;

/// Beside a jump, a node lies inside its cell by this multiple of the margin of time.
const CLEARANCE_IN_MARGINS: f64 = 2.0;
/// The most that it lies inside, as a share of the cell.
const CLEARANCE_AS_SHARE: f64 = 1e-3;

/// The number of nodes in a cell, which divide it equally.
pub(super) const NODES: usize = 5;

/// A stretch of time. One with no width stands for the moment of a stop.
#[derive(Clone, Copy)]
pub(super) struct Cell {
    pub start: f64,
    pub end: f64,
    /// Whether something jumps at its start, and at its end.
    jumps: [bool; 2],
}

impl Cell {
    pub fn node_times(&self, margin: f64) -> [f64; NODES] {
        let width = self.end - self.start;
        let clearance = (CLEARANCE_IN_MARGINS * margin).min(CLEARANCE_AS_SHARE * width);
        let [after, before] = self.jumps.map(|jumps| if jumps { clearance } else { 0.0 });
        let inner = |share: f64| self.start + share * width;
        [self.start + after, inner(0.25), inner(0.5), inner(0.75), self.end - before]
    }
}

/// The distinct cells of all meshes. Profiles that share a cell share its columns of time.
#[derive(Default)]
pub(super) struct Cells {
    pub list: Vec<Cell>,
    numbers: HashMap<(u64, u64, [bool; 2]), u32>,
}

impl Cells {
    fn place_of(&mut self, cell: Cell) -> Place {
        let key = (cell.start.to_bits(), cell.end.to_bits(), cell.jumps);
        let number = *self.numbers.entry(key).or_insert_with(|| {
            self.list.push(cell);
            self.list.len() as u32 - 1
        });
        Place { cell: number, profile_cell: None }
    }
}

/// Where the columns of one profile's cell are found.
#[derive(Clone, Copy)]
pub(super) struct Place {
    /// The cell's number among the distinct cells, for the columns of time alone.
    pub cell: u32,
    /// Its number for the columns of both time and profile, once those have been evaluated.
    pub profile_cell: Option<u32>,
}

/// One profile's step across one cell.
#[derive(Clone, Copy)]
pub(super) struct TimeStep {
    pub place: Place,
    pub width: f64,
    pub ends_at_stop: bool,
    /// The moment of that stop, if the rates there are needed.
    pub moment: Option<Place>,
}

pub(super) struct Mesh {
    pub profile: usize,
    pub stops: usize,
    pub steps: Vec<TimeStep>,
}

/// An edge of a first mesh, with the number of stops at it.
struct Edge {
    time: f64,
    stops: usize,
    jumps: bool,
}

fn first_edges(follow_up: &FollowUp, timeline: &Timeline) -> Vec<Edge> {
    let last = follow_up.last_stop();
    let mut times: Vec<f64> = timeline.corners_of(follow_up).collect();
    times.extend(follow_up.stops.iter().chain([&follow_up.start]));
    times.sort_by(f64::total_cmp);
    times.dedup();
    let is_among = |time: f64, sorted: &[f64]| {
        let next = sorted.partition_point(|&other| other < time - timeline.margin);
        sorted.get(next).is_some_and(|&other| other <= time + timeline.margin)
    };
    let mut jumps = follow_up.jumps.clone();
    jumps.sort_by(f64::total_cmp);
    jumps.dedup_by(|later, earlier| *later - *earlier <= timeline.margin);
    let is_new = |&&time: &&f64| follow_up.start < time && time < last && !is_among(time, &times);
    let new_jumps: Vec<f64> = jumps.iter().filter(is_new).copied().collect();
    times.extend(new_jumps);
    times.sort_by(f64::total_cmp);
    let stops_at = |time: f64| {
        follow_up.stops.partition_point(|&stop| stop <= time)
            - follow_up.stops.partition_point(|&stop| stop < time)
    };
    let edge = |time| Edge { time, stops: stops_at(time), jumps: is_among(time, &jumps) };
    times.into_iter().map(edge).collect()
}

/// The times that divide a stretch into equal pieces.
fn dividing_times(start: f64, end: f64, pieces: f64) -> impl Iterator<Item = f64> {
    (1..pieces as u32).map(move |i| start + (end - start) * f64::from(i) / pieces)
}

impl Mesh {
    /// The first mesh that is tried for a profile.
    pub fn first(
        profile: usize,
        follow_up: &FollowUp,
        timeline: &Timeline,
        reads_stops: bool,
        cells: &mut Cells,
    ) -> Self {
        let (edges, mut mesh) = (
            first_edges(follow_up, timeline),
            Self { profile, stops: follow_up.stops.len(), steps: Vec::new() },
        );
        let end_of_data = timeline.end.max(follow_up.start);
        for (i, edge) in edges.iter().enumerate() {
            if let Some(before) = i.checked_sub(1).map(|i| &edges[i]) {
                let (start, end) = (before.time, edge.time);
                let scale = if end <= end_of_data {
                    timeline.span
                } else {
                    (4.0 * timeline.span).max(CELLS_IN_SPAN / 2.0 * (start - end_of_data))
                };
                let pieces = (CELLS_IN_SPAN * (end - start) / scale).ceil().min(MOST_FIRST_PIECES);
                let pieces = if timeline.has_trend { pieces.max(1.0) } else { 1.0 };
                let gap = follow_up.singular_gap.filter(|_| i == 1);
                let graded = std::iter::successors(gap, |gap| Some(gap * SINGULAR_GROWTH))
                    .take_while(|&gap| gap <= (end - start) / pieces / 2.0)
                    .map(|gap| start + gap);
                let whole = Cell { start, end, jumps: [before.jumps, edge.jumps] };
                mesh.add_pieces(whole, graded.chain(dividing_times(start, end, pieces)), cells);
            }
            let moment = Cell { start: edge.time, end: edge.time, jumps: [false; 2] };
            for _ in 0..edge.stops {
                // Each stop ends a step of its own, which may have no width.
                if mesh.steps.last().is_none_or(|step| step.ends_at_stop) {
                    mesh.add_pieces(moment, std::iter::empty(), cells);
                }
                let step = mesh.steps.last_mut().expect("a step");
                (step.ends_at_stop, step.moment) =
                    (true, reads_stops.then(|| cells.place_of(moment)));
            }
        }
        mesh
    }

    /// Adds the steps into which some `inner` times divide a cell.
    fn add_pieces(&mut self, whole: Cell, inner: impl Iterator<Item = f64>, cells: &mut Cells) {
        let mut start = whole.start;
        for end in inner.filter(|&time| whole.start < time && time < whole.end).chain([whole.end]) {
            let jumps =
                [whole.jumps[0] && start == whole.start, whole.jumps[1] && end == whole.end];
            let place = cells.place_of(Cell { start, end, jumps });
            self.steps.push(TimeStep {
                place,
                width: end - start,
                ends_at_stop: false,
                moment: None,
            });
            start = end;
        }
    }

    /// Divides the cells if their `errors` are too large together. Returns whether it did.
    pub fn refine(&mut self, errors: &[f64], follow_up: &FollowUp, cells: &mut Cells) -> bool {
        let spare = self.steps.len().saturating_sub(follow_up.stops.len() + follow_up.jumps.len());
        let allowed = follow_up.slack * if spare > MANY_CELLS { PROMISE } else { AIM };
        if errors.iter().sum::<f64>() <= allowed || spare > MOST_CELLS {
            return false;
        }
        let coarse = std::mem::take(&mut self.steps);
        for (step, error) in coarse.iter().zip(errors) {
            // An error falls with the fourth power of the pieces. Each cell aims at half its share.
            let excess = error * 2.0 * errors.len() as f64 / (AIM * follow_up.slack);
            if excess > 1.0 {
                let cell = cells.list[step.place.cell as usize];
                let pieces = excess.sqrt().sqrt().ceil().min(MOST_PIECES);
                self.add_pieces(cell, dividing_times(cell.start, cell.end, pieces), cells);
                let last = self.steps.last_mut().expect("a step");
                (last.ends_at_stop, last.moment) = (step.ends_at_stop, step.moment);
            } else {
                self.steps.push(*step);
            }
        }
        self.steps.len() > coarse.len()
    }
}

/// The sum of a mesh's `errors` if that is more than is promised, and otherwise zero.
pub(super) fn excess_error(errors: &[f64], follow_up: &FollowUp) -> f64 {
    let error = errors.iter().sum::<f64>() / follow_up.slack;
    if error > PROMISE {
        error
    } else {
        0.0
    }
}
