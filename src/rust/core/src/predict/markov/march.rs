//! Solves Kolmogorov's forward equation by Magnus steps, along the meshes of one batch of lanes.

use super::mesh::{Mesh, Place, TimeStep, NODES};
use super::nodes::{NodeTable, NodeValues, Rates};
use super::slopes::{Directions, SlopeStepper};
use super::MarkovSolver;
use crate::lanes::{vectorised, Lanes, WIDTH};
use crate::predict::occupancy::{Occupancy, NEGLIGIBLE_CHANCE};
use crate::predict::stepper::{MagnusStep, Stepper};
use crate::states::StateSet;
use crate::{Monitor, Result};

/// The length of a step so short that nothing but the flows at its start counts in it.
const INSTANT: f64 = 1e-150;

pub(super) struct March<'a> {
    solver: &'a MarkovSolver<'a>,
    monitor: &'a Monitor,
    rates: Rates<'a>,
    stepper: Stepper,
    slopes: Option<SlopeStepper<'a>>,
    /// The states that have a way out, or a value.
    active: StateSet,
    /// The values at the nodes of the current cell.
    at: [NodeValues; NODES],
    /// The values at the moment of a stop, and scratch space for the next node.
    moment: NodeValues,
    step: MagnusStep,
    integrals: Vec<Lanes>,
    now: Occupancy,
    /// The occupancies by other ways across the current cell, for its error estimate.
    others: [Occupancy; 2],
    recorded: Vec<Lanes>,
    /// The results, by stop, direction, first state and output.
    results: Vec<Lanes>,
    /// The local error of each time step.
    errors: Vec<Lanes>,
}

impl<'a> March<'a> {
    pub fn new(solver: &'a MarkovSolver<'a>, table: &'a NodeTable, monitor: &'a Monitor) -> Self {
        let spec = &solver.spec;
        let (node, now) = (NodeValues::new(solver, table), spec.empty(solver.first_states.len()));
        let sources = spec.counted_states().into_iter().enumerate();
        let open = sources.filter(|&(k, _)| spec.blocked.get(k) != Some(&true));
        Self {
            solver,
            monitor,
            rates: Rates::new(solver, table),
            stepper: Stepper::new(spec),
            slopes: None,
            active: open.map(|(_, state)| state).collect(),
            at: std::array::from_fn(|_| node.clone()),
            moment: node,
            step: MagnusStep::new(spec.rates()),
            integrals: Lanes::zeros(spec.rates()),
            others: [now.clone(), now.clone()],
            now,
            recorded: Vec::new(),
            results: Vec::new(),
            errors: Vec::new(),
        }
    }

    /// Makes the results be followed by their derivatives in these `directions`.
    pub fn with_slopes(self, directions: &'a Directions) -> Self {
        let rows = (1 + directions.len()) * self.solver.first_states.len();
        let now = self.solver.spec.empty(rows);
        let slopes = Some(SlopeStepper::new(self.solver, directions));
        Self { slopes, others: [now.clone(), now.clone()], now, ..self }
    }

    /// Solves along the first `count` of the `meshes`. Returns each one's results by half steps,
    /// and the error that whole steps would have in each cell.
    pub fn estimate(
        &mut self,
        meshes: [&Mesh; WIDTH],
        count: usize,
        coefficients: &[f64],
    ) -> Result<Vec<(Vec<f64>, Vec<f64>)>> {
        self.rates.choose(meshes.map(|mesh| mesh.profile), |j| Lanes::splat(coefficients[j]));
        self.march(meshes, true)?;
        let of_mesh = |lane: usize| {
            let of_lane = |all: &[Lanes]| all.iter().map(|value| value.0[lane]).collect();
            (of_lane(&self.results), of_lane(&self.errors[..meshes[lane].steps.len()]))
        };
        Ok((0..count).map(of_mesh).collect())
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
        let all_steps = meshes.map(|mesh| &mesh.steps[..]);
        let states = self.solver.spec.diagram.states;
        self.now.clear();
        for (row, &state) in self.solver.first_states.iter().enumerate() {
            self.now.probability[row * states + state] = Lanes::ONE;
        }
        let size = self.now.probability.len() / states * self.solver.spec.outputs.len();
        self.results.resize(meshes[0].stops * size, Lanes::ZERO);
        self.errors.clear();
        let mut stops_passed = [0; WIDTH];
        vectorised(
            #[inline(always)]
            || {
                for i in 0..all_steps.iter().map(|of_mesh| of_mesh.len()).max().unwrap_or(0) {
                    self.monitor.check()?;
                    // A lane that has finished stands still.
                    let steps = all_steps.map(|of_mesh| match of_mesh.get(i) {
                        Some(step) => *step,
                        None => TimeStep {
                            width: 0.0,
                            ends_at_stop: false,
                            ..of_mesh[of_mesh.len() - 1]
                        },
                    });
                    self.cross(&steps, i == 0, halves);
                    if steps.iter().any(|step| step.ends_at_stop) {
                        self.record(&steps, &mut stops_passed);
                    }
                }
                Ok(())
            },
        )
    }

