//! Forecasts for a Markov model, which control their own error.
//!
//! Each profile has its own start, stops and mesh, so its results do not depend on the others.
//! One Magnus step against two half steps gives the error of a cell, and the cells with too much
//! are divided. The design is asked for only at new nodes, for all the profiles at once.

mod march;
mod mesh;
mod mixing;
mod nodes;
mod slopes;
#[cfg(test)]
mod tests;

pub use mesh::{Course, Timeline};
pub use mixing::{Coefficients, Mixtures, Share};

use super::Tallies;
use crate::lanes::WIDTH;
use crate::{Monitor, NodeColumns, Result};
use faer::MatRef;
use march::March;
use mesh::{Cells, Mesh};
use nodes::NodeTable;
use rayon::prelude::*;

/// A mesh that needs more rounds of dividing is chasing a jump.
const MOST_ROUNDS: usize = 40;

/// Where a column of the design, or a known number, is found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Column {
    /// Among those that depend on the profile alone.
    Profile(usize),
    /// Among those that depend on time alone, which are block 0 of the [`NodeColumns`].
    Time(usize),
    /// Among those that depend on both, which are block 1. A node's `row` is its profile.
    Both(usize),
}

/// What to predict. Coefficients are listed predictor by predictor.
pub struct MarkovForecast<'a> {
    pub tallies: Tallies<Column>,
    /// The columns of each predictor.
    pub predictors: Vec<Vec<Column>>,
    /// One row for each profile.
    pub by_profile: MatRef<'a, f64>,
    /// A node's `weight` is zero only at a stop.
    pub node_columns: NodeColumns,
    pub timeline: Timeline,
    /// One for each profile.
    pub courses: Vec<Course>,
    /// Each profile is followed from each of these.
    pub first_states: Vec<usize>,
}

/// A forecast with a mesh for each profile, and its results at the estimate.
pub struct Solution<'a> {
    forecast: &'a MarkovForecast<'a>,
    table: NodeTable,
    meshes: Vec<Mesh>,
    /// For each profile, by stop, first state and output.
    estimates: Vec<Vec<f64>>,
    /// The largest error that is beyond what is promised, or zero.
    pub excess_error: f64,
}

impl MarkovForecast<'_> {
    pub fn solve(&self, coefficients: &[f64], monitor: &Monitor) -> Result<Solution<'_>> {
        let (mut cells, mut table) = (Cells::default(), NodeTable::new(self));
        let reads_stops = self.tallies.reads_stops();
        let first = |course| Mesh::first(course, &self.timeline, reads_stops, &mut cells);
        let mut meshes: Vec<Mesh> = self.courses.iter().map(first).collect();
        let (mut estimates, mut excess_error) = (vec![Vec::new(); meshes.len()], 0.0f64);
        let mut open: Vec<usize> = (0..meshes.len()).collect();
        for round in 1..=MOST_ROUNDS {
            table.extend(self, &cells, &mut meshes, &open)?;
            // Profiles with as many cells finish together.
            open.sort_by_key(|&profile| meshes[profile].legs.len());
            let batches = open.par_chunks(WIDTH).map_init(
                || March::new(self, &table, monitor),
                |march, profiles| march.estimate(profiles, &meshes, coefficients),
            );
            let found = batches.collect::<Result<Vec<_>>>()?;
            for (profile, (values, errors)) in
                std::mem::take(&mut open).into_iter().zip(found.into_iter().flatten())
            {
                let (mesh, course) = (&mut meshes[profile], &self.courses[profile]);
                if round < MOST_ROUNDS && mesh.refine(&errors, course, &mut cells) {
                    open.push(profile);
                } else {
                    excess_error = excess_error.max(mesh::excess_error(&errors, course));
                    estimates[profile] = values;
                }
            }
            if open.is_empty() {
                break;
            }
        }
        Ok(Solution { forecast: self, table, meshes, estimates, excess_error })
    }

    /// The number of results for one profile, from one first state at one stop.
    fn outputs(&self) -> usize {
        self.tallies.outputs.len()
    }

    fn stops(&self) -> usize {
        self.courses[0].stops.len()
    }
}
