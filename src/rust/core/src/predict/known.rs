//! What a forecast takes as given: rates, ratios and values that no coefficient changes.

use crate::lanes::{Lanes, WIDTH};
use faer::MatRef;

/// A number for any node and profile. Those that are alike share a row or a column.
#[derive(Debug, Clone)]
pub struct Known<'a> {
    pub values: MatRef<'a, f64>,
    pub row_of_node: Vec<usize>,
    pub column_of_profile: Vec<usize>,
}

impl Known<'_> {
    #[inline(always)]
    pub(super) fn at(&self, node: usize, profiles: &[usize; WIDTH]) -> Lanes {
        let row = self.row_of_node[node];
        Lanes::from_fn(|lane| self.values[(row, self.column_of_profile[profiles[lane]])])
    }
}

/// What is done to the rate of a move, in this order.
#[derive(Debug, Clone, Default)]
pub struct Changes<'a> {
    pub multiply: Option<Known<'a>>,
    pub add: Option<Known<'a>>,
    pub at_least: Option<Known<'a>>,
}

/// What a value is given to.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Valued {
    /// The chance of a state. The value then has a node for each stop.
    Probability(usize),
    /// Each unit of time in a state.
    Stay(usize),
    /// Each time that a move is made.
    Move(usize),
}

/// A value that changes with time or between profiles. Its sum is counted as that of a move is,
/// with the value for a rate, though nobody leaves by it.
#[derive(Debug, Clone)]
pub struct Valuation<'a> {
    pub of: Valued,
    pub value: Known<'a>,
    /// A predictor whose exponential multiplies the value, as the rate of visits does their cost.
    pub rate: Option<usize>,
}
