//! Predictions for covariate profiles, at the estimate and at other coefficients.
//!
//! A [`MarkovForecast`] chooses its own nodes. A [`Forecast`] is given them: it is for cohorts, for
//! intensities, and for steps over which intensities hold.
//!
//! The lanes hold profiles for an estimate, and draws for an interval. Memory
//! therefore grows with profiles or with draws, and never with their product.

mod cohort_mesh;
mod cohorts;
mod intensities;
mod known;
mod markov;
mod occupancy;
mod stepper;
mod tallies;
#[cfg(test)]
mod tests;
mod trace;

pub use cohort_mesh::CohortMesh;
pub use known::{Changes, Known, Valuation, Valued};
pub use markov::{
    Coefficients, Column, Course, MarkovForecast, Mixtures, Share, Solution, Timeline,
};
pub use tallies::Tallies;

use crate::lanes::{add_scaled, Lanes, WIDTH};
use crate::{Monitor, Result};
use faer::MatRef;
use ndarray::{Array2, Array4, ArrayView2, Axis};
use rayon::prelude::*;
use trace::Tracer;

/// What a [`Forecast`] does with its nodes.
#[derive(Debug, Clone)]
pub enum Rule {
    /// Gives the rows of `Q` at each.
    Intensities,
    /// Cell `i` holds the intensities of node `i`.
    Held,
    /// Follows cohorts, whose intensities depend on the time in a state.
    Cohorts(Box<CohortMesh>),
}

/// A design matrix for every node of every profile, with its columns split by
/// what they depend on. Coefficients are in the order of these fields.
#[derive(Debug, Clone)]
pub struct SplitBlock<'a> {
    /// One row for each node.
    pub by_node: MatRef<'a, f64>,
    /// One row for each profile.
    pub by_profile: MatRef<'a, f64>,
    /// One row for each node of the first profile, then of the second, ...
    pub by_both: MatRef<'a, f64>,
}

/// Profiles and their weights: an average, a difference, or just one. A profile has one weight, or
/// one for the estimate and then for each draw.
pub type Mixture<'a> = Vec<(usize, &'a [f64])>;

/// What to predict. Coefficients are listed predictor by predictor.
#[derive(Debug, Clone)]
pub struct Forecast<'a> {
    pub tallies: Tallies<Known<'a>>,
    pub blocks: Vec<SplitBlock<'a>>,
    pub block_of_predictor: Vec<usize>,
    pub rule: Rule,
    /// The lengths of the cells of the mesh.
    pub cells: Vec<f64>,
    /// Results are wanted after these numbers of cells, in ascending order.
    pub stops: Vec<usize>,
    pub starts: Starts<'a>,
}

/// Distributions to start from: by state, which varies fastest, row, profile and
/// draw. One profile or draw stands for all. Otherwise the first draw is the estimate.
#[derive(Debug, Clone)]
pub struct Starts<'a> {
    pub values: &'a [f64],
    pub rows: usize,
    pub profiles: usize,
    pub draws: usize,
}

impl Starts<'_> {
    /// All the rows for a profile, at the estimate or a draw.
    fn of(&self, profile: usize, draw: Option<usize>) -> &[f64] {
        let size = self.values.len() / (self.profiles * self.draws);
        let draw = draw.map_or(0, |draw| (draw + 1).min(self.draws - 1));
        &self.values[(draw * self.profiles + profile.min(self.profiles - 1)) * size..][..size]
    }
}

impl Forecast<'_> {
    /// Results by profile, stop, starting row and output.
    pub fn estimate(&self, coefficients: &[f64], monitor: &Monitor) -> Result<Array4<f64>> {
        let profiles = self.blocks[0].by_profile.nrows();
        let coefficients: Vec<Lanes> =
            coefficients.iter().map(|&value| Lanes::splat(value)).collect();
        let outputs = self.tallies.outputs.len();
        let mut results = Array4::zeros((profiles, self.stops.len(), self.starts.rows, outputs));
        let mut batches: Vec<_> = results.axis_chunks_iter_mut(Axis(0), WIDTH).collect();
        batches.par_iter_mut().enumerate().try_for_each_init(
            || Tracer::new(self, monitor),
            |tracer, (number, batch)| {
                let members = std::array::from_fn(|lane| (number * WIDTH + lane).min(profiles - 1));
                let traced = tracer.trace(members, None, &coefficients)?;
                for (lane, mut result) in batch.outer_iter_mut().enumerate() {
                    result
                        .iter_mut()
                        .zip(traced)
                        .for_each(|(target, value)| *target = value.0[lane]);
                }
                Ok::<_, crate::Error>(())
            },
        )?;
        Ok(results)
    }

    /// The mixture's results (columns, in the order of [`Forecast::estimate`])
    /// at each draw (rows). `draws` has one draw of the coefficients a row.
    pub fn simulate(
        &self,
        mixture: &Mixture,
        draws: MatRef<f64>,
        monitor: &Monitor,
    ) -> Result<Array2<f64>> {
        let mut results = Array2::zeros((draws.nrows(), self.results_per_profile()));
        let mut batches: Vec<_> = results.axis_chunks_iter_mut(Axis(0), WIDTH).collect();
        batches.par_iter_mut().enumerate().try_for_each_init(
            || Tracer::new(self, monitor),
            |tracer, (number, batch)| {
                let draw = |lane: usize| (number * WIDTH + lane).min(draws.nrows() - 1);
                let coefficients: Vec<Lanes> = draws
                    .col_iter()
                    .map(|column| Lanes::from_fn(|lane| column[draw(lane)]))
                    .collect();
                let mut sums = Lanes::zeros(batch.ncols());
                for &(profile, weight) in mixture {
                    add_scaled(
                        &mut sums,
                        Lanes::from_fn(|lane| weight[(draw(lane) + 1).min(weight.len() - 1)]),
                        tracer.trace(
                            [profile; WIDTH],
                            Some(std::array::from_fn(draw)),
                            &coefficients,
                        )?,
                    );
                }
                batch
                    .indexed_iter_mut()
                    .for_each(|((lane, result), target)| *target = sums[result].0[lane]);
                Ok(())
            },
        )?;
        Ok(results)
    }

    fn results_per_profile(&self) -> usize {
        self.stops.len() * self.starts.rows * self.tallies.outputs.len()
    }
}

/// The two quantiles of each column, interpolated as by R's default.
pub fn quantiles(draws: ArrayView2<f64>, levels: [f64; 2]) -> Vec<[f64; 2]> {
    let of_column = |column: usize| {
        let mut values = draws.column(column).to_vec();
        levels.map(|level| {
            let position = level * (values.len() - 1) as f64;
            let (_, &mut below, above) =
                values.select_nth_unstable_by(position as usize, f64::total_cmp);
            let next = above.iter().copied().reduce(f64::min).unwrap_or(below);
            if next == below {
                below
            } else {
                below + position.fract() * (next - below)
            }
        })
    };
    (0..draws.ncols()).map(of_column).collect()
}
