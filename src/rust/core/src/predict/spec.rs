//! What a forecast counts, and how its results are made of those counts.

use super::known::{Changes, Valuation, Valued};
use super::occupancy::Occupancy;
use crate::lanes::Lanes;
use crate::states::Diagram;

/// The specification of a forecast: its process, and the results that are wanted. `K` says where a
/// known number is found.
#[derive(Debug, Clone)]
pub struct ForecastSpec<K> {
    pub diagram: Diagram,
    /// The first predictors are those of the `transitions`. The diagram's moves are these, and then
    /// any whose rates are known. Those have a rate of one before their `changes`.
    pub transitions: usize,
    pub changes: Vec<Changes<K>>,
    pub valuations: Vec<Valuation<K>>,
    /// Whether each move is switched off.
    pub blocked: Vec<bool>,
    /// The rate at which times and moves are discounted.
    pub discount: f64,
    /// Whether a move's result is its flow at the stop, and not its count so far.
    pub counts_flows: bool,
    /// For each result, the quantities that it weighs. They are numbered in this order: the
    /// probability of each state, the time in each, the count of each move, and the sum of each
    /// valuation.
    pub outputs: Vec<Vec<(usize, f64)>>,
}

impl<K> ForecastSpec<K> {
    /// The state from which each move, and then each valuation, is counted.
    pub(super) fn counted_states(&self) -> Vec<usize> {
        let moves = &self.diagram.moves;
        let valued = self.valuations.iter().map(|valuation| match valuation.of {
            Valued::Probability(state) | Valued::Stay(state) => state,
            Valued::Move(k) => moves[k].from,
        });
        moves.iter().map(|step| step.from).chain(valued).collect()
    }

    /// The number of moves and valuations.
    pub(super) fn rates(&self) -> usize {
        self.diagram.moves.len() + self.valuations.len()
    }

    fn last_quantity(&self) -> usize {
        self.outputs.iter().flatten().map(|term| term.0).max().unwrap_or(0)
    }

    pub(super) fn counts_time(&self) -> bool {
        self.last_quantity() >= self.diagram.states
    }

    /// Whether results depend on the rates or values at the very time of a stop.
    pub(super) fn reads_stops(&self) -> bool {
        self.counts_flows
            || self
                .valuations
                .iter()
                .any(|valuation| matches!(valuation.of, Valued::Probability(_)))
    }

    /// An occupancy of zeros, with this number of starting `rows`.
    pub(super) fn empty(&self, rows: usize) -> Occupancy {
        let states = self.diagram.states;
        let wanted = |size: usize, is_wanted: bool| Lanes::zeros(if is_wanted { size } else { 0 });
        Occupancy {
            probability: Lanes::zeros(rows * states),
            stay: Lanes::zeros(rows * states),
            moves: wanted(rows * self.rates(), self.last_quantity() >= 2 * states),
            elapsed: Lanes::ZERO,
        }
    }

    /// Adds the results of each row of `occupancy` in turn.
    #[inline(always)]
    pub(super) fn record(&self, occupancy: &Occupancy, results: &mut Vec<Lanes>) {
        let (states, rates) = (self.diagram.states, self.rates());
        for row in 0..occupancy.probability.len() / states {
            for terms in &self.outputs {
                let mut sum = Lanes::ZERO;
                for &(quantity, weight) in terms {
                    let value = if quantity < states {
                        occupancy.probability[row * states + quantity]
                    } else if quantity < 2 * states {
                        occupancy.stay[row * states + quantity - states]
                    } else {
                        occupancy.moves[row * rates + quantity - 2 * states]
                    };
                    sum += value * weight;
                }
                results.push(sum);
            }
        }
    }
}
