//! A normal prior: one more penalty, with a mean and no parameter to choose.

use crate::linalg::{add_scaled, apply, dot, moved, product};
use faer::Mat;

/// `|root * coordinates - target|^2 / 2`. It may have no rows.
#[derive(Debug, Clone)]
pub struct Prior {
    root: Mat<f64>,
    target: Vec<f64>,
    precision: Mat<f64>,
}

impl Default for Prior {
    fn default() -> Self {
        Self::new(Mat::new(), Vec::new())
    }
}

impl Prior {
    pub fn new(root: Mat<f64>, target: Vec<f64>) -> Self {
        let precision =
            if target.is_empty() { Mat::new() } else { product(root.transpose(), root.as_ref()) };
        Self { root, target, precision }
    }

    fn residuals(&self, x: &[f64]) -> Option<Vec<f64>> {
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

    pub(super) fn plus_precision(&self, mut matrix: Mat<f64>) -> Mat<f64> {
        if !self.target.is_empty() {
            matrix += &self.precision;
        }
        matrix
    }
}
