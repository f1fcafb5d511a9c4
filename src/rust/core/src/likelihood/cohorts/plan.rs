//! Which cohorts a chain has at each step, and the nodes that they need.

use crate::chain::{Action, Step};
use crate::collocation::Collocation;
use crate::design::Design;
use crate::grid::{Node, Segments};
use crate::model::Durations;
use crate::states::{Diagram, StateSet};

/// The relative change in a duration that takes it clear of a jump. A table crosses a jump within a
/// tenth of that.
const CLEAR: f64 = 1e-8;

/// For each state, the time that each of its cohorts has spent in it.
pub(super) type Ages = Vec<Vec<f64>>;

/// A step, with the cohorts that it starts from.
pub(super) struct PlannedStep {
    pub step: Step,
    pub ages: Ages,
    /// The states that are entered during the step.
    pub entered: StateSet,
    /// The states that have cohorts after it.
    pub kept: StateSet,
    /// The number of its first node, among all of the model's.
    pub first_node: usize,
}

/// The cohorts of one chain, step by step.
pub(super) struct Plan {
    pub steps: Vec<PlannedStep>,
    pub last_ages: Ages,
    /// One past the number of its last node.
    pub end_node: usize,
}

/// All that decides the plans of a model's chains.
#[derive(Clone, Copy)]
pub(in crate::likelihood) struct Planner<'a> {
    pub diagram: &'a Diagram,
    pub durations: &'a Durations,
    pub segments: &'a Segments,
    rules: &'a [Collocation],
    times: &'a [f64],
}

impl<'a> Planner<'a> {
    pub(super) fn new(design: &'a Design) -> Self {
        Self {
            diagram: &design.model.process.diagram,
            durations: design.model.durations.as_ref().expect("durations"),
            segments: design.segments(),
            rules: &design.rules,
            times: &design.model.times,
        }
    }

    pub(super) fn plan(
        &self,
        subject: usize,
        start: StateSet,
        steps: &[Step],
        first_node: usize,
    ) -> Plan {
        let useful = self.useful_states(steps);
        let first = |state| vec![self.durations.spent[subject]; usize::from(start.contains(state))];
        let mut plan = Plan {
            steps: Vec::with_capacity(steps.len()),
            last_ages: (0..self.diagram.states).map(first).collect(),
            end_node: first_node,
        };
        for (&step, kept) in steps.iter().zip(useful) {
            let ages = std::mem::take(&mut plan.last_ages);
            let present: StateSet = (0..ages.len()).filter(|&s| !ages[s].is_empty()).collect();
            let entered = match step.action {
                Action::Evolve => {
                    self.diagram.reachable(present).after(&self.diagram.moves)
                        & self.diagram.leading_to(kept)
                }
                Action::Jump => present.after(&self.diagram.moves) & kept,
                _ => StateSet::default(),
            };
            let kept =
                if step.action == Action::Jump { entered } else { kept & (present | entered) };
            let planned = PlannedStep { step, ages, entered, kept, first_node: plan.end_node };
            plan.last_ages = (0..self.diagram.states).map(|s| self.aged(&planned, s)).collect();
            plan.end_node +=
                (0..self.diagram.states).map(|s| self.count(&planned, s)).sum::<usize>();
            plan.steps.push(planned);
        }
        plan
    }

    /// After each step, the states from which the rest of the chain can be reached.
    fn useful_states(&self, steps: &[Step]) -> Vec<StateSet> {
        let mut onward = StateSet::ALL;
        let back = |step: &Step| {
            let useful = step.allowed & onward;
            onward = match step.action {
                Action::Evolve => self.diagram.leading_to(useful),
                Action::Jump => useful.before(&self.diagram.moves),
                _ => useful,
            };
            useful
        };
        let mut useful: Vec<StateSet> = steps.iter().rev().map(back).collect();
        useful.reverse();
        useful
    }

    fn width(&self, planned: &PlannedStep) -> f64 {
        let segment = self.segments.segment_of(planned.step.row);
        segment.end - segment.start
    }

    pub(super) fn rule(&self, planned: &PlannedStep) -> &'a Collocation {
        let width = if planned.step.takes_time() { self.width(planned) } else { 0.0 };
        &self.rules[self.segments.grid.wide.partition_point(|&limit| limit < width)]
    }

    /// The ages of a state's cohorts after a step.
    fn aged(&self, planned: &PlannedStep, state: usize) -> Vec<f64> {
        let ages = &planned.ages[state];
        match planned.step.action {
            _ if !planned.kept.contains(state) => Vec::new(),
            Action::Jump => vec![0.0],
            // Its cohorts merge, as no intensity reads their age.
            _ if !self.durations.states.contains(state) => vec![1.0],
            Action::Evolve | Action::Stay => {
                self.rule(planned).aged(self.width(planned), ages, planned.entered.contains(state))
            }
            _ => ages.clone(),
        }
    }

    /// How many nodes a state has in a step.
    pub(super) fn count(&self, planned: &PlannedStep, state: usize) -> usize {
        let (order, old) = (self.rule(planned).order(), planned.ages[state].len());
        match planned.step.action {
            _ if !self.diagram.moves.iter().any(|step| step.from == state) => 0,
            Action::Evolve | Action::Stay => {
                order * (old + order * usize::from(planned.entered.contains(state)))
            }
            Action::Jump | Action::UnplannedVisit => old,
            _ => 0,
        }
    }

    /// Moves any node that falls just on a jump to one side of it. With regular visits many do, and
    /// either side alone would bias the integral. So they take the sides in turn, by their numbers
    /// from the `first`.
    fn clear_of_jumps(&self, nodes: &mut [Node], first: usize) {
        for &jump in &self.durations.jumps {
            for (node, number) in nodes.iter_mut().zip(first..) {
                if (node.duration - jump).abs() < CLEAR * jump {
                    let side = if number.count_ones() % 2 == 0 { CLEAR } else { -CLEAR };
                    node.duration = jump * (1.0 + side);
                }
            }
        }
    }

    /// The numbers of a state's nodes in a step, and those nodes, cohort by cohort.
    pub(super) fn nodes(&self, planned: &PlannedStep, state: usize) -> (Vec<u32>, Vec<Node>) {
        let first = planned.first_node + (0..state).map(|s| self.count(planned, s)).sum::<usize>();
        let (count, ages) = (self.count(planned, state), &planned.ages[state]);
        let mut nodes = Vec::with_capacity(count);
        if count > 0 && !planned.step.takes_time() {
            // As for the time, a move takes the intensity from just before it.
            let end = self.segments.node(planned.step.row);
            nodes.extend(ages.iter().map(|age| Node {
                duration: age * (1.0 - CLEAR),
                weight: 1.0,
                ..end
            }));
        } else if count > 0 {
            let (segment, fresh) =
                (self.segments.segment_of(planned.step.row), planned.entered.contains(state));
            self.rule(planned).points(self.width(planned), ages, fresh).for_each(|point| {
                let (duration, weight) = (point.duration, point.weight);
                nodes.push(Node {
                    row: segment.row,
                    time: segment.start + point.offset,
                    duration,
                    weight,
                });
            });
            self.clear_of_jumps(&mut nodes, first);
        }
        if !self.durations.states.contains(state) {
            // Other states' columns are made here too. So a stay must be one that could have been.
            nodes.iter_mut().for_each(|node| {
                node.duration = (node.time - self.times[node.row as usize]) / 2.0;
            });
        }
        ((first as u32..(first + count) as u32).collect(), nodes)
    }
}
