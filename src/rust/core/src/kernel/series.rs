//! Uniformisation on vectors: the default kernel.
//!
//! With `B` the shifted generator and `E_k` its derivative by log rate `k`,
//!
//! ```text
//! f_i = a' B^i                       forward powers
//! y_i = b / i! + B y_(i+1)           backward, by Horner's rule
//! value      = a' y_0
//! gradient_k = sum_i f_i E_k y_(i+1)
//! cross_kl   = sum_i (d f_i / d k) E_l y_(i+1)
//! hessian    = cross + cross' + diag(gradient)
//! ```
//!
//! all times `exp(-x)`. `E_k y` has one non-zero entry, called the *flow*.

use super::generator::{last_power, Direction, Shifted};
use super::{BilinearForm, Derivatives, Tangents};
use crate::lanes::{add_scaled, dot, vectorised, Lanes, INVERSE_FACTORIAL};
use crate::linalg::packed;
use crate::states::Diagram;

/// The largest exit rate for which the series is cheaper than squaring.
pub(super) const LONGEST: f64 = 24.0;
/// The share of the value that the omitted terms may hold.
pub(super) const TOLERANCE: f64 = 1e-15;
/// The most transitions whose tangents fit in the registers together.
const TILE: usize = 5;

pub(super) struct Series {
    pub generator: Shifted,
    /// `f_i`, one row of C for each power.
    powers: Vec<Lanes>,
    /// One row of K for each power.
    flows: Vec<Lanes>,
    /// K by K, with `cross_kl` at `[l][k]`.
    cross: Vec<Lanes>,
    /// The terms of a recursion: for each power, C by up to a tile.
    terms: Vec<Lanes>,
}

impl Series {
    pub fn new(diagram: &Diagram) -> Self {
        let moves = diagram.moves.len();
        Self {
            generator: Shifted::new(diagram),
            powers: Vec::new(),
            flows: Vec::new(),
            cross: Lanes::zeros(moves * moves),
            terms: Vec::new(),
        }
    }

    /// Takes a generator and returns its largest exit rate.
    pub fn load(&mut self, rates: &[Lanes]) -> f64 {
        vectorised(
            #[inline(always)]
            || self.generator.load(rates, 1.0),
        );
        self.generator.shift.largest()
    }

    /// Differentiates `form` for the loaded generator. With a `tolerance` of
    /// zero, the tangents are accurate even where `form.right` ignores them.
    pub fn differentiate(
        &mut self,
        form: &BilinearForm,
        tangents: Tangents,
        tolerance: f64,
        out: &mut Derivatives,
    ) {
        vectorised(
            #[inline(always)]
            || {
                let last = self.sweep_forward(form, tolerance, out);
                self.sweep_backward(form, last, out);
                let moves = form.rates.len();
                for first in (0..moves).step_by(TILE) {
                    match moves - first {
                        1 => self.sweep_tile::<1>(first, last, tangents, out),
                        2 => self.sweep_tile::<2>(first, last, tangents, out),
                        3 => self.sweep_tile::<3>(first, last, tangents, out),
                        4 => self.sweep_tile::<4>(first, last, tangents, out),
                        _ => self.sweep_tile::<TILE>(first, last, tangents, out),
                    }
                }
                if tangents >= Tangents::Forward {
                    for (state, sum) in out.forward.iter_mut().enumerate() {
                        [*sum] =
                            weighted_sum(&self.powers[state..], form.left.len(), factorials(last));
                    }
                }
                self.finish(tangents, out);
            },
        );
    }

    /// Fills only the value and gradient of `out`, for the loaded generator.
    pub fn gradient(&mut self, form: &BilinearForm, out: &mut Derivatives) {
        vectorised(
            #[inline(always)]
            || {
                let last = self.sweep_forward(form, TOLERANCE, out);
                self.sweep_backward(form, last, out);
                let scale = self.generator.shift.map(|x| (-x).exp());
                out.value = out.value * scale;
                rescale(&mut out.gradient, scale);
            },
        );
    }

