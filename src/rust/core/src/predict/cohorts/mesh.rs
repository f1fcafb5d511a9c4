//! The nodes of a forecast whose intensities depend on the time in a state.

use crate::collocation::{Collocation, Point};
use crate::states::StateSet;
use std::ops::Range;

/// How cohorts cross the cells of a mesh. A stop within a cell is reached by a
/// side trip from its start, so that more stops make no more cohorts.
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
pub(in crate::predict) struct Trip {
    pub width: f64,
    /// Otherwise it is the side trip to a stop.
    pub is_whole: bool,
}

impl CohortMesh {
    pub(in crate::predict) fn trips(&self, cells: &[f64], stops: &[usize]) -> Vec<Trip> {
        let (mut trips, mut passed) = (Vec::new(), 0);
        for (&stop, &width) in stops.iter().zip(&self.overshoots) {
            let whole = |&width: &f64| Trip { width, is_whole: true };
            trips.extend(cells[passed..stop].iter().map(whole));
            trips.push(Trip { width, is_whole: false });
            passed = stop;
        }
        trips
    }

    /// The span of each trip and its nodes, with offsets from the start of the mesh.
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
        for trip in self.trips(cells, stops) {
            let older = cross(elapsed, trip.width, &ages);
            if trip.is_whole {
                (ages, elapsed) = (older, elapsed + trip.width);
            } else {
                cross(elapsed + trip.width, self.instant, &older);
            }
        }
        nodes
    }
}
