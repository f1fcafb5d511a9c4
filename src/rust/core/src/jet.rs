//! Forward-mode automatic differentiation: numbers that carry their first two derivatives by three
//! parameters.

use crate::linalg::packed_pairs;
use std::ops::{Add, Mul, Sub};

pub(crate) const PARAMETERS: usize = 3;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Jet {
    pub value: f64,
    pub slopes: [f64; PARAMETERS],
    /// The second derivatives, as a packed symmetric matrix.
    pub curvatures: [f64; 6],
}

impl Jet {
    pub fn constant(value: f64) -> Self {
        Self { value, ..Self::default() }
    }

    pub fn parameter(number: usize, value: f64) -> Self {
        let mut jet = Self::constant(value);
        jet.slopes[number] = 1.0;
        jet
    }

    /// The chain rule: applies a function that has this `value`, `slope` and `curvature` at `self`.
    #[inline]
    pub fn through(self, value: f64, slope: f64, curvature: f64) -> Self {
        let mut result = Self { value, ..self * slope };
        for (entry, (k, l)) in result.curvatures.iter_mut().zip(packed_pairs(PARAMETERS)) {
            *entry += curvature * self.slopes[k] * self.slopes[l];
        }
        result
    }

    pub fn exp(self) -> Self {
        let value = self.value.exp();
        self.through(value, value, value)
    }

    pub fn ln(self) -> Self {
        let inverse = 1.0 / self.value;
        self.through(self.value.ln(), inverse, -inverse * inverse)
    }

    pub fn recip(self) -> Self {
        let inverse = 1.0 / self.value;
        self.through(inverse, -inverse * inverse, 2.0 * inverse.powi(3))
    }

    pub fn ln_gamma(self) -> Self {
        let (digamma, trigamma) = polygammas(self.value);
        self.through(libm::lgamma(self.value), digamma, trigamma)
    }
}

/// The digamma and trigamma functions, by recurrence up to where Stirling's series is exact to
/// rounding.
fn polygammas(mut x: f64) -> (f64, f64) {
    let (mut first, mut second) = (0.0, 0.0);
    if x.is_nan() || x <= 0.0 {
        return (f64::NAN, f64::NAN);
    }
    while x < 12.0 {
        (first, second, x) = (first - 1.0 / x, second + 1.0 / (x * x), x + 1.0);
    }
    (first, second) = (first + x.ln() - 0.5 / x, second + 1.0 / x + 0.5 / (x * x));
    let bernoulli = [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0];
    for (k, number) in (1..).zip(bernoulli) {
        let term = number / x.powi(2 * k);
        (first, second) = (first - term / f64::from(2 * k), second + term / x);
    }
    (first, second)
}

impl Add for Jet {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self {
            value: self.value + other.value,
            slopes: std::array::from_fn(|k| self.slopes[k] + other.slopes[k]),
            curvatures: std::array::from_fn(|k| self.curvatures[k] + other.curvatures[k]),
        }
    }
}

impl Add<f64> for Jet {
    type Output = Self;

    #[inline]
    fn add(self, other: f64) -> Self {
        Self { value: self.value + other, ..self }
    }
}

impl Sub for Jet {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self.add(other.mul(-1.0))
    }
}

impl Mul<f64> for Jet {
    type Output = Self;

    #[inline]
    fn mul(self, factor: f64) -> Self {
        Self {
            value: self.value * factor,
            slopes: self.slopes.map(|slope| slope * factor),
            curvatures: self.curvatures.map(|curvature| curvature * factor),
        }
    }
}

impl Mul for Jet {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        let mut result = self * other.value + other * self.value;
        result.value = self.value * other.value;
        for (entry, (k, l)) in result.curvatures.iter_mut().zip(packed_pairs(PARAMETERS)) {
            *entry += self.slopes[k] * other.slopes[l] + self.slopes[l] * other.slopes[k];
        }
        result
    }
}
