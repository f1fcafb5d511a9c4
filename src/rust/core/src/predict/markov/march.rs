//! Solves the forward equation along the meshes of one batch of lanes.

use super::mesh::{Leg, Mesh, Place, NODES};
use super::nodes::{NodeTable, NodeValues, Rates};
use super::slopes::{Directions, SlopeStepper};
use super::MarkovSolver;
use crate::lanes::{vectorised, Lanes, WIDTH};
use crate::predict::occupancy::{Occupancy, NOBODY};
use crate::predict::stepper::{MagnusStep, Stepper};
use crate::states::StateSet;
use crate::{Monitor, Result};

/// A step so short that nothing but the flows at its start counts in it.
const INSTANT: f64 = 1e-150;

pub(super) struct March<'a> {
    solver: &'a MarkovSolver<'a>,
    monitor: &'a Monitor,
    rates: Rates<'a>,
    stepper: Stepper,
    slopes: Option<SlopeStepper<'a>>,
    /// The states that have a way out, or a value.
    active: StateSet,
    /// The nodes of the current cell, and the moment of a stop.
    at: [NodeValues; NODES],
    moment: NodeValues,
    step: MagnusStep,
    integrals: Vec<Lanes>,
    now: Occupancy,
    /// Other ways across the current cell.
    others: [Occupancy; 2],
    recorded: Vec<Lanes>,
    /// By stop, direction, first state and output.
    results: Vec<Lanes>,
    /// By leg.
    errors: Vec<Lanes>,
}

impl<'a> March<'a> {
    pub fn new(solver: &'a MarkovSolver<'a>, table: &'a NodeTable, monitor: &'a Monitor) -> Self {
        let tallies = &solver.tallies;
        let (node, now) =
            (NodeValues::new(solver, table), tallies.empty(solver.first_states.len()));
        let sources = tallies.counted_states().into_iter().enumerate();
        let open = sources.filter(|&(k, _)| tallies.blocked.get(k) != Some(&true));
        Self {
            solver,
            monitor,
            rates: Rates::new(solver, table),
            stepper: Stepper::new(tallies),
            slopes: None,
            active: open.map(|(_, state)| state).collect(),
            at: std::array::from_fn(|_| node.clone()),
            moment: node,
            step: MagnusStep::new(tallies.rates()),
            integrals: Lanes::zeros(tallies.rates()),
            others: [now.clone(), now.clone()],
            now,
            recorded: Vec::new(),
            results: Vec::new(),
            errors: Vec::new(),
        }
    }

    /// One whose results are followed by their derivatives in these `directions`.
    pub fn with_slopes(self, directions: &'a Directions) -> Self {
        let rows = (1 + directions.len()) * self.solver.first_states.len();
        let now = self.solver.tallies.empty(rows);
        let slopes = Some(SlopeStepper::new(self.solver, directions));
        Self { slopes, others: [now.clone(), now.clone()], now, ..self }
    }

    /// For so many of the `meshes`: the results by half steps, and what whole steps would lose in
    /// each cell.
    pub fn estimate(
        &mut self,
        meshes: [&Mesh; WIDTH],
        count: usize,
        coefficients: &[f64],
    ) -> Result<Vec<(Vec<f64>, Vec<f64>)>> {
        self.rates.choose(meshes.map(|mesh| mesh.profile), |j| Lanes::splat(coefficients[j]));
        self.march(meshes, true)?;
        let own = |lane: usize| {
            let of_lane = |all: &[Lanes]| all.iter().map(|own| own.0[lane]).collect();
            (of_lane(&self.results), of_lane(&self.errors[..meshes[lane].legs.len()]))
        };
        Ok((0..count).map(own).collect())
    }

