//! The state probabilities, lengths of stay and counts of moves from which every result is made.

use crate::lanes::Lanes;

/// A chance below this counts as nobody being left.
pub(super) const NEGLIGIBLE_CHANCE: f64 = 1e-14;

/// Where subjects are, and have been, by starting row and state.
#[derive(Clone)]
pub(super) struct Occupancy {
    pub probability: Vec<Lanes>,
    pub stay: Vec<Lanes>,
    /// The expected counts, by starting row and then by move and valuation. Empty unless they are
    /// wanted.
    pub moves: Vec<Lanes>,
    pub elapsed: Lanes,
}

impl Occupancy {
    #[inline(always)]
    pub fn parts(&self) -> [&[Lanes]; 3] {
        [&self.probability, &self.stay, &self.moves]
    }

    #[inline(always)]
    pub fn parts_mut(&mut self) -> [&mut [Lanes]; 3] {
        [&mut self.probability, &mut self.stay, &mut self.moves]
    }

    #[inline(always)]
    pub fn copy_from(&mut self, other: &Self) {
        self.probability.copy_from_slice(&other.probability);
        self.stay.copy_from_slice(&other.stay);
        self.moves.copy_from_slice(&other.moves);
        self.elapsed = other.elapsed;
    }

    pub fn clear(&mut self) {
        self.parts_mut().into_iter().for_each(|part| part.fill(Lanes::ZERO));
        self.elapsed = Lanes::ZERO;
    }

    /// The largest difference, with stays as shares of the time elapsed, and
    /// large counts as shares of themselves.
    #[inline(always)]
    pub fn distance(&self, other: &Self) -> Lanes {
        let per_time = Lanes::ONE / self.elapsed.max(Lanes::splat(f64::MIN_POSITIVE));
        let mut gap = Lanes::ZERO;
        for (ours, others, scale) in [
            (&self.probability, &other.probability, Lanes::ONE),
            (&self.stay, &other.stay, per_time),
        ] {
            for (&a, &b) in ours.iter().zip(others) {
                gap = gap.max(((a - b) * scale).map(f64::abs));
            }
        }
        for (&a, &b) in self.moves.iter().zip(&other.moves) {
            gap = gap.max(((a - b) / a.map(f64::abs).max(Lanes::ONE)).map(f64::abs));
        }
        gap
    }
}
