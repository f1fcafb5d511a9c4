//! How time runs between visits: intervals cut into segments of Simpson's rule.
//!
//! The last node of an interval is its end, where an event takes its
//! intensity. With midpoints it would not be, and a spline could gain without
//! limit from a spike at an event that no node sees.

use crate::history::{Scheme, Visit};
use std::ops::Range;

/// This share of a segment keeps rounding from adding another.
const MARGIN: f64 = 1e-7;
/// So many steps between doubles keep two times apart.
pub(crate) const APART: f64 = 8.0 * f64::EPSILON;

/// The nodes of a segment: its start, middle and end.
pub(crate) const NODES: u32 = 3;
/// The ends of a piece lie this share inside it, in case an intensity jumps.
const HAIR: f64 = 1e-10;
/// Next to a singularity, this many even segments give way to graded ones.
const GRADED_SEGMENTS: usize = 4;
/// Those come this close to it, as a share of their whole
/// length, if the times can tell that from zero.
const CLOSEST: f64 = 1e-60;

/// The steps of constant intensity that stand for a segment. Under each, a
/// cumulative intensity is accurate to fourth order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stepping {
    /// One for each node. Several moves in a segment are of second order.
    Nodes,
    /// One, with the average intensities. Of second order, and the cheapest.
    Averaged,
    /// Two, which lean towards the two ends. Of fourth order throughout.
    Magnus,
    /// No such steps: cohorts cross each segment on nodes of their own.
    Cohorts,
}

