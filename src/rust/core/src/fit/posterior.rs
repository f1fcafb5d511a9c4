//! The covariance and degrees of freedom at the optimum.

use super::cholesky::Cholesky;
use super::information::information;
use super::NO_INFORMATION;
use crate::linalg::{apply, norm, Spectrum};
use crate::{Error, Monitor, Result, Square};
use faer::Mat;

#[derive(Debug, Clone)]
pub struct Posterior {
    /// `root * root'` inverts the penalised Hessian in the directions that the
    /// data identify, and holds the others fixed.
    pub root: Mat<f64>,
    /// The directions that the data do not identify, each as long as the least standard error that
    /// would make it count as not identified.
    pub weak: Mat<f64>,
    /// Whether no direction has clearly negative curvature.
    pub is_minimum: bool,
    /// The unpenalised Hessian, made positive definite.
    pub information: Square,
    /// The effective degrees of freedom of each coordinate: the diagonal of `F = (I + S)^-1 I`.
    pub edf: Vec<f64>,
    /// The diagonal of `2F - FF`, for tests of smooth terms.
    pub reference_df: Vec<f64>,
    unit: f64,
}

impl Posterior {
    pub(super) fn new(
        hessian: &Square,
        penalty: &Square,
        ridge: &[f64],
        unit: f64,
        monitor: &Monitor,
    ) -> Result<Self> {
        let information = information(hessian, ridge, unit)?;
        monitor.check()?;
        let (exact, repaired) = (hessian.plus(1.0, penalty), information.plus(1.0, penalty));
        let (floor, failure) =
            (NO_INFORMATION * unit, Error::Decomposition("penalised information"));
        let shifted = Cholesky::new(&exact, floor);
        let is_minimum = shifted.is_some();
        let shifted = shifted.or_else(|| Cholesky::new(&repaired, floor)).ok_or(failure.clone())?;
        // An arrow that is identified throughout needs no eigenvalues, and keeps a sparse root.
        let is_plain = shifted.has_blocks() && Cholesky::new(&exact, -floor).is_some();
        let (root, weak) = match is_plain.then(|| Cholesky::new(&exact, 0.0)).flatten() {
            Some(factor) => (factor.inverse_root(), Mat::zeros(hessian.size(), 0)),
            None => split_directions(&shifted, floor)?,
        };
        monitor.check()?;
        let inverse = Cholesky::new(&repaired, 0.0).ok_or(failure)?.inverse();
        let shrunk = penalty.after(inverse.as_ref());
        let size = hessian.size();
        Ok(Self {
            root,
            weak,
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

/// The `root` and the `weak` directions, from the penalised Hessian with the `floor` added.
fn split_directions(shifted: &Cholesky, floor: f64) -> Result<(Mat<f64>, Mat<f64>)> {
    // The inverse has accurate large eigenvalues, however big the penalty.
    let variances = Spectrum::new(shifted.inverse().as_ref())?;
    let identified = variances.values.partition_point(|&variance| variance < 0.5 / floor);
    let roots =
        variances
            .root(|v| if v < 0.5 / floor { v.max(0.0) / (1.0 - floor * v) } else { 1.0 / floor });
    let (root, weak) = roots.split_at_col(identified);
    Ok((root.to_owned(), weak.to_owned()))
}