    /// Returns one in the lanes where somebody is left in an active state, and zero in the others.
    /// There the trace that is left is removed, as it would stay for ever, and add up to any
    /// length.
    #[inline(always)]
    fn lanes_in_use(&mut self) -> Lanes {
        let (states, rows) = (self.solver.spec.diagram.states, self.solver.first_states.len());
        let mut most = Lanes::ZERO;
        for row in self.now.probability.chunks_exact(states).take(rows) {
            self.active.iter().for_each(|state| most = most.max(row[state]));
        }
        let in_use = Lanes::indicator(|lane| most.0[lane] >= NEGLIGIBLE_CHANCE);
        if in_use.0.contains(&0.0) {
            for row in self.now.probability.chunks_exact_mut(states) {
                self.active.iter().for_each(|state| row[state] = row[state] * in_use);
            }
        }
        in_use
    }

    /// Crosses one cell in each lane. With `halves` it takes two half steps, and records their
    /// difference from one whole step as the error (step doubling).
    #[inline(always)]
    fn cross(&mut self, steps: &[TimeStep; WIDTH], is_first: bool, halves: bool) {
        let (places, width) =
            (steps.map(|step| step.place), Lanes::from_fn(|lane| steps[lane].width));
        let (in_use, moves) = (self.lanes_in_use(), self.solver.spec.diagram.moves.len());
        let mut before = NODES - 1;
        for node in (0..NODES).step_by(if halves { 1 } else { 2 }) {
            self.rates.fill(&places, node, false, &mut self.moment);
            if node > 0 || !is_first {
                self.moment.hold_if_huge(&self.at[before], moves);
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
        let of_lane =
            |lane: usize| if steps[lane].ends_at_stop { error.0[lane] } else { least.0[lane] };
        self.errors.push(Lanes::from_fn(of_lane));
    }

    /// Takes a Magnus step of this `width`, on three of the nodes. The rates act for the length
    /// that is `exposed`.
    #[inline(always)]
    fn magnus(&mut self, nodes: [usize; 3], (width, exposed): (Lanes, Lanes)) {
        let nodes = nodes.map(|node| &self.at[node]);
        let moves = self.solver.spec.diagram.moves.len();
        self.step.set(nodes.map(|node| &node.rates[..]), exposed, moves);
        for sign in [1.0, -1.0] {
            self.step.factor(sign, &mut self.integrals);
            let Some(slopes) = &mut self.slopes else {
                self.stepper.step(&self.integrals, width * 0.5, &mut self.now);
                continue;
            };
            let MagnusStep { slope_term, is_unclamped, .. } = &self.step;
            let weights = |k: usize| {
                // A clamped slope term is plus or minus the half integral, or zero.
                let fixed = slope_term[k].map(|term| term.signum() * f64::from(term != 0.0));
                let fixed = fixed * (Lanes::ONE - is_unclamped[k]);
                let even = exposed * (Lanes::ONE + fixed * sign) * (1.0 / 12.0);
                let odd = exposed * is_unclamped[k] * (sign / 6.0);
                [even + odd, even * 4.0, even - odd]
            };
            let step = (&self.integrals[..], width * 0.5);
            slopes.step(&mut self.stepper, step, (nodes, weights), &mut self.now);
        }
    }

    /// Stores the results of each lane whose step ends at a stop.
    #[inline(always)]
    fn record(&mut self, steps: &[TimeStep; WIDTH], stops_passed: &mut [usize; WIDTH]) {
        self.recorded.clear();
        if self.solver.spec.reads_stops() {
            self.find_flows(&steps.map(|step| step.moment.unwrap_or(step.place)));
            self.solver.spec.record(&self.others[0], &mut self.recorded);
        } else {
            self.solver.spec.record(&self.now, &mut self.recorded);
        }
        let size = self.recorded.len();
        if steps.iter().all(|step| step.ends_at_stop) && *stops_passed == [stops_passed[0]; WIDTH] {
            self.results[stops_passed[0] * size..][..size].copy_from_slice(&self.recorded);
            return *stops_passed = [stops_passed[0] + 1; WIDTH];
        }
        for lane in (0..WIDTH).filter(|&lane| steps[lane].ends_at_stop) {
            let results = self.results[stops_passed[lane] * size..].iter_mut();
            results.zip(&self.recorded).for_each(|(result, value)| result.0[lane] = value.0[lane]);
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
