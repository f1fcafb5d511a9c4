//! Follows a [`NodeForecast`] along its nodes, for one batch of lanes.

use super::{NodeForecast, NodeRates, Rule};
use crate::lanes::{vectorised, Lanes, WIDTH};
use crate::predict::cohorts::{CohortStepper, LiveCohorts};
use crate::predict::mixing::Replay;
use crate::predict::occupancy::Occupancy;
use crate::predict::stepper::Stepper;
use crate::predict::{CohortMesh, Valued};
use crate::{Monitor, Result};

pub(super) struct Tracer<'a> {
    monitor: &'a Monitor,
    intensities: NodeRates<'a>,
    /// The draw in each lane, unless they have the estimate.
    draws: Option<[usize; WIDTH]>,
    /// The rates of the moves and valuations, at the current node.
    rates: Vec<Lanes>,
    stepper: Stepper,
    now: Occupancy,
    results: Vec<Lanes>,
}

impl Replay for Tracer<'_> {
    fn choose(&mut self, draws: [usize; WIDTH], coefficients: Vec<Lanes>) {
        self.draws = Some(draws);
        self.intensities.set_coefficients(&coefficients);
    }

    fn replay(&mut self, place: usize) -> Result<&[Lanes]> {
        self.trace([place; WIDTH])
    }
}

impl<'a> Tracer<'a> {
    pub fn new(forecast: &'a NodeForecast, monitor: &'a Monitor) -> Self {
        Self {
            monitor,
            intensities: NodeRates::new(forecast),
            draws: None,
            rates: Lanes::zeros(forecast.spec.rates()),
            stepper: Stepper::new(&forecast.spec),
            now: forecast.spec.empty(forecast.starts.rows),
            results: Vec::new(),
        }
    }

    pub fn with_coefficients(mut self, coefficients: &[Lanes]) -> Self {
        self.intensities.set_coefficients(coefficients);
        self
    }

    /// Follows a profile in each lane, and returns the results by stop, first state and output.
    pub fn trace(&mut self, profiles: [usize; WIDTH]) -> Result<&[Lanes]> {
        let forecast = self.intensities.forecast;
        self.intensities.choose(profiles);
        let starts = std::array::from_fn(|lane| {
            forecast.starts.of(profiles[lane], self.draws.map(|draws| draws[lane]))
        });
        self.results.clear();
        self.now.clear();
        if let Rule::Cohorts(mesh) = &forecast.rule {
            vectorised(
                #[inline(always)]
                || self.trace_cohorts(mesh, profiles, starts),
            )?;
            return Ok(&self.results);
        }
        for (place, probability) in self.now.probability.iter_mut().enumerate() {
            *probability = Lanes::from_fn(|lane| starts[lane][place]);
        }
        vectorised(
            #[inline(always)]
            || {
                let mut passed = 0;
                for (number, &stop) in forecast.stops.iter().enumerate() {
                    self.monitor.check()?;
                    if matches!(forecast.rule, Rule::Intensities) {
                        self.record_intensities(number);
                        continue;
                    }
                    for (cell, &length) in forecast.cells.iter().enumerate().take(stop).skip(passed)
                    {
                        self.intensities.fill(cell, &mut self.rates);
                        self.rates.iter_mut().for_each(|rate| *rate = *rate * length);
                        self.stepper.step(&self.rates, Lanes::splat(length), &mut self.now);
                    }
                    passed = stop;
                    self.record_outputs(number);
                }
                Ok::<_, crate::Error>(())
            },
        )?;
        Ok(&self.results)
    }

    #[inline(always)]
    fn trace_cohorts(
        &mut self,
        mesh: &CohortMesh,
        profiles: [usize; WIDTH],
        starts: [&[f64]; WIDTH],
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
        live.count(forecast.spec.diagram.states);
        let mut stepper = CohortStepper::new(mesh, &forecast.spec);
        let (mut node, mut stop) = (0, 0);
        for crossing in mesh.crossings(&forecast.cells, &forecast.stops) {
            self.monitor.check()?;
            let mut aside = (!crossing.is_whole).then(|| live.clone());
            let moved = aside.as_mut().unwrap_or(&mut live);
            for (part, width) in [crossing.width, mesh.instant].into_iter().enumerate() {
                let is_instant = part == 1;
                if is_instant && crossing.is_whole {
                    break;
                }
                if is_instant {
                    self.now.copy_from(&moved.occupancy);
                    moved.occupancy.moves.fill(Lanes::ZERO);
                }
                if width > 0.0 {
                    node += stepper.cross(moved, width, node, &self.intensities);
                }
            }
            if !crossing.is_whole {
                if forecast.spec.counts_flows {
                    let flows = self.now.moves.iter_mut().zip(&moved.occupancy.moves);
                    flows.for_each(|(flow, &count)| *flow = count * (1.0 / mesh.instant));
                }
                self.record_outputs(stop);
                stop += 1;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn record_outputs(&mut self, stop: usize) {
        let forecast = self.intensities.forecast;
        let spec = &forecast.spec;
        let (states, moves) = (spec.diagram.states, spec.diagram.moves.len());
        for (j, valuation) in spec.valuations.iter().enumerate() {
            if let Valued::Probability(state) = valuation.of {
                for row in 0..forecast.starts.rows {
                    self.now.moves[row * spec.rates() + moves + j] = self.now.probability
                        [row * states + state]
                        * self.intensities.value(j, stop);
                }
            }
        }
        spec.record(&self.now, &mut self.results);
    }

    /// Records the rows of `Q` for the starting states.
    #[inline(always)]
    fn record_intensities(&mut self, node: usize) {
        let diagram = &self.intensities.forecast.spec.diagram;
        self.intensities.fill(node, &mut self.rates);
        for start in self.now.probability.chunks_exact(diagram.states) {
            let first = self.results.len();
            self.results.resize(first + diagram.states, Lanes::ZERO);
            for (step, &intensity) in diagram.moves.iter().zip(&self.rates) {
                self.results[first + step.to] += start[step.from] * intensity;
                self.results[first + step.from] -= start[step.from] * intensity;
            }
        }
    }
}
