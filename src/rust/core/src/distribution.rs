//! The distributions of measurements, and their log densities.

use crate::jet::Jet;
use std::f64::consts::PI;

/// A family of distributions. Each has a mean, and the scale parameters named here, which are given
/// by their logarithms.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Distribution {
    /// Its scale is the standard deviation.
    Gaussian,
    /// Its scale is the shape parameter.
    Gamma,
    Poisson,
    /// Its mean is the chance of success in one trial.
    Binomial,
    /// Its scale is `theta`, where the variance is `mean + mean^2 / theta`.
    NegativeBinomial,
    /// Its scale is the precision: the sum of the two shape parameters.
    Beta,
    /// Its scales are that of the t distribution, and the degrees of freedom beyond `least_df`.
    Student {
        least_df: f64,
    },
}

/// `count * ln(x)`, which is taken as zero if the count is zero, even at `x = 0`.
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

impl Distribution {
    /// The log density of `y`, with its derivatives. `first` and `second` are the log scales.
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