    /// Adds to each state's entry of `sums` the derivative of the value by its diagonal entry of
    /// the loaded generator, which is `sum_i f_i y_(i+1)` there. `scratch` is overwritten.
    pub fn add_occupancy(
        &mut self,
        form: &BilinearForm,
        scratch: &mut Derivatives,
        sums: &mut [Lanes],
    ) {
        let (states, last) = (form.left.len(), self.sweep_forward(form, 0.0, scratch));
        let scale = self.generator.shift.map(|x| (-x).exp());
        let (mut y, mut next) = self.terms[..2 * states].split_at_mut(states);
        y.fill(Lanes::ZERO);
        for i in (0..last).rev() {
            self.generator.multiply::<1>(Direction::Backward, y, next);
            add_scaled(next, Lanes::splat(INVERSE_FACTORIAL[i + 1]), &form.right);
            std::mem::swap(&mut y, &mut next);
            for ((sum, &power), &onward) in sums.iter_mut().zip(&self.powers[i * states..]).zip(&*y)
            {
                *sum += power * onward * scale;
            }
        }
    }

    /// Stores the powers, sums the value, and returns the last power needed.
    #[inline(always)]
    fn sweep_forward(
        &mut self,
        form: &BilinearForm,
        tolerance: f64,
        out: &mut Derivatives,
    ) -> usize {
        let (states, shift) = (form.left.len(), self.generator.shift);
        // A path through every state first appears in power C - 1.
        let most = last_power(shift.largest(), TOLERANCE) + states - 1;
        if self.powers.len() < (most + 1) * states {
            self.powers.resize((most + 1) * states, Lanes::ZERO);
            self.terms.resize((most + 1) * states * TILE, Lanes::ZERO);
            self.flows.resize(most * self.generator.rates.len(), Lanes::ZERO);
        }
        self.powers[..states].copy_from_slice(&form.left);
        out.value = dot(&form.left, &form.right);
        // `bound / i!` is the most that term `i` can add to the value.
        let (mut mass, mut peak) = (Lanes::ZERO, Lanes::ZERO);
        for (&left, &right) in form.left.iter().zip(&form.right) {
            (mass, peak) = (mass + left, peak.max(right));
        }
        let mut bound = mass * peak;
        for (i, &weight) in INVERSE_FACTORIAL.iter().enumerate().take(most + 1).skip(1) {
            let (previous, power) =
                self.powers[(i - 1) * states..][..2 * states].split_at_mut(states);
            self.generator.multiply::<1>(Direction::Forward, previous, power);
            out.value += dot(power, &form.right) * weight;
            bound = bound * shift;
            if (bound * weight - out.value * tolerance).largest() < 0.0 {
                return i;
            }
        }
        most
    }

    /// Stores the flows and sums the gradient.
    #[inline(always)]
    fn sweep_backward(&mut self, form: &BilinearForm, last: usize, out: &mut Derivatives) {
        let (states, moves) = (form.left.len(), &self.generator.diagram.moves);
        let (mut y, mut next) = self.terms[..2 * states].split_at_mut(states);
        y.fill(Lanes::ZERO);
        out.gradient.fill(Lanes::ZERO);
        for i in (0..last).rev() {
            self.generator.multiply::<1>(Direction::Backward, y, next);
            add_scaled(next, Lanes::splat(INVERSE_FACTORIAL[i + 1]), &form.right);
            std::mem::swap(&mut y, &mut next);
            let power = &self.powers[i * states..][..states];
            let flows = &mut self.flows[i * moves.len()..][..moves.len()];
            let sums = flows.iter_mut().zip(&mut out.gradient);
            for ((flow, gradient), (step, &rate)) in
                sums.zip(moves.iter().zip(&self.generator.rates))
            {
                *flow = rate * (y[step.to] - y[step.from]);
                *gradient += power[step.from] * *flow;
            }
        }
    }

