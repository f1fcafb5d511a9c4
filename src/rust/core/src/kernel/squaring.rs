//! Derivatives for large rates, at a cost logarithmic in their size.
//!
//! `P_0 = exp(A / 2^s)` and `P_(j+1) = P_j^2`. Write the value as the inner
//! product `<W_s, P_s>` with `W_s = a b'`, and pull the weights back:
//! `W_j = W_(j+1) P_j' + P_j' W_(j+1)`. Then
//!
//! ```text
//! hessian_kl = <W_0, d2 P_0> + sum_j <W_(j+1), dP_j^k dP_j^l + dP_j^l dP_j^k>
//! ```
//!
//! so no second derivative of a matrix is ever formed.

use super::exponential::{Exponential, BASE_RATE};
use super::generator::halvings;
use super::series::Series;
use super::{Derivatives, Form, Tangents};
use crate::lanes::{add_product, add_scaled, dot, vectorised, Lanes};
use crate::linalg::packed_pairs;

type Square = Vec<Lanes>;

/// Fills every field of `out`, for the generator loaded in `series`.
pub(super) fn differentiate(
    series: &mut Series,
    exponential: &mut Exponential,
    form: &Form,
    out: &mut Derivatives,
) {
    let squarings = halvings(series.generator.shift.largest(), BASE_RATE);
    let mut base = form.clone();
    for rate in &mut base.rates {
        *rate = *rate * 0.5f64.powi(squarings as i32);
    }
    vectorised(
        #[inline(always)]
        || {
            exponential.compute(&base.rates, None);
            let mut powers = vec![exponential.matrix.clone()];
            for _ in 0..squarings {
                exponential.square(None);
                powers.push(exponential.matrix.clone());
            }
            let weights = pull_back(form, &powers);
            let mut slopes = differentiate_base(series, base, &weights[0], out);
            for (power, weight) in powers.iter().zip(&weights[1..]) {
                add_cross_terms(&slopes, weight, form.left.len(), &mut out.hessian);
                square_slopes(&mut slopes, power, form.left.len());
            }
            contract(form, &powers[squarings], &slopes, out);
        },
    );
}

#[inline(always)]
fn transposed(matrix: &[Lanes], size: usize) -> Square {
    (0..size * size).map(|i| matrix[i % size * size + i / size]).collect()
}

/// `a b + b a`.
#[inline(always)]
fn anticommutator(a: &[Lanes], b: &[Lanes], size: usize) -> Square {
    let mut sum = Lanes::zeros(size * size);
    add_product(&mut sum, a, b, size);
    add_product(&mut sum, b, a, size);
    sum
}

/// `W_0` to `W_s`.
#[inline(always)]
fn pull_back(form: &Form, powers: &[Square]) -> Vec<Square> {
    let size = form.left.len();
    let outer = (0..size * size).map(|i| form.left[i / size] * form.right[i % size]);
    let mut weights = vec![outer.collect::<Square>(); powers.len()];
    for j in (0..powers.len() - 1).rev() {
        weights[j] = anticommutator(&weights[j + 1], &transposed(&powers[j], size), size);
    }
    weights
}

/// Sets the Hessian to `<W_0, d2 P_0>` and returns `dP_0`, row by row.
fn differentiate_base(
    series: &mut Series,
    mut base: Form,
    weight: &[Lanes],
    out: &mut Derivatives,
) -> Vec<Square> {
    let (size, moves) = (base.left.len(), base.rates.len());
    let mut slopes = vec![Lanes::zeros(size * size); moves];
    let mut row = out.clone();
    out.hessian.fill(Lanes::ZERO);
    series.load(&base.rates);
    for state in 0..size {
        base.left.fill(Lanes::ZERO);
        base.left[state] = Lanes::ONE;
        base.right.copy_from_slice(&weight[state * size..][..size]);
        series.differentiate(&base, Tangents::Forward, 0.0, &mut row);
        add_scaled(&mut out.hessian, Lanes::ONE, &row.hessian);
        for (i, &tangent) in row.forward_tangent.iter().enumerate() {
            slopes[i % moves][state * size + i / moves] = tangent;
        }
    }
    slopes
}

#[inline(always)]
fn add_cross_terms(slopes: &[Square], weight: &[Lanes], size: usize, hessian: &mut [Lanes]) {
    // <W, F G + G F> = <F' W + W F', G>
    let mut pulled = Vec::with_capacity(slopes.len());
    for slope in slopes {
        pulled.push(anticommutator(weight, &transposed(slope, size), size));
    }
    for (entry, (k, l)) in hessian.iter_mut().zip(packed_pairs(slopes.len())) {
        *entry += dot(&pulled[k], &slopes[l]);
    }
}

/// Turns `dP` into `d(P^2)`. Its rows sum to zero, and are made to: otherwise
/// rounding in those sums doubles at every squaring.
#[inline(always)]
fn square_slopes(slopes: &mut [Square], power: &[Lanes], size: usize) {
    for slope in slopes {
        for (row, probabilities) in slope.chunks_exact_mut(size).zip(power.chunks_exact(size)) {
            let excess = row.iter().fold(Lanes::ZERO, |sum, &entry| sum - entry);
            add_scaled(row, excess, probabilities);
        }
        *slope = anticommutator(slope, power, size);
    }
}

/// Multiplies the final matrices by `a` and `b`.
#[inline(always)]
fn contract(form: &Form, matrix: &[Lanes], slopes: &[Square], out: &mut Derivatives) {
    let (size, moves) = (form.left.len(), slopes.len());
    for (k, slope) in slopes.iter().enumerate() {
        out.forward.fill(Lanes::ZERO);
        add_product(&mut out.forward, &form.left, slope, size);
        out.gradient[k] = dot(&out.forward, &form.right);
        for (state, row) in slope.chunks_exact(size).enumerate() {
            out.forward_tangent[state * moves + k] = out.forward[state];
            out.backward_tangent[state * moves + k] = dot(row, &form.right);
        }
    }
    out.forward.fill(Lanes::ZERO);
    add_product(&mut out.forward, &form.left, matrix, size);
    out.value = dot(&out.forward, &form.right);
}
