//! The intensities of a batch of lanes, at any node of a forecast.

use super::{NodeForecast, SplitBlock};
use crate::lanes::{vectorised, Lanes, LARGEST_PREDICTOR, WIDTH};
use crate::predict::known::LARGEST_RATE;
use crate::predict::{Valuation, Valued};

/// One predictor, for some coefficients in each lane.
struct Predictor<'a> {
    block: &'a SplitBlock,
    /// The coefficients, in the order of the block's columns.
    coefficients: Vec<Lanes>,
    /// The part that does not change from node to node.
    constant: Lanes,
    /// If profiles differ only in the `constant`: that of the first profile, and its rate at every
    /// node.
    shared: Option<(Lanes, Vec<Lanes>)>,
    /// The ratio of the chosen profiles' rates to those `shared` rates.
    ratio: Lanes,
}

impl<'a> Predictor<'a> {
    fn new(block: &'a SplitBlock, coefficients: &[Lanes]) -> Self {
        let coefficients = block.order.iter().map(|&place| coefficients[place]).collect();
        let mut predictor =
            Self { block, coefficients, constant: Lanes::ZERO, shared: None, ratio: Lanes::ONE };
        if block.by_both.ncols() == 0 && block.by_profile.nrows() > 1 {
            predictor.choose(&[0; WIDTH]);
            let mut rates = Lanes::zeros(block.by_node.nrows());
            vectorised(
                #[inline(always)]
                || {
                    for (node, rate) in rates.iter_mut().enumerate() {
                        *rate = predictor.at(node, &[0; WIDTH]);
                    }
                },
            );
            predictor.shared = Some((predictor.constant, rates));
        }
        predictor
    }

    /// Sets the profile in each lane.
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

/// The rates and values of a forecast at any node, for a profile and some coefficients in each
/// lane.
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
        for block in
            self.forecast.block_of_predictor.iter().map(|&block| &self.forecast.blocks[block])
        {
            self.predictors.push(Predictor::new(block, coefficients));
            coefficients = &coefficients[block.order.len()..];
        }
    }

    pub fn choose(&mut self, profiles: [usize; WIDTH]) {
        self.profiles = profiles;
        self.predictors.iter_mut().for_each(|predictor| predictor.choose(&profiles));
    }

    /// The intensity of move `k` at a node, after any known changes.
    #[inline(always)]
    pub fn at(&self, k: usize, node: usize) -> Lanes {
        let spec = &self.forecast.spec;
        if spec.blocked[k] {
            return Lanes::ZERO;
        }
        let rate = if k < spec.transitions {
            self.predictors[k].at(node, &self.profiles)
        } else {
            Lanes::ONE
        };
        spec.changes[k]
            .apply(
                rate,
                #[inline(always)]
                |known| known.at(node, &self.profiles),
            )
            .0
    }

    /// The value of valuation `j` at a node.
    #[inline(always)]
    pub fn value(&self, j: usize, node: usize) -> Lanes {
        let Valuation { value, rate, .. } = &self.forecast.spec.valuations[j];
        let value = value.at(node, &self.profiles);
        rate.map_or(value, |k| value * self.predictors[k].at(node, &self.profiles))
    }

    /// Fills `target` with the rate of each move, and then the rate at which each valuation mounts
    /// up.
    #[inline(always)]
    pub fn fill(&self, node: usize, target: &mut [Lanes]) {
        let (rates, values) = target.split_at_mut(self.forecast.spec.diagram.moves.len());
        for (k, intensity) in rates.iter_mut().enumerate() {
            *intensity = self.at(k, node);
        }
        for (j, value) in values.iter_mut().enumerate() {
            *value = match self.forecast.spec.valuations[j].of {
                Valued::Probability(_) => Lanes::ZERO,
                Valued::Stay(_) => self.value(j, node),
                Valued::Move(k) => self.value(j, node) * rates[k],
            };
        }
    }
}
