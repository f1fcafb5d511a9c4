//! Follows cohorts along the mesh, as the likelihood does, for one batch of lanes.
//!
//! Here a cohort's flows are scaled to sum to its chance of leaving. No mass is
//! then lost or gained, however large the intensities of a draw.

use super::CohortMesh;
use crate::lanes::{add_scaled, Lanes};
use crate::predict::given::NodeRates;
use crate::predict::occupancy::{Occupancy, NEGLIGIBLE_CHANCE};
use crate::predict::{ForecastSpec, Known, Valued};
use crate::renewal::{log_survival, Renewal};
use crate::states::{Diagram, StateSet};

/// A chance that is added to the numerator and denominator of the flows' scale. It makes that scale
/// one where hardly anybody leaves.
const TINY_FLOW: f64 = 1e-9;

/// The cap on a cumulative intensity. It leaves nobody in the state, and yet does not underflow.
const LARGEST_CUMULATIVE_INTENSITY: f64 = 600.0;

/// The subjects who entered a state at one time.
#[derive(Clone)]
struct Cohort {
    state: usize,
    /// Its place among the ages of the mesh, which grow by a rule's nodes in each cell.
    age: usize,
}

/// The living cohorts, and where all subjects are and have been.
#[derive(Clone)]
pub(in crate::predict) struct LiveCohorts {
    cohorts: Vec<Cohort>,
    /// The chance of being in each cohort, by cohort and starting row.
    masses: Vec<Lanes>,
    ages: usize,
    pub occupancy: Occupancy,
}

/// What becomes of a unit mass in one cohort, during a crossing.
#[derive(Clone, Default)]
struct Outflows {
    survival: Lanes,
    /// The chance of leaving, by exit and node.
    flows: Vec<Lanes>,
    /// The discounted time spent in the state.
    stay: Lanes,
    /// The discounted moves by each exit, and then the sum of each of the state's valuations.
    moves: Vec<Lanes>,
}

pub(in crate::predict) struct CohortStepper<'a> {
    mesh: &'a CohortMesh,
    diagram: &'a Diagram,
    discount: f64,
    /// The moves out of each state.
    exits: Vec<Vec<usize>>,
    /// For each state, its moves and then its valuations.
    counted: Vec<Vec<usize>>,
    /// The number of moves and valuations in all.
    counts: usize,
    /// For the current crossing, the weight and the discount of each node: first of any
    /// old cohort, and then of each fresh one.
    weights: Vec<(f64, f64)>,
    falls: Vec<Lanes>,
    logs: Vec<Lanes>,
    /// The discounted time that a cohort spends at each of its nodes.
    stays: Vec<Lanes>,
}

impl LiveCohorts {
    pub fn new(mesh: &CohortMesh, occupancy: Occupancy) -> Self {
        Self { cohorts: Vec::new(), masses: Vec::new(), ages: mesh.ages.len(), occupancy }
    }

    fn rows(&self, states: usize) -> usize {
        self.occupancy.probability.len() / states
    }

    /// The masses of a cohort, which is added if it is new.
    pub fn masses_of(
        &mut self,
        mesh: &CohortMesh,
        state: usize,
        age: usize,
        rows: usize,
    ) -> &mut [Lanes] {
        let age = if mesh.states.contains(state) { age } else { 0 };
        let existing =
            self.cohorts.iter().position(|cohort| (cohort.state, cohort.age) == (state, age));
        let place = existing.unwrap_or_else(|| {
            self.cohorts.push(Cohort { state, age });
            self.masses.resize(self.cohorts.len() * rows, Lanes::ZERO);
            self.cohorts.len() - 1
        });
        &mut self.masses[place * rows..][..rows]
    }

