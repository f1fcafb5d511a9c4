//! The intensities of a batch of lanes, at any node of a forecast.

use super::{NodeForecast, SplitBlock};
use crate::lanes::{vectorised, Lanes, LARGEST_PREDICTOR, WIDTH};
use crate::predict::known::LARGEST_RATE;
use crate::predict::{Valuation, Valued};

/// One predictor, for some coefficients in each lane.
struct Predictor<'a> {
    block: &'a SplitBlock,
    /// In the order of the block's columns.
    coefficients: Vec<Lanes>,
    /// The part that does not change from node to node.
    constant: Lanes,
    /// If profiles differ only in that: the first one's constant and its rate at every node, and
    /// the ratio of these profiles' rates to those.
    shared: Option<(Lanes, Vec<Lanes>)>,
    ratio: Lanes,
}

impl<'a> Predictor<'a> {
    fn new(block: &'a SplitBlock, coefficients: &[Lanes]) -> Self {
        let coefficients = block.order.iter().map(|&place| coefficients[place]).collect();
        let mut own =
            Self { block, coefficients, constant: Lanes::ZERO, shared: None, ratio: Lanes::ONE };
        if block.by_both.ncols() == 0 && block.by_profile.nrows() > 1 {
            own.choose(&[0; WIDTH]);
            let mut rates = Lanes::zeros(block.by_node.nrows());
            vectorised(
                #[inline(always)]
                || {
                    for (node, rate) in rates.iter_mut().enumerate() {
                        *rate = own.at(node, &[0; WIDTH]);
                    }
                },
            );
            own.shared = Some((own.constant, rates));
        }
        own
    }

    fn choose(&mut self, profiles: &[usize; WIDTH]) {
        let by_profile = &self.block.by_profile;
        self.constant = Lanes::ZERO;
        for j in 0..by_profile.ncols() {
            self.constant += self.coefficients[self.block.by_node.ncols() + j]
                * Lanes::from_fn(|lane| by_profile[(profiles[lane], j)]);
        }
        if let Some((first, _)) = self.shared {
            self.ratio = capped_exp(self.constant - first);
        }
    }

    #[inline(always)]
    fn at(&self, node: usize, profiles: &[usize; WIDTH]) -> Lanes {
        if let Some((_, rates)) = &self.shared {
            return (rates[node] * self.ratio).min(Lanes::splat(LARGEST_RATE));
        }
        let block = self.block;
        let (by_node, rest) = self.coefficients.split_at(block.by_node.ncols());
        let mut predictor = self.constant;
        for (j, &coefficient) in by_node.iter().enumerate() {
            predictor += coefficient * block.by_node[(node, j)];
        }
        for (j, &coefficient) in rest[block.by_profile.ncols()..].iter().enumerate() {
            let row = |lane: usize| profiles[lane] * block.by_node.nrows() + node;
            predictor += coefficient * Lanes::from_fn(|lane| block.by_both[(row(lane), j)]);
        }
        capped_exp(predictor)
    }
}

#[inline(always)]
fn capped_exp(predictor: Lanes) -> Lanes {
    predictor.min(Lanes::splat(LARGEST_PREDICTOR)).exp()
}

pub(in crate::predict) struct NodeRates<'a> {
    pub forecast: &'a NodeForecast,
    profiles: [usize; WIDTH],
    predictors: Vec<Predictor<'a>>,
}

impl<'a> NodeRates<'a> {
    pub fn new(forecast: &'a NodeForecast) -> Self {
        Self { forecast, profiles: [0; WIDTH], predictors: Vec::new() }
    }

    pub fn set_coefficients(&mut self, mut coefficients: &[Lanes]) {
        self.predictors.clear();
        for block in self.forecast.block_of_predictor.iter().map(|&own| &self.forecast.blocks[own])
        {
            self.predictors.push(Predictor::new(block, coefficients));
            coefficients = &coefficients[block.order.len()..];
        }
    }

    pub fn choose(&mut self, profiles: [usize; WIDTH]) {
        self.profiles = profiles;
        self.predictors.iter_mut().for_each(|own| own.choose(&profiles));
    }

    /// That of move `k`.
    #[inline(always)]
    pub fn at(&self, k: usize, node: usize) -> Lanes {
        let tallies = &self.forecast.tallies;
        if tallies.blocked[k] {
            return Lanes::ZERO;
        }
        let rate = if k < tallies.transitions {
            self.predictors[k].at(node, &self.profiles)
        } else {
            Lanes::ONE
        };
        tallies.changes[k]
            .apply(
                rate,
                #[inline(always)]
                |known| known.at(node, &self.profiles),
            )
            .0
    }

    /// That of valuation `j`.
    #[inline(always)]
    pub fn value(&self, j: usize, node: usize) -> Lanes {
        let Valuation { value, rate, .. } = &self.forecast.tallies.valuations[j];
        let value = value.at(node, &self.profiles);
        rate.map_or(value, |k| value * self.predictors[k].at(node, &self.profiles))
    }

    /// The rate of each move, and then that at which each valuation mounts up.
    #[inline(always)]
    pub fn fill(&self, node: usize, target: &mut [Lanes]) {
        let (rates, values) = target.split_at_mut(self.forecast.tallies.diagram.moves.len());
        for (k, intensity) in rates.iter_mut().enumerate() {
            *intensity = self.at(k, node);
        }
        for (j, value) in values.iter_mut().enumerate() {
            *value = match self.forecast.tallies.valuations[j].of {
                Valued::Probability(_) => Lanes::ZERO,
                Valued::Stay(_) => self.value(j, node),
                Valued::Move(k) => self.value(j, node) * rates[k],
            };
        }
    }
}
