//! What a forecast takes as given: rates, ratios and values that no coefficient changes.

use crate::lanes::{Lanes, WIDTH};
use faer::Mat;

/// A number for any node and profile. Those that are alike share a row or a column.
#[derive(Debug, Clone)]
pub struct Known {
    pub values: Mat<f64>,
    pub row_of_node: Vec<usize>,
    pub column_of_profile: Vec<usize>,
}

impl Known {
    #[inline(always)]
    pub(super) fn at(&self, node: usize, profiles: &[usize; WIDTH]) -> Lanes {
        let row = self.row_of_node[node];
        Lanes::from_fn(|lane| self.values[(row, self.column_of_profile[profiles[lane]])])
    }
}

/// The cap on a rate, so that a change cannot make it overflow. It is about the exponential of the
/// cap on a predictor.
pub(super) const LARGEST_RATE: f64 = 2e130;

/// What is done to the rate of a move, in this order. `K` says where each number is found.
#[derive(Debug, Clone)]
pub struct Changes<K> {
    pub multiply: Option<K>,
    pub add: Option<K>,
    pub at_least: Option<K>,
}

impl<K> Changes<K> {
    pub const NONE: Self = Self { multiply: None, add: None, at_least: None };

    pub(super) fn knowns(&self) -> impl Iterator<Item = &K> {
        [&self.multiply, &self.add, &self.at_least].into_iter().flatten()
    }

    /// The changed rate, and its derivative by the logarithm of the unchanged one.
    #[inline(always)]
    pub(super) fn apply(&self, mut rate: Lanes, value: impl Fn(&K) -> Lanes) -> (Lanes, Lanes) {
        if let Some(ratio) = &self.multiply {
            rate = (rate * value(ratio)).min(Lanes::splat(LARGEST_RATE));
        }
        let mut response = rate;
        if let Some(more) = &self.add {
            rate += value(more);
        }
        if let Some(floor) = &self.at_least {
            let floor = value(floor);
            response = response * Lanes::indicator(|lane| rate.0[lane] >= floor.0[lane]);
            rate = rate.max(floor);
        }
        (rate, response)
    }
}

/// What a value is given to.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Valued {
    /// The chance of a state. The value is then needed only at the stops.
    Probability(usize),
    /// Each unit of time in a state.
    Stay(usize),
    /// Each time that a move is made.
    Move(usize),
}

/// A value that changes with time or between profiles. Its sum is counted as that of a move is,
/// with the value for a rate, though nobody leaves by it.
#[derive(Debug, Clone)]
pub struct Valuation<K> {
    pub of: Valued,
    pub value: K,
    /// A predictor whose exponential multiplies the value, as the rate of visits does their cost.
    pub rate: Option<usize>,
}
