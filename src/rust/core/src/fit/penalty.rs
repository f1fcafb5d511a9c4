//! Quadratic penalties, kept as square roots.
//!
//! With `S = B'B`, the rounding error of a huge penalty stays in the
//! directions that it penalises, where it does no harm.

use super::Prior;
use crate::linalg::as_diagonal;
use crate::linalg::{add_scaled, apply, dot, eigenvalues};
use crate::sparse::{add_sparse_product, multiply, Patch};
use crate::{Error, Evaluation, Result, Square};
use faer::Mat;
use std::ops::Range;

/// The ratio of a penalty's strength to the information below which it no longer smooths.
const SMOOTHS: f64 = 1e-5;
/// The ratio at which even its weakest direction is shrunk to nothing.
const VANISHED: f64 = 1e6;
/// The ratio at which its strongest direction swamps the information by rounding.
const SWAMPS: f64 = 1e12;
/// The bounds of a spread's log smoothing parameter lie this far from its start. That keeps the
/// spread within about 400 times its prior median, either way.
const SPREAD_RANGE: f64 = 12.0;
/// An eigenvalue of a penalty below this share of the largest is rounding error.
const NO_STRENGTH: f64 = 1e-14;

/// `lambda[parameter] * |root * coordinates[first..]|^2`.
#[derive(Debug, Clone)]
pub struct Penalty {
    pub parameter: usize,
    pub first: usize,
    /// A square root of the penalty matrix, of full row rank.
    pub root: Mat<f64>,
    /// An estimated parameter leaves the weakest direction at least this
    /// standard deviation.
    pub least_spread: f64,
    /// Whether its coordinates are those of sparse columns.
    pub is_sparse: bool,
}

/// All the penalties of a model, and its prior. The penalties of one term are adjacent, act on the
/// same coordinates, and together penalise every direction among them.
#[derive(Debug, Clone, Default)]
pub struct Penalties {
    pub list: Vec<Penalty>,
    /// The starting value of each smoothing parameter, if one is given.
    pub starts: Vec<Option<f64>>,
    /// Whether each smoothing parameter may be estimated.
    pub free: Vec<bool>,
    /// The parameters that are the precision of some random deviations, each with the median of a
    /// half-Cauchy prior for their standard deviation. With few deviations its estimate would
    /// otherwise often be zero.
    pub spreads: Vec<(usize, f64)>,
    pub prior: Prior,
}

/// A default start and bounds for a log smoothing parameter.
#[derive(Debug, Clone, Copy)]
pub(super) struct Span {
    pub lower: f64,
    pub start: f64,
    pub upper: f64,
}

impl Penalty {
    pub(super) fn range(&self) -> Range<usize> {
        self.first..self.first + self.root.ncols()
    }

    /// The start and bounds for this penalty, from its strength against the information in its
    /// coordinates.
    fn span(&self, hessian: &Square, unit: f64) -> Result<Span> {
        let total: f64 = self.range().map(|i| hessian[(i, i)].abs()).sum();
        let information = (total / self.root.ncols() as f64).max(unit);
        let strengths = eigenvalues(multiply(self.root.as_ref(), self.root.transpose()).as_ref())?;
        let strongest = strengths[strengths.len() - 1];
        let balancing = |strength: f64| (information / strength.max(NO_STRENGTH * strongest)).ln();
        let upper =
            (balancing(strengths[0]) + VANISHED.ln()).min(balancing(strongest) + SWAMPS.ln());
        let upper = upper.min(-(self.least_spread.powi(2) * strengths[0]).ln());
        Ok(Span {
            lower: (balancing(strongest) + SMOOTHS.ln()).min(upper + SMOOTHS.ln()),
            // About two degrees of freedom beyond the unpenalised ones.
            start: balancing(strengths[1.min(strengths.len() - 1)]).min(upper),
            upper,
        })
    }
}

impl Penalties {
    /// `log(median / sd)`, if the parameter is the precision of some deviations. `sd` is their
    /// standard deviation (their *spread*), and `median` is that of its prior.
    pub(super) fn spread_distance(&self, parameter: usize, lambdas: &[f64]) -> Option<f64> {
        let median = self.spreads.iter().find(|spread| spread.0 == parameter)?.1;
        Some(median.ln() + lambdas[parameter].ln() / 2.0)
    }

    /// Whether a smoothing parameter is that of a random effect whose levels are kept apart.
    pub(super) fn is_wide(&self, parameter: usize) -> bool {
        self.list.iter().any(|penalty| penalty.parameter == parameter && penalty.is_sparse)
    }

    /// The sum of the penalty matrices that are diagonal.
    pub(super) fn ridge(&self, lambdas: &[f64], size: usize) -> Vec<f64> {
        let mut ridge = vec![0.0; size];
        for Penalty { parameter, first, root, .. } in &self.list {
            for (sum, entry) in
                ridge[*first..].iter_mut().zip(as_diagonal(root.as_ref()).unwrap_or_default())
            {
                *sum += lambdas[*parameter] * entry * entry;
            }
        }
        ridge
    }

