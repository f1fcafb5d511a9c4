//! A generator shifted to be non-negative: `B = A + x I`, with `x` the largest
//! exit rate. Then `exp(A) = exp(-x) exp(B)`, and the Taylor series of
//! `exp(B)` has no cancellation.

use crate::lanes::Lanes;
use crate::states::Diagram;

/// `1 / n!` for every `n` whose factorial is a finite number.
pub(super) const INVERSE_FACTORIAL: [f64; 171] = {
    let mut table = [1.0; 171];
    let mut n = 1;
    while n < table.len() {
        table[n] = table[n - 1] / n as f64;
        n += 1;
    }
    table
};

/// The power at which the series of `exp(x)` has converged to `tolerance`.
#[inline(always)]
pub(super) fn last_power(x: f64, tolerance: f64) -> usize {
    let (mut power, mut sum) = (1.0, 1.0);
    for (n, weight) in INVERSE_FACTORIAL.iter().enumerate().skip(1) {
        power *= x;
        sum += power * weight;
        if power * weight <= tolerance * sum {
            return n;
        }
    }
    INVERSE_FACTORIAL.len() - 1
}

/// How often `x` must be halved to be at most `limit`.
pub(super) fn halvings(x: f64, limit: f64) -> usize {
    if x > limit {
        (x / limit).log2().ceil() as usize
    } else {
        0
    }
}

pub(super) struct Shifted<'a> {
    pub diagram: &'a Diagram,
    pub rates: Vec<Lanes>,
    pub diagonal: Vec<Lanes>,
    pub shift: Lanes,
}

impl<'a> Shifted<'a> {
    pub fn new(diagram: &'a Diagram) -> Self {
        Self {
            diagram,
            rates: Lanes::zeros(diagram.moves.len()),
            diagonal: Lanes::zeros(diagram.states),
            shift: Lanes::ZERO,
        }
    }

    /// Takes the generator with entries `scale * rates`.
    #[inline(always)]
    pub fn load(&mut self, rates: &[Lanes], scale: f64) {
        self.diagonal.fill(Lanes::ZERO);
        for ((own, &rate), step) in self.rates.iter_mut().zip(rates).zip(&self.diagram.moves) {
            *own = rate * scale;
            self.diagonal[step.from] += *own;
        }
        self.shift = Lanes::ZERO;
        for &exit in &self.diagonal {
            self.shift = self.shift.max(exit);
        }
        for exit in &mut self.diagonal {
            *exit = self.shift - *exit;
        }
    }

    /// `out = B' input` for row-major matrices of C rows and `width` columns.
    #[inline(always)]
    pub fn forward(&self, input: &[Lanes], out: &mut [Lanes], width: usize) {
        self.apply(input, out, width, true);
    }

    /// `out = B input`, shaped as in [`Shifted::forward`].
    #[inline(always)]
    pub fn backward(&self, input: &[Lanes], out: &mut [Lanes], width: usize) {
        self.apply(input, out, width, false);
    }

    #[inline(always)]
    fn apply(&self, input: &[Lanes], out: &mut [Lanes], width: usize, transposed: bool) {
        let rows = out.chunks_exact_mut(width).zip(input.chunks_exact(width));
        for ((out, input), &diagonal) in rows.zip(&self.diagonal) {
            for (out, &input) in out.iter_mut().zip(input) {
                *out = diagonal * input;
            }
        }
        for (step, &rate) in self.diagram.moves.iter().zip(&self.rates) {
            let (source, target) = if transposed { (step.from, step.to) } else { (step.to, step.from) };
            let input = &input[source * width..][..width];
            crate::lanes::add_scaled(&mut out[target * width..][..width], rate, input);
        }
    }
}
