//! The scaled forward-backward algorithm, for chains of any length.
//!
//! `alpha_j` is `a' M_1 ... M_j` scaled to sum to one, by the factor `c_j` at
//! step `j`, so that `log L` is the sum of `log c_j` and cannot underflow.
//! `beta_j` is `M_(j+1) ... M_m 1`, scaled so that `alpha_j' beta_j = 1`. Step
//! `j`'s own derivatives are those of `alpha_(j-1)' M_j beta_j / c_j`, which
//! has the form of a single interval. `cross_terms` adds the rest.

use crate::chain::Chain;
use crate::lanes::{Lanes, WIDTH};
use crate::linalg::{add_scaled, dot};

/// A state less likely than this counts as impossible, so `beta` stays finite.
const NEGLIGIBLE: f64 = 1e-280;

/// Equal runs of numbers, one for each step of a chunk.
#[derive(Default)]
pub(super) struct ByStep {
    values: Vec<f64>,
    width: usize,
}

impl ByStep {
    pub fn reset(&mut self, steps: usize, width: usize) {
        self.width = width;
        self.values.clear();
        self.values.resize(steps * width, 0.0);
    }

    #[inline(always)]
    pub fn of(&self, step: usize) -> &[f64] {
        &self.values[step * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn of_mut(&mut self, step: usize) -> &mut [f64] {
        &mut self.values[step * self.width..][..self.width]
    }

    /// Gives each step of a batch its own lane of `values`.
    #[inline(always)]
    pub fn scatter(&mut self, batch: &[usize; WIDTH], values: &[Lanes]) {
        for (lane, &step) in batch.iter().enumerate() {
            for (target, value) in self.of_mut(step).iter_mut().zip(values) {
                *target = value.0[lane];
            }
        }
    }

    #[inline(always)]
    pub fn gather(&self, batch: &[usize; WIDTH], values: &mut [Lanes]) {
        for (lane, &step) in batch.iter().enumerate() {
            for (value, &source) in values.iter_mut().zip(self.of(step)) {
                value.0[lane] = source;
            }
        }
    }
}

#[derive(Default)]
pub(super) struct Sweep {
    pub states: usize,
    /// `M_j`, row-major, with zero columns for the states not allowed.
    pub matrices: ByStep,
    /// `alpha_(j-1)`.
    pub before: ByStep,
    /// `alpha_j`.
    pub after: ByStep,
    /// `beta_j / c_j`, and zero wherever `alpha_j` is.
    pub right: ByStep,
    pub scales: Vec<f64>,
    /// `alpha_(j-1)' dM_j`: C by the predictors of the step's submodel.
    pub forward_tangents: ByStep,
    /// `dM_j beta_j / c_j`, of the same shape.
    pub backward_tangents: ByStep,
}

impl Sweep {
    /// The forward sweep of a chain, which returns its log-likelihood.
    pub fn forward(&mut self, chain: &Chain) -> f64 {
        let mut log_likelihood = 0.0;
        for state in chain.start.iter() {
            self.before.of_mut(chain.steps.start)[state] = 1.0;
        }
        for step in chain.steps.clone() {
            if step > chain.steps.start {
                self.before.of_mut(step).copy_from_slice(self.after.of(step - 1));
            }
            let after = self.after.of_mut(step);
            for (&share, row) in
                self.before.of(step).iter().zip(self.matrices.of(step).chunks_exact(self.states))
            {
                add_scaled(after, share, row);
            }
            let scale: f64 = after.iter().sum();
            for share in after {
                *share = if *share > NEGLIGIBLE * scale { *share / scale } else { 0.0 };
            }
            self.scales[step] = scale;
            log_likelihood += scale.ln();
        }
        log_likelihood
    }

    /// The backward sweep of a chain, which needs the forward one.
    pub fn backward(&mut self, chain: &Chain) {
        for step in chain.steps.clone().rev() {
            for state in (0..self.states).filter(|&state| self.after.of(step)[state] > 0.0) {
                let beta = if step + 1 == chain.steps.end {
                    1.0
                } else {
                    dot(
                        &self.matrices.of(step + 1)[state * self.states..][..self.states],
                        self.right.of(step + 1),
                    )
                };
                self.right.of_mut(step)[state] = beta / self.scales[step];
            }
        }
    }
}
