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
//! large the intensities. One step against two half steps gives the error. Between
//! states that are exchanged far faster than a step, a later step forgets that error,
//! so it counts only where results are taken.

use super::cohorts::{CohortStepper, LiveCohorts};
use super::intensities::NodeRates;
use super::occupancy::{Occupancy, NOBODY};
use super::{CohortMesh, Forecast, Quantity, Rule, Valued};
use crate::kernel::{Accuracy, Exponential};
use crate::lanes::{add_product, add_scaled, vectorised, Lanes, WIDTH};
use crate::states::{Diagram, StateSet};
use crate::{Monitor, Result};

/// Once two intensities pass this, the limit on a predictor would soon spoil their
/// ratio, which decides where subjects are. So all intensities then stay as they are.
const ABSURD: f64 = 1e100;

/// Applies steps of constant intensity.
struct Stepper<'a> {
    exponential: Exponential,
    diagram: &'a Diagram,
    /// The state from which each of the `rates` is counted.
    sources: Vec<usize>,
    /// `None` unless times or moves are wanted.
    discount: Option<f64>,
    rates: [Vec<Lanes>; 2],
    spare: Vec<Lanes>,
}

pub(super) struct Tracer<'a, 'b> {
    monitor: &'a Monitor,
    intensities: NodeRates<'a, 'b>,
    /// The intensities at up to five nodes of the current cell.
    at: [Vec<Lanes>; 5],
    stepper: Stepper<'a>,
    now: Occupancy,
    halved: Occupancy,
    settled: Occupancy,
    /// For each output, the rows of the tallies that it weighs.
    outputs: Vec<Vec<(usize, f64)>>,
    results: Vec<Lanes>,
}

impl<'a, 'b> Tracer<'a, 'b> {
    pub fn new(forecast: &'a Forecast<'b>, monitor: &'a Monitor) -> Self {
        let sources = forecast.counted_states();
        let (states, moves) = (forecast.diagram.states, sources.len());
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
            sources,
            discount: match forecast.quantity {
                Quantity::Tallies { discount } if last_tally >= states => Some(discount),
                _ => None,
            },
            rates: std::array::from_fn(|_| Lanes::zeros(moves)),
            spare: rows,
        };
        Self {
            monitor,
            intensities: NodeRates::new(forecast),
            at: std::array::from_fn(|_| Lanes::zeros(moves)),
            stepper,
            halved: now.clone(),
            settled: now.clone(),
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
        self.intensities.choose(profiles, coefficients);
        let starts = std::array::from_fn(|lane| {
            forecast.starts.of(profiles[lane], draws.map(|draws| draws[lane]))
        });
        self.restart();
        vectorised(
            #[inline(always)]
            || {
                if let Some(mesh) = &forecast.cohorts {
                    return self.trace_cohorts(mesh, profiles, starts, coefficients);
                }
                self.start_from(starts, coefficients);
                let mut passed = 0;
                for (node, &stop) in forecast.stops.iter().enumerate() {
                    if forecast.quantity == Quantity::Intensity {
                        self.record_intensities(node, coefficients);
                        continue;
                    }
                    for cell in passed..stop {
                        self.monitor.check()?;
                        self.cross(
                            (cell, cell + 1 == stop),
                            coefficients,
                            errors.as_deref_mut().map(|errors| &mut errors[cell]),
                        );
                    }
                    passed = stop;
                    self.record_outputs(node);
                }
                self.monitor.check()
            },
        )?;
        Ok(&self.results)
    }

    fn restart(&mut self) {
        self.results.clear();
        self.now.stay.fill(Lanes::ZERO);
        self.now.moves.fill(Lanes::ZERO);
        self.now.elapsed = 0.0;
    }

    fn start_from(&mut self, starts: [&[f64]; WIDTH], coefficients: &[Lanes]) {
        self.intensities.fill(0, coefficients, &mut self.at[4]);
        for (place, probability) in self.now.probability.iter_mut().enumerate() {
            *probability = Lanes::from_fn(|lane| starts[lane][place]);
        }
    }

