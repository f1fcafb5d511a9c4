//! Solves the forward equation along the mesh, for one batch of lanes.
//!
//! A smooth step is the commutator-free Magnus method of Blanes and Moan
//! (2006) on Simpson's nodes: with `Q0, Q1, Q2` at the start, middle and end,
//!
//! ```text
//! exp(h (3 Q0 + 4 Q1 - Q2) / 12)  exp(h (3 Q2 + 4 Q1 - Q0) / 12)
//! ```
//!
//! Every factor is a transition matrix, so results stay probabilities however
//! large the intensities. One step against two half steps gives the error.

use super::{Forecast, Quantity, Rule, SplitBlock};
use crate::kernel::{Accuracy, Exponential, LARGEST_RATE};
use crate::lanes::{add_product, add_scaled, vectorised, Lanes, WIDTH};
use crate::states::Diagram;
use crate::{Monitor, Result};

/// Keeps the intensities of a wild draw finite.
const LARGEST_PREDICTOR: f64 = 300.0;
/// Below this chance of any further move, the process is over.
const NOBODY: f64 = 1e-14;

/// Where subjects are, and have been: starting row by state.
#[derive(Clone)]
struct Occupancy {
    probability: Vec<Lanes>,
    stay: Vec<Lanes>,
    /// By transition in place of state. Empty unless it is wanted.
    moves: Vec<Lanes>,
    elapsed: f64,
}

/// Applies steps of constant intensity.
struct Stepper<'a> {
    exponential: Exponential<'a>,
    diagram: &'a Diagram,
    /// `None` unless times or moves are wanted.
    discount: Option<f64>,
    rates: [Vec<Lanes>; 2],
    spare: Vec<Lanes>,
}

/// Evaluates the intensities of the batch at any node.
struct Intensities<'a, 'b> {
    forecast: &'a Forecast<'b>,
    profiles: [usize; WIDTH],
    /// The part of each predictor that does not change with time.
    constant: Vec<Lanes>,
    /// At up to five nodes of the current cell.
    at: [Vec<Lanes>; 5],
}

pub(super) struct Tracer<'a, 'b> {
    monitor: &'a Monitor,
    intensities: Intensities<'a, 'b>,
    stepper: Stepper<'a>,
    now: Occupancy,
    halved: Occupancy,
    /// For each output, the rows of the tallies that it weighs.
    outputs: Vec<Vec<(usize, f64)>>,
    results: Vec<Lanes>,
}

impl<'a, 'b> Tracer<'a, 'b> {
    pub fn new(forecast: &'a Forecast<'b>, monitor: &'a Monitor) -> Self {
        let (states, moves) = (forecast.diagram.states, forecast.diagram.moves.len());
        let weighed = |column: usize| {
            let weights = forecast.outputs.col(column).iter().copied().enumerate();
            weights.filter(|&(_, weight)| weight != 0.0).collect()
        };
        let outputs: Vec<Vec<_>> = (0..forecast.outputs.ncols()).map(weighed).collect();
        let last_tally = outputs.iter().flatten().map(|term| term.0).max().unwrap_or(0);
        let rows = Lanes::zeros(forecast.starts.rows * states);
        let counts =
            Lanes::zeros(if last_tally >= 2 * states { forecast.starts.rows * moves } else { 0 });
        let now = Occupancy {
            probability: rows.clone(),
            stay: rows.clone(),
            moves: counts,
            elapsed: 0.0,
        };
        let stepper = Stepper {
            exponential: Exponential::new(&forecast.diagram, Accuracy::Absolute),
            diagram: &forecast.diagram,
            discount: match forecast.quantity {
                Quantity::Course { discount } if last_tally >= states => Some(discount),
                _ => None,
            },
            rates: std::array::from_fn(|_| Lanes::zeros(moves)),
            spare: rows,
        };
        let at = std::array::from_fn(|_| Lanes::zeros(moves));
        let intensities =
            Intensities { forecast, profiles: [0; WIDTH], constant: Lanes::zeros(moves), at };
        Self {
            monitor,
            intensities,
            stepper,
            halved: now.clone(),
            now,
            outputs,
            results: Vec::new(),
        }
    }

    /// Results by stop, starting row and output. With `errors`, takes half
    /// steps and records what whole steps would lose in each cell.
    pub fn trace(
        &mut self,
        profiles: [usize; WIDTH],
        draws: Option<[usize; WIDTH]>,
        coefficients: &[Lanes],
        mut errors: Option<&mut [f64]>,
    ) -> Result<&[Lanes]> {
        let forecast = self.intensities.forecast;
        self.restart(profiles, draws, coefficients);
        vectorised(
            #[inline(always)]
            || {
                let mut passed = 0;
                for (node, &stop) in forecast.stops.iter().enumerate() {
                    if forecast.quantity == Quantity::Intensity {
                        self.record_intensities(node, coefficients);
                        continue;
                    }
                    for cell in passed..stop {
                        self.monitor.check()?;
                        self.cross(
                            cell,
                            coefficients,
                            errors.as_deref_mut().map(|errors| &mut errors[cell]),
                        );
                    }
                    passed = stop;
                    self.record_outputs();
                }
                self.monitor.check()
            },
        )?;
        Ok(&self.results)
    }

