//! Moves made less moves expected, by transition and period of time.
//!
//! That difference is the score for a constant added to the log intensity during
//! the period. It shows a trend that a smooth of time has failed to follow.

use super::chunk::Chunk;
use super::workspace::Workspace;
use super::{Likelihood, MOST_BUNDLES};
use crate::submodel::Submodel;
use crate::Result;
use faer::Mat;

/// Periods by transitions.
#[derive(Debug, Clone)]
pub struct Trend {
    pub scores: Mat<f64>,
    /// The weighted sums of the squares of the chains' scores.
    pub squares: Mat<f64>,
}

impl Likelihood {
    /// Over the periods of the design.
    pub fn trend(&self, coordinates: &[f64]) -> Result<Trend> {
        let coefficients = self.coordinates.expand(coordinates);
        let zeros = || Mat::zeros(self.periods, self.model.process.diagram.moves.len());
        let bundles: Vec<_> =
            self.parts.chunks(self.parts.len().div_ceil(MOST_BUNDLES).max(1)).collect();
        let parts = self.map_chunks(&bundles, |bundle, workspace| {
            let mut trend = Trend { scores: zeros(), squares: zeros() };
            for part in *bundle {
                let cases = self.posterior(part, &coefficients, workspace)?.map(|own| own.cases);
                self.each_chunk(part, &cases.unwrap_or_default(), |chunk, _| {
                    self.sweep(chunk, &coefficients, workspace)?.add_trend(&mut trend)
                })?;
            }
            Ok(trend)
        })?;
        let sum = |field: fn(&Trend) -> &Mat<f64>| {
            parts.iter().fold(zeros(), |sum, part| sum + field(part))
        };
        Ok(Trend { scores: sum(|part| &part.scores), squares: sum(|part| &part.squares) })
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
        let sheet = &chunk.sheets[Submodel::Intensities];
        let slopes = workspace.slopes(chunk, Submodel::Intensities);
        let mut rows = Vec::new();
        for chain in &chunk.chains {
            let steps = chain
                .steps
                .clone()
                .filter(|&i| chunk.steps[i].action.submodel() == Submodel::Intensities);
            rows.clear();
            rows.extend(steps.flat_map(|step| sheet.rows_of(chunk.slots[step] as usize)));
            for run in rows.chunk_by(|&a, &b| sheet.periods[a] == sheet.periods[b]) {
                let period = usize::from(sheet.periods[run[0]]);
                for k in (0..sheet.uses.len()).filter(|&k| sheet.uses[k]) {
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