    #[inline(always)]
    fn trace_cohorts(
        &mut self,
        mesh: &CohortMesh,
        profiles: [usize; WIDTH],
        starts: [&[f64]; WIDTH],
        coefficients: &[Lanes],
    ) -> Result<()> {
        let forecast = self.intensities.forecast;
        let (rows, mut live) = (forecast.starts.rows, LiveCohorts::new(mesh, self.now.clone()));
        for (lane, start) in starts.iter().enumerate() {
            let size = start.len() / rows;
            for (place, &chance) in start.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
                let (state, age) = mesh.cohorts[profiles[lane] * size + place % size];
                live.masses_of(mesh, state, age, rows)[place / size].0[lane] += chance;
            }
        }
        live.count(forecast.diagram.states);
        let mut stepper = CohortStepper::new(mesh, forecast, self.stepper.discount.unwrap_or(0.0));
        let (mut node, mut stop) = (0, 0);
        for trip in mesh.trips(&forecast.cells, &forecast.stops) {
            self.monitor.check()?;
            let mut aside = (!trip.is_whole).then(|| live.clone());
            let moved = aside.as_mut().unwrap_or(&mut live);
            if trip.width > 0.0 {
                node += stepper.cross(moved, trip.width, node, (&self.intensities, coefficients));
            }
            if !trip.is_whole {
                self.now.copy_from(&moved.occupancy);
                self.record_outputs(stop);
                stop += 1;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn record_outputs(&mut self, stop: usize) {
        let forecast = self.intensities.forecast;
        let (states, moves) = (forecast.diagram.states, self.stepper.sources.len());
        for row in 0..forecast.starts.rows {
            for (j, valuation) in forecast.valuations.iter().enumerate() {
                if let Valued::Probability(state) = valuation.of {
                    self.now.moves[row * moves + forecast.diagram.moves.len() + j] =
                        self.now.probability[row * states + state]
                            * self.intensities.value(j, stop, &[]);
                }
            }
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
        self.intensities.fill(node, coefficients, &mut self.at[0]);
        for start in self.now.probability.chunks_exact(diagram.states) {
            let first = self.results.len();
            self.results.resize(first + diagram.states, Lanes::ZERO);
            for (step, &intensity) in diagram.moves.iter().zip(&self.at[0]) {
                self.results[first + step.to] += start[step.from] * intensity;
                self.results[first + step.from] -= start[step.from] * intensity;
            }
        }
    }

    /// The states that have a way out, or a value.
    #[inline(always)]
    fn active_states(&self) -> impl Iterator<Item = usize> + '_ {
        let blocked = &self.intensities.forecast.blocked;
        let sources = self.stepper.sources.iter().enumerate();
        sources.filter(|(k, _)| blocked.get(*k) != Some(&true)).map(|(_, &state)| state)
    }

    /// Whether nobody is left in those. Intensities are then of no account, and far beyond the
    /// data they can be costly.
    #[inline(always)]
    fn is_over(&self) -> bool {
        self.active_states().all(|state| {
            let mut chances =
                self.now.probability[state..].iter().step_by(self.stepper.diagram.states);
            chances.all(|chance| chance.largest() < NOBODY)
        })
    }

    #[inline(always)]
    fn cross(
        &mut self,
        (cell, is_stop): (usize, bool),
        coefficients: &[Lanes],
        error: Option<&mut f64>,
    ) {
        let length = self.intensities.forecast.cells[cell];
        if self.intensities.forecast.rule == Rule::Held {
            self.intensities.fill(cell, coefficients, &mut self.at[0]);
            return self.stepper.hold(&self.at[0], length, &mut self.now);
        }
        if self.is_over() {
            // The trace that is left would otherwise stay for ever, and add up to any length.
            for state in self.active_states().collect::<StateSet>().iter() {
                let chances = self.now.probability[state..].iter_mut();
                chances
                    .step_by(self.stepper.diagram.states)
                    .for_each(|chance| *chance = Lanes::ZERO);
            }
            self.at[0].fill(Lanes::ZERO);
            return self.stepper.hold(&self.at[0], length, &mut self.now);
        }
        let firsts = &self.intensities.forecast.first_nodes;
        self.at.swap(0, 4);
        if cell > 0 && firsts[cell] != firsts[cell - 1] + 4 {
            self.intensities.fill(firsts[cell], coefficients, &mut self.at[0]);
        }
        for position in (1..=4).filter(|position| error.is_some() || position % 2 == 0) {
            self.intensities.fill(firsts[cell] + position, coefficients, &mut self.at[position]);
            let (earlier, later) = self.at.split_at_mut(position);
            let second = second_largest(&later[0][..self.stepper.diagram.moves.len()]);
            for lane in (0..WIDTH).filter(|&lane| second.0[lane] > ABSURD) {
                later[0]
                    .iter_mut()
                    .zip(&earlier[0])
                    .for_each(|(own, held)| own.0[lane] = held.0[lane]);
            }
        }
        let [q0, q1, q2, q3, q4] = &self.at;
        let Some(error) = error else {
            return self.stepper.magnus([q0, q2, q4], length, &mut self.now);
        };
        self.halved.copy_from(&self.now);
        self.stepper.magnus([q0, q2, q4], length, &mut self.now);
        for nodes in [[q0, q1, q2], [q2, q3, q4]] {
            self.stepper.magnus(nodes, length / 2.0, &mut self.halved);
        }
        *error = self.now.distance(&self.halved);
        if !is_stop {
            self.settled.copy_from(&self.halved);
            for occupancy in [&mut self.now, &mut self.settled] {
                self.stepper.repeat(1, length / 4.0, occupancy);
            }
            *error = error.min(self.now.distance(&self.settled));
        }
        std::mem::swap(&mut self.now, &mut self.halved);
    }
}

#[inline(always)]
fn second_largest(values: &[Lanes]) -> Lanes {
    let rank = |(first, second): (Lanes, Lanes), &own: &Lanes| {
        (first.max(own), second.max(first.min(own)))
    };
    values.iter().fold((Lanes::ZERO, Lanes::ZERO), rank).1
}

impl Stepper<'_> {
    #[inline(always)]
    fn hold(&mut self, intensities: &[Lanes], length: f64, occupancy: &mut Occupancy) {
        for (rate, &intensity) in self.rates[0].iter_mut().zip(intensities) {
            *rate = intensity * length;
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
        let mut is_tilted = Lanes::ONE;
        for k in 0..start.len() {
            let half = (start[k] + middle[k] * 4.0 + end[k]) * (length / 12.0);
            let tilt = (start[k] - end[k]) * (length / 6.0);
            (self.rates[0][k], self.rates[1][k]) = (half, tilt);
            // An abrupt change would make one factor's rate negative, as only a value may be. If
            // that move is fast, no other is tilted either, as they must stay in balance with it.
            if k < self.diagram.moves.len() {
                let is_calm = |i: usize| half.0[i] < 1.0 || tilt.0[i].abs() <= half.0[i];
                is_tilted = is_tilted * Lanes::from_fn(|i| f64::from(u8::from(is_calm(i))));
                self.rates[1][k] = tilt.min(half).max(Lanes::ZERO - half);
            }
        }
        for k in 0..start.len() {
            let (half, tilt) = (self.rates[0][k], self.rates[1][k] * is_tilted);
            (self.rates[0][k], self.rates[1][k]) = (half + tilt, half - tilt);
        }
        for half in 0..2 {
            self.apply(half, length / 2.0, occupancy);
        }
    }

    #[inline(always)]
    fn apply(&mut self, which: usize, length: f64, occupancy: &mut Occupancy) {
        self.exponential
            .compute(&self.rates[which], self.discount.map(|discount| discount * length));
        self.repeat(which, length, occupancy);
    }

    /// Applies the exponential that was last computed, from those rates.
    #[inline(always)]
    fn repeat(&mut self, which: usize, length: f64, occupancy: &mut Occupancy) {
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
            let rows = occupancy.moves.chunks_exact_mut(self.sources.len());
            for (counts, shares) in rows.zip(self.spare.chunks_exact(self.diagram.states)) {
                for ((count, &state), &rate) in
                    counts.iter_mut().zip(&self.sources).zip(&self.rates[which])
                {
                    *count += shares[state] * rate * (worth / length);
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
