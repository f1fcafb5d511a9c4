//! The tallies from which every result is made.

use crate::lanes::Lanes;

/// Below this chance, nobody is left.
pub(super) const NOBODY: f64 = 1e-14;

/// Where subjects are, and have been: starting row by state.
#[derive(Clone)]
pub(super) struct Occupancy {
    pub probability: Vec<Lanes>,
    pub stay: Vec<Lanes>,
    /// By move and then valuation, in place of state. Empty unless it is wanted.
    pub moves: Vec<Lanes>,
    pub elapsed: f64,
}

impl Occupancy {
    #[inline(always)]
    pub fn copy_from(&mut self, other: &Self) {
        self.probability.copy_from_slice(&other.probability);
        self.stay.copy_from_slice(&other.stay);
        self.moves.copy_from_slice(&other.moves);
        self.elapsed = other.elapsed;
    }

    /// The largest difference, with stays as shares of the time elapsed, and
    /// large counts as shares of themselves.
    #[inline(always)]
    pub fn distance(&self, other: &Self) -> f64 {
        let mut gap = Lanes::ZERO;
        for (own, others, scale) in [
            (&self.probability, &other.probability, 1.0),
            (&self.stay, &other.stay, 1.0 / self.elapsed),
        ] {
            for (&a, &b) in own.iter().zip(others) {
                gap = gap.max(((a - b) * scale).map(f64::abs));
            }
        }
        for (&a, &b) in self.moves.iter().zip(&other.moves) {
            gap = gap.max(((a - b) / a.map(f64::abs).max(Lanes::ONE)).map(f64::abs));
        }
        gap.largest()
    }
}
