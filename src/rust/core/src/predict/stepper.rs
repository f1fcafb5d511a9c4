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
use super::ForecastSpec;
use crate::kernel::{Accuracy, Exponential};
use crate::lanes::{add_product, add_scaled, Lanes};

pub(super) struct Stepper {
    exponential: Exponential,
    states: usize,
    moves: usize,
    /// The state from which each move and each valuation is counted.
    sources: Vec<usize>,
    /// The rate of discounting. `None` unless times or moves are wanted.
    discount: Option<f64>,
    spare: Vec<Lanes>,
}

/// The two factors of a Magnus step. The integral of each rate is `half + slope_term` in the first,
/// and `half - slope_term` in the second.
#[derive(Clone)]
pub(super) struct MagnusStep {
    /// Half the integral of each rate, by Simpson's rule.
    pub half: Vec<Lanes>,
    /// `h (Q0 - Q2) / 6` for each rate, clamped so that no intensity is negative.
    pub slope_term: Vec<Lanes>,
    /// One where the slope term is that formula, and zero where it is a fixed share of `half`.
    pub is_unclamped: Vec<Lanes>,
}

impl MagnusStep {
    pub fn new(rates: usize) -> Self {
        Self {
            half: Lanes::zeros(rates),
            slope_term: Lanes::zeros(rates),
            is_unclamped: Lanes::zeros(rates),
        }
    }

    /// Sets the step from the rates at its three nodes. The first `moves` of the rates are
    /// intensities, and the rest are values.
    #[inline(always)]
    pub fn set(&mut self, [start, middle, end]: [&[Lanes]; 3], length: Lanes, moves: usize) {
        let (twelfth, mut uses_slopes) = (length * (1.0 / 12.0), Lanes::ONE);
        for k in 0..start.len() {
            let half = (start[k] + middle[k] * 4.0 + end[k]) * twelfth;
            let slope_term = (start[k] - end[k]) * twelfth * 2.0;
            (self.half[k], self.slope_term[k], self.is_unclamped[k]) =
                (half, slope_term, Lanes::ONE);
            // An abrupt change would make one factor's rate negative, as only a value may be. If
            // that move is fast, no other has a slope term either, as they must stay in balance
            // with it.
            if k < moves {
                self.is_unclamped[k] = Lanes::indicator(|i| slope_term.0[i].abs() <= half.0[i]);
                uses_slopes =
                    uses_slopes * self.is_unclamped[k].max(Lanes::indicator(|i| half.0[i] < 1.0));
                self.slope_term[k] = slope_term.min(half).max(Lanes::ZERO - half);
            }
        }
        for (slope_term, is_unclamped) in self.slope_term.iter_mut().zip(&mut self.is_unclamped) {
            (*slope_term, *is_unclamped) = (*slope_term * uses_slopes, *is_unclamped * uses_slopes);
        }
    }

    /// The integrals of the rates in the first factor, whose `sign` is 1, or the second.
    #[inline(always)]
    pub fn factor(&self, sign: f64, integrals: &mut [Lanes]) {
        for (integral, (&half, &slope_term)) in
            integrals.iter_mut().zip(self.half.iter().zip(&self.slope_term))
        {
            *integral = half + slope_term * sign;
        }
    }
}

impl Stepper {
    pub fn new<K>(spec: &ForecastSpec<K>) -> Self {
        Self {
            exponential: Exponential::new(&spec.diagram, Accuracy::Absolute),
            states: spec.diagram.states,
            moves: spec.diagram.moves.len(),
            sources: spec.counted_states(),
            discount: spec.counts_time().then_some(spec.discount),
            spare: Vec::new(),
        }
    }

    /// Takes a step of this `length` at constant rates, which have these `integrals` over it.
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
            let discount_factor =
                if discount > 0.0 { (occupancy.elapsed * -discount).exp() } else { Lanes::ONE };
            add_scaled(&mut occupancy.stay, discount_factor * length, spare);
            let rows = occupancy.moves.chunks_exact_mut(self.sources.len());
            for (counts, shares) in rows.zip(spare.chunks_exact(self.states)) {
                for ((count, &state), &rate) in counts.iter_mut().zip(&self.sources).zip(integrals)
                {
                    *count += shares[state] * rate * discount_factor;
                }
            }
        }
        spare.fill(Lanes::ZERO);
        add_product(spare, &occupancy.probability, matrix, self.states);
        occupancy.probability.copy_from_slice(spare);
        occupancy.elapsed += length;
    }
}
