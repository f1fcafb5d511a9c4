//! The nodes of a forecast whose intensities depend on the time in a state.

use crate::collocation::{Collocation, Point};
use crate::states::StateSet;
use std::ops::Range;

/// How cohorts cross the cells of a mesh. A stop within a cell is reached by a partial crossing
/// from the cell's start, which is then discarded, so that more stops make no more cohorts.
#[derive(Debug, Clone)]
pub struct CohortMesh {
    pub rule: Collocation,
    /// The states whose intensities depend on the time spent in them.
    pub states: StateSet,
    /// The distinct times already spent at the start.
    pub ages: Vec<f64>,
    /// For each entry of a starting distribution, and each profile: its state, and
    /// its place among the `ages`.
    pub cohorts: Vec<(usize, usize)>,
    /// How far each stop lies beyond the cells that it has passed.
    pub overshoots: Vec<f64>,
    /// If flows are wanted, the short time after each stop in which they are counted. Otherwise
    /// zero.
    pub instant: f64,
}

/// A crossing of a cell, or of its first part.
#[derive(Debug, Clone, Copy)]
pub(in crate::predict) struct CellCrossing {
    pub width: f64,
    /// Whether it crosses the whole cell. Otherwise it is the partial crossing to a stop.
    pub is_whole: bool,
}

impl CohortMesh {
    /// The crossings that reach every stop, in order.
    pub(in crate::predict) fn crossings(
        &self,
        cells: &[f64],
        stops: &[usize],
    ) -> Vec<CellCrossing> {
        let (mut crossings, mut passed) = (Vec::new(), 0);
        for (&stop, &width) in stops.iter().zip(&self.overshoots) {
            let whole = |&width: &f64| CellCrossing { width, is_whole: true };
            crossings.extend(cells[passed..stop].iter().map(whole));
            crossings.push(CellCrossing { width, is_whole: false });
            passed = stop;
        }
        crossings
    }

    /// The span of each crossing and its nodes, with offsets from the start of the mesh.
    pub fn nodes(&self, cells: &[f64], stops: &[usize]) -> Vec<(Range<f64>, Vec<Point>)> {
        let (mut nodes, mut ages, mut elapsed) = (Vec::new(), self.ages.clone(), 0.0);
        let mut cross = |start: f64, width: f64, ages: &[f64]| {
            if width == 0.0 {
                return ages.to_vec();
            }
            let points = self.rule.points(width, ages, true);
            let points = points.map(|point| Point { offset: start + point.offset, ..point });
            nodes.push((start..start + width, points.collect()));
            self.rule.aged(width, ages, true)
        };
        for crossing in self.crossings(cells, stops) {
            let older = cross(elapsed, crossing.width, &ages);
            if crossing.is_whole {
                (ages, elapsed) = (older, elapsed + crossing.width);
            } else {
                cross(elapsed + crossing.width, self.instant, &older);
            }
        }
        nodes
    }
}
