//! The intensities of a batch of lanes, at any node of a forecast.

use super::{Forecast, Valuation, Valued};
use crate::lanes::{Lanes, LARGEST_PREDICTOR, WIDTH};

pub(super) struct NodeRates<'a, 'b> {
    pub forecast: &'a Forecast<'b>,
    profiles: [usize; WIDTH],
    /// For each predictor: its first coefficient, and the part of its predictor
    /// that does not change with time.
    firsts: Vec<usize>,
    constant: Vec<Lanes>,
}

impl<'a, 'b> NodeRates<'a, 'b> {
    pub fn new(forecast: &'a Forecast<'b>) -> Self {
        let mut end = 0;
        let first = |&block: &usize| {
            let block = &forecast.blocks[block];
            let width = block.by_node.ncols() + block.by_profile.ncols() + block.by_both.ncols();
            end += width;
            end - width
        };
        let firsts: Vec<usize> = forecast.block_of_predictor.iter().map(first).collect();
        Self { forecast, profiles: [0; WIDTH], constant: Lanes::zeros(firsts.len()), firsts }
    }

    pub fn choose(&mut self, profiles: [usize; WIDTH], coefficients: &[Lanes]) {
        self.profiles = profiles;
        for (k, constant) in self.constant.iter_mut().enumerate() {
            let block = &self.forecast.blocks[self.forecast.block_of_predictor[k]];
            let own = &coefficients[self.firsts[k] + block.by_node.ncols()..];
            *constant = Lanes::ZERO;
            for (j, &coefficient) in own[..block.by_profile.ncols()].iter().enumerate() {
                *constant +=
                    coefficient * Lanes::from_fn(|lane| block.by_profile[(profiles[lane], j)]);
            }
        }
    }

    /// That of move `k`.
    #[inline(always)]
    pub fn at(&self, k: usize, node: usize, coefficients: &[Lanes]) -> Lanes {
        let tallies = &self.forecast.tallies;
        if tallies.blocked[k] {
            return Lanes::ZERO;
        }
        let rate = if k < tallies.transitions {
            self.estimated(k, node, coefficients)
        } else {
            Lanes::ONE
        };
        tallies.changes[k].apply(rate, |known| known.at(node, &self.profiles)).0
    }

    /// That of valuation `j`.
    #[inline(always)]
    pub fn value(&self, j: usize, node: usize, coefficients: &[Lanes]) -> Lanes {
        let Valuation { value, rate, .. } = &self.forecast.tallies.valuations[j];
        let value = value.at(node, &self.profiles);
        rate.map_or(value, |k| value * self.estimated(k, node, coefficients))
    }

    #[inline(always)]
    fn estimated(&self, k: usize, node: usize, coefficients: &[Lanes]) -> Lanes {
        let block = &self.forecast.blocks[self.forecast.block_of_predictor[k]];
        let (by_node, rest) = coefficients[self.firsts[k]..].split_at(block.by_node.ncols());
        let by_both = &rest[block.by_profile.ncols()..][..block.by_both.ncols()];
        let mut predictor = self.constant[k];
        for (j, &coefficient) in by_node.iter().enumerate() {
            predictor += coefficient * block.by_node[(node, j)];
        }
        for (j, &coefficient) in by_both.iter().enumerate() {
            let row = |lane: usize| self.profiles[lane] * block.by_node.nrows() + node;
            predictor += coefficient * Lanes::from_fn(|lane| block.by_both[(row(lane), j)]);
        }
        predictor.min(Lanes::splat(LARGEST_PREDICTOR)).exp()
    }

    /// The rate of each move, and then that at which each valuation mounts up.
    #[inline(always)]
    pub fn fill(&self, node: usize, coefficients: &[Lanes], target: &mut [Lanes]) {
        let (rates, values) = target.split_at_mut(self.forecast.tallies.diagram.moves.len());
        for (k, intensity) in rates.iter_mut().enumerate() {
            *intensity = self.at(k, node, coefficients);
        }
        for (j, value) in values.iter_mut().enumerate() {
            *value = match self.forecast.tallies.valuations[j].of {
                Valued::Probability(_) => Lanes::ZERO,
                Valued::Stay(_) => self.value(j, node, coefficients),
                Valued::Move(k) => self.value(j, node, coefficients) * rates[k],
            };
        }
    }
}
