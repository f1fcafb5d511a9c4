//! An unplanned visit: each cohort is weighed by its rate of seeking one, and stays as it is.

use super::exits::{ChainSlopes, Exit};
use super::plan::PlannedStep;
use super::{CohortSweep, Masses, Values};
use crate::grid::Node;
use crate::linalg::times;
use faer::Mat;

pub(super) struct UnplannedVisit {
    /// For each state that is kept, the nodes of its cohorts and its move to the sink.
    states: Vec<Option<(Vec<Node>, Exit)>>,
}

impl UnplannedVisit {
    pub fn new(sweep: &CohortSweep, planned: &PlannedStep) -> Self {
        let of_state = |state: usize| {
            let (nodes, exits) =
                planned.kept.contains(state).then(|| sweep.exits(planned, state))?;
            Some((nodes, exits.into_iter().find(|exit| Some(exit.to) == sweep.process.sink)?))
        };
        Self { states: (0..planned.ages.len()).map(of_state).collect() }
    }

    pub fn backward(&self, planned: &PlannedStep, after: &Values) -> Values {
        let of_state = |state: usize| match &self.states[state] {
            Some((_, exit)) => times(&after[state], &exit.rates),
            None => vec![0.0; planned.ages[state].len()],
        };
        (0..after.len()).map(of_state).collect()
    }

    pub fn forward(&self, masses: &mut Masses) {
        for (state_masses, state) in masses.iter_mut().zip(&self.states) {
            let rates = state.as_ref().map_or(&[][..], |(_, exit)| &exit.rates);
            *state_masses = Mat::from_fn(state_masses.nrows(), rates.len(), |i, c| {
                state_masses[(i, c)] * rates[c]
            });
        }
    }

    pub fn differentiate(
        &self,
        after: &Values,
        masses: &mut Masses,
        tangents: &mut Masses,
        derivatives: &mut ChainSlopes,
    ) {
        for (state, visit) in self.states.iter().enumerate() {
            let Some((nodes, exit)) = visit else { continue };
            let (mass, tangent) = (&masses[state], &mut tangents[state]);
            derivatives.add_instant(exit, nodes, (mass, tangent), &after[state]);
            if derivatives.half_hessian.is_some() {
                let mut rows = tangent.subrows_mut(exit.range.start, exit.range.len());
                rows += Mat::from_fn(exit.range.len(), nodes.len(), |j, c| {
                    mass[(0, c)] * exit.rows[(c, j)]
                });
            }
        }
        self.forward(masses);
        if derivatives.half_hessian.is_some() {
            self.forward(tangents);
        }
    }
}