    fn restart(
        &mut self,
        profiles: [usize; WIDTH],
        draws: Option<[usize; WIDTH]>,
        coefficients: &[Lanes],
    ) {
        let forecast = self.intensities.forecast;
        self.intensities.choose(profiles, coefficients);
        self.intensities.evaluate(0, coefficients, 4);
        self.results.clear();
        self.now.stay.fill(Lanes::ZERO);
        self.now.moves.fill(Lanes::ZERO);
        self.now.elapsed = 0.0;
        for lane in 0..WIDTH {
            let start = forecast.starts.of(profiles[lane], draws.map(|draws| draws[lane]));
            for (probability, &chance) in self.now.probability.iter_mut().zip(start) {
                probability.0[lane] = chance;
            }
        }
    }

    #[inline(always)]
    fn record_outputs(&mut self) {
        let (states, moves) = (self.stepper.diagram.states, self.stepper.diagram.moves.len());
        for row in 0..self.intensities.forecast.starts.rows {
            for terms in &self.outputs {
                let mut sum = Lanes::ZERO;
                for &(tally, weight) in terms {
                    let value = if tally < states {
                        self.now.probability[row * states + tally]
                    } else if tally < 2 * states {
                        self.now.stay[row * states + tally - states]
                    } else {
                        self.now.moves[row * moves + tally - 2 * states]
                    };
                    sum += value * weight;
                }
                self.results.push(sum);
            }
        }
    }

    /// The rows of `Q` for the starting states.
    #[inline(always)]
    fn record_intensities(&mut self, node: usize, coefficients: &[Lanes]) {
        let diagram = self.stepper.diagram;
        self.intensities.evaluate(node, coefficients, 0);
        for start in self.now.probability.chunks_exact(diagram.states) {
            let first = self.results.len();
            self.results.resize(first + diagram.states, Lanes::ZERO);
            for (step, &intensity) in diagram.moves.iter().zip(&self.intensities.at[0]) {
                self.results[first + step.to] += start[step.from] * intensity;
                self.results[first + step.from] -= start[step.from] * intensity;
            }
        }
    }

    /// Whether nobody is left in a state with a way out. Intensities are then of
    /// no account, and far beyond the data they can be costly.
    #[inline(always)]
    fn is_over(&self) -> bool {
        let forecast = self.intensities.forecast;
        let mut exits = forecast.diagram.moves.iter().zip(&forecast.blocked);
        exits.all(|(step, &blocked)| {
            let mut chances =
                self.now.probability[step.from..].iter().step_by(forecast.diagram.states);
            blocked || chances.all(|chance| chance.largest() < NOBODY)
        })
    }

    #[inline(always)]
    fn cross(&mut self, cell: usize, coefficients: &[Lanes], error: Option<&mut f64>) {
        let length = self.intensities.forecast.cells[cell];
        if self.intensities.forecast.rule == Rule::Held {
            self.intensities.evaluate(cell, coefficients, 0);
            return self.stepper.hold(&self.intensities.at[0], length, &mut self.now);
        }
        if self.is_over() {
            self.intensities.at[0].fill(Lanes::ZERO);
            return self.stepper.hold(&self.intensities.at[0], length, &mut self.now);
        }
        self.intensities.at.swap(0, 4);
        for position in (1..=4).filter(|position| error.is_some() || position % 2 == 0) {
            self.intensities.evaluate(4 * cell + position, coefficients, position);
        }
        let [q0, q1, q2, q3, q4] = &self.intensities.at;
        let Some(error) = error else {
            return self.stepper.magnus([q0, q2, q4], length, &mut self.now);
        };
        self.halved.copy_from(&self.now);
        self.stepper.magnus([q0, q2, q4], length, &mut self.now);
        for nodes in [[q0, q1, q2], [q2, q3, q4]] {
            self.stepper.magnus(nodes, length / 2.0, &mut self.halved);
        }
        *error = self.now.distance(&self.halved);
        std::mem::swap(&mut self.now, &mut self.halved);
    }
}

impl Occupancy {
    #[inline(always)]
    fn copy_from(&mut self, other: &Self) {
        self.probability.copy_from_slice(&other.probability);
        self.stay.copy_from_slice(&other.stay);
        self.moves.copy_from_slice(&other.moves);
        self.elapsed = other.elapsed;
    }

