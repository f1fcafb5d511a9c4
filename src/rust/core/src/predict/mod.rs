//! Predictions for covariate profiles, at the estimate and at posterior draws.
//!
//! The lanes hold profiles for an estimate, and draws for an interval. Memory
//! therefore grows with profiles or with draws, and never with their product.

mod cohort_mesh;
mod cohorts;
mod intensities;
mod known;
mod occupancy;
#[cfg(test)]
mod tests;
mod trace;

pub use cohort_mesh::CohortMesh;
pub use known::{Changes, Known, Valuation, Valued};

use crate::lanes::{add_scaled, Lanes, WIDTH};
use crate::states::Diagram;
use crate::{Monitor, Result};
use faer::MatRef;
use ndarray::{Array2, Array4, ArrayView2, Axis};
use rayon::prelude::*;
use trace::Tracer;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Quantity {
    /// `Q` at every node. The mesh is not used.
    Intensity,
    /// Where subjects are and have been, with times and moves discounted.
    Tallies { discount: f64 },
}

/// How intensities run through a cell of the mesh.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    /// Cell `i` holds the intensities of node `i`.
    Held,
    /// Five nodes divide each cell equally, for a fourth-order Magnus step with an
    /// estimate of its error.
    Smooth,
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
/// one for each draw.
pub type Mixture<'a> = Vec<(usize, &'a [f64])>;

/// What to predict. Coefficients are listed predictor by predictor.
#[derive(Debug, Clone)]
pub struct Forecast<'a> {
    pub diagram: Diagram,
    pub blocks: Vec<SplitBlock<'a>>,
    /// The first predictors are those of the `transitions`. The diagram's moves are these, and then
    /// any whose rates are known. Those have a rate of one before their `changes`.
    pub block_of_predictor: Vec<usize>,
    pub transitions: usize,
    pub changes: Vec<Changes<'a>>,
    pub valuations: Vec<Valuation<'a>>,
    pub quantity: Quantity,
    pub rule: Rule,
    /// Takes the place of the `rule` if intensities depend on the time in a state.
    pub cohorts: Option<CohortMesh>,
    /// The lengths of the cells of the mesh.
    pub cells: Vec<f64>,
    /// For [`Rule::Smooth`]. Unless something jumps between them, a cell's first node is the last
    /// of the cell before.
    pub first_nodes: Vec<usize>,
    /// Results are wanted after these numbers of cells, in ascending order.
    pub stops: Vec<usize>,
    pub starts: Starts<'a>,
    /// A column of weights for each result. Its rows are the probability of each
    /// state (or its row of `Q`), the time in each, the count of each move, and the sum of each
    /// valuation.
    pub outputs: MatRef<'a, f64>,
    /// The moves that are shut.
    pub blocked: Vec<bool>,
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
    /// Results by profile, stop, starting row and output; and for each cell,
    /// the largest error that it added to any of them.
    pub fn estimate(
        &self,
        coefficients: &[f64],
        monitor: &Monitor,
    ) -> Result<(Array4<f64>, Vec<f64>)> {
        let profiles = self.blocks[0].by_profile.nrows();
        let coefficients: Vec<Lanes> =
            coefficients.iter().map(|&value| Lanes::splat(value)).collect();
        let mut results =
            Array4::zeros((profiles, self.stops.len(), self.starts.rows, self.outputs.ncols()));
        let mut batches: Vec<_> = results.axis_chunks_iter_mut(Axis(0), WIDTH).collect();
        let errors = batches
            .par_iter_mut()
            .enumerate()
            .map_init(
                || Tracer::new(self, monitor),
                |tracer, (number, batch)| {
                    let members =
                        std::array::from_fn(|lane| (number * WIDTH + lane).min(profiles - 1));
                    let mut errors = vec![0.0; self.cells.len()];
                    let traced = tracer.trace(members, None, &coefficients, Some(&mut errors))?;
                    for (lane, mut result) in batch.outer_iter_mut().enumerate() {
                        result
                            .iter_mut()
                            .zip(traced)
                            .for_each(|(target, value)| *target = value.0[lane]);
                    }
                    Ok(errors)
                },
            )
            .try_reduce(
                || vec![0.0; self.cells.len()],
                |a, b| Ok(a.iter().zip(b).map(|(a, b)| a.max(b)).collect()),
            )?;
        Ok((results, errors))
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
                        Lanes::from_fn(|lane| weight[draw(lane).min(weight.len() - 1)]),
                        tracer.trace(
                            [profile; WIDTH],
                            Some(std::array::from_fn(draw)),
                            &coefficients,
                            None,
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

    /// The state from which each move, and then each valuation, is counted.
    fn counted_states(&self) -> Vec<usize> {
        let moves = &self.diagram.moves;
        let valued = self.valuations.iter().map(|valuation| match valuation.of {
            Valued::Probability(state) | Valued::Stay(state) => state,
            Valued::Move(k) => moves[k].from,
        });
        moves.iter().map(|step| step.from).chain(valued).collect()
    }

    fn results_per_profile(&self) -> usize {
        self.stops.len() * self.starts.rows * self.outputs.ncols()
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
