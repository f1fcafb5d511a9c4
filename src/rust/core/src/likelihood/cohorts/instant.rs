//! The steps that take no time: a move, and a factor for each state.

use super::exits::{ChainSlopes, Exit};
use super::plan::PlannedStep;
use super::{CohortSweep, Masses, Values};
use crate::grid::Node;
use crate::likelihood::closed_form::Entry;
use crate::linalg::{add_product, add_scaled, apply, column, dot, packed_pairs, product};
use crate::states::StateSet;
use faer::Mat;

/// A move at a known time. It starts one cohort in each state that it can reach.
pub(super) struct Jump {
    /// Each state with cohorts, their nodes, and its exits to those states.
    sources: Vec<(usize, Vec<Node>, Vec<Exit>)>,
}

impl Jump {
    pub fn new(sweep: &CohortSweep, planned: &PlannedStep) -> Self {
        let source = |state: usize| {
            let (nodes, mut exits) = sweep.exits(planned, state);
            exits.retain(|exit| planned.kept.contains(exit.to));
            (state, nodes, exits)
        };
        Self { sources: (0..planned.ages.len()).map(source).collect() }
    }

    fn exits(&self) -> impl Iterator<Item = (usize, &[Node], &Exit)> {
        self.sources.iter().flat_map(|(state, nodes, exits)| {
            exits.iter().map(move |exit| (*state, &nodes[..], exit))
        })
    }

    pub fn backward(&self, planned: &PlannedStep, after: &Values) -> Values {
        let mut before: Values = planned.ages.iter().map(|ages| vec![0.0; ages.len()]).collect();
        for (state, _, exit) in self.exits() {
            add_scaled(&mut before[state], after[exit.to][0], &exit.rates);
        }
        before
    }

    pub fn forward(&self, masses: &mut Masses) {
        let rows = masses[0].nrows();
        let mut after = vec![Mat::zeros(rows, 0); masses.len()];
        for (state, _, exit) in self.exits() {
            after[exit.to].resize_with(rows, 1, |_, _| 0.0);
            add_product(after[exit.to].as_mut(), masses[state].as_ref(), column(&exit.rates), 1.0);
        }
        *masses = after;
    }

    pub fn differentiate(
        &self,
        after: &Values,
        masses: &mut Masses,
        tangents: &mut Masses,
        derivatives: &mut ChainSlopes,
    ) {
        let mut flow_gradients = Vec::new();
        for (state, nodes, exit) in self.exits() {
            let values = vec![after[exit.to][0]; nodes.len()];
            let flows =
                derivatives.add_instant(exit, nodes, (&masses[state], &tangents[state]), &values);
            flow_gradients.extend(
                derivatives
                    .half_hessian
                    .is_some()
                    .then(|| (exit, apply(exit.rows.transpose(), &flows))),
            );
        }
        self.forward(masses);
        if derivatives.half_hessian.is_some() {
            self.forward(tangents);
        }
        for (exit, slopes) in flow_gradients {
            add_scaled(
                &mut tangents[exit.to].col_as_slice_mut(0)[exit.range.clone()],
                1.0,
                &slopes,
            );
        }
    }
}

/// A diagonal step, which treats all the cohorts of a state alike.
pub(super) struct Factors {
    /// The diagonal entry of each state that is kept.
    entries: Vec<Entry>,
    /// The logarithm of a factor that was taken out of all the entries.
    pub removed: f64,
    kept: StateSet,
    /// The derivative of each predictor of the step's submodel by the stacked coefficients.
    rows: Mat<f64>,
}

impl Factors {
    /// The factors of a step, whose place in its chunk is `index`.
    pub fn new(sweep: &CohortSweep, planned: &PlannedStep, index: usize) -> Self {
        let (submodel, slot) = (planned.step.action.submodel(), sweep.chunk.slots[index] as usize);
        let (rates, mut entries) = (&sweep.terms[submodel].rates, Vec::new());
        let keep = |entry: &Entry| entries.push(entry.clone());
        let removed = Entry::default().for_each(
            sweep.process,
            planned.step.action,
            planned.kept,
            |k| rates[(slot, k)],
            keep,
        );
        let mut rows = Mat::zeros(sweep.layout.stacked, sweep.layout.sizes[submodel]);
        for group in sweep.layout.groups_of(submodel) {
            let row = sweep.chunk.designs[submodel].blocks[group.block].row(slot).transpose();
            for &(k, start) in &group.members {
                rows.col_mut(k).subrows_mut(start, group.width).copy_from(row);
            }
        }
        Self { entries, removed, kept: planned.kept, rows }
    }

    fn factor(&self, state: usize) -> Option<f64> {
        self.entries.iter().find(|entry| entry.from == state).map(|entry| entry.value)
    }

    pub fn backward(&self, planned: &PlannedStep, after: &Values) -> Values {
        let of_state = |state: usize| match self.factor(state) {
            Some(factor) => after[state].iter().map(|value| value * factor).collect(),
            None => vec![0.0; planned.ages[state].len()],
        };
        (0..after.len()).map(of_state).collect()
    }

    pub fn forward(&self, masses: &mut Masses) {
        for (state, state_masses) in masses.iter_mut().enumerate() {
            match self.factor(state) {
                Some(factor) => *state_masses *= faer::Scale(factor),
                None if self.kept.contains(state) => state_masses.fill(0.0),
                None => *state_masses = Mat::zeros(state_masses.nrows(), 0),
            }
        }
    }

    pub fn differentiate(
        &self,
        after: &Values,
        masses: &mut Masses,
        tangents: &mut Masses,
        derivatives: &mut ChainSlopes,
    ) {
        self.forward(masses);
        if derivatives.half_hessian.is_some() {
            self.forward(tangents);
        }
        let mut curvature = Mat::zeros(self.rows.ncols(), self.rows.ncols());
        let pairs: Vec<_> = packed_pairs(self.rows.ncols()).collect();
        for entry in &self.entries {
            let (mass, values) = (&masses[entry.from], &after[entry.from]);
            // The posterior chance of the state.
            let share = dot(&mass.row(0).iter().copied().collect::<Vec<_>>(), values);
            let mut slope = vec![0.0; self.rows.nrows()];
            for &(k, derivative) in &entry.slopes {
                add_scaled(&mut slope, derivative, self.rows.col_as_slice(k));
            }
            add_scaled(&mut derivatives.gradient, share, &slope);
            let Some(half) = &mut derivatives.half_hessian else { continue };
            let mut earlier = apply(tangents[entry.from].as_ref(), values);
            add_scaled(&mut earlier, share / 2.0, &slope);
            add_product(half.as_mut(), column(&earlier), column(&slope).transpose(), 1.0);
            add_product(tangents[entry.from].as_mut(), column(&slope), mass.as_ref(), 1.0);
            for &(pair, second) in &entry.curvatures {
                let (k, l) = pairs[pair];
                curvature[(k, l)] += share * second * if k == l { 0.5 } else { 1.0 };
            }
        }
        if let Some(half) = &mut derivatives.half_hessian {
            let left = product(self.rows.as_ref(), curvature.as_ref());
            add_product(half.as_mut(), left.as_ref(), self.rows.transpose(), 1.0);
        }
    }
}
