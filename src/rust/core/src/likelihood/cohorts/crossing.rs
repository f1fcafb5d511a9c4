//! The crossing of a segment: what becomes of each cohort, and the cohorts that it
//! starts. See [`crate::renewal`].

use super::exits::Exit;
use super::plan::PlannedStep;
use super::{CohortSweep, Masses, Values};
use crate::collocation::Collocation;
use crate::grid::Node;
use crate::lanes::{exponentiate, vectorised};
use crate::linalg::{add_product, add_scaled, apply, product, set_product, times};
use crate::renewal::{log_survival, Renewal};
use crate::states::StateSet;
use faer::{Mat, MatMut, MatRef};

/// The cohorts of one state in a segment: the `old` ones, which it had at the start, and then any
/// fresh ones.
pub(super) struct StateCohorts {
    pub state: usize,
    pub old: usize,
    /// The place of its first fresh cohort, among those of all states.
    pub first_fresh: Option<usize>,
    pub nodes: Vec<Node>,
    pub exits: Vec<Exit>,
    /// Each cohort's chance of staying to the end of the segment.
    pub survival: Vec<f64>,
    /// The flows by each exit whose state can lead to the rest of the chain.
    pub outflows: Vec<Outflow>,
}

pub(super) struct Outflow {
    /// The exit's place among those of its state.
    pub exit: usize,
    /// The place of the first fresh cohort that it starts.
    pub target: usize,
    /// The chance of leaving by this exit at each node of each cohort.
    pub flows: Vec<f64>,
}

pub(super) struct Crossing<'a> {
    pub rule: &'a Collocation,
    pub groups: Vec<StateCohorts>,
    /// The number of fresh cohorts.
    pub fresh: usize,
    /// `(I - K)^-1`, where `K` has the flows from fresh cohorts to fresh cohorts. `None` if there
    /// are no such flows.
    renewal: Option<Mat<f64>>,
    kept: StateSet,
    timed: StateSet,
}

/// Values by node, as a matrix with a column for each cohort.
pub(super) fn by_cohort(values: &[f64], order: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, order, values.len() / order)
}

/// `matrix` times each cohort's values.
pub(super) fn each_cohort(matrix: MatRef<f64>, values: &[f64]) -> Vec<f64> {
    let (order, mut result) = (matrix.ncols(), vec![0.0; values.len()]);
    let target = MatMut::from_column_major_slice_mut(&mut result, order, values.len() / order);
    set_product(target, matrix, by_cohort(values, order));
    result
}

impl StateCohorts {
    fn new(
        sweep: &CohortSweep,
        planned: &PlannedStep,
        state: usize,
        renewal: &mut Renewal<f64>,
    ) -> Self {
        let rule = sweep.planner.rule(planned);
        let (order, old) = (rule.order(), planned.ages[state].len());
        let (nodes, exits) = sweep.exits(planned, state);
        let first_fresh = renewal.first_of(state);
        let mut falls = vec![0.0; order * (old + first_fresh.map_or(0, |_| order))];
        exits.iter().for_each(|exit| add_scaled(&mut falls, -1.0, &exit.rates));
        let survival =
            falls.chunks_exact(order).map(|terms| terms.iter().sum::<f64>().exp()).collect();
        let mut staying = Vec::new();
        let mut outflows = Vec::new();
        for (place, exit) in exits.iter().enumerate() {
            let Some(target) = renewal.first_of(exit.to) else { continue };
            if staying.is_empty() {
                let mut logs = Vec::new();
                vectorised(
                    #[inline(always)]
                    || log_survival(rule, &falls, &mut logs),
                );
                staying.resize(falls.len(), 0.0);
                exponentiate(&mut staying, &logs);
            }
            let flows = times(&staying, &exit.rates);
            for (source, cohort_flows) in
                (first_fresh.unwrap_or(0)..).zip(flows.chunks_exact(order).skip(old))
            {
                renewal.link(source, target, cohort_flows);
            }
            outflows.push(Outflow { exit: place, target, flows });
        }
        Self { state, old, first_fresh, nodes, exits, survival, outflows }
    }
}

