//! The covariance and degrees of freedom at the optimum.

use super::criteria::information;
use super::NO_INFORMATION;
use crate::linalg::{apply, norm, product, Cholesky, Spectrum};
use crate::{Error, Monitor, Result};
use faer::Mat;

#[derive(Debug, Clone)]
pub struct Posterior {
    /// `root * root'` inverts the penalised Hessian in the directions that the
    /// data identify, and holds the others fixed.
    pub root: Mat<f64>,
    /// The other directions, each as long as the least standard error that
    /// would make it count as not identified.
    pub weak: Mat<f64>,
    /// Whether no direction has clearly negative curvature.
    pub is_minimum: bool,
    /// The unpenalised Hessian, made positive definite.
    pub information: Mat<f64>,
    /// The diagonal of `F = (I + S)^-1 I`.
    pub edf: Vec<f64>,
    /// The diagonal of `2F - FF`, for tests of smooth terms.
    pub reference_df: Vec<f64>,
    unit: f64,
}

impl Posterior {
    pub(super) fn new(
        hessian: &Mat<f64>,
        penalty: &Mat<f64>,
        unit: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        let information = information(hessian, unit)?;
        monitor.check()?;
        let repaired = &information + penalty;
        let floor = NO_INFORMATION * unit;
        let exact = Cholesky::new((hessian + penalty).as_ref(), floor);
        let is_minimum = exact.is_some();
        let failure = Error::Decomposition("penalised information");
        let shifted =
            exact.or_else(|| Cholesky::new(repaired.as_ref(), floor)).ok_or(failure.clone())?;

        // The inverse has accurate large eigenvalues, however big the penalty.
        let variances = Spectrum::new(shifted.inverse().as_ref())?;
        monitor.check()?;
        let identified = variances.values.partition_point(|&variance| variance < 0.5 / floor);
        let roots = variances.root(|v| {
            if v < 0.5 / floor {
                v.max(0.0) / (1.0 - floor * v)
            } else {
                1.0 / floor
            }
        });

        let inverse = Cholesky::new(repaired.as_ref(), 0.0).ok_or(failure)?.inverse();
        let shrunk = product(inverse.as_ref(), penalty.as_ref());
        let size = hessian.nrows();
        Ok(Self {
            root: roots.subcols(0, identified).to_owned(),
            weak: roots.subcols(identified, size - identified).to_owned(),
            is_minimum,
            information,
            edf: (0..size).map(|i| 1.0 - shrunk[(i, i)]).collect(),
            reference_df: (0..size).map(|i| 1.0 - shrunk.row(i) * shrunk.col(i)).collect(),
            unit,
        })
    }

    /// The length of a gradient, in standard errors.
    pub(super) fn scaled_length(&self, gradient: &[f64]) -> f64 {
        let along = |directions: &Mat<f64>| norm(&apply(directions.transpose(), gradient));
        along(&self.root).hypot(along(&self.weak)) / self.unit.sqrt()
    }
}