    /// Sets the probabilities from the masses, and drops the cohorts that have died out.
    pub fn count(&mut self, states: usize) {
        let (rows, mut kept) = (self.rows(states), 0);
        self.occupancy.probability.fill(Lanes::ZERO);
        for place in 0..self.cohorts.len() {
            let masses = &self.masses[place * rows..][..rows];
            for (row, &mass) in masses.iter().enumerate() {
                self.occupancy.probability[row * states + self.cohorts[place].state] += mass;
            }
            if masses.iter().any(|mass| mass.map(f64::abs).largest() > NEGLIGIBLE_CHANCE) {
                self.cohorts.swap(kept, place);
                self.masses.copy_within(place * rows..(place + 1) * rows, kept * rows);
                kept += 1;
            }
        }
        self.cohorts.truncate(kept);
        self.masses.truncate(kept * rows);
        // Interpolation can leave a chance slightly outside its range.
        for chance in &mut self.occupancy.probability {
            *chance = chance.max(Lanes::ZERO).min(Lanes::ONE);
        }
    }
}

impl<'a> CohortStepper<'a> {
    pub fn new(mesh: &'a CohortMesh, spec: &'a ForecastSpec<Known>) -> Self {
        let (diagram, sources) = (&spec.diagram, spec.counted_states());
        let by_state = |count: usize| {
            let of_state = |state| (0..count).filter(|&k| sources[k] == state).collect();
            (0..diagram.states).map(of_state).collect()
        };
        Self {
            mesh,
            diagram,
            discount: spec.discount,
            exits: by_state(diagram.moves.len()),
            counted: by_state(sources.len()),
            counts: sources.len(),
            stays: Vec::new(),
            weights: Vec::new(),
            falls: Vec::new(),
            logs: Vec::new(),
        }
    }

    /// Takes the `live` cohorts across a segment of this `width`, whose nodes start at
    /// `first_node`. Returns the number of those nodes.
    #[inline(always)]
    pub fn cross(
        &mut self,
        live: &mut LiveCohorts,
        width: f64,
        first_node: usize,
        intensities: &NodeRates,
    ) -> usize {
        let (rule, states) = (&self.mesh.rule, self.diagram.states);
        let (order, rows, elapsed) = (rule.order(), live.rows(states), live.occupancy.elapsed.0[0]);
        let discount_factor = |offset: f64| (-self.discount * (elapsed + offset)).exp();
        self.weights = rule
            .points(width, &[0.0], true)
            .map(|p| (p.weight, discount_factor(p.offset)))
            .collect();
        let present: StateSet = live.cohorts.iter().map(|cohort| cohort.state).collect();
        let entered = self.diagram.reachable(present).after(&self.diagram.moves);
        let mut system = Renewal::new(rule, entered);
        let mut arrivals = Lanes::zeros(system.size * rows);
        let moves = &self.diagram.moves;
        let target = |k: usize, system: &Renewal<Lanes>| {
            system.first_of(moves[k].to).expect("every exit's state is entered")
        };
        let mut outflows = Outflows::default();
        for (cohort, masses) in live.cohorts.iter().zip(live.masses.chunks_exact_mut(rows)) {
            let node = first_node + cohort.age * order;
            self.follow(cohort.state, node, 0, intensities, &mut outflows);
            for (&k, flows) in
                self.exits[cohort.state].iter().zip(outflows.flows.chunks_exact(order))
            {
                let by_node = arrivals[target(k, &system) * rows..].chunks_exact_mut(rows);
                for (arrivals, &flow) in by_node.zip(flows) {
                    add_scaled(arrivals, flow, masses);
                }
            }
            self.accumulate(cohort.state, &outflows, masses, &mut live.occupancy);
        }
        let mut fresh = Vec::with_capacity(system.size);
        for (state, i) in entered.iter().flat_map(|state| (0..order).map(move |i| (state, i))) {
            let node = first_node + (live.ages + i) * order;
            self.follow(state, node, 1 + i, intensities, &mut outflows);
            for (&k, flows) in self.exits[state].iter().zip(outflows.flows.chunks_exact(order)) {
                system.link(fresh.len(), target(k, &system), flows);
            }
            fresh.push((
                state,
                i,
                Outflows { flows: Vec::new(), moves: outflows.moves.clone(), ..outflows },
            ));
        }
        system.solve(&mut arrivals);
        for ((state, i, outflows), masses) in fresh.into_iter().zip(arrivals.chunks_exact_mut(rows))
        {
            self.accumulate(state, &outflows, masses, &mut live.occupancy);
            add_scaled(live.masses_of(self.mesh, state, live.ages + i, rows), Lanes::ONE, masses);
        }
        live.count(states);
        live.ages += order;
        live.occupancy.elapsed += Lanes::splat(width);
        live.ages * order
    }

