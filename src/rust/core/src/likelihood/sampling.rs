//! A Hessian that is estimated from a sample of a large likelihood's summands.
//!
//! A Hessian costs several times what the gradient does. Newton's method needs it only roughly, and
//! with the exact gradient it still ends at the exact optimum.
//!
//! A summand that stands for very many merged chains is always taken. The others are sampled with
//! equal chances, and their sum is scaled by its share of their weight (a ratio estimator).

use super::workspace::Order;
use super::{Likelihood, Summand};
use crate::linalg::moved;
use crate::{Evaluation, Objective, Result};
use rayon::prelude::*;

/// The summands in the sample for each coefficient, which is some hundreds of steps.
const SUMMANDS_PER_COEFFICIENT: usize = 2;
/// The fewest summands in a sample.
const FEWEST_SUMMANDS: usize = 64;

/// Chooses the sample: the fractional parts of its multiples are spread evenly, and follow no
/// pattern in the data.
const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;

impl Likelihood {
    /// The exact value and gradient. The Hessian is exact too, unless the data are large.
    pub fn evaluate_sampled(&self, coordinates: &[f64]) -> Result<Evaluation> {
        let wanted =
            (SUMMANDS_PER_COEFFICIENT * self.coordinates.stacked).max(FEWEST_SUMMANDS) as f64;
        let chance = wanted / self.summands.len() as f64;
        // A sample would leave out most levels of a random effect.
        if chance > 0.5 || self.model.has_sparse() {
            return self.evaluate(coordinates);
        }
        let weights: Vec<f64> =
            self.summands.par_iter().map(|summand| self.weight_of(summand)).collect();
        let heavy = weights.iter().sum::<f64>() / wanted;
        let mut groups = [(); 3].map(|()| (Vec::new(), 0.0));
        for (number, (summand, &weight)) in self.summands.iter().zip(&weights).enumerate() {
            let is_left_out = (number as f64 * GOLDEN_RATIO).fract() >= chance;
            let group = &mut groups[if weight >= heavy { 0 } else { 1 + usize::from(is_left_out) }];
            group.0.push(summand);
            group.1 += weight;
        }
        let [(certain, _), (sampled, taken), (others, left_out)] = groups;
        let scale = if taken > 0.0 { 1.0 + left_out / taken } else { 0.0 };
        let certain = self.up_to(Order::Second, &certain, coordinates)?;
        let sampled = self.up_to(Order::Second, &sampled, coordinates)?;
        let others = self.up_to(Order::First, &others, coordinates)?;
        let gradient = moved(&certain.gradient, 1.0, &sampled.gradient);
        Ok(Evaluation {
            value: certain.value + sampled.value + others.value,
            gradient: moved(&gradient, 1.0, &others.gradient),
            hessian: certain.hessian.plus(scale, &sampled.hessian),
        })
    }

    fn weight_of(&self, summand: &Summand) -> f64 {
        let chains = || self.chunks[summand.chunks.clone()].iter().flat_map(|chunk| &chunk.chains);
        match &summand.mixture {
            Some(mixture) => mixture.weight(),
            None => chains().map(|chain| chain.weight.abs()).sum(),
        }
    }
}
