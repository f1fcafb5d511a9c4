//! A normal prior: one more penalty, with a mean and no parameter to choose.

use crate::linalg::{add_scaled, apply, dot, moved, norm, product};
use crate::Square;
use faer::{Mat, MatRef};

/// Beyond this loading, a frailty spans e^20 within four standard deviations. If the prior gave
/// way, the search would meet intensities that are too large to follow.
const WILD_FRAILTY: f64 = 2.5;

/// A normal prior, whose negative log density is `|root * coordinates - target|^2 / 2`. The root
/// may have no rows.
#[derive(Debug, Clone)]
pub struct Prior {
    root: Mat<f64>,
    target: Vec<f64>,
    precision: Square,
    /// The number of leading rows that are weak: they are widened where the data conflict with
    /// them.
    pub weak_rows: usize,
    /// For each loading of a frailty, the matrix and shift that take the coordinates to a vector
    /// whose length is its size.
    pub frailties: Vec<(Mat<f64>, Vec<f64>)>,
    pub is_widened: bool,
    /// Whether a search ended while the data were still in conflict with the weak rows.
    pub still_pulls: bool,
}

impl Default for Prior {
    fn default() -> Self {
        Self::new(Mat::new(), Vec::new())
    }
}

impl Prior {
    pub fn new(root: Mat<f64>, target: Vec<f64>) -> Self {
        let precision = if target.is_empty() {
            Square::default()
        } else {
            Square::compact(product(root.transpose(), root.as_ref()))
        };
        let (frailties, is_widened, still_pulls) = (Vec::new(), false, false);
        Self { root, target, precision, weak_rows: 0, frailties, is_widened, still_pulls }
    }

    pub fn root(&self) -> MatRef<'_, f64> {
        self.root.as_ref()
    }

    pub fn target(&self) -> &[f64] {
        &self.target
    }

    /// The prior with its weak rows multiplied on the left by `change`.
    pub(super) fn with_weak_rows_times(&self, change: &Mat<f64>) -> Self {
        let (mut root, mut target, rows) = (self.root.clone(), self.target.clone(), self.weak_rows);
        root.subrows_mut(0, rows).copy_from(product(change.as_ref(), self.root.subrows(0, rows)));
        target[..rows].copy_from_slice(&apply(change.as_ref(), &self.target[..rows]));
        let frailties = self.frailties.clone();
        Self { weak_rows: rows, frailties, is_widened: true, ..Self::new(root, target) }
    }

    /// Whether any frailty's loading is beyond [`WILD_FRAILTY`] at `x`.
    pub(super) fn has_wild_frailty(&self, x: &[f64]) -> bool {
        let size =
            |(map, shift): &(Mat<f64>, Vec<f64>)| norm(&moved(shift, 1.0, &apply(map.as_ref(), x)));
        self.frailties.iter().any(|loading| size(loading) > WILD_FRAILTY)
    }

    pub(super) fn residuals(&self, x: &[f64]) -> Option<Vec<f64>> {
        (!self.target.is_empty()).then(|| moved(&apply(self.root.as_ref(), x), -1.0, &self.target))
    }

    pub(super) fn value(&self, x: &[f64]) -> f64 {
        self.residuals(x).map_or(0.0, |residuals| dot(&residuals, &residuals) / 2.0)
    }

    pub(super) fn add_gradient(&self, x: &[f64], gradient: &mut [f64]) {
        if let Some(residuals) = self.residuals(x) {
            add_scaled(gradient, 1.0, &apply(self.root.transpose(), &residuals));
        }
    }

    pub(super) fn plus_precision(&self, matrix: Square) -> Square {
        if self.target.is_empty() {
            matrix
        } else {
            matrix.plus(1.0, &self.precision)
        }
    }
}
