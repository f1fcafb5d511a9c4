//! Uniformisation: a generator is shifted to be non-negative, as `B = A + x I`, with `x` the
//! largest exit rate. Then `exp(A) = exp(-x) exp(B)`, and the Taylor series of `exp(B)` has no
//! cancellation.

use crate::lanes::{add_scaled, Lanes, INVERSE_FACTORIAL};
use crate::states::Diagram;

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

/// The shifted generator `B`, by its off-diagonal `rates` and its `diagonal`.
pub(super) struct Shifted {
    pub diagram: Diagram,
    pub rates: Vec<Lanes>,
    pub diagonal: Vec<Lanes>,
    pub shift: Lanes,
    /// For each state, the transitions into it and out of it, each with the
    /// state at its other end.
    links: [Vec<Vec<(usize, usize)>>; 2],
}

/// Whether `B` multiplies a row vector or a column vector.
#[derive(Clone, Copy)]
pub(super) enum Direction {
    Forward,
    Backward,
}

impl Shifted {
    pub fn new(diagram: &Diagram) -> Self {
        let mut links = [vec![Vec::new(); diagram.states], vec![Vec::new(); diagram.states]];
        for (k, step) in diagram.moves.iter().enumerate() {
            links[Direction::Forward as usize][step.to].push((k, step.from));
            links[Direction::Backward as usize][step.from].push((k, step.to));
        }
        Self {
            diagram: diagram.clone(),
            links,
            rates: Lanes::zeros(diagram.moves.len()),
            diagonal: Lanes::zeros(diagram.states),
            shift: Lanes::ZERO,
        }
    }

    /// Takes the generator with entries `scale * rates`.
    #[inline(always)]
    pub fn load(&mut self, rates: &[Lanes], scale: f64) {
        self.diagonal.fill(Lanes::ZERO);
        for ((scaled, &rate), step) in self.rates.iter_mut().zip(rates).zip(&self.diagram.moves) {
            *scaled = rate * scale;
            self.diagonal[step.from] += *scaled;
        }
        self.shift = Lanes::ZERO;
        for &exit in &self.diagonal {
            self.shift = self.shift.max(exit);
        }
        for exit in &mut self.diagonal {
            *exit = self.shift - *exit;
        }
    }

    /// Multiplies `N` vectors at once, stored state by state. The sums stay in
    /// registers, which matters more than anything else in the kernel.
    #[inline(always)]
    pub fn multiply<const N: usize>(
        &self,
        direction: Direction,
        input: &[Lanes],
        out: &mut [Lanes],
    ) {
        for (state, links) in self.links[direction as usize].iter().enumerate() {
            let (diagonal, entries) = (self.diagonal[state], &input[state * N..][..N]);
            let mut sums = [Lanes::ZERO; N];
            for n in 0..N {
                sums[n] = diagonal * entries[n];
            }
            for &(k, other) in links {
                add_scaled(&mut sums, self.rates[k], &input[other * N..][..N]);
            }
            out[state * N..][..N].copy_from_slice(&sums);
        }
    }

    /// Sets `out` to the next power of `B`, given the power in `input`.
    #[inline(always)]
    pub fn next_power(&self, input: &[Lanes], out: &mut [Lanes]) {
        match self.diagram.states {
            2 => self.multiply::<2>(Direction::Backward, input, out),
            3 => self.multiply::<3>(Direction::Backward, input, out),
            4 => self.multiply::<4>(Direction::Backward, input, out),
            5 => self.multiply::<5>(Direction::Backward, input, out),
            states => {
                for row in 0..states {
                    self.multiply::<1>(
                        Direction::Forward,
                        &input[row * states..],
                        &mut out[row * states..],
                    );
                }
            }
        }
    }
}
