//! From intensities at points in time to the rates of steps, and derivatives
//! back again.
//!
//! A step's rate is `R = sum of w_n q_n` over its points, each of which has the
//! *share* `s_n = w_n q_n / R`. The two steps of a Magnus segment divide `R` as
//! `e` to `1 - e`, where `logit e = LOGIT_SLOPE * log(w_0 q_0 / (w_2 q_2))`. To fourth
//! order that is the commutator-free method of Blanes and Moan (2006), whose
//! own weights can make a rate negative.
//!
//! With `x_n` a point's design row, the derivative of a step's log rate is the
//! row `m = sum of s_n x_n`, plus `LOGIT_SLOPE (1 - e) (x_0 - x_2)` for an early step
//! and less `LOGIT_SLOPE e (x_0 - x_2)` for a late one. If the log-likelihood has slope
//! `G` in `log R`, the curvature of these maps adds to its Hessian
//!
//! ```text
//! G (sum of s_n x_n x_n'  -  e m_early m_early'  -  (1 - e) m_late m_late')
//! ```
//!
//! with `e = 1` for a whole step. For a jump, with its one point, that is zero.

use super::chunk::{Chunk, Points};
use super::table::Table;
use crate::chain::MagnusFactor;
use crate::linalg::packed;
use crate::submodel::Submodel;

/// The slope of `logit e` in the log ratio of the rates at the ends of a segment. This value makes
/// the method of fourth order.
pub(super) const LOGIT_SLOPE: f64 = 2.0 / 3.0;

/// The `s_n` and `e` of a chunk, and derivatives by point. Each table has a column for each
/// transition.
#[derive(Default)]
pub(super) struct Quadrature {
    logs: Vec<f64>,
    /// `s_n`, by point.
    pub shares: Table,
    /// `e`, at the first point of a Magnus segment.
    pub early: Table,
    /// The unweighted derivatives of the log-likelihood by each point's
    /// predictor, and the `G s_n`.
    pub slopes: Table,
    pub curvatures: Table,
}

/// `e`, from the difference between the log rates at the ends of a segment.
#[inline(always)]
pub(super) fn early_share(fall: f64) -> f64 {
    1.0 / (1.0 + (-LOGIT_SLOPE * fall).exp())
}

impl Quadrature {
    pub fn reshape(&mut self, points: &Points, transitions: usize) {
        for table in [&mut self.shares, &mut self.early, &mut self.slopes, &mut self.curvatures] {
            table.reshape(points.log_weights.len(), transitions);
        }
    }

    /// The points' log weights, to which one transition's predictor is to be added.
    pub fn log_weights(&mut self, points: &Points) -> &mut [f64] {
        self.logs.clone_from(&points.log_weights);
        &mut self.logs
    }

    /// Turns the sums in [`Self::log_weights`] into the `rates` of transition `k`, out of state
    /// `from`. Where the subject cannot be there the rate is zero, so that an outlying covariate
    /// cannot overflow where it has no effect.
    pub fn integrate(&mut self, k: usize, from: usize, chunk: &Chunk, rates: &mut [f64]) {
        let step_design = &chunk.designs[Submodel::Intensities];
        let (shares, early) = (self.shares.column_mut(k), self.early.column_mut(k));
        crate::lanes::exponentiate(shares, &self.logs);
        for slot in 0..rates.len() {
            let (step, points) = (chunk.step_in(slot), step_design.rows_of(slot));
            let step_shares = &mut shares[points.clone()];
            let total = if step.occupied.contains(from) { step_shares.iter().sum() } else { 0.0 };
            if total > f64::MIN_POSITIVE {
                let scale = 1.0 / total;
                step_shares.iter_mut().for_each(|share| *share *= scale);
            } else {
                step_shares.fill(0.0);
            }
            match step.factor {
                MagnusFactor::Whole => rates[slot] = total,
                MagnusFactor::Early => {
                    let share = early_share(self.logs[points.start] - self.logs[points.end - 1]);
                    early[points.start] = share;
                    (rates[slot], rates[slot + 1]) = (total * share, total * (1.0 - share));
                }
                MagnusFactor::Late => {}
            }
        }
    }

    /// Spreads the steps' `gradient` over their points, and takes the terms in
    /// `m m'` from the steps' `hessian`.
    pub fn spread(&mut self, chunk: &Chunk, gradient: &Table, hessian: &mut Table) {
        let step_design = &chunk.designs[Submodel::Intensities];
        if step_design.points.is_none() || step_design.steps.is_empty() {
            return;
        }
        for (k, &used) in step_design.uses.iter().enumerate() {
            let (slopes, curvatures) = (self.slopes.column_mut(k), self.curvatures.column_mut(k));
            if !used {
                slopes.fill(0.0);
                curvatures.fill(0.0);
                continue;
            }
            let (shares, early) = (self.shares.column(k), self.early.column(k));
            let (gradient, diagonal) = (gradient.column(k), hessian.column_mut(packed(k, k)));
            for slot in 0..gradient.len() {
                let (factor, points) = (chunk.step_in(slot).factor, step_design.rows_of(slot));
                if !chunk.step_in(slot).takes_time() {
                    (slopes[points.start], curvatures[points.start]) = (gradient[slot], 0.0);
                    continue;
                }
                let total = gradient[slot]
                    + if factor == MagnusFactor::Early { gradient[slot + 1] } else { 0.0 };
                for point in points.clone() {
                    curvatures[point] = total * shares[point];
                    slopes[point] = curvatures[point];
                }
                if factor == MagnusFactor::Whole {
                    diagonal[slot] -= total;
                } else if factor == MagnusFactor::Early {
                    let share = early[points.start];
                    let end_weight = LOGIT_SLOPE * (gradient[slot] - total * share);
                    slopes[points.start] += end_weight;
                    slopes[points.end - 1] -= end_weight;
                    diagonal[slot] -= total * share;
                    diagonal[slot + 1] -= total * (1.0 - share);
                }
            }
        }
    }
}
