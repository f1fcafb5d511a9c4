//! Moves made less moves expected, by transition and period of time.
//!
//! That difference is the score for a constant added to the log intensity during
//! the period. It shows a trend that a smooth of time has failed to follow.

use super::chunk::Chunk;
use super::workspace::Workspace;
use super::{Likelihood, MOST_PARTIAL_SUMS};
use crate::submodel::Submodel;
use crate::Result;
use faer::Mat;

/// The scores for a trend. Each matrix has a row for each period and a column for each transition.
#[derive(Debug, Clone)]
pub struct Trend {
    pub scores: Mat<f64>,
    /// The weighted sums of the squares of the chains' scores.
    pub squares: Mat<f64>,
}

impl Likelihood {
    /// The score of each transition in each of the model's periods.
    pub fn trend(&self, coordinates: &[f64]) -> Result<Trend> {
        let coefficients = self.coordinates.expand(coordinates);
        let zeros = || Mat::zeros(self.periods, self.model.process.diagram.moves.len());
        let groups: Vec<_> =
            self.summands.chunks(self.summands.len().div_ceil(MOST_PARTIAL_SUMS).max(1)).collect();
        let partial_sums = self.map_chunks(&groups, |group, workspace| {
            let mut trend = Trend { scores: zeros(), squares: zeros() };
            for summand in *group {
                let nodes = self
                    .posterior(summand, &coefficients, workspace)?
                    .map(|posterior| posterior.nodes);
                self.each_chunk(summand, &nodes.unwrap_or_default(), |chunk, _| {
                    self.sweep(chunk, &coefficients, workspace)?.add_trend(&mut trend)
                })?;
            }
            Ok(trend)
        })?;
        let sum = |field: fn(&Trend) -> &Mat<f64>| {
            partial_sums.iter().fold(zeros(), |sum, trend| sum + field(trend))
        };
        Ok(Trend { scores: sum(|trend| &trend.scores), squares: sum(|trend| &trend.squares) })
    }
}

impl Trend {
    /// The period of a `time`, given the times that divide them.
    pub(crate) fn period(ends: &[f64], time: f64) -> usize {
        ends.partition_point(|&end| end < time)
    }

    pub(super) fn record(&mut self, period: usize, transition: usize, weight: f64, score: f64) {
        self.scores[(period, transition)] += weight * score;
        self.squares[(period, transition)] += weight.abs() * score * score;
    }

    /// Adds the scores of a Markov chunk, whose derivatives are in the `workspace`.
    pub(super) fn add(&mut self, chunk: &Chunk, workspace: &mut Workspace) {
        let step_design = &chunk.designs[Submodel::Intensities];
        let slopes = workspace.slopes(chunk, Submodel::Intensities);
        let mut rows = Vec::new();
        for chain in &chunk.chains {
            let steps = chain
                .steps
                .clone()
                .filter(|&i| chunk.steps[i].action.submodel() == Submodel::Intensities);
            rows.clear();
            rows.extend(steps.flat_map(|step| step_design.rows_of(chunk.slots[step] as usize)));
            for run in rows.chunk_by(|&a, &b| step_design.periods[a] == step_design.periods[b]) {
                let period = usize::from(step_design.periods[run[0]]);
                for k in (0..step_design.uses.len()).filter(|&k| step_design.uses[k]) {
                    self.record(
                        period,
                        k,
                        chain.weight,
                        run.iter().map(|&row| slopes[(row, k)]).sum(),
                    );
                }
            }
        }
    }
}
