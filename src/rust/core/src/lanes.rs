//! Eight numbers that go through the same arithmetic, one for each interval.
//!
//! The compiler turns these loops into vector instructions. Products and sums
//! are never fused, so every instruction set rounds alike.

use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};

pub(crate) const WIDTH: usize = 8;

#[derive(Debug, Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Lanes(pub [f64; WIDTH]);

impl Lanes {
    pub const ZERO: Self = Self([0.0; WIDTH]);
    pub const ONE: Self = Self([1.0; WIDTH]);

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; WIDTH])
    }

    #[inline(always)]
    pub fn from_fn(mut lane: impl FnMut(usize) -> f64) -> Self {
        let mut lanes = Self::ZERO;
        for i in 0..WIDTH {
            lanes.0[i] = lane(i);
        }
        lanes
    }

    #[inline(always)]
    pub fn map(self, f: impl Fn(f64) -> f64) -> Self {
        Self::from_fn(|i| f(self.0[i]))
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self::from_fn(|i| if self.0[i] > other.0[i] { self.0[i] } else { other.0[i] })
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        Self::from_fn(|i| if self.0[i] < other.0[i] { self.0[i] } else { other.0[i] })
    }

    #[inline(always)]
    pub fn largest(self) -> f64 {
        self.0.into_iter().fold(f64::NEG_INFINITY, |a, b| if b > a { b } else { a })
    }

    pub fn zeros(count: usize) -> Vec<Self> {
        vec![Self::ZERO; count]
    }
}

macro_rules! lanewise {
    ($trait:ident, $method:ident, $op:tt) => {
        impl $trait for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(|i| self.0[i] $op other.0[i])
            }
        }
    };
}
lanewise!(Add, add, +);
lanewise!(Sub, sub, -);
lanewise!(Mul, mul, *);
lanewise!(Div, div, /);

impl Mul<f64> for Lanes {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        self * Self::splat(factor)
    }
}

impl AddAssign for Lanes {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Lanes {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

#[inline(always)]
pub(crate) fn dot(a: &[Lanes], b: &[Lanes]) -> Lanes {
    let mut sum = Lanes::ZERO;
    for i in 0..a.len().min(b.len()) {
        sum += a[i] * b[i];
    }
    sum
}

/// The inner product of two long vectors of numbers.
pub(crate) fn long_dot(a: &[f64], b: &[f64]) -> f64 {
    let (a, b) = (a.chunks_exact(WIDTH), b.chunks_exact(WIDTH));
    let mut sum = Lanes::ZERO;
    sum.0[0] = crate::linalg::dot(a.remainder(), b.remainder());
    for (a, b) in a.zip(b) {
        sum += Lanes::from_fn(|i| a[i] * b[i]);
    }
    sum.0.iter().sum()
}

/// `target += factor * source`.
#[inline(always)]
pub(crate) fn add_scaled(target: &mut [Lanes], factor: Lanes, source: &[Lanes]) {
    for i in 0..target.len().min(source.len()) {
        target[i] += factor * source[i];
    }
}

/// `target += a b`, for row-major `a` with `size` columns and square `b`.
#[inline(always)]
pub(crate) fn add_product(target: &mut [Lanes], a: &[Lanes], b: &[Lanes], size: usize) {
    let mut row = 0;
    while row < target.len() {
        for (column, target) in target[row..][..size].iter_mut().enumerate() {
            let mut sum = *target;
            for (inner, &factor) in a[row..][..size].iter().enumerate() {
                sum += factor * b[inner * size + column];
            }
            *target = sum;
        }
        row += size;
    }
}

/// Runs `work` with the widest vector instructions that this processor has.
/// Only code inlined into `work` gains, hence `inline(always)` on hot paths.
#[inline(always)]
pub(crate) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}
