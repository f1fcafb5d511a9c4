//! The log-likelihood subject by subject, for sandwiches, checks and held-out data.

use super::workspace::Workspace;
use super::{Likelihood, Summand, MOST_PARTIAL_SUMS};
use crate::Result;
use faer::Mat;

/// The subject and value of some terms, with their gradients in rows.
pub(super) type SubjectTerms = (Vec<(usize, f64)>, Mat<f64>);

impl Likelihood {
    /// Each subject's unweighted log-likelihood, and its gradient in a row. Those who share latent
    /// values have terms that add up to their cluster's.
    pub fn subject_scores(&self, coordinates: &[f64]) -> Result<(Vec<f64>, Mat<f64>)> {
        let mut values = vec![0.0; self.subjects];
        assert!(!self.options.aggregate || self.latent.is_some(), "merged chains have no subject");
        let coefficients = self.coordinates.expand(coordinates);
        let mut scores = Mat::zeros(self.subjects, self.coordinates.count);
        // A few summands at a time: the scores of all chains could be huge.
        for window in self.summands.chunks(MOST_PARTIAL_SUMS) {
            let by_summand = self.map_chunks(window, |summand, workspace| {
                let (terms, stacked) = self.summand_scores(summand, &coefficients, workspace)?;
                let stacked = self.layout_of(summand).widen(stacked, self.coordinates.stacked);
                Ok((terms, self.coordinates.pull_back(stacked.as_ref())))
            })?;
            for (terms, rows) in by_summand {
                for ((subject, value), row) in terms.into_iter().zip(rows.row_iter()) {
                    let mut total = scores.row_mut(subject);
                    total += row;
                    values[subject] += value;
                }
            }
        }
        Ok((values, scores))
    }

    fn summand_scores(
        &self,
        summand: &Summand,
        coefficients: &[f64],
        workspace: &mut Workspace,
    ) -> Result<SubjectTerms> {
        let Some(posterior) = self.posterior(summand, coefficients, workspace)? else {
            let chunk = &self.chunks[summand.chunks.start];
            let (values, scores) = self.sweep(chunk, coefficients, workspace)?.scores()?;
            return Ok((
                chunk.chains.iter().map(|chain| chain.subject).zip(values).collect(),
                scores,
            ));
        };
        let (terms, mut scores) = posterior.subject_terms(self.layout_of(summand).stacked);
        self.each_chunk(summand, &posterior.nodes, |chunk, uses| {
            let by_chain = self.sweep(chunk, coefficients, workspace)?.scores()?.1;
            for used in uses {
                let place =
                    terms.iter().position(|term| term.0 == used.subject).expect("a subject");
                let mut total = scores.row_mut(place);
                total += by_chain.row(used.chain) * posterior.nodes[used.node].chance;
            }
            Ok(())
        })?;
        Ok((terms, scores))
    }

    /// Each subject's unweighted log-likelihood, in a model without latent variables.
    pub fn subject_values(&self, coordinates: &[f64]) -> Result<Vec<f64>> {
        let (coefficients, mut values) =
            (self.coordinates.expand(coordinates), vec![0.0; self.subjects]);
        let by_chunk = self.map_chunks(&self.chunks, |chunk, workspace| {
            self.sweep(chunk, &coefficients, workspace)?.values()
        })?;
        let chains = self.chunks.iter().flat_map(|chunk| &chunk.chains);
        chains.zip(by_chunk.concat()).for_each(|(chain, value)| values[chain.subject] += value);
        Ok(values)
    }
}