    /// Fills the `outflows` of a cohort whose nodes start at `node`, and have the `run`th set of
    /// weights.
    #[inline(always)]
    fn follow(
        &mut self,
        state: usize,
        node: usize,
        run: usize,
        intensities: &NodeRates,
        outflows: &mut Outflows,
    ) {
        let (rule, exits) = (&self.mesh.rule, &self.exits[state]);
        let order = rule.order();
        let weights = &self.weights[run * order..][..order];
        outflows.flows.clear();
        self.falls.clear();
        self.falls.resize(order, Lanes::ZERO);
        for &k in exits {
            for (l, (fall, weight)) in self.falls.iter_mut().zip(weights).enumerate() {
                let rate = intensities.at(k, node + l) * weight.0;
                outflows.flows.push(rate);
                *fall -= rate;
            }
        }
        let total = self.falls.iter().fold(Lanes::ZERO, |sum, &fall| sum + fall);
        let (mut leaving, floor) =
            (Lanes::ZERO, total.max(Lanes::splat(-LARGEST_CUMULATIVE_INTENSITY)));
        (outflows.survival, outflows.stay) = (total.exp(), Lanes::ZERO);
        log_survival(rule, &self.falls, &mut self.logs);
        self.stays.clear();
        for (l, &(weight, discount_factor)) in weights.iter().enumerate() {
            let staying = self.logs[l].min(Lanes::ZERO).max(floor).exp();
            self.stays.push(staying * (weight * discount_factor));
            outflows.stay += self.stays[l];
            leaving -= staying * self.falls[l];
            for flow in outflows.flows.iter_mut().skip(l).step_by(order) {
                *flow = *flow * staying;
            }
        }
        let small = Lanes::splat(TINY_FLOW) * outflows.survival;
        let scale = (Lanes::ONE - outflows.survival + small) / (leaving + small);
        outflows.stay = outflows.stay * scale;
        outflows.moves.clear();
        for flows in outflows.flows.chunks_exact_mut(order) {
            let mut moves = Lanes::ZERO;
            for (flow, weight) in flows.iter_mut().zip(weights) {
                *flow = *flow * scale;
                moves += *flow * weight.1;
            }
            outflows.moves.push(moves);
        }
        for j in self.counted[state][exits.len()..].iter().map(|k| k - self.diagram.moves.len()) {
            let mut sum = Lanes::ZERO;
            for (l, weight) in weights.iter().enumerate() {
                let amount = match intensities.forecast.spec.valuations[j].of {
                    Valued::Probability(_) => break,
                    Valued::Stay(_) => self.stays[l] * scale,
                    Valued::Move(k) => {
                        outflows.flows[exits.partition_point(|&exit| exit < k) * order + l]
                            * weight.1
                    }
                };
                sum += amount * intensities.value(j, node + l);
            }
            outflows.moves.push(sum);
        }
    }

    /// Adds a cohort's stays and moves to the `occupancy`, and leaves the `masses` that survive.
    #[inline(always)]
    fn accumulate(
        &self,
        state: usize,
        outflows: &Outflows,
        masses: &mut [Lanes],
        occupancy: &mut Occupancy,
    ) {
        for (row, mass) in masses.iter_mut().enumerate() {
            occupancy.stay[row * self.diagram.states + state] += *mass * outflows.stay;
            if let Some(counts) = occupancy.moves.chunks_exact_mut(self.counts).nth(row) {
                for (&k, &moves) in self.counted[state].iter().zip(&outflows.moves) {
                    counts[k] += *mass * moves;
                }
            }
            *mass = *mass * outflows.survival;
        }
    }
}