/// A recipe for the segments of any interval.
#[derive(Debug, Clone)]
pub struct Grid {
    pub stepping: Stepping,
    /// The cells of a mesh, whose first and last widths continue beyond it.
    /// An interval has a segment for each cell's worth of time that it covers.
    pub edges: Vec<f64>,
    /// Times at which intervals are first cut into pieces.
    pub breaks: Vec<f64>,
    /// More such times, each for the interval from one row, in order of row.
    pub own_breaks: Vec<(usize, f64)>,
    /// Segments for each unit of log time, on the way in to a singularity.
    pub grading: f64,
    /// Each segment is then divided into this many.
    pub split: usize,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Segment {
    /// The row whose covariates hold.
    pub row: u32,
    pub start: f64,
    pub end: f64,
    /// For a graded segment, `start` and `end` are logarithms of the time since
    /// this origin.
    pub origin: Option<f64>,
    /// Whether it is the first of its piece, and the last.
    pub opens: bool,
    pub closes: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Node {
    pub row: u32,
    pub time: f64,
    /// The time spent in the state, where that matters.
    pub duration: f64,
    /// The length of time that it stands for in its segment.
    pub weight: f64,
}

/// The segments of all intervals. Node `n` belongs to segment `n / NODES`.
#[derive(Debug, Clone)]
pub struct Segments {
    pub(crate) grid: Grid,
    list: Vec<Segment>,
}

/// What the nodes of a [`Visit`] are.
#[derive(Debug, Clone)]
pub enum Timeline<'a> {
    /// Rows of the design, whose intensities hold for these lengths of time.
    Held(&'a [f64]),
    Running(Segments),
}

impl Grid {
    pub(crate) fn cell(&self, time: f64) -> usize {
        self.edges[1..self.edges.len() - 1].partition_point(|&edge| edge <= time)
    }

    /// A time, counted in cells.
    pub(crate) fn place(&self, time: f64) -> f64 {
        let cell = self.cell(time);
        cell as f64 + (time - self.edges[cell]) / (self.edges[cell + 1] - self.edges[cell])
    }

    fn time(&self, place: f64) -> f64 {
        let cell = (place.max(0.0) as usize).min(self.edges.len() - 2);
        self.edges[cell] + (place - cell as f64) * (self.edges[cell + 1] - self.edges[cell])
    }

    /// The parts between the breaks of the interval from `row`.
    fn pieces(&self, row: usize, start: f64, end: f64) -> impl Iterator<Item = (f64, f64)> {
        let margin = HAIR / 2.0 * (end - start);
        let shared = &self.breaks[self.breaks.partition_point(|&time| time <= start)..];
        let own = &self.own_breaks[self.own_breaks.partition_point(|own| own.0 < row)..];
        let mut inner: Vec<f64> = (shared.iter().copied().take_while(|&time| time < end))
            .chain(own.iter().take_while(|own| own.0 == row).map(|own| own.1))
            .filter(|&time| time > start + margin && time < end - margin)
            .collect();
        inner.sort_by(f64::total_cmp);
        inner.dedup_by(|later, earlier| *later - *earlier < margin);
        inner
            .into_iter()
            .chain([end])
            .scan(start, |from, to| Some((std::mem::replace(from, to), to)))
    }

    fn segments_in(&self, start: f64, end: f64) -> f64 {
        (self.place(end) - self.place(start) - MARGIN).ceil().max(1.0)
    }

    /// Log distances from `origin`, falling from `length` in ever longer strides.
    fn depths(&self, origin: f64, length: f64) -> Vec<f64> {
        let closest = (CLOSEST * length).max(APART * origin.abs()).min(length / 2.0);
        let (top, bottom) = (length.ln(), closest.ln());
        let deeper = |&log: &f64| {
            (log > bottom).then(|| (log - (1.0 + (top - log) / 4.0) / self.grading).max(bottom))
        };
        std::iter::successors(Some(top), deeper).collect()
    }

    /// At most how many nodes [`Segments::new`] would make, without making them.
    pub fn count_nodes(&self, visits: &[Visit], times: &[f64], singular: &[bool]) -> f64 {
        let segments = |row: usize| {
            let (start, end) = (times[row], times[row + 1]);
            let graded = if singular[row] { self.depths(start, end - start).len() } else { 0 };
            graded as f64
                + self.pieces(row, start, end).map(|(a, b)| self.segments_in(a, b)).sum::<f64>()
        };
        let left = (1..visits.len()).filter(|&i| visits[i].scheme != Scheme::Entry).map(|i| i - 1);
        left.map(segments).sum::<f64>() * self.split as f64 * f64::from(NODES)
    }
}

impl Segments {
    /// Lays segments over every interval, and gives each visit its nodes. An
    /// intensity may be infinite at the time of a `singular` row.
    pub fn new(grid: Grid, visits: &mut [Visit], times: &[f64], singular: &[bool]) -> Self {
        let mut list = Vec::new();
        for (index, visit) in visits.iter_mut().enumerate() {
            let first = list.len() as u32;
            if visit.scheme != Scheme::Entry {
                let row = index - 1;
                for (start, end) in grid.pieces(row, times[row], times[index]) {
                    let graded = singular[row] && start == times[row];
                    add_piece(&mut list, &grid, row as u32, start..end, graded);
                }
            }
            visit.nodes = NODES * first..NODES * list.len() as u32;
        }
        Self { grid, list }
    }

    pub fn nodes(&self) -> impl Iterator<Item = Node> + '_ {
        (0..NODES * self.list.len() as u32).map(|index| self.node(index))
    }

    pub(crate) fn segment_of(&self, node: u32) -> &Segment {
        &self.list[(node / NODES) as usize]
    }

    /// Whether this node repeats the one before, which ends another segment.
    pub(crate) fn is_repeat(&self, node: u32) -> bool {
        node % NODES == 0 && !self.segment_of(node).opens
    }

    #[inline]
    pub(crate) fn node(&self, index: u32) -> Node {
        let segment = self.segment_of(index);
        let width = segment.end - segment.start;
        let hair = |wanted: bool| if wanted { HAIR * width } else { 0.0 };
        let (place, weight) = match index % NODES {
            0 => (segment.start + hair(segment.opens), width / 6.0),
            1 => (segment.start + width / 2.0, width * 4.0 / 6.0),
            _ => (segment.end - hair(segment.closes), width / 6.0),
        };
        let (time, weight) = match segment.origin {
            None => (place, weight),
            Some(origin) => (origin + place.exp(), weight * place.exp()),
        };
        Node { row: segment.row, time, duration: 0.0, weight }
    }
}

fn add_piece(list: &mut Vec<Segment>, grid: &Grid, row: u32, piece: Range<f64>, graded: bool) {
    let first = list.len();
    let mut add = |start: f64, end: f64, origin: Option<f64>| {
        let at = |part: usize| start + (end - start) * part as f64 / grid.split as f64;
        list.extend((0..grid.split).map(|part| Segment {
            row,
            start: at(part),
            end: at(part + 1),
            origin,
            opens: false,
            closes: false,
        }));
    };
    let count = grid.segments_in(piece.start, piece.end);
    let (from, to) = (grid.place(piece.start), grid.place(piece.end));
    let mut start = piece.start;
    let innermost = if graded { GRADED_SEGMENTS.min(count as usize) } else { 1 };
    for number in innermost..=count as usize {
        let share = number as f64 / count;
        let end = if share < 1.0 { grid.time(from + (to - from) * share) } else { piece.end };
        if graded && number == innermost {
            let depths = grid.depths(start, end - start);
            depths.windows(2).rev().for_each(|pair| add(pair[1], pair[0], Some(start)));
        } else {
            add(start, end, None);
        }
        start = end;
    }
    let last = list.len() - 1;
    (list[first].opens, list[last].closes) = (true, true);
}
