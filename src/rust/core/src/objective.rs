//! All that the optimiser and the smoothing steps know of a model.

use crate::{Result, Square};

/// A value with its first two derivatives.
#[derive(Debug, Clone)]
pub struct Evaluation {
    pub value: f64,
    pub gradient: Vec<f64>,
    pub hessian: Square,
}

/// A negative log-likelihood in whitened coordinates, where a unit step
/// moves the linear predictors by about one.
pub trait Objective {
    /// Fails with [`crate::Error::Infeasible`] where the value is not finite.
    fn evaluate(&self, coordinates: &[f64]) -> Result<Evaluation>;

    /// The value and gradient alone, which may cost much less.
    fn slope(&self, coordinates: &[f64]) -> Result<(f64, Vec<f64>)> {
        self.evaluate(coordinates).map(|evaluation| (evaluation.value, evaluation.gradient))
    }

    /// The value alone.
    fn value(&self, coordinates: &[f64]) -> Result<f64> {
        self.slope(coordinates).map(|pair| pair.0)
    }
}
