//! How time runs between visits: intervals cut into segments of Simpson's rule.
//!
//! The last node of an interval is its end, where an event takes its
//! intensity. With midpoints it would not be, and a spline could gain without
//! limit from a spike at an event that no node sees.

use crate::history::{Scheme, Visit};
use crate::model::Model;
use crate::shared_mesh::{duration_breaks, middle_of_cell};
use std::ops::Range;

/// The share of a cell by which an interval may overrun without gaining a segment, so that rounding
/// adds none.
const MARGIN: f64 = 1e-7;
/// The least relative difference that keeps two times apart after rounding.
pub(crate) const APART: f64 = 8.0 * f64::EPSILON;

/// The nodes of a segment: its start, middle and end.
pub(crate) const NODES: u32 = 3;
/// The end nodes of a piece lie inside it by this share of a segment, in case an intensity jumps
/// there.
pub(crate) const END_OFFSET: f64 = 1e-10;
/// Next to a singularity, this many even segments give way to graded ones.
const GRADED_SEGMENTS: usize = 4;
/// Graded segments come this close to a singularity, as a share of their whole length, if the times
/// can tell that from zero.
const CLOSEST: f64 = 1e-60;

/// A first mesh has about ten cells. A clock's own cell that is briefer than this share of the
/// whole mesh would lie between its nodes, so intervals are cut there.
const BRIEF_CELL: f64 = 0.05;
/// The [`Grid::grading`] of a grid that has not been refined.
const FIRST_GRADING: f64 = 2.0;

/// The steps of constant intensity that stand for a segment. The first two are the exact
/// likelihoods of simpler processes. The others are quadrature rules for continuous time, under
/// which a cumulative intensity is accurate to fourth order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stepping {
    /// There are no segments: an interval keeps the intensities of the row that starts it.
    Held,
    /// Intervals are cut at the edges of the mesh, and intensities are constant on each cell.
    Shared,
    /// One step for each node. Several moves within a segment are accurate to second order.
    Nodes,
    /// One step, with the average intensities (the first term of the Magnus series). It is of
    /// second order, and the cheapest.
    Averaged,
    /// Two steps, weighted towards the two ends: a commutator-free Magnus method. It is of fourth
    /// order throughout.
    Magnus,
    /// No steps of constant intensity: cohorts cross each segment on collocation nodes.
    Cohorts,
}

/// A recipe for the segments of any interval.
#[derive(Debug, Clone, PartialEq)]
pub struct Grid {
    pub stepping: Stepping,
    /// The cells of a mesh, whose first and last widths continue beyond it.
    /// An interval has a segment for each cell's worth of time that it covers.
    pub edges: Vec<f64>,
    /// Times at which intervals are first cut into pieces.
    pub breaks: Vec<f64>,
    /// Segments for each unit of log time, on the way in to a singularity. The brief cells of any
    /// other clock, such as the time since diagnosis, are divided in proportion to it.
    pub grading: f64,
    /// The number of times that an interval's last segment is halved towards its end. Where moves
    /// are very fast, the state that is seen depends only on the intensities just before.
    pub end_cuts: usize,
    /// The number of equal pieces that each segment is then divided into, for an error estimate.
    pub split: usize,
    /// The level of the rule for cohorts: see [`crate::Collocation::of_level`].
    pub level: usize,
    /// A segment's rule is one level higher for each of these widths that it exceeds.
    pub wide: Vec<f64>,
    /// Whether intervals are cut at the `knots` of [`crate::Breaks`].
    pub is_narrowed: bool,
}

/// The part of an interval that one rule of integration spans.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Segment {
    /// The row whose covariates hold.
    pub row: u32,
    pub start: f64,
    pub end: f64,
    /// For a graded segment, `start` and `end` are logarithms of the time since
    /// this origin.
    pub origin: Option<f64>,
    /// Whether it is the first segment of its *piece*, the part of an interval between two breaks.
    pub opens: bool,
    /// Whether it is the last segment of its piece.
    pub closes: bool,
    /// Whether it is one of those that a grid's `end_cuts` make.
    pub is_cut: bool,
}

/// A time, and any duration, at which intensities are evaluated.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Node {
    pub row: u32,
    pub time: f64,
    /// The time spent in the state, where that matters.
    pub duration: f64,
    /// The quadrature weight: the length of time that the node stands for in its segment.
    pub weight: f64,
}

/// The segments of all intervals. Each has [`NODES`] nodes in turn, or on a shared mesh one.
#[derive(Debug, Clone)]
pub(crate) struct Segments {
    pub grid: Grid,
    pub list: Vec<Segment>,
}

/// What the nodes of a [`Visit`] are.
#[derive(Debug, Clone)]
pub(crate) enum Timeline {
    /// Rows of the design, whose intensities hold for these lengths of time.
    Held(Vec<f64>),
    Running(Segments),
}