    /// The results by whole steps, for a mesh and some coefficients in each lane.
    pub fn replay(
        &mut self,
        meshes: [&Mesh; WIDTH],
        coefficient: impl Fn(usize) -> Lanes,
    ) -> Result<&[Lanes]> {
        self.rates.choose(meshes.map(|mesh| mesh.profile), coefficient);
        self.march(meshes, false)?;
        Ok(&self.results)
    }

    #[inline(never)]
    fn march(&mut self, meshes: [&Mesh; WIDTH], halves: bool) -> Result<()> {
        let all_legs = meshes.map(|mesh| &mesh.legs[..]);
        let states = self.solver.tallies.diagram.states;
        self.now.clear();
        for (row, &state) in self.solver.first_states.iter().enumerate() {
            self.now.probability[row * states + state] = Lanes::ONE;
        }
        let size = self.now.probability.len() / states * self.solver.tallies.outputs.len();
        self.results.resize(meshes[0].stops * size, Lanes::ZERO);
        self.errors.clear();
        let mut stops_passed = [0; WIDTH];
        vectorised(
            #[inline(always)]
            || {
                for i in 0..all_legs.iter().map(|own| own.len()).max().unwrap_or(0) {
                    self.monitor.check()?;
                    // A lane that has finished stands still.
                    let legs = all_legs.map(|own| match own.get(i) {
                        Some(leg) => *leg,
                        None => Leg { width: 0.0, ends_at_stop: false, ..own[own.len() - 1] },
                    });
                    self.cross(&legs, i == 0, halves);
                    if legs.iter().any(|leg| leg.ends_at_stop) {
                        self.record(&legs, &mut stops_passed);
                    }
                }
                Ok(())
            },
        )
    }

    /// One in the lanes where somebody is left in an active state. Elsewhere the trace that is left
    /// is removed, as it would stay for ever, and add up to any length.
    #[inline(always)]
    fn lanes_in_use(&mut self) -> Lanes {
        let (states, rows) = (self.solver.tallies.diagram.states, self.solver.first_states.len());
        let mut most = Lanes::ZERO;
        for row in self.now.probability.chunks_exact(states).take(rows) {
            self.active.iter().for_each(|state| most = most.max(row[state]));
        }
        let in_use = Lanes::indicator(|lane| most.0[lane] >= NOBODY);
        if in_use.0.contains(&0.0) {
            for row in self.now.probability.chunks_exact_mut(states) {
                self.active.iter().for_each(|state| row[state] = row[state] * in_use);
            }
        }
        in_use
    }

    #[inline(always)]
    fn cross(&mut self, legs: &[Leg; WIDTH], is_first: bool, halves: bool) {
        let (places, width) = (legs.map(|leg| leg.place), Lanes::from_fn(|lane| legs[lane].width));
        let (in_use, moves) = (self.lanes_in_use(), self.solver.tallies.diagram.moves.len());
        let mut before = NODES - 1;
        for node in (0..NODES).step_by(if halves { 1 } else { 2 }) {
            self.rates.fill(&places, node, false, &mut self.moment);
            if node > 0 || !is_first {
                self.moment.hold_if_absurd(&self.at[before], moves);
            }
            std::mem::swap(&mut self.moment, &mut self.at[node]);
            before = node;
        }
        // Far beyond the data, intensities that are of no account can be costly.
        let length = (width, width * in_use);
        if !halves {
            return self.magnus([0, 2, 4], length);
        }
        self.others[0].copy_from(&self.now);
        for (i, nodes) in [[0, 2, 4], [0, 1, 2], [2, 3, 4]].into_iter().enumerate() {
            let share = if i == 0 { 1.0 } else { 0.5 };
            self.magnus(nodes, (length.0 * share, length.1 * share));
            if i == 0 {
                std::mem::swap(&mut self.now, &mut self.others[0]);
            }
        }
        let error = self.now.distance(&self.others[0]);
        // Between states that are exchanged far faster than a step, a later step forgets that
        // error. So it counts in full only where results are taken.
        self.others[1].copy_from(&self.now);
        for occupancy in &mut self.others {
            self.stepper.apply(&self.integrals, width * 0.25, occupancy);
        }
        let least = error.min(self.others[1].distance(&self.others[0]));
        let own = |lane: usize| if legs[lane].ends_at_stop { error.0[lane] } else { least.0[lane] };
        self.errors.push(Lanes::from_fn(own));
    }

