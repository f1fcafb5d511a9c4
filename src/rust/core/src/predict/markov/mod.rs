//! Forecasts for a Markov model, which control their own error.
//!
//! Each profile has its own start, stops and mesh, so its results do not depend on the others.
//! One Magnus step against two half steps gives the error of a cell, and the cells with too much
//! are divided. The design is asked for only at new nodes, for all the profiles at once.

mod march;
mod mesh;
mod nodes;
mod slopes;
#[cfg(test)]
mod tests;

use super::mixing::{Recipe, Replay, Slopes};
use super::{Course, Mixer, Solver, Tallies, Timeline, HELD_AT_ONCE};
use crate::lanes::{add_scaled, Lanes, WIDTH};
use crate::{Monitor, NodeColumns, Result};
use faer::MatRef;
use march::March;
use mesh::{Cells, Mesh, NODES};
use nodes::NodeTable;
use rayon::prelude::*;
use slopes::Directions;

/// A mesh has about so many cells besides its stops and jumps.
const USUAL_CELLS: usize = 100;
/// The slopes of a batch are summed in so many runs, whatever the number of threads.
const RUNS: usize = 16;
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

pub struct MarkovSolver<'a> {
    pub tallies: Tallies<Column>,
    /// The columns of each predictor.
    pub predictors: Vec<Vec<Column>>,
    /// One row for each profile.
    pub by_profile: MatRef<'a, f64>,
    /// A node's `weight` is zero only at a stop.
    pub node_columns: NodeColumns,
    pub timeline: Timeline,
    /// Each profile is followed from each of these.
    pub first_states: Vec<usize>,
}

impl Solver for MarkovSolver<'_> {
    fn outputs(&self) -> usize {
        self.tallies.outputs.len()
    }

    fn accuracy(&self) -> f64 {
        mesh::PROMISE
    }

    fn solve(&self, courses: &[Course], mixer: &mut Mixer, monitor: &Monitor) -> Result<f64> {
        let stops = courses[0].stops.len();
        let jumps = courses.iter().map(|course| course.jumps.len()).sum::<usize>() / courses.len();
        // A node itself takes the room of about two entries.
        let at_nodes =
            NODES * (stops + jumps + USUAL_CELLS) * (2 + NodeTable::new(self).own_width());
        let entries = at_nodes.max(stops * self.first_states.len() * self.outputs());
        let (all, mut excess_error): (Vec<usize>, f64) = ((0..courses.len()).collect(), 0.0);
        for profiles in all.chunks((HELD_AT_ONCE / entries).max(WIDTH)) {
            let batch = Batch::solve(self, profiles, courses, mixer, monitor)?;
            excess_error = excess_error.max(batch.excess_error);
            if mixer.has_draws() && mixer.draws.are_nearby {
                let (results, slopes) = batch.linearised(&mixer.recipe, mixer.draws.rows)?;
                mixer.add_lines(profiles, &results, &slopes);
            } else {
                mixer.add_draws(profiles, || Again {
                    march: batch.march(),
                    batch: &batch,
                    at: Vec::new(),
                })?;
            }
        }
        Ok(excess_error)
    }
}

/// Some profiles, each with a mesh on which it is accurate.
struct Batch<'a> {
    solver: &'a MarkovSolver<'a>,
    monitor: &'a Monitor,
    table: NodeTable,
    meshes: Vec<Mesh>,
    excess_error: f64,
}

impl<'a> Batch<'a> {
    /// Finds the meshes, and gives the `mixer` the results at the estimate.
    fn solve(
        solver: &'a MarkovSolver,
        profiles: &[usize],
        courses: &[Course],
        mixer: &mut Mixer,
        monitor: &'a Monitor,
    ) -> Result<Self> {
        let (mut cells, reads_stops) = (Cells::default(), solver.tallies.reads_stops());
        let first = |&own: &usize| {
            Mesh::first(own, &courses[own], &solver.timeline, reads_stops, &mut cells)
        };
        let meshes = profiles.iter().map(first).collect();
        let mut batch =
            Self { solver, monitor, table: NodeTable::new(solver), meshes, excess_error: 0.0 };
        let mut open: Vec<usize> = (0..profiles.len()).collect();
        for round in 1..=MOST_ROUNDS {
            batch.table.extend(solver, &cells, &mut batch.meshes, &open)?;
            // Profiles with as many cells finish together.
            open.sort_by_key(|&place| batch.meshes[place].legs.len());
            let found = open.par_chunks(WIDTH).map_init(
                || batch.march(),
                |march, places| march.estimate(batch.lanes(places), places.len(), mixer.estimate),
            );
            let found = found.collect::<Result<Vec<_>>>()?.into_iter().flatten();
            for (place, (results, errors)) in std::mem::take(&mut open).into_iter().zip(found) {
                let course = &courses[profiles[place]];
                if round < MOST_ROUNDS && batch.meshes[place].refine(&errors, course, &mut cells) {
                    open.push(place);
                } else {
                    batch.excess_error =
                        batch.excess_error.max(mesh::excess_error(&errors, course));
                    mixer.add_estimate(profiles[place], &results);
                }
            }
            if open.is_empty() {
                break;
            }
        }
        Ok(batch)
    }