    /// Computes the cross terms and tangents for the `N` transitions from `first`.
    #[inline(always)]
    fn sweep_tile<const N: usize>(
        &mut self,
        first: usize,
        last: usize,
        tangents: Tangents,
        out: &mut Derivatives,
    ) {
        self.carry_forward::<N>(first, last);
        let (states, moves) = (self.generator.diagram.states, &self.generator.diagram.moves);
        let width = moves.len();
        for (l, step) in moves.iter().enumerate() {
            let flows = self.flows[l..].iter().step_by(width).take(last).copied();
            let sums: [Lanes; N] = weighted_sum(&self.terms[step.from * N..], states * N, flows);
            self.cross[l * width + first..][..N].copy_from_slice(&sums);
        }
        for state in (0..states).filter(|_| tangents >= Tangents::Forward) {
            let sums: [Lanes; N] =
                weighted_sum(&self.terms[state * N..], states * N, factorials(last));
            out.forward_tangent[state * width + first..][..N].copy_from_slice(&sums);
        }
        if tangents == Tangents::Both {
            self.carry_backward::<N>(first, last);
            for (row, tangents) in
                out.backward_tangent.chunks_exact_mut(width).zip(self.terms.chunks_exact(N))
            {
                row[first..][..N].copy_from_slice(tangents);
            }
        }
    }

    /// Stores `d f_i` for every power.
    #[inline(always)]
    fn carry_forward<const N: usize>(&mut self, first: usize, last: usize) {
        let (states, moves) =
            (self.generator.diagram.states, &self.generator.diagram.moves[first..][..N]);
        let size = states * N;
        self.terms[..size].fill(Lanes::ZERO);
        for (i, power) in self.powers.chunks_exact(states).take(last).enumerate() {
            let (current, next) = self.terms[i * size..][..2 * size].split_at_mut(size);
            self.generator.multiply::<N>(Direction::Forward, current, next);
            for (n, (step, &rate)) in moves.iter().zip(&self.generator.rates[first..]).enumerate() {
                let moved = power[step.from] * rate;
                next[step.to * N + n] += moved;
                next[step.from * N + n] -= moved;
            }
        }
    }

    /// Stores `d y_i` for every power.
    #[inline(always)]
    fn carry_backward<const N: usize>(&mut self, first: usize, last: usize) {
        let (states, moves) = (self.generator.diagram.states, &self.generator.diagram.moves);
        let size = states * N;
        self.terms[last * size..][..size].fill(Lanes::ZERO);
        for i in (0..last).rev() {
            let (next, current) = self.terms[i * size..][..2 * size].split_at_mut(size);
            self.generator.multiply::<N>(Direction::Backward, current, next);
            for (n, step) in moves[first..][..N].iter().enumerate() {
                next[step.from * N + n] += self.flows[i * moves.len() + first + n];
            }
        }
    }

    /// Forms the Hessian and undoes the shift.
    #[inline(always)]
    fn finish(&self, tangents: Tangents, out: &mut Derivatives) {
        let width = out.gradient.len();
        let scale = self.generator.shift.map(|x| (-x).exp());
        out.value = out.value * scale;
        for k in 0..width {
            for l in 0..=k {
                let both = self.cross[k * width + l] + self.cross[l * width + k];
                out.hessian[packed(k, l)] = both * scale;
            }
            out.gradient[k] = out.gradient[k] * scale;
            out.hessian[packed(k, k)] += out.gradient[k];
        }
        if tangents >= Tangents::Forward {
            rescale(&mut out.forward, scale);
            rescale(&mut out.forward_tangent, scale);
        }
        if tangents == Tangents::Both {
            rescale(&mut out.backward_tangent, scale);
        }
    }
}

/// `1 / i!` for the powers up to `last`.
#[inline(always)]
fn factorials(last: usize) -> impl Iterator<Item = Lanes> {
    INVERSE_FACTORIAL[..=last].iter().map(|&weight| Lanes::splat(weight))
}

/// The weighted sum of runs of `N` values that lie `stride` apart.
#[inline(always)]
fn weighted_sum<const N: usize>(
    values: &[Lanes],
    stride: usize,
    weights: impl Iterator<Item = Lanes>,
) -> [Lanes; N] {
    let mut sums = [Lanes::ZERO; N];
    for (i, weight) in weights.enumerate() {
        add_scaled(&mut sums, weight, &values[i * stride..][..N]);
    }
    sums
}

#[inline(always)]
fn rescale(values: &mut [Lanes], scale: Lanes) {
    for value in values {
        *value = *value * scale;
    }
}
