//! The whole matrix `exp(A)`, and its discounted integral over the step, by uniformisation with
//! scaling and squaring.

use super::generator::{halvings, last_power, Shifted};
use crate::lanes::{add_scaled, Lanes, INVERSE_FACTORIAL};
use crate::states::{Diagram, StateSet};

/// The size of the last term of a series, relative to its sum, under each `Accuracy`.
const LAST_RELATIVE: f64 = 1e-16;
const LAST_ABSOLUTE: f64 = 1e-12;

/// The largest exit rate that is summed as a series. Larger ones are scaled down to it, and the
/// result is squared.
pub(super) const BASE_RATE: f64 = 4.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Accuracy {
    /// Every entry to rounding error, however small: for a likelihood.
    Relative,
    /// Every entry to about 1e-12: for predictions.
    Absolute,
}

pub(crate) struct Exponential {
    generator: Shifted,
    accuracy: Accuracy,
    /// The states that have a way out.
    living: StateSet,
    /// `exp(A)`.
    pub matrix: Vec<Lanes>,
    /// The integral of `exp(-discount u) exp(A u)` for `u` from 0 to 1.
    pub integral: Vec<Lanes>,
    power: Vec<Lanes>,
    integral_term: Vec<Lanes>,
    spare: Vec<Lanes>,
}

impl Exponential {
    pub fn new(diagram: &Diagram, accuracy: Accuracy) -> Self {
        let square = || Lanes::zeros(diagram.states * diagram.states);
        Self {
            generator: Shifted::new(diagram),
            accuracy,
            living: StateSet::ALL.before(&diagram.moves),
            matrix: square(),
            integral: square(),
            power: square(),
            integral_term: square(),
            spare: square(),
        }
    }

    /// Computes the matrix, and the integral too if given a `discount`.
    #[inline(always)]
    pub fn compute(&mut self, rates: &[Lanes], discount: Option<Lanes>) {
        self.generator.load(rates, 1.0);
        let reach = self.generator.shift.largest() + discount.map_or(0.0, Lanes::largest);
        let squarings = halvings(reach, BASE_RATE);
        let mut scale = 1.0;
        if squarings > 0 {
            scale = 0.5f64.powi(squarings as i32);
            self.generator.load(rates, scale);
        }
        self.sum_series(reach * scale, discount.map(|d| d * scale));
        for _ in 0..squarings {
            self.square(discount.map(|d| d * scale));
            scale *= 2.0;
        }
    }

    /// Sums the series of the matrix, and of any integral. The integral is a block of the
    /// exponential of `[A - dI, I; 0, 0]` (Van Loan, 1978), whose series is summed with the shift
    /// `x + d`.
    #[inline(always)]
    fn sum_series(&mut self, reach: f64, discount: Option<Lanes>) {
        let states = self.generator.diagram.states;
        let last = match self.accuracy {
            Accuracy::Relative => last_power(reach, LAST_RELATIVE) + states - 1,
            Accuracy::Absolute => last_power(reach, LAST_ABSOLUTE),
        };
        self.power.fill(Lanes::ZERO);
        for state in 0..states {
            self.power[state * (states + 1)] = Lanes::ONE;
        }
        self.matrix.copy_from_slice(&self.power);
        if discount.is_some() {
            self.integral.fill(Lanes::ZERO);
            self.integral_term.fill(Lanes::ZERO);
        }
        for &weight in &INVERSE_FACTORIAL[1..=last] {
            if let Some(discount) = discount {
                let shift = self.generator.shift + discount;
                for (term, &power) in self.integral_term.iter_mut().zip(&self.power) {
                    *term = *term * shift + power;
                }
                add_scaled(&mut self.integral, Lanes::splat(weight), &self.integral_term);
            }
            self.generator.next_power(&self.power, &mut self.spare);
            std::mem::swap(&mut self.power, &mut self.spare);
            add_scaled(&mut self.matrix, Lanes::splat(weight), &self.power);
        }
        let unshift = self.normalise();
        if let Some(discount) = discount {
            let scale = unshift * (discount * -1.0).exp();
            for entry in &mut self.integral {
                *entry = *entry * scale;
            }
        }
    }

    /// Squares the matrix, which doubles the step. `discount` is that of the step before it is
    /// doubled.
    #[inline(always)]
    pub(super) fn square(&mut self, discount: Option<Lanes>) {
        let states = self.generator.diagram.states;
        if let Some(discount) = discount {
            multiply(&mut self.spare, &self.matrix, &self.integral, states, self.living);
            let later = (discount * -1.0).exp();
            for (first, &second) in self.integral.iter_mut().zip(&self.spare) {
                *first = (*first + second * later) * 0.5;
            }
        }
        multiply(&mut self.spare, &self.matrix, &self.matrix, states, self.living);
        std::mem::swap(&mut self.matrix, &mut self.spare);
        self.normalise();
    }

    /// Scales rows to sum to one, which also stops rounding errors doubling
    /// at each squaring. Returns the scale, which all rows share.
    #[inline(always)]
    fn normalise(&mut self) -> Lanes {
        let mut scale = Lanes::ONE;
        for row in self.matrix.chunks_exact_mut(self.generator.diagram.states) {
            let mut sum = Lanes::ZERO;
            for &entry in row.iter() {
                sum += entry;
            }
            scale = Lanes::ONE / sum;
            for entry in row {
                *entry = *entry * scale;
            }
        }
        scale
    }
}

/// `target = a b`, where a row that is not `living` has only its diagonal. Far beyond the data a
/// step is squared hundreds of times, so the usual sizes are unrolled.
#[inline(always)]
fn multiply(target: &mut [Lanes], a: &[Lanes], b: &[Lanes], size: usize, living: StateSet) {
    #[inline(always)]
    fn sized(target: &mut [Lanes], a: &[Lanes], b: &[Lanes], size: usize, living: StateSet) {
        for i in 0..size {
            let (row, factors) = (&mut target[i * size..][..size], &a[i * size..][..size]);
            for j in 0..size {
                row[j] =
                    if living.contains(j) { Lanes::ZERO } else { factors[j] * b[j * size + j] };
            }
            for k in living.iter().filter(|_| living.contains(i)) {
                add_scaled(row, factors[k], &b[k * size..][..size]);
            }
        }
    }
    match size {
        3 => sized(target, a, b, 3, living),
        4 => sized(target, a, b, 4, living),
        5 => sized(target, a, b, 5, living),
        _ => sized(target, a, b, size, living),
    }
}
