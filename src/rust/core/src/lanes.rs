//! Eight numbers that go through the same arithmetic, one for each interval.
//!
//! The compiler turns these loops into vector instructions. Products and sums
//! are never fused, so every instruction set rounds alike.

use std::ops::{Add, AddAssign, Div, Mul, Sub, SubAssign};

pub(crate) const WIDTH: usize = 8;

/// The cap on a log intensity in predictions and simulations, which keeps the rates of a wild draw
/// finite.
pub(crate) const LARGEST_PREDICTOR: f64 = 300.0;

/// `1 / n!` for every `n` whose factorial is a finite number.
pub(crate) const INVERSE_FACTORIAL: [f64; 171] = {
    let mut table = [1.0; 171];
    let mut n = 1;
    while n < table.len() {
        table[n] = table[n - 1] / n as f64;
        n += 1;
    }
    table
};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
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

    /// One in the lanes of which something is true, and zero in the others.
    #[inline(always)]
    pub fn indicator(holds: impl Fn(usize) -> bool) -> Self {
        Self::from_fn(|lane| f64::from(holds(lane)))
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

    #[inline(always)]
    pub fn exp(mut self) -> Self {
        for lane in &mut self.0 {
            *lane = exp(*lane);
        }
        self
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

/// One number, or a lane of them.
pub(crate) trait Number:
    Copy
    + PartialEq
    + AddAssign
    + SubAssign
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Mul<f64, Output = Self>
    + Div<Output = Self>
{
    const ZERO: Self;
    const ONE: Self;
}

impl Number for f64 {
    const ZERO: Self = 0.0;
    const ONE: Self = 1.0;
}

impl Number for Lanes {
    const ZERO: Self = Self::ZERO;
    const ONE: Self = Self::ONE;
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
#[inline(always)]
pub(crate) fn long_dot(a: &[f64], b: &[f64]) -> f64 {
    let (a, b) = (a.chunks_exact(WIDTH), b.chunks_exact(WIDTH));
    let mut sum = Lanes::ZERO;
    sum.0[0] = a.remainder().iter().zip(b.remainder()).map(|(a, b)| a * b).sum();
    for (a, b) in a.zip(b) {
        sum += Lanes::from_fn(|i| a[i] * b[i]);
    }
    sum.0.iter().sum()
}

/// `target += factor * source`.
#[inline(always)]
pub(crate) fn add_scaled<T: Number>(target: &mut [T], factor: T, source: &[T]) {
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

/// `exp(x)`, to within a unit or two in the last place. The standard library's is
/// not vectorised, and takes several times as long.
#[inline(always)]
pub(crate) fn exp(x: f64) -> f64 {
    // Adding this leaves a whole number in the low bits.
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
    // Log 2, in a part whose multiples are exact and the rest.
    const LOG_TWO: [f64; 2] = [0.693_145_751_953_125, 1.428_606_820_309_417_3e-6];
    let shifted = x * std::f64::consts::LOG2_E + ROUNDER;
    let power = shifted - ROUNDER;
    let rest = x - power * LOG_TWO[0] - power * LOG_TWO[1];
    let series = INVERSE_FACTORIAL[..14].iter().rev().fold(0.0, |sum, c| sum * rest + c);
    let value = series * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    let value = if x < -708.0 { 0.0 } else { value };
    if x > 709.0 {
        f64::INFINITY
    } else {
        value
    }
}

/// `target = exp(source)`.
pub(crate) fn exponentiate(target: &mut [f64], source: &[f64]) {
    vectorised(
        #[inline(always)]
        || {
            for (target, &x) in target.iter_mut().zip(source) {
                *target = exp(x);
            }
        },
    );
}

/// Sets `target` to the sum of `factor * source` over the terms, or with `adds`
/// adds that to it. Runs of four keep short vectors fast, and each is stored once.
#[inline(always)]
pub(crate) fn combine<const N: usize>(target: &mut [f64], adds: bool, terms: [(f64, &[f64]); N]) {
    let length = target.len();
    let mut terms = terms;
    for term in &mut terms {
        term.1 = &term.1[..length];
    }
    let (mut runs, mut first) = (target.chunks_exact_mut(4), 0);
    for run in &mut runs {
        let mut sums = if adds { [run[0], run[1], run[2], run[3]] } else { [0.0; 4] };
        for &(factor, source) in &terms {
            let source = &source[first..first + 4];
            for i in 0..4 {
                sums[i] += factor * source[i];
            }
        }
        run.copy_from_slice(&sums);
        first += 4;
    }
    for (entry, i) in runs.into_remainder().iter_mut().zip(first..) {
        let mut sum = if adds { *entry } else { 0.0 };
        for &(factor, source) in &terms {
            sum += factor * source[i];
        }
        *entry = sum;
    }
}

/// Sets or adds to `target` a linear combination, as [`combine`] does, of any number of terms.
#[inline(always)]
pub(crate) fn combine_all(target: &mut [f64], adds: bool, terms: &[(f64, &[f64])]) {
    if terms.is_empty() && !adds {
        target.fill(0.0);
    }
    for (number, some) in terms.chunks(4).enumerate() {
        let adds = adds || number > 0;
        match *some {
            [a] => combine(target, adds, [a]),
            [a, b] => combine(target, adds, [a, b]),
            [a, b, c] => combine(target, adds, [a, b, c]),
            _ => combine(target, adds, [some[0], some[1], some[2], some[3]]),
        }
    }
}

/// Clears the upper halves of the vector registers, which faer's matrix kernels leave in use. On
/// Intel processors that slows all narrower arithmetic on the thread, R's own included, by half.
/// The compiler clears them after any wide code of its own.
pub(crate) fn clear_wide_registers() {
    let mut lanes = std::hint::black_box(Lanes::ONE);
    vectorised(
        #[inline(always)]
        || lanes += lanes,
    );
    std::hint::black_box(lanes);
}
