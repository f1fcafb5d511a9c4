//! Derivatives for large rates by scaling and squaring, at a cost logarithmic in their size.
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
use super::{BilinearForm, Derivatives, Tangents};
use crate::lanes::{add_product, add_scaled, dot, vectorised, Lanes};
use crate::linalg::packed;
use crate::states::Diagram;

/// The buffers for scaling and squaring. Each holds matrices of C by C, one after another.
pub(super) struct Squaring {
    /// `P_0` to `P_s`, and `W_0` to `W_s`.
    powers: Vec<Lanes>,
    weights: Vec<Lanes>,
    /// `dP_j`, for each transition.
    slopes: Vec<Lanes>,
    transposed: Vec<Lanes>,
    spare: Vec<Lanes>,
    /// The form whose derivatives give one row of `P_0`, and those derivatives.
    base: BilinearForm,
    row: Derivatives,
}

impl Squaring {
    pub fn new(diagram: &Diagram) -> Self {
        let area = diagram.states * diagram.states;
        Self {
            powers: Vec::new(),
            weights: Vec::new(),
            slopes: Lanes::zeros(diagram.moves.len() * area),
            transposed: Lanes::zeros(area),
            spare: Lanes::zeros(area),
            base: BilinearForm::new(diagram),
            row: Derivatives::new(diagram),
        }
    }

    /// Fills every field of `out`, for the generator loaded in `series`. The Hessian is right only
    /// if it `is_wanted`.
    pub fn differentiate(
        &mut self,
        (series, exponential): (&mut Series, &mut Exponential),
        form: &BilinearForm,
        is_wanted: bool,
        out: &mut Derivatives,
    ) {
        let squarings = halvings(series.generator.shift.largest(), BASE_RATE);
        vectorised(
            #[inline(always)]
            || {
                self.store_powers(exponential, form, squarings);
                self.pull_back(form, if is_wanted { squarings } else { 0 });
                self.differentiate_base(series, out);
                for level in 0..squarings {
                    if is_wanted {
                        self.add_cross_terms(level + 1, &mut out.hessian);
                    }
                    self.square_slopes(level);
                }
                contract(form, &exponential.matrix, &self.slopes, out);
            },
        );
    }

    /// Adds to `sums` what [`Series::add_occupancy`] would, for the generator loaded in `series`.
    pub fn add_occupancy(
        &mut self,
        (series, exponential): (&mut Series, &mut Exponential),
        form: &BilinearForm,
        sums: &mut [Lanes],
    ) {
        let squarings = halvings(series.generator.shift.largest(), BASE_RATE);
        self.store_powers(exponential, form, squarings);
        self.pull_back(form, squarings);
        series.load(&self.base.rates);
        for (state, weights) in self.weights.chunks_exact(sums.len()).take(sums.len()).enumerate() {
            self.base.left.fill(Lanes::ZERO);
            self.base.left[state] = Lanes::splat(0.5f64.powi(squarings as i32));
            self.base.right.copy_from_slice(weights);
            series.add_occupancy(&self.base, &mut self.row, sums);
        }
    }

    /// Stores `P_0` to `P_s`, and the rates of `P_0`.
    #[inline(always)]
    fn store_powers(
        &mut self,
        exponential: &mut Exponential,
        form: &BilinearForm,
        squarings: usize,
    ) {
        for (base, &rate) in self.base.rates.iter_mut().zip(&form.rates) {
            *base = rate * 0.5f64.powi(squarings as i32);
        }
        exponential.compute(&self.base.rates, None);
        self.powers.clone_from(&exponential.matrix);
        for _ in 0..squarings {
            exponential.square(None);
            self.powers.extend_from_slice(&exponential.matrix);
        }
    }

