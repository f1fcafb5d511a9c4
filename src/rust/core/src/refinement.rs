//! Finer grids: the rule that checks a grid, and the grid that replaces it.

use crate::{CellError, Grid, Stepping};

/// The last level at which cohorts are fitted. Those above check it, and cross wide segments.
pub(crate) const TOP_LEVEL: usize = 8;
/// What follows when a search gains from the error of a rule for cohorts. Below the second of these
/// levels, the rule gains a level. From the first on, its moves are too fast for its segments, so
/// those are halved too.
const FAILING_LEVELS: [usize; 2] = [3, 5];
/// The factor by which one more level is assumed to divide the error. It is seldom more.
const LEVEL_GAIN: f64 = 30.0;

/// The most halvings of an interval's last segment. They leave a millionth of it, and so of its
/// error.
const MOST_END_CUTS: usize = 20;

/// The most cells in a mesh. More take longer to lay out than to use.
const MOST_CELLS: usize = 100_000;
/// The share of a cell by which a mesh may overrun without gaining one, so that rounding adds none.
const CELL_MARGIN: f64 = 1e-6;

/// A new grid aims at this many times the reduction in error that is needed, as errors are only
/// estimated.
const MARGIN: f64 = 3.0;
/// The largest reduction that one estimate can be trusted for.
const MOST_REDUCTION: f64 = 200.0;
/// The largest factor by which a segment is narrowed at once, as an error is a poor guide that far
/// from its limit.
const MOST_NARROWING: f64 = 4.0;
/// The segments in a cell are taken to be at least this share of it.
const NARROWEST: f64 = 0.02;
/// Segments below this share of their cell are whole intervals, which can only be left alone or at
/// least halved.
const WHOLE: f64 = 0.7;
/// The extra width allowed for such intervals, which keeps the longer of them from gaining yet
/// another segment.
const SLACK: f64 = 0.25;

impl Grid {
    /// A rule of far smaller error on the same intervals, whose sum measures this one's error.
    pub(crate) fn finer_rule(&self) -> Self {
        match self.stepping {
            Stepping::Cohorts => Self { level: self.level + 1, ..self.clone() },
            _ => Self { stepping: Stepping::Magnus, split: 2 * self.split, ..self.clone() },
        }
    }

    /// The cheapest grid whose error should be `excess` times smaller, given the errors of its
    /// `cells`.
    pub(crate) fn refined(&self, cells: &[CellError], excess: f64) -> Option<Self> {
        if self.stepping == Stepping::Cohorts {
            let levels = excess.log(LEVEL_GAIN).ceil().clamp(1.0, 2.0) as usize;
            let level = (self.level + levels).min(TOP_LEVEL);
            return (level > self.level).then(|| Self { level, ..self.clone() });
        }
        if !cells.iter().any(|cell| cell.size > 0.0) {
            return self.halved();
        }
        let widths: Vec<f64> = self.edges.windows(2).map(|pair| pair[1] - pair[0]).collect();
        // Short intervals have segments much narrower than their cell.
        let used = |c: usize| (cells[c].width / cells[c].size).max(NARROWEST * widths[c]);
        let is_whole = |c: usize| c < widths.len() && used(c) < WHOLE * widths[c];
        let factors = narrowing_factors(cells, is_whole, (MARGIN * excess).min(MOST_REDUCTION));
        let wanted = |c: usize| {
            let slack = if is_whole(c) { 1.0 + SLACK } else { 1.0 };
            if factors[c] > 1.0 {
                (used(c) * slack).min(widths[c]) / factors[c]
            } else {
                widths[c]
            }
        };
        let edges = even_edges(&self.edges, (0..widths.len()).map(wanted))?;
        // A factor stands for its fourth power in the error, which each cut of an end halves.
        let [graded, fast_ends] = [0, 1].map(|extra| factors[widths.len() + extra]);
        let end_cuts =
            (self.end_cuts + (4.0 * fast_ends.log2()).ceil() as usize).min(MOST_END_CUTS);
        Some(Self { edges, grading: self.grading * graded, end_cuts, ..self.clone() })
    }

    /// The grid to go on with, once a search on this one has gained from its error.
    pub(crate) fn after_failure(&self, cells: &[CellError]) -> Option<Self> {
        match self.stepping {
            Stepping::Magnus => self.refined(cells, 16.0 / MARGIN),
            Stepping::Cohorts if self.level < FAILING_LEVELS[0] => self.refined(cells, 1.0),
            Stepping::Cohorts => {
                let level = self.level + usize::from(self.level < FAILING_LEVELS[1]);
                Some(Self { level, is_narrowed: true, wide: Vec::new(), ..self.halved()? })
            }
            _ => self.halved(),
        }
    }

    fn halved(&self) -> Option<Self> {
        let widths = self.edges.windows(2).map(|pair| (pair[1] - pair[0]) / 2.0);
        let edges = even_edges(&self.edges, widths)?;
        Some(Self { edges, grading: 2.0 * self.grading, ..self.clone() })
    }
}

/// By how much to narrow each cell's segments. An error falls with the fourth power of their width
/// and the work grows with the first. So by Lagrange's method, the cheapest factors are in
/// proportion to the fifth root of the error for each segment. Their scale is raised until it is
/// enough.
fn narrowing_factors(
    cells: &[CellError],
    is_whole: impl Fn(usize) -> bool,
    reduction: f64,
) -> Vec<f64> {
    let merits: Vec<f64> = cells
        .iter()
        .map(|cell| (cell.size / cell.segments.max(f64::MIN_POSITIVE)).powf(0.2))
        .collect();
    let best = merits.iter().copied().fold(0.0, f64::max);
    let total: f64 = cells.iter().map(|cell| cell.size).sum();
    let mut factors = Vec::new();
    for scale in (6..=160).map(|power| 1.03f64.powi(power)) {
        let factor = |c: usize| match (merits[c] / best * scale).clamp(1.0, MOST_NARROWING) {
            factor if is_whole(c) && factor < 1.5 => 1.0,
            factor if is_whole(c) => factor.max(2.0),
            factor => factor,
        };
        factors = (0..cells.len()).map(factor).collect();
        let left: f64 = cells.iter().zip(&factors).map(|(cell, f)| cell.size / f.powi(4)).sum();
        if left <= total / reduction {
            break;
        }
    }
    factors
}

/// New edges whose cells have about the `widths` wanted within each of the old. `None` if they
/// would be too many.
fn even_edges(edges: &[f64], widths: impl Iterator<Item = f64>) -> Option<Vec<f64>> {
    let mut places = vec![0.0];
    for (pair, width) in edges.windows(2).zip(widths) {
        places.push(places[places.len() - 1] + (pair[1] - pair[0]) / width);
    }
    let last = places[places.len() - 1];
    let count = (last - CELL_MARGIN).ceil() as usize;
    let edge = |i: usize| {
        let place = last * i as f64 / count as f64;
        let cell = crate::grid::cell_of(&places, place);
        let share = (place - places[cell]) / (places[cell + 1] - places[cell]);
        edges[cell] + share * (edges[cell + 1] - edges[cell])
    };
    let mut new_edges: Vec<f64> = (count < MOST_CELLS).then(|| (0..=count).map(edge).collect())?;
    new_edges.dedup();
    Some(new_edges)
}
