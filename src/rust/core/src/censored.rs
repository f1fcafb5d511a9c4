//! The chance that a measurement lies beyond a limit of detection.
//!
//! A continuous tail is integrated by double-exponential quadrature (the exp-sinh rule), and a
//! discrete one is summed. Either is a sum of densities at points that are held fixed, so its
//! derivatives follow from theirs for every distribution.

use crate::distribution::Distribution;
use crate::jet::Jet;
use std::f64::consts::FRAC_PI_2;

/// The number of nodes on each side of zero in the exp-sinh rule. A gamma's upper tail needs them.
const STEPS: i32 = 56;
/// The spacing of those nodes.
const STEP: f64 = 0.0625;
/// A term whose logarithm is this far below that of the first adds nothing to a tail.
const NEGLIGIBLE: f64 = 40.0;
/// An upper tail below this is summed directly, as one minus the lower tail has lost too many
/// digits.
const LEAST_COMPLEMENT: f64 = 1e-5;
/// The most counts that are summed in an upper tail.
const MOST_COUNTS: u32 = 100_000;

/// A distribution, with its mean and log scales.
#[derive(Clone, Copy)]
pub(crate) struct Tails {
    pub distribution: Distribution,
    pub parameters: [Jet; 3],
}

impl Tails {
    /// The log of `P(Y <= limit)` if `side` is -1, and of `P(Y >= limit)` if it is 1.
    pub fn log_chance(self, limit: f64, side: f64) -> Jet {
        if matches!(self.distribution, Distribution::Poisson | Distribution::NegativeBinomial) {
            return self.of_counts(limit, side);
        }
        let outward = (limit - self.parameters[0].value).signum();
        let tail = self.integral(limit, outward);
        if outward == side {
            tail
        } else {
            complement(tail)
        }
    }

    fn density(self, y: f64) -> Jet {
        self.distribution.log_density(y, 1.0, self.parameters)
    }

    fn of_counts(self, limit: f64, side: f64) -> Jet {
        let up_to = |last: f64| log_sum((0..=last as u32).map(|count| self.density(count.into())));
        if side < 0.0 {
            return up_to(limit);
        }
        let rest = if limit > 0.0 { complement(up_to(limit - 1.0)) } else { Jet::default() };
        if rest.value > LEAST_COMPLEMENT.ln() {
            return rest;
        }
        let least = self.density(limit).value - NEGLIGIBLE;
        let terms = (0..MOST_COUNTS).map(|more| self.density(limit + f64::from(more)));
        log_sum(terms.take_while(|term| term.value > least))
    }

    /// The log of the tail that runs from the `limit` away from the mean, in the direction
    /// `outward`. A bounded variable is first transformed to the whole line.
    fn integral(mut self, limit: f64, outward: f64) -> Jet {
        let (mean, first) = (self.parameters[0].value, self.parameters[1].value);
        let (start, spread) = match self.distribution {
            // Values close to 1 would round to it.
            Distribution::Beta if outward > 0.0 => {
                self.parameters[0] = self.parameters[0] * -1.0 + 1.0;
                return self.integral(1.0 - limit, -1.0);
            }
            Distribution::Beta => {
                ((limit / (1.0 - limit)).ln(), (first.exp() * mean * (1.0 - mean)).powf(-0.5))
            }
            Distribution::Gamma => (limit.ln(), (-first / 2.0).exp()),
            _ => (limit, first.exp()),
        };
        let height = |distance: f64| self.unbounded_density(start + outward * distance);
        let edge = height(0.0).value;
        let fall = (edge - height(STEP * spread).value).abs() / STEP;
        let terms = (-STEPS..=STEPS).map(|step| {
            let t = STEP * f64::from(step);
            let distance = spread / (1.0 + fall) * (FRAC_PI_2 * t.sinh()).exp();
            (height(distance), (STEP * FRAC_PI_2 * t.cosh() * distance).ln())
        });
        let terms = terms.take_while(|(log_density, _)| log_density.value > edge - NEGLIGIBLE);
        log_sum(
            terms
                .take_while(|(log_density, _)| log_density.value.is_finite())
                .map(|(log_density, width)| log_density + width),
        )
    }

    /// The log density of `u`, which is the measurement transformed to the whole line.
    fn unbounded_density(self, u: f64) -> Jet {
        match self.distribution {
            Distribution::Gamma => self.density(u.exp()) + u,
            Distribution::Beta => {
                let y = 1.0 / (1.0 + (-u).exp());
                self.density(y) + (y * (1.0 - y)).ln()
            }
            _ => self.density(u),
        }
    }
}

fn complement(log_chance: Jet) -> Jet {
    (log_chance.exp() * -1.0 + 1.0).ln()
}

fn log_sum(terms: impl Iterator<Item = Jet>) -> Jet {
    let (mut sum, mut top) = (Jet::default(), f64::NEG_INFINITY);
    for term in terms {
        if term.value > top {
            (sum, top) = (sum * (top - term.value).exp(), term.value);
        }
        sum = sum + (term + -top).exp();
    }
    sum.ln() + top
}
