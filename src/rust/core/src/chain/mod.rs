//! Histories as chains: `L = a' M_1 M_2 ... M_m 1`.
//!
//! A history is cut wherever the state is known, as the pieces are then
//! independent. Every observation scheme is a recipe for steps `M`, and
//! `Builder::add_visit` holds all the recipes.

mod aggregate;

pub(crate) use aggregate::{first_identical, merge_identical, mix};

use crate::grid::{Segments, Stepping, Timeline, NODES};
use crate::history::{Knowledge, Process, Scheme, Visit};
use crate::states::{Move, StateSet};
use crate::submodel::Submodel;
use std::ops::Range;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Action {
    /// `exp(Q dt)`.
    Evolve,
    /// The diagonal matrix of the chances of making no move.
    Stay,
    /// The off-diagonal part of `Q`.
    Jump,
    /// The diagonal matrix of the rates of unplanned visits.
    UnplannedVisit,
    /// The diagonal matrix of the chances of a record in this set.
    Observe(StateSet),
    /// The diagonal matrix of the first state's distribution.
    Begin,
    /// The diagonal matrix of the densities of the measurements on this row.
    Measure(u32),
}

impl Action {
    /// The submodel of predictors that the action depends on.
    pub fn submodel(self) -> Submodel {
        match self {
            Self::Observe(_) => Submodel::Errors,
            Self::Begin => Submodel::Initial,
            Self::Measure(_) => Submodel::Outcomes,
            _ => Submodel::Intensities,
        }
    }
}

/// The most nodes in one step: whole pairs of segments, and few enough for the cache.
const LONGEST_STAY: u32 = 128 * NODES;

/// The share of its nodes' cumulative intensities that a step takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Part {
    Whole,
    /// The two steps of a Magnus segment, which are always adjacent.
    Early,
    Late,
}

/// An action, after which only the `allowed` states are kept.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Step {
    pub action: Action,
    /// The states that a move could be from. Other intensities do not matter.
    pub occupied: StateSet,
    pub allowed: StateSet,
    /// The time for which a held intensity holds.
    pub length: f64,
    /// The first of `count` nodes, or the design row in the action's submodel.
    pub row: u32,
    count: u16,
    pub part: Part,
    /// Whether it belongs to a subject's first visit, and is the last step of a visit.
    pub is_at_entry: bool,
    pub ends_visit: bool,
}

impl Step {
    pub fn nodes(&self) -> Range<u32> {
        self.row..self.row + u32::from(self.count)
    }

    pub fn takes_time(&self) -> bool {
        matches!(self.action, Action::Evolve | Action::Stay)
    }
}

/// The fast paths. All but `General` have one step.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Shape {
    General,
    /// Evolve, then jump into the allowed states at the same intensities.
    Death,
    /// Evolve alone.
    Evolve,
    /// Stay in a known state, or jump between known states that one move joins.
    Known,
}

#[derive(Debug, Clone)]
pub(crate) struct Chain {
    pub shape: Shape,
    /// `a` is the indicator of this set.
    pub start: StateSet,
    pub steps: Range<usize>,
    pub weight: f64,
    pub subject: usize,
}

/// How finely histories are cut. The likelihood is the same for all.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cut {
    /// Wherever the state is known: the fastest.
    Steps,
    /// Only at visits, so that each chain has a score of mean zero.
    Visits,
    /// Not at all, for decoding.
    Subjects,
}

#[derive(Debug, Default)]
pub(crate) struct Chains {
    pub chains: Vec<Chain>,
    pub steps: Vec<Step>,
    pub subjects: usize,
}

impl Chains {
    pub fn new(process: &Process, visits: &[Visit], timeline: &Timeline, cut: Cut) -> Self {
        let mut builder = Builder {
            process,
            timeline,
            cut,
            done: Self::default(),
            first_step: 0,
            start: StateSet::default(),
            possible: StateSet::default(),
            known: Knowledge::default(),
            is_at_entry: true,
            weight: 0.0,
        };
        for visit in visits {
            builder.add_visit(visit);
        }
        builder.close();
        builder.done
    }
}

struct Builder<'a> {
    process: &'a Process,
    timeline: &'a Timeline,
    cut: Cut,
    done: Chains,
    /// Where the open chain begins, and in which states.
    first_step: usize,
    start: StateSet,
    /// The states possible after its last step.
    possible: StateSet,
    /// At the last visit.
    known: Knowledge,
    is_at_entry: bool,
    weight: f64,
}