/// The intervals of a model, as a grid would cut them.
pub(crate) struct Intervals<'a> {
    model: &'a Model,
    grid: &'a Grid,
    /// The breaks that apply to all intervals, in order.
    shared_breaks: Vec<f64>,
    /// The breaks of single intervals, each with the row that starts it, in order of row.
    interval_breaks: Vec<(usize, f64)>,
    is_graded: Vec<bool>,
}

/// The cell that holds a time, or else the nearest.
pub(crate) fn cell_of(edges: &[f64], time: f64) -> usize {
    edges[1..edges.len() - 1].partition_point(|&edge| edge <= time)
}

impl Grid {
    /// A grid with no breaks, and at the first level.
    pub fn new(stepping: Stepping, edges: Vec<f64>) -> Self {
        let (breaks, wide) = (Vec::new(), Vec::new());
        Self {
            stepping,
            edges,
            breaks,
            grading: FIRST_GRADING,
            end_cuts: 0,
            split: 1,
            level: 1,
            wide,
            is_narrowed: false,
        }
    }

    /// Whether its sum is the exact likelihood of some process, whatever the coefficients.
    pub(crate) fn is_exact(&self) -> bool {
        matches!(self.stepping, Stepping::Held | Stepping::Shared)
    }

    /// The longest time that a brief cell of another clock lasts.
    pub(crate) fn brief_cell(&self) -> f64 {
        BRIEF_CELL * (self.edges[self.edges.len() - 1] - self.edges[0])
    }

    fn nodes_in_segment(&self) -> u32 {
        if self.stepping == Stepping::Shared {
            1
        } else {
            NODES
        }
    }

    /// A time on the scale of the mesh, where each cell has length one.
    pub(crate) fn place(&self, time: f64) -> f64 {
        let cell = cell_of(&self.edges, time);
        cell as f64 + (time - self.edges[cell]) / (self.edges[cell + 1] - self.edges[cell])
    }

    /// The inverse of [`Self::place`].
    fn time(&self, place: f64) -> f64 {
        let cell = (place.max(0.0) as usize).min(self.edges.len() - 2);
        self.edges[cell] + (place - cell as f64) * (self.edges[cell + 1] - self.edges[cell])
    }

    fn segments_in(&self, start: f64, end: f64) -> f64 {
        if self.stepping == Stepping::Shared {
            return 1.0;
        }
        (self.place(end) - self.place(start) - MARGIN).ceil().max(1.0)
    }

    /// The edges of the graded segments beside a singularity at `origin`, as log distances from it.
    /// They fall from `length` in ever longer strides.
    fn depths(&self, origin: f64, length: f64) -> Vec<f64> {
        let closest = (CLOSEST * length).max(APART * origin.abs()).min(length / 2.0);
        let (top, bottom) = (length.ln(), closest.ln());
        let deeper = |&log: &f64| {
            (log > bottom).then(|| (log - (1.0 + (top - log) / 4.0) / self.grading).max(bottom))
        };
        std::iter::successors(Some(top), deeper).collect()
    }
}

impl<'a> Intervals<'a> {
    pub fn new(model: &'a Model, grid: &'a Grid) -> Self {
        let (mut shared_breaks, mut interval_breaks) =
            (grid.breaks.clone(), model.breaks.terms.clone());
        if grid.stepping == Stepping::Shared {
            shared_breaks.extend(&grid.edges[1..grid.edges.len() - 1]);
            shared_breaks.sort_by(f64::total_cmp);
            interval_breaks.extend(duration_breaks(model));
            interval_breaks.extend(model.clock_breaks(f64::INFINITY, 1));
        } else {
            interval_breaks.extend(&model.breaks.minor);
            interval_breaks.extend(model.breaks.knots.iter().filter(|_| grid.is_narrowed));
            // Where a move may go unseen, each cut adds cohorts.
            let is_cheap = |&(row, _): &(usize, f64)| {
                grid.stepping != Stepping::Cohorts
                    || grid.is_narrowed
                    || model
                        .visit_after(row)
                        .is_some_and(|visit| matches!(visit.scheme, Scheme::Exact | Scheme::Stay))
            };
            let parts = (grid.grading / FIRST_GRADING).ceil() as usize;
            interval_breaks
                .extend(model.clock_breaks(grid.brief_cell(), parts).into_iter().filter(is_cheap));
        }
        interval_breaks.sort_by_key(|cut| cut.0);
        let mut is_graded = vec![false; model.times.len()];
        // The collocation rule of cohorts concentrates its own nodes at a singularity.
        if !matches!(grid.stepping, Stepping::Shared | Stepping::Cohorts) {
            model.singular.iter().for_each(|&row| is_graded[row] = true);
        }
        Self { model, grid, shared_breaks, interval_breaks, is_graded }
    }