impl<'a> Crossing<'a> {
    pub fn new(sweep: &CohortSweep<'a>, planned: &PlannedStep) -> Self {
        let planner = sweep.planner;
        let rule = planner.rule(planned);
        let mut system = Renewal::new(rule, planned.entered);
        let groups: Vec<StateCohorts> = (0..planned.ages.len())
            .filter(|&state| !planned.ages[state].is_empty() || planned.entered.contains(state))
            .map(|state| StateCohorts::new(sweep, planned, state, &mut system))
            .collect();
        let fresh = system.size;
        let inverse = vectorised(
            #[inline(always)]
            || system.inverse(),
        );
        let renewal =
            inverse.map(|entries| MatRef::from_row_major_slice(&entries, fresh, fresh).to_owned());
        Self { rule, groups, fresh, renewal, kept: planned.kept, timed: planner.durations.states }
    }

    /// For each cohort of a group, its chance of staying to the end times its value there.
    pub fn value_of_surviving(&self, group: &StateCohorts, after: &Values) -> Vec<f64> {
        let after = &after[group.state];
        // Merged cohorts share one value.
        let value = |cohort: usize| after.get(cohort).or(after.first()).copied().unwrap_or(0.0);
        group.survival.iter().enumerate().map(|(cohort, chance)| chance * value(cohort)).collect()
    }

    /// The value of each fresh cohort, given the values `after` the segment.
    pub fn fresh_values(&self, after: &Values) -> Vec<f64> {
        let fresh = self.groups.iter().filter(|group| group.first_fresh.is_some());
        let values: Vec<f64> = fresh
            .flat_map(|group| self.value_of_surviving(group, after).split_off(group.old))
            .collect();
        match &self.renewal {
            Some(renewal) => apply(renewal.transpose(), &values),
            None => values,
        }
    }

    /// The values of the old cohorts at the start of the segment, given those `after` it.
    pub fn backward(&self, after: &Values) -> Values {
        let (fresh, mut before) = (self.fresh_values(after), vec![Vec::new(); after.len()]);
        for group in &self.groups {
            let values = &mut before[group.state];
            *values = self.value_of_surviving(group, after);
            values.truncate(group.old);
            for outflow in &group.outflows {
                for (value, flows) in values.iter_mut().zip(outflow.flows.chunks(self.rule.order()))
                {
                    *value += crate::linalg::dot(flows, &fresh[outflow.target..]);
                }
            }
        }
        before
    }

    /// Adds the fresh cohorts to `masses`. They get the `arrivals` besides the flows.
    pub fn start_fresh(&self, masses: &mut Masses, mut arrivals: Mat<f64>) {
        let order = self.rule.order();
        for group in self.groups.iter().filter(|group| group.old > 0) {
            for outflow in &group.outflows {
                add_product(
                    arrivals.subcols_mut(outflow.target, order),
                    masses[group.state].as_ref(),
                    by_cohort(&outflow.flows, order).subcols(0, group.old).transpose(),
                    1.0,
                );
            }
        }
        if let Some(renewal) = &self.renewal {
            arrivals = product(arrivals.as_ref(), renewal.transpose());
        }
        for group in &self.groups {
            if let Some(first) = group.first_fresh {
                masses[group.state].resize_with(arrivals.nrows(), group.old + order, |i, j| {
                    arrivals[(i, first + j - group.old)]
                });
            }
        }
    }

    /// Takes `masses`, with the fresh cohorts, to the end of the segment.
    pub fn finish(&self, masses: &mut Masses) {
        for group in &self.groups {
            let state_masses = &mut masses[group.state];
            if !self.kept.contains(group.state) {
                *state_masses = Mat::zeros(state_masses.nrows(), 0);
            } else if self.timed.contains(group.state) {
                for (cohort, chance) in group.survival.iter().enumerate() {
                    state_masses
                        .col_as_slice_mut(cohort)
                        .iter_mut()
                        .for_each(|mass| *mass *= chance);
                }
            } else {
                *state_masses =
                    product(state_masses.as_ref(), crate::linalg::column(&group.survival));
            }
        }
    }

    pub fn forward(&self, masses: &mut Masses) {
        self.start_fresh(masses, Mat::zeros(masses[0].nrows(), self.fresh));
        self.finish(masses);
    }
}