    /// A step of this `width` by three of the nodes. The rates act for the length that is
    /// `exposed`.
    #[inline(always)]
    fn magnus(&mut self, nodes: [usize; 3], (width, exposed): (Lanes, Lanes)) {
        let nodes = nodes.map(|node| &self.at[node]);
        let moves = self.solver.tallies.diagram.moves.len();
        self.step.set(nodes.map(|node| &node.rates[..]), exposed, moves);
        for sign in [1.0, -1.0] {
            self.step.factor(sign, &mut self.integrals);
            let Some(slopes) = &mut self.slopes else {
                self.stepper.step(&self.integrals, width * 0.5, &mut self.now);
                continue;
            };
            let MagnusStep { tilt, is_free, .. } = &self.step;
            let weights = |k: usize| {
                // A tilt that is not free is all of the half, or none of it.
                let fixed = tilt[k].map(|own| own.signum() * f64::from(own != 0.0));
                let fixed = fixed * (Lanes::ONE - is_free[k]);
                let even = exposed * (Lanes::ONE + fixed * sign) * (1.0 / 12.0);
                let odd = exposed * is_free[k] * (sign / 6.0);
                [even + odd, even * 4.0, even - odd]
            };
            let step = (&self.integrals[..], width * 0.5);
            slopes.step(&mut self.stepper, step, (nodes, weights), &mut self.now);
        }
    }

    #[inline(always)]
    fn record(&mut self, legs: &[Leg; WIDTH], stops_passed: &mut [usize; WIDTH]) {
        self.recorded.clear();
        if self.solver.tallies.reads_stops() {
            self.find_flows(&legs.map(|leg| leg.moment.unwrap_or(leg.place)));
            self.solver.tallies.record(&self.others[0], &mut self.recorded);
        } else {
            self.solver.tallies.record(&self.now, &mut self.recorded);
        }
        let size = self.recorded.len();
        if legs.iter().all(|leg| leg.ends_at_stop) && *stops_passed == [stops_passed[0]; WIDTH] {
            self.results[stops_passed[0] * size..][..size].copy_from_slice(&self.recorded);
            return *stops_passed = [stops_passed[0] + 1; WIDTH];
        }
        for lane in (0..WIDTH).filter(|&lane| legs[lane].ends_at_stop) {
            let results = self.results[stops_passed[lane] * size..].iter_mut();
            results.zip(&self.recorded).for_each(|(own, value)| own.0[lane] = value.0[lane]);
            stops_passed[lane] += 1;
        }
    }

    /// Leaves the present occupancy in the first of the `others`, with flows in place of its
    /// counts.
    #[inline(never)]
    fn find_flows(&mut self, moments: &[Place; WIDTH]) {
        let (aside, instant) = (&mut self.others[0], Lanes::splat(INSTANT));
        aside.copy_from(&self.now);
        aside.moves.fill(Lanes::ZERO);
        self.rates.fill(moments, 0, true, &mut self.moment);
        for (integral, &rate) in self.integrals.iter_mut().zip(&self.moment.rates) {
            *integral = rate * INSTANT;
        }
        match &mut self.slopes {
            Some(slopes) => {
                let nodes = ([&self.moment; 3], |_| [instant, Lanes::ZERO, Lanes::ZERO]);
                slopes.step(&mut self.stepper, (&self.integrals, instant), nodes, aside);
            }
            None => self.stepper.step(&self.integrals, instant, aside),
        }
        aside.moves.iter_mut().for_each(|count| *count = *count * (1.0 / INSTANT));
    }
}
