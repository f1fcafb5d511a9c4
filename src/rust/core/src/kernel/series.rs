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

use super::generator::{last_power, Shifted, INVERSE_FACTORIAL};
use super::{Derivatives, Form, Tangents};
use crate::lanes::{add_scaled, dot, vectorised, Lanes};
use crate::linalg::packed;
use crate::states::Diagram;

/// The largest exit rate for which the series is cheaper than squaring.
pub(super) const LONGEST: f64 = 24.0;
/// The share of the value that the omitted terms may hold.
pub(super) const TOLERANCE: f64 = 1e-15;

pub(super) struct Series<'a> {
    pub generator: Shifted<'a>,
    /// `f_i`, one row of C for each power.
    powers: Vec<Lanes>,
    /// One row of K for each power.
    flows: Vec<Lanes>,
    /// K by K, with `cross_kl` at `[l][k]`.
    cross: Vec<Lanes>,
    /// The current and next term of a recursion, each up to C by K.
    current: Vec<Lanes>,
    next: Vec<Lanes>,
}

impl<'a> Series<'a> {
    pub fn new(diagram: &'a Diagram) -> Self {
        let (states, moves) = (diagram.states, diagram.moves.len());
        Self {
            generator: Shifted::new(diagram),
            powers: Vec::new(),
            flows: Vec::new(),
            cross: Lanes::zeros(moves * moves),
            current: Lanes::zeros(states * moves),
            next: Lanes::zeros(states * moves),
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
    pub fn differentiate(&mut self, form: &Form, tangents: Tangents, tolerance: f64, out: &mut Derivatives) {
        vectorised(
            #[inline(always)]
            || {
                let last = self.sweep_forward(form, tolerance, out);
                self.sweep_backward(form, last, out);
                self.sweep_forward_tangent(last, tangents, out);
                if tangents == Tangents::Both {
                    self.sweep_backward_tangent(last, out);
                }
                self.finish(tangents, out);
            },
        );
    }

    /// Stores the powers, sums the value, and returns the last power needed.
    #[inline(always)]
    fn sweep_forward(&mut self, form: &Form, tolerance: f64, out: &mut Derivatives) -> usize {
        let (states, shift) = (form.left.len(), self.generator.shift);
        // A path through every state first appears in power C - 1.
        let most = last_power(shift.largest(), TOLERANCE) + states - 1;
        if self.powers.len() < (most + 1) * states {
            self.powers.resize((most + 1) * states, Lanes::ZERO);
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
            let (previous, power) = self.powers[(i - 1) * states..][..2 * states].split_at_mut(states);
            self.generator.forward(previous, power, 1);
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
    fn sweep_backward(&mut self, form: &Form, last: usize, out: &mut Derivatives) {
        let (states, moves) = (form.left.len(), &self.generator.diagram.moves);
        let (mut y, mut next) = (&mut self.current[..states], &mut self.next[..states]);
        y.fill(Lanes::ZERO);
        out.gradient.fill(Lanes::ZERO);
        for i in (0..last).rev() {
            self.generator.backward(y, next, 1);
            add_scaled(next, Lanes::splat(INVERSE_FACTORIAL[i + 1]), &form.right);
            std::mem::swap(&mut y, &mut next);
            let power = &self.powers[i * states..][..states];
            let flows = &mut self.flows[i * moves.len()..][..moves.len()];
            let sums = flows.iter_mut().zip(&mut out.gradient);
            for ((flow, gradient), (step, &rate)) in sums.zip(moves.iter().zip(&self.generator.rates)) {
                *flow = rate * (y[step.to] - y[step.from]);
                *gradient += power[step.from] * *flow;
            }
        }
    }

    /// Carries `d f_i` (C by K) up the series and sums the cross terms.
    #[inline(always)]
    fn sweep_forward_tangent(&mut self, last: usize, tangents: Tangents, out: &mut Derivatives) {
        let (states, moves) = (self.generator.diagram.states, &self.generator.diagram.moves);
        let width = moves.len();
        self.current.fill(Lanes::ZERO);
        self.cross.fill(Lanes::ZERO);
        if tangents >= Tangents::Forward {
            out.forward.copy_from_slice(&self.powers[..states]);
            out.forward_tangent.fill(Lanes::ZERO);
        }
        for i in 0..last {
            let flows = &self.flows[i * width..][..width];
            for ((cross, step), &flow) in self.cross.chunks_exact_mut(width).zip(moves).zip(flows) {
                add_scaled(cross, flow, &self.current[step.from * width..][..width]);
            }
            self.generator.forward(&self.current, &mut self.next, width);
            for (k, (step, &rate)) in moves.iter().zip(&self.generator.rates).enumerate() {
                let moved = self.powers[i * states + step.from] * rate;
                self.next[step.to * width + k] += moved;
                self.next[step.from * width + k] -= moved;
            }
            std::mem::swap(&mut self.current, &mut self.next);
            if tangents >= Tangents::Forward {
                let weight = Lanes::splat(INVERSE_FACTORIAL[i + 1]);
                add_scaled(&mut out.forward, weight, &self.powers[(i + 1) * states..]);
                add_scaled(&mut out.forward_tangent, weight, &self.current);
            }
        }
    }

    /// Carries `d y_i` (C by K) down the series.
    #[inline(always)]
    fn sweep_backward_tangent(&mut self, last: usize, out: &mut Derivatives) {
        let moves = &self.generator.diagram.moves;
        let width = moves.len();
        out.backward_tangent.fill(Lanes::ZERO);
        for i in (0..last).rev() {
            self.generator.backward(&out.backward_tangent, &mut self.next, width);
            for (k, step) in moves.iter().enumerate() {
                self.next[step.from * width + k] += self.flows[i * width + k];
            }
            std::mem::swap(&mut out.backward_tangent, &mut self.next);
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

#[inline(always)]
fn rescale(values: &mut [Lanes], scale: Lanes) {
    for value in values {
        *value = *value * scale;
    }
}
