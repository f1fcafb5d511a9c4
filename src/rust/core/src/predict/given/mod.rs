//! Forecasts on nodes that are given: of intensities, of steps over which they hold, and of
//! cohorts.

mod intensities;
#[cfg(test)]
pub(super) mod tests;
mod trace;

pub(super) use intensities::NodeRates;

use super::{CohortMesh, FollowUp, ForecastSpec, Known, Mixer, Solver, Starts};
use crate::lanes::{Lanes, WIDTH};
use crate::{Monitor, Result};
use faer::Mat;
use rayon::prelude::*;
use trace::Tracer;

/// What a [`NodeForecast`] does with its nodes.
#[derive(Debug, Clone)]
pub enum Rule {
    /// Gives the rows of `Q` at each node.
    Intensities,
    /// Cell `i` holds the intensities of node `i`.
    Held,
    /// Follows cohorts, whose intensities depend on the time in a state.
    Cohorts(Box<CohortMesh>),
}

/// A design matrix for every node of every profile, with its columns split by what they depend on.
#[derive(Debug, Clone)]
pub struct SplitBlock {
    /// The columns that depend on the node alone, with a row for each node.
    pub by_node: Mat<f64>,
    /// The columns that depend on the profile alone, with a row for each profile.
    pub by_profile: Mat<f64>,
    /// The columns that depend on both, with a row for each node of the first profile, then of the
    /// second, ...
    pub by_both: Mat<f64>,
    /// The place among a predictor's coefficients of each column of those three in turn.
    pub order: Vec<usize>,
}

/// A batch of profiles on one mesh.
#[derive(Debug, Clone)]
pub struct NodeForecast {
    pub spec: ForecastSpec<Known>,
    pub blocks: Vec<SplitBlock>,
    pub block_of_predictor: Vec<usize>,
    pub rule: Rule,
    /// The lengths of the cells of the mesh.
    pub cells: Vec<f64>,
    /// Results are wanted after these numbers of cells, in ascending order.
    pub stops: Vec<usize>,
    /// The starting distributions, with a row for each first state.
    pub starts: Starts<'static>,
}

impl NodeForecast {
    fn profiles(&self) -> usize {
        self.blocks[0].by_profile.nrows()
    }

    /// The results of each profile at some `coefficients`, by stop, first state and output.
    pub(super) fn estimate(
        &self,
        coefficients: &[f64],
        monitor: &Monitor,
    ) -> Result<Vec<Vec<f64>>> {
        let coefficients: Vec<Lanes> =
            coefficients.iter().map(|&value| Lanes::splat(value)).collect();
        let places: Vec<usize> = (0..self.profiles()).collect();
        // Each tracer first finds the rates that its profiles share, so there are few.
        let least = places.len().div_ceil(WIDTH * rayon::current_num_threads());
        let batches = places.par_chunks(WIDTH).with_min_len(least).map_init(
            || Tracer::new(self, monitor).with_coefficients(&coefficients),
            |tracer, batch| {
                let results =
                    tracer.trace(std::array::from_fn(|i| batch[i.min(batch.len() - 1)]))?;
                let of_lane = |lane: usize| results.iter().map(|result| result.0[lane]).collect();
                Ok((0..batch.len()).map(of_lane).collect::<Vec<_>>())
            },
        );
        Ok(batches.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }

    /// Gives a `mixer` the results at the estimate of its `profiles`, which are this batch.
    pub(super) fn add_estimates(
        &self,
        profiles: &[usize],
        mixer: &mut Mixer,
        monitor: &Monitor,
    ) -> Result<()> {
        for (&profile, results) in profiles.iter().zip(self.estimate(mixer.estimate, monitor)?) {
            mixer.add_estimate(profile, &results);
        }
        Ok(())
    }

    /// Gives a `mixer` the results at every draw of its `profiles`, which are this batch.
    pub(super) fn add_draws(
        &self,
        profiles: &[usize],
        mixer: &mut Mixer,
        monitor: &Monitor,
    ) -> Result<()> {
        mixer.add_draws(profiles, || Tracer::new(self, monitor))
    }
}

/// The [`Solver`] for a mesh that needs no refining.
pub struct FixedSolver<F> {
    pub outputs: usize,
    /// The number of design entries that one profile has.
    pub entries: usize,
    /// Gives the [`NodeForecast`] for some profiles.
    pub batch: F,
}

impl<F: Fn(&[usize]) -> Result<NodeForecast> + Sync> Solver for FixedSolver<F> {
    fn outputs(&self) -> usize {
        self.outputs
    }

    fn accuracy(&self) -> f64 {
        f64::EPSILON
    }

    fn solve(&self, follow_ups: &[FollowUp], mixer: &mut Mixer, monitor: &Monitor) -> Result<f64> {
        let all: Vec<usize> = (0..follow_ups.len()).collect();
        for profiles in
            all.chunks((super::HELD_AT_ONCE / self.entries.max(mixer.mixing.size)).max(1))
        {
            let batch = (self.batch)(profiles)?;
            batch.add_estimates(profiles, mixer, monitor)?;
            batch.add_draws(profiles, mixer, monitor)?;
        }
        Ok(0.0)
    }
}
