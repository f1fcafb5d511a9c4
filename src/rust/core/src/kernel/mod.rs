//! The matrix exponential of a generator, and derivatives of `a' exp(A) b`.
//!
//! `A = Q dt` is C by C. Its K off-diagonal entries are the *rates*, and all
//! derivatives are with respect to their logarithms. Every call works on one
//! batch of [`Lanes`]. Matrices are row-major.

mod eigen;
mod exponential;
mod generator;
mod series;
mod squaring;
#[cfg(test)]
mod tests;

pub(crate) use exponential::{Accuracy, Exponential};

use crate::lanes::{vectorised, Lanes, WIDTH};
use crate::linalg::packed;
use crate::states::Diagram;
use series::Series;
use squaring::Squaring;

/// Beyond this, rounding in repeated squaring would swamp the derivatives.
pub(crate) const LARGEST_RATE: f64 = 1e12;

/// How transition probabilities are computed. Both give the same numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KernelChoice {
    Uniformisation,
    /// Falls back on uniformisation wherever it would lose accuracy.
    Eigendecomposition,
}

/// The inputs of `a' exp(A) b`: the `rates` of `A`, `a` on the `left` and `b` on the `right`. All
/// are non-negative.
#[derive(Clone)]
pub(crate) struct BilinearForm {
    pub rates: Vec<Lanes>,
    pub left: Vec<Lanes>,
    pub right: Vec<Lanes>,
}

impl BilinearForm {
    pub fn new(diagram: &Diagram) -> Self {
        Self {
            rates: Lanes::zeros(diagram.moves.len()),
            left: Lanes::zeros(diagram.states),
            right: Lanes::zeros(diagram.states),
        }
    }
}

/// Which of the optional fields of [`Derivatives`] are wanted.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tangents {
    None,
    Forward,
    Both,
}

/// `a' P b` and its derivatives, where `P = exp(A)`.
#[derive(Clone)]
pub(crate) struct Derivatives {
    pub value: Lanes,
    pub gradient: Vec<Lanes>,
    /// The second derivatives, as a packed symmetric matrix of K by K.
    pub hessian: Vec<Lanes>,
    /// `a' P`. Optional, with the forward tangent.
    pub forward: Vec<Lanes>,
    /// `a' dP`, C by K. Optional.
    pub forward_tangent: Vec<Lanes>,
    /// `dP b`, C by K. Optional.
    pub backward_tangent: Vec<Lanes>,
}

impl Derivatives {
    pub fn new(diagram: &Diagram) -> Self {
        let (states, moves) = (diagram.states, diagram.moves.len());
        Self {
            value: Lanes::ZERO,
            gradient: Lanes::zeros(moves),
            hessian: Lanes::zeros(packed(moves, 0)),
            forward: Lanes::zeros(states),
            forward_tangent: Lanes::zeros(states * moves),
            backward_tangent: Lanes::zeros(states * moves),
        }
    }
}

/// A kernel with its reusable buffers.
pub(crate) struct Kernel {
    diagram: Diagram,
    choice: KernelChoice,
    series: Series,
    squaring: Squaring,
    exponential: Exponential,
}

impl Kernel {
    pub fn new(diagram: &Diagram, choice: KernelChoice) -> Self {
        Self {
            diagram: diagram.clone(),
            choice,
            series: Series::new(diagram),
            squaring: Squaring::new(diagram),
            exponential: Exponential::new(diagram, Accuracy::Relative),
        }
    }

    /// `exp(A)`, C by C.
    pub fn matrix(&mut self, rates: &[Lanes]) -> &[Lanes] {
        let is_eigen = self.choice == KernelChoice::Eigendecomposition;
        let known = if is_eigen { eigen::matrix_entries(&self.diagram, rates) } else { Vec::new() };
        if known.len() < WIDTH * self.exponential.matrix.len() {
            vectorised(
                #[inline(always)]
                || self.exponential.compute(rates, None),
            );
        }
        for (entry, lane, value) in known {
            self.exponential.matrix[entry].0[lane] = value;
        }
        &self.exponential.matrix
    }

    /// Fills `out` with the value and gradient of `a' exp(A) b`. Its other fields may be stale.
    pub fn gradient(&mut self, form: &BilinearForm, out: &mut Derivatives) {
        if self.choice == KernelChoice::Eigendecomposition {
            self.differentiate(form, Tangents::None, out);
        } else if self.series.load(&form.rates) <= series::LONGEST {
            self.series.gradient(form, out);
        } else {
            self.squaring.differentiate(
                (&mut self.series, &mut self.exponential),
                form,
                false,
                out,
            );
        }
    }

    /// The expected time in each state, up to a factor. For state `i` it is the integral of
    /// `(a' exp(A s))_i (exp(A (1 - s)) b)_i` over `s` from 0 to 1. Divided by the value, that is
    /// the expected share of the step that is spent in state `i`, given both ends. `scratch` is
    /// overwritten.
    pub fn occupancy(&mut self, form: &BilinearForm, scratch: &mut Derivatives) -> Vec<Lanes> {
        let mut sums = Lanes::zeros(self.diagram.states);
        if self.series.load(&form.rates) <= series::LONGEST {
            self.series.add_occupancy(form, scratch, &mut sums);
        } else {
            self.squaring.add_occupancy((&mut self.series, &mut self.exponential), form, &mut sums);
        }
        sums
    }

    /// Fills `out` with `a' exp(A) b`, its gradient and Hessian, and the `tangents` that are
    /// wanted.
    pub fn differentiate(
        &mut self,
        form: &BilinearForm,
        tangents: Tangents,
        out: &mut Derivatives,
    ) {
        let is_eigen = self.choice == KernelChoice::Eigendecomposition;
        let solved = if is_eigen { eigen::accurate_lanes(&self.diagram, form) } else { Vec::new() };
        if solved.len() < WIDTH {
            if self.series.load(&form.rates) <= series::LONGEST {
                self.series.differentiate(form, tangents, series::TOLERANCE, out);
            } else {
                self.squaring.differentiate(
                    (&mut self.series, &mut self.exponential),
                    form,
                    true,
                    out,
                );
            }
        }
        solved.iter().for_each(|lane| lane.write(out));
    }
}
