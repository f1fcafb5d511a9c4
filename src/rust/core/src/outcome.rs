//! Measurements whose distribution depends on the true state.

use crate::censored::Tails;
use crate::distribution::Distribution;
use crate::jet::{Jet, PARAMETERS};
use std::f64::consts::{PI, SQRT_2};
use std::ops::Range;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Link {
    Identity,
    Log,
    Inverse,
    Sqrt,
    Logit,
    Probit,
    Cloglog,
}

/// A measurement that is made at visits, with its values.
#[derive(Debug, Clone)]
pub struct Outcome {
    pub distribution: Distribution,
    pub link: Link,
    /// For each state, its predictors: the mean, then the scales unless they are
    /// `fixed`. A state with none cannot be measured.
    pub predictors: Vec<Range<usize>>,
    /// The log scales, if they are not estimated.
    pub fixed: Vec<f64>,
    /// The limits of the first log scale. Outside them it has collapsed on a few values, where the
    /// likelihood has no bound.
    pub scale_limits: [f64; 2],
    /// The measurement at each visit. A missing value is NaN.
    pub values: Vec<f64>,
    pub trials: Vec<f64>,
    /// -1 where the value is an upper limit, 1 where it is a lower one, and otherwise 0.
    pub sides: Vec<f64>,
}

impl Link {
    fn mean(self, predictor: Jet) -> Jet {
        let x = predictor.value;
        match self {
            Self::Identity => predictor,
            Self::Log => predictor.exp(),
            Self::Inverse => predictor.recip(),
            Self::Sqrt => predictor * predictor,
            Self::Logit => ((predictor * -1.0).exp() + 1.0).recip(),
            Self::Probit => {
                let density = (-x * x / 2.0).exp() / (2.0 * PI).sqrt();
                predictor.through(libm::erfc(-x / SQRT_2) / 2.0, density, -x * density)
            }
            Self::Cloglog => {
                let density = (x - x.exp()).exp();
                predictor.through(-(-x.exp()).exp_m1(), density, density * (1.0 - x.exp()))
            }
        }
    }
}

impl Outcome {
    /// The log density of a visit's value, with its derivatives by one state's
    /// predictors, which have the values `predictor(k)`.
    pub(crate) fn log_density(
        &self,
        row: usize,
        state: usize,
        predictor: impl Fn(usize) -> f64,
    ) -> Jet {
        let mut parameters = [Jet::default(); PARAMETERS];
        for (number, k) in self.predictors[state].clone().enumerate() {
            parameters[number] = Jet::parameter(number, predictor(k));
        }
        for (parameter, &value) in parameters[1..].iter_mut().zip(&self.fixed) {
            *parameter = Jet::constant(value);
        }
        let first = parameters[1].value;
        if first < self.scale_limits[0] || first > self.scale_limits[1] {
            return Jet::constant(f64::NAN);
        }
        parameters[0] = self.link.mean(parameters[0]);
        if self.sides[row] == 0.0 {
            return self.distribution.log_density(self.values[row], self.trials[row], parameters);
        }
        Tails { distribution: self.distribution, parameters }
            .log_chance(self.values[row], self.sides[row])
    }
}
