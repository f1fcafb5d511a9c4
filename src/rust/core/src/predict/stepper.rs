//! Steps of a Markov process, for one batch of lanes.
//!
//! A smooth step is the commutator-free Magnus method of Blanes and Moan
//! (2006) on Simpson's nodes: with `Q0, Q1, Q2` at the start, middle and end,
//!
//! ```text
//! exp(h (3 Q0 + 4 Q1 - Q2) / 12)  exp(h (3 Q2 + 4 Q1 - Q0) / 12)
//! ```
//!
//! Every factor is a transition matrix, so results stay probabilities however
//! large the intensities.

use super::occupancy::Occupancy;
use super::Tallies;
use crate::kernel::{Accuracy, Exponential};
use crate::lanes::{add_product, add_scaled, Lanes};

pub(super) struct Stepper {
    exponential: Exponential,
    states: usize,
    moves: usize,
    /// The state from which each move and each valuation is counted.
    sources: Vec<usize>,
    /// `None` unless times or moves are wanted.
    discount: Option<f64>,
    spare: Vec<Lanes>,
}

/// The two factors of a Magnus step: the integral of each rate is twice its `half`, and the first
/// factor has its `tilt` more than that.
#[derive(Clone)]
pub(super) struct MagnusStep {
    pub half: Vec<Lanes>,
    pub tilt: Vec<Lanes>,
    /// One where the tilt is Magnus's own, and zero where it is a fixed share of the half.
    pub is_free: Vec<Lanes>,
}

impl MagnusStep {
    pub fn new(rates: usize) -> Self {
        Self { half: Lanes::zeros(rates), tilt: Lanes::zeros(rates), is_free: Lanes::zeros(rates) }
    }

    /// The first of the rates are those of so many `moves`.
    #[inline(always)]
    pub fn set(&mut self, [start, middle, end]: [&[Lanes]; 3], length: Lanes, moves: usize) {
        let (twelfth, mut is_tilted) = (length * (1.0 / 12.0), Lanes::ONE);
        for k in 0..start.len() {
            let half = (start[k] + middle[k] * 4.0 + end[k]) * twelfth;
            let tilt = (start[k] - end[k]) * twelfth * 2.0;
            (self.half[k], self.tilt[k], self.is_free[k]) = (half, tilt, Lanes::ONE);
            // An abrupt change would make one factor's rate negative, as only a value may be. If
            // that move is fast, no other is tilted either, as they must stay in balance with it.
            if k < moves {
                self.is_free[k] = Lanes::indicator(|i| tilt.0[i].abs() <= half.0[i]);
                is_tilted = is_tilted * self.is_free[k].max(Lanes::indicator(|i| half.0[i] < 1.0));
                self.tilt[k] = tilt.min(half).max(Lanes::ZERO - half);
            }
        }
        for (tilt, is_free) in self.tilt.iter_mut().zip(&mut self.is_free) {
            (*tilt, *is_free) = (*tilt * is_tilted, *is_free * is_tilted);
        }
    }

    /// The integrals of the rates in the first factor, whose `sign` is 1, or the second.
    #[inline(always)]
    pub fn factor(&self, sign: f64, integrals: &mut [Lanes]) {
        for (integral, (&half, &tilt)) in integrals.iter_mut().zip(self.half.iter().zip(&self.tilt))
        {
            *integral = half + tilt * sign;
        }
    }
}

impl Stepper {
    pub fn new<K>(tallies: &Tallies<K>) -> Self {
        Self {
            exponential: Exponential::new(&tallies.diagram, Accuracy::Absolute),
            states: tallies.diagram.states,
            moves: tallies.diagram.moves.len(),
            sources: tallies.counted_states(),
            discount: tallies.counts_time().then_some(tallies.discount),
            spare: Vec::new(),
        }
    }

    /// A step of this `length` at constant rates, which have these `integrals` over it.
    #[inline(always)]
    pub fn step(&mut self, integrals: &[Lanes], length: Lanes, occupancy: &mut Occupancy) {
        self.prepare(integrals, length);
        self.apply(integrals, length, occupancy);
    }

    #[inline(always)]
    pub fn prepare(&mut self, integrals: &[Lanes], length: Lanes) {
        self.exponential.compute(&integrals[..self.moves], self.discount.map(|rate| length * rate));
    }

    /// Takes the step that was last prepared.
    #[inline(always)]
    pub fn apply(&mut self, integrals: &[Lanes], length: Lanes, occupancy: &mut Occupancy) {
        let Exponential { matrix, integral, .. } = &self.exponential;
        let size = occupancy.probability.len();
        if self.spare.len() < size {
            self.spare.resize(size, Lanes::ZERO);
        }
        let spare = &mut self.spare[..size];
        if let Some(discount) = self.discount {
            spare.fill(Lanes::ZERO);
            add_product(spare, &occupancy.probability, integral, self.states);
            let worth =
                if discount > 0.0 { (occupancy.elapsed * -discount).exp() } else { Lanes::ONE };
            add_scaled(&mut occupancy.stay, worth * length, spare);
            let rows = occupancy.moves.chunks_exact_mut(self.sources.len());
            for (counts, shares) in rows.zip(spare.chunks_exact(self.states)) {
                for ((count, &state), &rate) in counts.iter_mut().zip(&self.sources).zip(integrals)
                {
                    *count += shares[state] * rate * worth;
                }
            }
        }
        spare.fill(Lanes::ZERO);
        add_product(spare, &occupancy.probability, matrix, self.states);
        occupancy.probability.copy_from_slice(spare);
        occupancy.elapsed += length;
    }
}