impl Builder<'_> {
    fn add_visit(&mut self, visit: &Visit) {
        let diagram = &self.process.diagram;
        self.known = self.process.follow(visit, self.known);
        self.is_at_entry = visit.scheme == Scheme::Entry;
        let arrival = self.known.possible;
        match visit.scheme {
            Scheme::Entry => self.enter(visit, arrival),
            Scheme::Panel => self.travel(visit, arrival),
            Scheme::Exact if self.known.jumps => {
                self.pass_time(visit, Action::Stay, self.possible);
                self.push_instant(Action::Jump, arrival, visit.nodes.end - 1);
            }
            Scheme::Exact | Scheme::Stay => self.pass_time(visit, Action::Stay, arrival),
            Scheme::Death => {
                self.travel(
                    visit,
                    diagram.reachable(self.possible) & arrival.before(&diagram.moves),
                );
                self.push_instant(Action::Jump, arrival, visit.nodes.end - 1);
            }
        }
        if visit.is_unplanned {
            self.push_instant(Action::UnplannedVisit, arrival, visit.nodes.end - 1);
        }
        if visit.is_noisy {
            self.push_instant(Action::Observe(visit.recorded), arrival, visit.row);
        }
        if self.process.measured(visit.row).next().is_some() {
            self.push_instant(Action::Measure(visit.row), arrival, visit.row);
        }
        if let Some(step) = self.done.steps[self.first_step..].last_mut() {
            step.ends_visit = true;
        }
        if self.cut == Cut::Visits && arrival.single().is_some() {
            self.close();
        }
    }

    fn enter(&mut self, visit: &Visit, arrival: StateSet) {
        self.close();
        self.done.subjects += 1;
        (self.start, self.possible, self.weight) = (arrival, arrival, visit.weight);
        if self.process.models_entry(visit) {
            self.push_instant(Action::Begin, arrival, visit.row);
        }
    }

    /// Moves by any path to the states `end`.
    fn travel(&mut self, visit: &Visit, end: StateSet) {
        let diagram = &self.process.diagram;
        let never_left =
            end == self.possible && end.single().is_some_and(|state| !diagram.is_on_cycle(state));
        self.pass_time(visit, if never_left { Action::Stay } else { Action::Evolve }, end);
    }

    fn pass_time(&mut self, visit: &Visit, action: Action, end: StateSet) {
        let between = match action {
            Action::Evolve => self.process.diagram.reachable(self.possible),
            _ => end,
        };
        let timeline = self.timeline;
        let mut push = |nodes: Range<u32>, part: Part| {
            let is_last = nodes.end == visit.nodes.end && part != Part::Early;
            self.push(action, if is_last { end } else { between }, nodes, part);
        };
        match timeline {
            Timeline::Held(_) => {
                visit.nodes.clone().for_each(|row| push(row..row + 1, Part::Whole));
            }
            Timeline::Running(segments) => steps_over(segments, visit.nodes.clone(), action, push),
        }
    }

    fn push_instant(&mut self, action: Action, allowed: StateSet, row: u32) {
        self.push(action, allowed, row..row + 1, Part::Whole);
    }

    fn push(&mut self, action: Action, allowed: StateSet, nodes: Range<u32>, part: Part) {
        let occupied = match action {
            Action::Evolve => self.process.diagram.reachable(self.possible),
            _ => self.possible,
        };
        let (row, count) = (nodes.start, nodes.len() as u16);
        let length = match (self.timeline, action) {
            (Timeline::Held(lengths), Action::Evolve | Action::Stay) => lengths[row as usize],
            _ => 0.0,
        };
        let (is_at_entry, ends_visit) = (self.is_at_entry, false);
        let step =
            Step { action, occupied, allowed, length, row, count, part, is_at_entry, ends_visit };
        self.done.steps.push(step);
        self.possible = allowed;
        if self.cut == Cut::Steps && allowed.single().is_some() {
            self.close();
        }
    }

    fn close(&mut self) {
        if self.first_step < self.done.steps.len() {
            let shape = self.simplify();
            self.done.chains.push(Chain {
                shape,
                start: self.start,
                steps: self.first_step..self.done.steps.len(),
                weight: self.weight,
                subject: self.done.subjects - 1,
            });
        }
        (self.first_step, self.start) = (self.done.steps.len(), self.possible);
    }

    /// Finds the open chain's fast path, folding a death into one step.
    fn simplify(&mut self) -> Shape {
        let known = self.start.single().is_some() && self.possible.single().is_some();
        let held = matches!(self.timeline, Timeline::Held(_));
        let joins =
            |step: &&Move| self.start.contains(step.from) && self.possible.contains(step.to);
        let is_one_move = || self.process.diagram.moves.iter().filter(joins).count() == 1;
        match &mut self.done.steps[self.first_step..] {
            _ if self.cut == Cut::Subjects => Shape::General,
            [only] => match only.action {
                Action::Evolve => Shape::Evolve,
                Action::Stay if known => Shape::Known,
                Action::Jump if known && is_one_move() => Shape::Known,
                _ => Shape::General,
            },
            [first, last]
                if held && (first.action, last.action) == (Action::Evolve, Action::Jump) =>
            {
                first.allowed = last.allowed;
                self.done.steps.pop();
                Shape::Death
            }
            _ => Shape::General,
        }
    }
}

/// Calls `push` with the nodes of each step across an interval.
fn steps_over(
    segments: &Segments,
    nodes: Range<u32>,
    action: Action,
    mut push: impl FnMut(Range<u32>, Part),
) {
    let mut first = nodes.start;
    while first < nodes.end {
        let count = match (action, segments.grid.stepping) {
            (_, Stepping::Cohorts) => NODES,
            // Diagonal matrices commute, so a stay needs only the integrals.
            (Action::Stay, _) => LONGEST_STAY.min(nodes.end - first),
            (_, Stepping::Shared) => 1,
            (_, Stepping::Nodes) => {
                1 + u32::from(first + 1 < nodes.end && segments.is_repeat(first + 1))
            }
            _ => NODES,
        };
        if action == Action::Evolve && segments.grid.stepping == Stepping::Magnus {
            push(first..first + count, Part::Early);
            push(first..first + count, Part::Late);
        } else {
            push(first..first + count, Part::Whole);
        }
        first += count;
    }
}