    /// `B'`, where `B` stacks the roots of the penalties.
    pub(super) fn stacked_roots(&self) -> Vec<Patch<'_>> {
        let patches = self.list.iter().scan(0, |column, Penalty { first, root, .. }| {
            Some((*first, std::mem::replace(column, *column + root.nrows()), root.transpose()))
        });
        patches.collect()
    }

    /// The smoothing parameter of each row of `B`.
    pub(super) fn owners(&self) -> Vec<usize> {
        let rows = |penalty: &Penalty| std::iter::repeat_n(penalty.parameter, penalty.root.nrows());
        self.list.iter().flat_map(rows).collect()
    }

    /// `S`, the sum of the penalty matrices.
    pub(super) fn matrix(&self, lambdas: &[f64], size: usize) -> Square {
        if self.list.iter().any(|penalty| penalty.is_sparse) {
            let owners = self.owners();
            let weights = Square::sum_of(owners.len(), |add| {
                owners.iter().enumerate().for_each(|(a, &owner)| add((a, a, lambdas[owner])));
            });
            let roots =
                self.stacked_roots().into_iter().map(|(i, j, root)| (j, i, root.transpose()));
            return weights.congruent(&roots.collect::<Vec<_>>(), size);
        }
        let mut total = Mat::zeros(size, size);
        for Penalty { parameter, first, root, .. } in &self.list {
            let target = total.submatrix_mut(*first, *first, root.ncols(), root.ncols());
            add_sparse_product(target, root.transpose(), root.as_ref(), lambdas[*parameter]);
        }
        Square::Dense(total)
    }

    /// The penalties and the prior at `x`, with their derivatives.
    pub fn evaluate(&self, lambdas: &[f64], x: &[f64]) -> Evaluation {
        let mut gradient = vec![0.0; x.len()];
        self.add_gradient(lambdas, x, &mut gradient);
        Evaluation {
            value: self.value(lambdas, x),
            gradient,
            hessian: self.curvature(lambdas, x.len()),
        }
    }

    /// The Hessian of [`Penalties::value`].
    pub(super) fn curvature(&self, lambdas: &[f64], size: usize) -> Square {
        self.prior.plus_precision(self.matrix(lambdas, size))
    }

    /// The given starting values, and defaults for the others.
    pub fn starting_lambdas(&self, hessian: &Square, unit: f64) -> Result<Vec<f64>> {
        let spans = self.spans(hessian, unit)?;
        Ok(self
            .starts
            .iter()
            .zip(spans)
            .map(|(given, span)| given.unwrap_or(span.start.exp()))
            .collect())
    }

    /// `x' S x / 2`, and the prior.
    pub(crate) fn value(&self, lambdas: &[f64], x: &[f64]) -> f64 {
        let one = |penalty: &Penalty| {
            let image = apply(penalty.root.as_ref(), &x[penalty.range()]);
            lambdas[penalty.parameter] * dot(&image, &image)
        };
        self.list.iter().map(one).sum::<f64>() / 2.0 + self.prior.value(x)
    }

    /// Adds the gradient of [`Penalties::value`].
    pub(crate) fn add_gradient(&self, lambdas: &[f64], x: &[f64], gradient: &mut [f64]) {
        self.prior.add_gradient(x, gradient);
        for penalty in &self.list {
            let image = apply(penalty.root.as_ref(), &x[penalty.range()]);
            let slope = apply(penalty.root.transpose(), &image);
            add_scaled(&mut gradient[penalty.range()], lambdas[penalty.parameter], &slope);
        }
    }

    /// The start and bounds of each log smoothing parameter.
    pub(super) fn spans(&self, hessian: &Square, unit: f64) -> Result<Vec<Span>> {
        let mut spans: Vec<Option<Span>> = vec![None; self.free.len()];
        for penalty in &self.list {
            let span = penalty.span(hessian, unit)?;
            if !(span.lower.is_finite() && span.upper.is_finite()) {
                return Err(Error::Decomposition("a penalty is out of range"));
            }
            let shared = spans[penalty.parameter].get_or_insert(span);
            (shared.lower, shared.upper) =
                (shared.lower.min(span.lower), shared.upper.max(span.upper));
        }
        for &(j, median) in &self.spreads {
            let start = -2.0 * median.ln();
            spans[j] =
                Some(Span { lower: start - SPREAD_RANGE, start, upper: start + SPREAD_RANGE });
        }
        let unused = Span { lower: 0.0, start: 0.0, upper: 0.0 };
        Ok(spans.into_iter().map(|span| span.unwrap_or(unused)).collect())
    }
}
