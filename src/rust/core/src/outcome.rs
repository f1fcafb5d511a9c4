//! Measurements whose distribution depends on the true state.

use crate::censored::Tails;
use crate::jet::{Jet, PARAMETERS};
use std::f64::consts::{PI, SQRT_2};
use std::ops::Range;

/// Each has a mean, and the scales named here, which are given by their logarithms.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Distribution {
    /// The standard deviation.
    Gaussian,
    /// The shape.
    Gamma,
    Poisson,
    /// Its mean is the chance of success in one trial.
    Binomial,
    /// `theta`, where the variance is `mean + mean^2 / theta`.
    NegativeBinomial,
    /// The precision: the sum of the two shapes.
    Beta,
    /// The scale, and the degrees of freedom beyond the least.
    Student {
        least_df: f64,
    },
}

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

#[derive(Debug, Clone)]
pub struct Outcome {
    pub distribution: Distribution,
    pub link: Link,
    /// For each state, its predictors: the mean, then the scales unless they are
    /// `fixed`. A state with none cannot be measured.
    pub predictors: Vec<Range<usize>>,
    pub fixed: Vec<f64>,
    /// Outside these, the first scale has collapsed on a few values, where the
    /// likelihood has no bound.
    pub scale_limits: [f64; 2],
    /// For each visit. A missing value is NaN.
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

/// `count * ln(x)`, which is zero for no count even at zero.
fn times_ln(count: f64, x: Jet) -> Jet {
    if count == 0.0 && x.value >= 0.0 {
        Jet::default()
    } else {
        x.ln() * count
    }
}

fn ln_factorial(count: f64) -> f64 {
    libm::lgamma(count + 1.0)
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

impl Distribution {
    #[inline]
    pub(crate) fn log_density(self, y: f64, trials: f64, [mean, first, second]: [Jet; 3]) -> Jet {
        match self {
            Self::Gaussian => {
                // The commonest distribution is worth its derivatives by hand.
                let precision = (-first.value).exp();
                let z = (mean.value - y) * precision;
                let value = -0.5 * z * z - first.value - 0.5 * (2.0 * PI).ln();
                let mut density = mean.through(value, -z * precision, -precision * precision);
                density.slopes[1] = z * z - 1.0;
                density.curvatures[1] = 2.0 * z * precision * mean.slopes[0];
                density.curvatures[2] = -2.0 * z * z;
                density
            }
            Self::Gamma => {
                let (shape, ratio) = (first.exp(), mean.recip() * y);
                shape * (first + ratio.ln() - ratio) - shape.ln_gamma() + -y.ln()
            }
            Self::Poisson => times_ln(y, mean) - mean + -ln_factorial(y),
            Self::Binomial => {
                let ways = ln_factorial(trials) - ln_factorial(y) - ln_factorial(trials - y);
                times_ln(y, mean) + times_ln(trials - y, mean * -1.0 + 1.0) + ways
            }
            Self::NegativeBinomial => {
                let theta = first.exp();
                let ways = (theta + y).ln_gamma() - theta.ln_gamma() + -ln_factorial(y);
                ways + theta * first + times_ln(y, mean) - (theta + y) * (theta + mean).ln()
            }
            Self::Beta => {
                let precision = first.exp();
                let (a, b) = (mean * precision, precision - mean * precision);
                let powers = (a + -1.0) * y.ln() + (b + -1.0) * (-y).ln_1p();
                powers + precision.ln_gamma() - a.ln_gamma() - b.ln_gamma()
            }
            Self::Student { least_df } => {
                let (df, z) = (second.exp() + least_df, (mean + -y) * (first * -1.0).exp());
                let power = (df + 1.0) * 0.5;
                let constant = power.ln_gamma() - (df * 0.5).ln_gamma() - (df * PI).ln() * 0.5;
                constant - first - power * (z * z * df.recip() + 1.0).ln()
            }
        }
    }
}