    fn march(&self) -> March<'_> {
        March::new(self.solver, &self.table, self.monitor)
    }

    /// The meshes at some `places`. The last fills any lanes that are left.
    fn lanes(&self, places: &[usize]) -> [&Mesh; WIDTH] {
        std::array::from_fn(|lane| &self.meshes[places[lane.min(places.len() - 1)]])
    }

    /// Each profile's results at the first of the `draws`, and the slopes of their mixtures.
    fn linearised(&self, recipe: &Recipe, draws: MatRef<f64>) -> Result<(Vec<Vec<f64>>, Slopes)> {
        let directions = Directions::new(self.solver, &self.table);
        let places: Vec<usize> = (0..self.meshes.len()).collect();
        let runs = places.par_chunks(places.len().div_ceil(RUNS).next_multiple_of(WIDTH));
        let runs = runs.map(|run| self.slopes_of(run, &directions, recipe, draws));
        let (mut results, mut slopes) = (Vec::new(), Slopes::new());
        for (own_results, own_slopes) in runs.collect::<Result<Vec<_>>>()? {
            results.extend(own_results);
            for (key, own) in own_slopes {
                slopes.entry(key).and_modify(|sums| add_scaled(sums, 1.0, &own)).or_insert(own);
            }
        }
        Ok((results, slopes))
    }

    /// The same for a run of `places`.
    fn slopes_of(
        &self,
        places: &[usize],
        directions: &Directions,
        recipe: &Recipe,
        draws: MatRef<f64>,
    ) -> Result<(Vec<Vec<f64>>, Slopes)> {
        let (solver, mut march) = (self.solver, self.march().with_slopes(directions));
        let (mut values, mut slopes) = (Vec::new(), Slopes::new());
        let size = solver.first_states.len() * solver.outputs();
        let step = (1 + directions.len()) * size;
        for places in places.chunks(WIDTH) {
            let meshes = self.lanes(places);
            let results = march.replay(meshes, |j| Lanes::splat(draws[(0, j)]))?;
            for (lane, profile) in
                meshes.iter().map(|mesh| mesh.profile).take(places.len()).enumerate()
            {
                let own = results.chunks_exact(step).flat_map(|own| &own[..size]);
                values.push(own.map(|own| own.0[lane]).collect());
                for (j, &column) in solver.predictors.iter().flatten().enumerate() {
                    let factor = match column {
                        Column::Profile(column) => solver.by_profile[(profile, column)],
                        _ => 1.0,
                    };
                    let own = (&results[(1 + directions.of_coefficient[j]) * size..], step);
                    for share in recipe.shares_of_profile[profile].iter().filter(|_| factor != 0.0)
                    {
                        let sums = slopes
                            .entry((share.mixture, j))
                            .or_insert_with(|| vec![0.0; recipe.size]);
                        recipe.add((share, Some(0), factor), own, |own| own.0[lane], sums);
                    }
                }
            }
        }
        Ok((values, slopes))
    }
}

/// Follows the profiles of a batch along their meshes again, `at` other coefficients.
struct Again<'a> {
    batch: &'a Batch<'a>,
    march: March<'a>,
    at: Vec<Lanes>,
}

impl Replay for Again<'_> {
    fn choose(&mut self, _: [usize; WIDTH], coefficients: Vec<Lanes>) {
        self.at = coefficients;
    }

    fn replay(&mut self, place: usize) -> Result<&[Lanes]> {
        self.march.replay([&self.batch.meshes[place]; WIDTH], |j| self.at[j])
    }
}