    /// The start and end of each piece of the interval from `row`, as its breaks divide it.
    fn pieces(&self, row: usize) -> impl Iterator<Item = (f64, f64)> {
        let (start, end) = (self.model.times[row], self.model.times[row + 1]);
        let margin = END_OFFSET / 2.0 * (end - start);
        let shared = &self.shared_breaks;
        let shared = &shared[shared.partition_point(|&time| time <= start)..];
        let later =
            &self.interval_breaks[self.interval_breaks.partition_point(|cut| cut.0 < row)..];
        let mut inner: Vec<f64> = (shared.iter().copied().take_while(|&time| time < end))
            .chain(later.iter().take_while(|cut| cut.0 == row).map(|cut| cut.1))
            .filter(|&time| time > start + margin && time < end - margin)
            .collect();
        inner.sort_by(f64::total_cmp);
        inner.dedup_by(|later, earlier| *later - *earlier < margin);
        inner
            .into_iter()
            .chain([end])
            .scan(start, |from, to| Some((std::mem::replace(from, to), to)))
    }

    /// An upper bound on the number of segments before any is split, without making them.
    pub fn count_segments(&self) -> f64 {
        let (grid, Model { visits, times, .. }) = (self.grid, self.model);
        let segments = |row: usize| {
            let (start, length) = (times[row], times[row + 1] - times[row]);
            let graded = if self.is_graded[row] { grid.depths(start, length).len() } else { 0 };
            (graded + grid.end_cuts) as f64
                + self.pieces(row).map(|(a, b)| grid.segments_in(a, b)).sum::<f64>()
        };
        let later = visits.iter().filter(|visit| visit.scheme != Scheme::Entry);
        later.map(|visit| segments(visit.row as usize - 1)).sum()
    }

    /// Lays segments over every interval, and gives each of the model's `visits` its nodes.
    pub fn segments(&self, visits: &mut [Visit]) -> Segments {
        let (mut list, nodes) = (Vec::new(), self.grid.nodes_in_segment());
        for visit in visits {
            let first = list.len() as u32;
            if visit.scheme != Scheme::Entry {
                let row = visit.row as usize - 1;
                for (start, end) in self.pieces(row) {
                    let graded = self.is_graded[row] && start == self.model.times[row];
                    let is_last = end == self.model.times[row + 1];
                    let cuts = if is_last { self.grid.end_cuts } else { 0 };
                    add_piece(&mut list, self.grid, row as u32, start..end, (graded, cuts));
                }
            }
            visit.nodes = nodes * first..nodes * list.len() as u32;
        }
        Segments { grid: self.grid.clone(), list }
    }
}

impl Segments {
    pub fn nodes(&self) -> impl Iterator<Item = Node> + '_ {
        (0..self.grid.nodes_in_segment() * self.list.len() as u32).map(|index| self.node(index))
    }

    #[inline]
    pub fn segment_of(&self, node: u32) -> &Segment {
        let place = if self.grid.stepping == Stepping::Shared { node } else { node / NODES };
        &self.list[place as usize]
    }

    /// Whether this node repeats the one before, which ends another segment.
    pub fn is_repeat(&self, node: u32) -> bool {
        node % NODES == 0 && !self.segment_of(node).opens
    }

    #[inline]
    pub fn node(&self, index: u32) -> Node {
        let segment = self.segment_of(index);
        let width = segment.end - segment.start;
        if self.grid.stepping == Stepping::Shared {
            let time = middle_of_cell(&self.grid.edges, segment.start, width);
            return Node { row: segment.row, time, duration: 0.0, weight: width };
        }
        let inset = |wanted: bool| if wanted { END_OFFSET * width } else { 0.0 };
        let (place, weight) = match index % NODES {
            0 => (segment.start + inset(segment.opens), width / 6.0),
            1 => (segment.start + width / 2.0, width * 4.0 / 6.0),
            _ => (segment.end - inset(segment.closes), width / 6.0),
        };
        let (time, weight) = match segment.origin {
            None => (place, weight),
            Some(origin) => (origin + place.exp(), weight * place.exp()),
        };
        Node { row: segment.row, time, duration: 0.0, weight }
    }
}

/// Adds the segments of one piece to the `list`. It may be `graded` at its start, and have some
/// `cuts` at its end.
fn add_piece(
    list: &mut Vec<Segment>,
    grid: &Grid,
    row: u32,
    piece: Range<f64>,
    (graded, cuts): (bool, usize),
) {
    let first = list.len();
    let mut add = |start: f64, end: f64, origin: Option<f64>, is_cut: bool| {
        let at = |part: usize| start + (end - start) * part as f64 / grid.split as f64;
        list.extend((0..grid.split).map(|part| Segment {
            row,
            start: at(part),
            end: at(part + 1),
            origin,
            opens: false,
            closes: false,
            is_cut,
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
            depths.windows(2).rev().for_each(|pair| add(pair[1], pair[0], Some(start), false));
        } else {
            let cuts = if share < 1.0 { 0 } else { cuts };
            for _ in 0..cuts {
                let middle = (start + end) / 2.0;
                add(std::mem::replace(&mut start, middle), middle, None, true);
            }
            add(start, end, None, cuts > 0);
        }
        start = end;
    }
    let last = list.len() - 1;
    (list[first].opens, list[last].closes) = (true, true);
}
