//! The true state at each visit, given the whole of a subject's history.

use super::chunk::Chunk;
use super::sweep::Sweep;
use super::Likelihood;
use crate::chain::{Chain, Cut};
use crate::linalg::add_scaled;
use crate::Result;

#[derive(Debug, Default)]
pub struct Decoded {
    /// The probability of each state, visit by visit.
    pub probabilities: Vec<f64>,
    /// The most likely sequence of states at the visits (Viterbi).
    pub path: Vec<usize>,
}

/// The chance that a subject is in a `state` and has been there for the time `age`, given their
/// history so far.
#[derive(Debug, Clone, Copy)]
pub struct FilteredCohort {
    pub state: usize,
    pub age: f64,
    pub chance: f64,
}

impl Likelihood {
    /// Each subject's distribution of cohorts at their last visit but one. The model must have
    /// durations.
    pub fn filtered_cohorts(&self, coordinates: &[f64]) -> Result<Vec<Vec<FilteredCohort>>> {
        let coefficients = self.coordinates.expand(coordinates);
        let by_chunk = self.map_chunks(&self.chunks, |chunk, workspace| {
            let sweep = self.cohort_sweep(chunk, &coefficients, workspace)?;
            chunk.chains.iter().map(|chain| sweep.filter_cohorts(chain)).collect::<Result<Vec<_>>>()
        })?;
        Ok(by_chunk.concat())
    }

    /// The posterior chance of each state at each visit, and the most likely path. It needs
    /// [`Cut::Subjects`], and two or more visits for each subject.
    pub fn decode(&self, coordinates: &[f64]) -> Result<Decoded> {
        assert!(
            self.options.cut == Cut::Subjects && !self.options.aggregate,
            "decoding needs whole subjects"
        );
        let coefficients = self.coordinates.expand(coordinates);
        let by_chunk = self.map_chunks(&self.chunks, |chunk, workspace| {
            self.sweep(chunk, &coefficients, workspace)?.decode()
        })?;
        let mut whole = Decoded::default();
        for decoded in by_chunk {
            whole.probabilities.extend(decoded.probabilities);
            whole.path.extend(decoded.path);
        }
        Ok(whole)
    }
}

/// Whether the chain starts just after its first visit. A first visit that is conditioned on has no
/// step of its own.
fn starts_at_first_visit(chunk: &Chunk, chain: &Chain) -> bool {
    !chunk.steps[chain.steps.start].is_at_entry
}

/// Adds the posterior chance of each state at each of a chain's visits, from its forward and
/// backward variables.
pub(super) fn add_probabilities(
    chunk: &Chunk,
    chain: &Chain,
    sweep: &Sweep,
    probabilities: &mut Vec<f64>,
) {
    if starts_at_first_visit(chunk, chain) {
        let step = chain.steps.start;
        let rows = sweep.matrices.of(step).chunks_exact(sweep.states);
        let onward = rows.map(|row| crate::linalg::dot(row, sweep.right.of(step)));
        probabilities.extend(onward.zip(sweep.before.of(step)).map(|(beta, alpha)| alpha * beta));
    }
    for step in chain.steps.clone().filter(|&step| chunk.steps[step].ends_visit) {
        let both = sweep.after.of(step).iter().zip(sweep.right.of(step));
        probabilities.extend(both.map(|(alpha, right)| alpha * right * sweep.scales[step]));
    }
}

/// Viterbi's algorithm. It maximises over the states at visits, and sums over those in between.
pub(super) fn most_likely_path(chunk: &Chunk, chain: &Chain, sweep: &Sweep) -> Vec<usize> {
    let states = sweep.states;
    let mut best: Vec<f64> =
        sweep.before.of(chain.steps.start).iter().map(|start| start.ln()).collect();
    let mut origins: Vec<Vec<usize>> = Vec::new();
    let mut since_visit: Option<Vec<f64>> = None;
    for step in chain.steps.clone() {
        let matrix = extended(since_visit.take(), sweep, step);
        if !chunk.steps[step].ends_visit {
            since_visit = Some(matrix);
            continue;
        }
        let arrivals = (0..states).map(|to| {
            largest((0..states).map(|from| best[from] + matrix[from * states + to].ln()))
        });
        let (origin, scores) = arrivals.unzip();
        origins.push(origin);
        best = scores;
    }
    let mut path = vec![largest(best.into_iter()).0];
    for origin in origins.iter().rev() {
        path.push(origin[path[path.len() - 1]]);
    }
    if !starts_at_first_visit(chunk, chain) {
        path.pop();
    }
    path.reverse();
    path
}

/// `product` times the matrix of `step`, scaled to stay in range.
fn extended(product: Option<Vec<f64>>, sweep: &Sweep, step: usize) -> Vec<f64> {
    let (matrix, states) = (sweep.matrices.of(step), sweep.states);
    let Some(product) = product else { return matrix.to_vec() };
    let mut result = vec![0.0; matrix.len()];
    for (target, row) in result.chunks_exact_mut(states).zip(product.chunks_exact(states)) {
        for (&share, next) in row.iter().zip(matrix.chunks_exact(states)) {
            add_scaled(target, share / sweep.scales[step], next);
        }
    }
    result
}

/// The position and size of the largest value.
fn largest(values: impl Iterator<Item = f64>) -> (usize, f64) {
    values
        .enumerate()
        .fold((0, f64::NEG_INFINITY), |best, next| if next.1 > best.1 { next } else { best })
}