    /// The largest difference, with stays as shares of the time elapsed, and
    /// large counts as shares of themselves.
    #[inline(always)]
    fn distance(&self, other: &Self) -> f64 {
        let mut gap = Lanes::ZERO;
        for (own, others, scale) in [
            (&self.probability, &other.probability, 1.0),
            (&self.stay, &other.stay, 1.0 / self.elapsed),
        ] {
            for (&a, &b) in own.iter().zip(others) {
                gap = gap.max(((a - b) * scale).map(f64::abs));
            }
        }
        for (&a, &b) in self.moves.iter().zip(&other.moves) {
            gap = gap.max(((a - b) / a.max(Lanes::ONE)).map(f64::abs));
        }
        gap.largest()
    }
}

impl Stepper<'_> {
    #[inline(always)]
    fn hold(&mut self, intensities: &[Lanes], length: f64, occupancy: &mut Occupancy) {
        for (rate, &intensity) in self.rates[0].iter_mut().zip(intensities) {
            *rate = (intensity * length).min(Lanes::splat(LARGEST_RATE));
        }
        self.apply(0, length, occupancy);
    }

    #[inline(always)]
    fn magnus(
        &mut self,
        [start, middle, end]: [&Vec<Lanes>; 3],
        length: f64,
        occupancy: &mut Occupancy,
    ) {
        for k in 0..start.len() {
            let total = ((start[k] + middle[k] * 4.0 + end[k]) * (length / 6.0))
                .min(Lanes::splat(LARGEST_RATE));
            // An abrupt change could make one factor's rate negative.
            let first =
                (total * 0.5 + (start[k] - end[k]) * (length / 6.0)).max(Lanes::ZERO).min(total);
            (self.rates[0][k], self.rates[1][k]) = (first, total - first);
        }
        for half in 0..2 {
            self.apply(half, length / 2.0, occupancy);
        }
    }

    #[inline(always)]
    fn apply(&mut self, which: usize, length: f64, occupancy: &mut Occupancy) {
        self.exponential
            .compute(&self.rates[which], self.discount.map(|discount| discount * length));
        if let Some(discount) = self.discount {
            self.spare.fill(Lanes::ZERO);
            add_product(
                &mut self.spare,
                &occupancy.probability,
                &self.exponential.integral,
                self.diagram.states,
            );
            let worth = length * (-discount * occupancy.elapsed).exp();
            add_scaled(&mut occupancy.stay, Lanes::splat(worth), &self.spare);
            let rows = occupancy.moves.chunks_exact_mut(self.diagram.moves.len());
            for (counts, shares) in rows.zip(self.spare.chunks_exact(self.diagram.states)) {
                for ((count, step), &rate) in
                    counts.iter_mut().zip(&self.diagram.moves).zip(&self.rates[which])
                {
                    *count += shares[step.from] * rate * (worth / length);
                }
            }
        }
        self.spare.fill(Lanes::ZERO);
        add_product(
            &mut self.spare,
            &occupancy.probability,
            &self.exponential.matrix,
            self.diagram.states,
        );
        std::mem::swap(&mut occupancy.probability, &mut self.spare);
        occupancy.elapsed += length;
    }
}

/// Takes a block's three runs of coefficients off the front of `rest`.
#[inline(always)]
fn take_runs<'c>(block: &SplitBlock, rest: &mut &'c [Lanes]) -> [&'c [Lanes]; 3] {
    let (by_node, after) = rest.split_at(block.by_node.ncols());
    let (by_profile, after) = after.split_at(block.by_profile.ncols());
    let (by_both, after) = after.split_at(block.by_both.ncols());
    *rest = after;
    [by_node, by_profile, by_both]
}

impl Intensities<'_, '_> {
    fn choose(&mut self, profiles: [usize; WIDTH], mut coefficients: &[Lanes]) {
        self.profiles = profiles;
        for (constant, &block) in self.constant.iter_mut().zip(&self.forecast.block_of_transition) {
            let block = &self.forecast.blocks[block];
            *constant = Lanes::ZERO;
            for (j, &coefficient) in take_runs(block, &mut coefficients)[1].iter().enumerate() {
                *constant +=
                    coefficient * Lanes::from_fn(|lane| block.by_profile[(profiles[lane], j)]);
            }
        }
    }

    #[inline(always)]
    fn evaluate(&mut self, node: usize, mut coefficients: &[Lanes], position: usize) {
        for (k, &block) in self.forecast.block_of_transition.iter().enumerate() {
            let block = &self.forecast.blocks[block];
            let [by_node, _, by_both] = take_runs(block, &mut coefficients);
            let mut predictor = self.constant[k];
            for (j, &coefficient) in by_node.iter().enumerate() {
                predictor += coefficient * block.by_node[(node, j)];
            }
            for (j, &coefficient) in by_both.iter().enumerate() {
                let row = |lane: usize| self.profiles[lane] * block.by_node.nrows() + node;
                predictor += coefficient * Lanes::from_fn(|lane| block.by_both[(row(lane), j)]);
            }
            self.at[position][k] = if self.forecast.blocked[k] {
                Lanes::ZERO
            } else {
                predictor.min(Lanes::splat(LARGEST_PREDICTOR)).map(f64::exp)
            };
        }
    }
}
