//! Forecasts for a Markov model, which control their own error.
//!
//! Each profile has its own start, stops and mesh, so its results do not depend on the others. Step
//! doubling, which compares one Magnus step with two half steps, gives the error of a cell, and the
//! cells with too much are divided. The design is asked for only at new nodes, for all the profiles
//! at once.

mod march;
mod mesh;
mod nodes;
mod slopes;
#[cfg(test)]
mod tests;

use super::mixing::{MixingWeights, Replay, Slopes};
use super::{FollowUp, ForecastSpec, Mixer, Solver, Timeline, HELD_AT_ONCE};
use crate::lanes::{add_scaled, Lanes, WIDTH};
use crate::{Monitor, NodeColumns, Result};
use faer::MatRef;
use march::March;
use mesh::{Cells, Mesh, NODES};
use nodes::NodeTable;
use rayon::prelude::*;
use slopes::Directions;

/// The rough number of cells in a mesh besides its stops and jumps, from which memory is estimated.
const USUAL_CELLS: usize = 100;
/// The number of partial sums for the slopes of a batch. It is fixed, so that the number of threads
/// changes nothing.
const RUNS: usize = 16;
/// The most rounds of dividing cells. A mesh that needs more is chasing a jump.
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

/// The [`Solver`] for a Markov model.
pub struct MarkovSolver<'a> {
    pub spec: ForecastSpec<Column>,
    /// The columns of each predictor.
    pub predictors: Vec<Vec<Column>>,
    /// The columns that depend on the profile alone, with a row for each profile.
    pub by_profile: MatRef<'a, f64>,
    /// Evaluates the columns that change with time. A node's `weight` is zero only at a stop.
    pub node_columns: NodeColumns,
    pub timeline: Timeline,
    /// The states from which each profile is followed.
    pub first_states: Vec<usize>,
}

impl Solver for MarkovSolver<'_> {
    fn outputs(&self) -> usize {
        self.spec.outputs.len()
    }

    fn accuracy(&self) -> f64 {
        mesh::PROMISE
    }

    fn solve(&self, follow_ups: &[FollowUp], mixer: &mut Mixer, monitor: &Monitor) -> Result<f64> {
        let stops = follow_ups[0].stops.len();
        let jumps = follow_ups.iter().map(|follow_up| follow_up.jumps.len()).sum::<usize>()
            / follow_ups.len();
        // A node itself takes the room of about two entries.
        let at_nodes =
            NODES * (stops + jumps + USUAL_CELLS) * (2 + NodeTable::new(self).profile_width());
        let entries = at_nodes.max(stops * self.first_states.len() * self.outputs());
        let (all, mut excess_error): (Vec<usize>, f64) = ((0..follow_ups.len()).collect(), 0.0);
        for profiles in all.chunks((HELD_AT_ONCE / entries).max(WIDTH)) {
            let batch = Batch::solve(self, profiles, follow_ups, mixer, monitor)?;
            excess_error = excess_error.max(batch.excess_error);
            if mixer.has_draws() && mixer.draws.are_nearby {
                let (results, slopes) = batch.linearised(&mixer.mixing, mixer.draws.rows)?;
                mixer.add_linearised(profiles, &results, &slopes);
            } else {
                mixer.add_draws(profiles, || MeshReplay {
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
        follow_ups: &[FollowUp],
        mixer: &mut Mixer,
        monitor: &'a Monitor,
    ) -> Result<Self> {
        let (mut cells, reads_stops) = (Cells::default(), solver.spec.reads_stops());
        let first = |&profile: &usize| {
            Mesh::first(profile, &follow_ups[profile], &solver.timeline, reads_stops, &mut cells)
        };
        let meshes = profiles.iter().map(first).collect();
        let mut batch =
            Self { solver, monitor, table: NodeTable::new(solver), meshes, excess_error: 0.0 };
        let mut open: Vec<usize> = (0..profiles.len()).collect();
        for round in 1..=MOST_ROUNDS {
            batch.table.extend(solver, &cells, &mut batch.meshes, &open)?;
            // Profiles with as many cells finish together.
            open.sort_by_key(|&place| batch.meshes[place].steps.len());
            let solutions = open.par_chunks(WIDTH).map_init(
                || batch.march(),
                |march, places| march.estimate(batch.lanes(places), places.len(), mixer.estimate),
            );
            let solutions = solutions.collect::<Result<Vec<_>>>()?.into_iter().flatten();
            for (place, (results, errors)) in std::mem::take(&mut open).into_iter().zip(solutions) {
                let follow_up = &follow_ups[profiles[place]];
                if round < MOST_ROUNDS && batch.meshes[place].refine(&errors, follow_up, &mut cells)
                {
                    open.push(place);
                } else {
                    batch.excess_error =
                        batch.excess_error.max(mesh::excess_error(&errors, follow_up));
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
    fn linearised(
        &self,
        mixing: &MixingWeights,
        draws: MatRef<f64>,
    ) -> Result<(Vec<Vec<f64>>, Slopes)> {
        let directions = Directions::new(self.solver, &self.table);
        let places: Vec<usize> = (0..self.meshes.len()).collect();
        let runs = places.par_chunks(places.len().div_ceil(RUNS).next_multiple_of(WIDTH));
        let runs = runs.map(|run| self.slopes_of(run, &directions, mixing, draws));
        let (mut results, mut slopes) = (Vec::new(), Slopes::new());
        for (run_results, run_slopes) in runs.collect::<Result<Vec<_>>>()? {
            results.extend(run_results);
            for (key, terms) in run_slopes {
                slopes.entry(key).and_modify(|sums| add_scaled(sums, 1.0, &terms)).or_insert(terms);
            }
        }
        Ok((results, slopes))
    }

    /// The results at the first of the `draws` of the profiles at some `places`, and their part of
    /// the slopes of the mixtures.
    fn slopes_of(
        &self,
        places: &[usize],
        directions: &Directions,
        mixing: &MixingWeights,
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
                let undifferentiated =
                    results.chunks_exact(step).flat_map(|of_stop| &of_stop[..size]);
                values.push(undifferentiated.map(|result| result.0[lane]).collect());
                for (j, &column) in solver.predictors.iter().flatten().enumerate() {
                    let factor = match column {
                        Column::Profile(column) => solver.by_profile[(profile, column)],
                        _ => 1.0,
                    };
                    let derivatives = (&results[(1 + directions.of_coefficient[j]) * size..], step);
                    for share in mixing.shares_of_profile[profile].iter().filter(|_| factor != 0.0)
                    {
                        let sums = slopes
                            .entry((share.mixture, j))
                            .or_insert_with(|| vec![0.0; mixing.size]);
                        mixing.add(
                            (share, Some(0), factor),
                            derivatives,
                            |value| value.0[lane],
                            sums,
                        );
                    }
                }
            }
        }
        Ok((values, slopes))
    }
}

/// Follows the profiles of a batch along their meshes again, `at` other coefficients.
struct MeshReplay<'a> {
    batch: &'a Batch<'a>,
    march: March<'a>,
    at: Vec<Lanes>,
}

impl Replay for MeshReplay<'_> {
    fn choose(&mut self, _: [usize; WIDTH], coefficients: Vec<Lanes>) {
        self.at = coefficients;
    }

    fn replay(&mut self, place: usize) -> Result<&[Lanes]> {
        self.march.replay([&self.batch.meshes[place]; WIDTH], |j| self.at[j])
    }
}
