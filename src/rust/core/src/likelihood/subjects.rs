//! The log-likelihood subject by subject, for sandwiches, checks and held-out data.

use super::workspace::Workspace;
use super::{Likelihood, Part, MOST_BUNDLES};
use crate::Result;
use faer::Mat;

/// The subject and value of some terms, with their gradients in rows.
pub(super) type SubjectTerms = (Vec<(usize, f64)>, Mat<f64>);

impl Likelihood {
    /// Each subject's unweighted log-likelihood, and its gradient in a row. Those who share latent
    /// values have terms that add up to their unit's.
    pub fn subject_scores(&self, coordinates: &[f64]) -> Result<(Vec<f64>, Mat<f64>)> {
        let mut values = vec![0.0; self.subjects];
        assert!(!self.options.aggregate || self.latent.is_some(), "merged chains have no subject");
        let coefficients = self.coordinates.expand(coordinates);
        let mut scores = Mat::zeros(self.subjects, self.coordinates.count);
        // A few parts at a time: the scores of all chains could be huge.
        for window in self.parts.chunks(MOST_BUNDLES) {
            let by_part = self.map_chunks(window, |part, workspace| {
                let (own, stacked) = self.part_scores(part, &coefficients, workspace)?;
                let stacked = self.layout_of(part).widen(stacked, self.coordinates.stacked);
                Ok((own, self.coordinates.pull_back(stacked.as_ref())))
            })?;
            for (own, rows) in by_part {
                for ((subject, value), row) in own.into_iter().zip(rows.row_iter()) {
                    let mut total = scores.row_mut(subject);
                    total += row;
                    values[subject] += value;
                }
            }
        }
        Ok((values, scores))
    }

    fn part_scores(
        &self,
        part: &Part,
        coefficients: &[f64],
        workspace: &mut Workspace,
    ) -> Result<SubjectTerms> {
        let Some(posterior) = self.posterior(part, coefficients, workspace)? else {
            let chunk = &self.chunks[part.chunks.start];
            let (values, scores) = self.sweep(chunk, coefficients, workspace)?.scores()?;
            return Ok((chunk.chains.iter().map(|own| own.subject).zip(values).collect(), scores));
        };
        let (terms, mut scores) = posterior.subject_terms(self.layout_of(part).stacked);
        self.each_chunk(part, &posterior.cases, |chunk, uses| {
            let found = self.sweep(chunk, coefficients, workspace)?.scores()?.1;
            for used in uses {
                let place = terms.iter().position(|own| own.0 == used.subject).expect("a subject");
                let mut total = scores.row_mut(place);
                total += found.row(used.chain) * posterior.cases[used.case].chance;
            }
            Ok(())
        })?;
        Ok((terms, scores))
    }

    /// Each subject's unweighted log-likelihood, in a model without latent variables.
    pub fn subject_values(&self, coordinates: &[f64]) -> Result<Vec<f64>> {
        let (coefficients, mut values) =
            (self.coordinates.expand(coordinates), vec![0.0; self.subjects]);
        let found = self.map_chunks(&self.chunks, |chunk, workspace| {
            self.sweep(chunk, &coefficients, workspace)?.values()
        })?;
        let chains = self.chunks.iter().flat_map(|chunk| &chunk.chains);
        chains.zip(found.concat()).for_each(|(chain, value)| values[chain.subject] += value);
        Ok(values)
    }
}