    /// Stores the weights `W_0` to `W_s`, where `s` is the `last`.
    #[inline(always)]
    fn pull_back(&mut self, form: &BilinearForm, last: usize) {
        let (size, area) = (form.left.len(), self.spare.len());
        self.weights.resize((last + 1) * area, Lanes::ZERO);
        for (i, weight) in self.weights[last * area..].iter_mut().enumerate() {
            *weight = form.left[i / size] * form.right[i % size];
        }
        for j in (0..last).rev() {
            let (earlier, later) = self.weights[j * area..][..2 * area].split_at_mut(area);
            transpose(&mut self.transposed, &self.powers[j * area..], size);
            anticommute(earlier, later, &self.transposed, size);
        }
    }

    /// Sets the Hessian to `<W_0, d2 P_0>` and the slopes to `dP_0`, row by row.
    fn differentiate_base(&mut self, series: &mut Series, out: &mut Derivatives) {
        let Self { base, row, slopes, weights, .. } = self;
        let (size, moves) = (base.left.len(), base.rates.len());
        out.hessian.fill(Lanes::ZERO);
        series.load(&base.rates);
        for state in 0..size {
            base.left.fill(Lanes::ZERO);
            base.left[state] = Lanes::ONE;
            base.right.copy_from_slice(&weights[state * size..][..size]);
            series.differentiate(base, Tangents::Forward, 0.0, row);
            add_scaled(&mut out.hessian, Lanes::ONE, &row.hessian);
            for (i, &tangent) in row.forward_tangent.iter().enumerate() {
                slopes[(i % moves * size + state) * size + i / moves] = tangent;
            }
        }
    }

    /// Adds the terms of one `level` of squaring to the Hessian, using
    /// `<W, F G + G F> = <F' W + W F', G>`.
    #[inline(always)]
    fn add_cross_terms(&mut self, level: usize, hessian: &mut [Lanes]) {
        let (size, area) = (self.base.left.len(), self.spare.len());
        for (k, slope) in self.slopes.chunks_exact(area).enumerate() {
            transpose(&mut self.transposed, slope, size);
            let weight = &self.weights[level * area..][..area];
            anticommute(&mut self.spare, weight, &self.transposed, size);
            for (l, other) in self.slopes.chunks_exact(area).take(k + 1).enumerate() {
                hessian[packed(k, l)] += dot(&self.spare, other);
            }
        }
    }

    /// Turns `dP` into `d(P^2)`. Its rows sum to zero, and are made to: otherwise
    /// rounding in those sums doubles at every squaring.
    #[inline(always)]
    fn square_slopes(&mut self, level: usize) {
        let (size, area) = (self.base.left.len(), self.spare.len());
        let power = &self.powers[level * area..][..area];
        for slope in self.slopes.chunks_exact_mut(area) {
            for (row, probabilities) in slope.chunks_exact_mut(size).zip(power.chunks_exact(size)) {
                let excess = row.iter().fold(Lanes::ZERO, |sum, &entry| sum - entry);
                add_scaled(row, excess, probabilities);
            }
            anticommute(&mut self.spare, slope, power, size);
            slope.copy_from_slice(&self.spare);
        }
    }
}

#[inline(always)]
fn transpose(target: &mut [Lanes], matrix: &[Lanes], size: usize) {
    for i in 0..size {
        for j in 0..size {
            target[i * size + j] = matrix[j * size + i];
        }
    }
}

/// `target = a b + b a`.
#[inline(always)]
fn anticommute(target: &mut [Lanes], a: &[Lanes], b: &[Lanes], size: usize) {
    target.fill(Lanes::ZERO);
    add_product(target, a, b, size);
    add_product(target, b, a, size);
}

/// Multiplies the final matrices by `a` and `b`.
#[inline(always)]
fn contract(form: &BilinearForm, matrix: &[Lanes], slopes: &[Lanes], out: &mut Derivatives) {
    let (size, moves) = (form.left.len(), form.rates.len());
    for (k, slope) in slopes.chunks_exact(size * size).enumerate() {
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
