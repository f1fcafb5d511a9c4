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

/// The matrix `M` of a step.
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
    /// The submodel whose predictors the action depends on.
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

/// Which share of its nodes' cumulative intensities a step takes. The commutator-free Magnus method
/// crosses a segment by a product of two matrix exponentials, each of which is a step.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum MagnusFactor {
    /// The step is not part of such a product, and takes all.
    Whole,
    /// The first factor of a Magnus segment. The second is always the next step.
    Early,
    /// The second factor.
    Late,
}

/// An action, after which only the `allowed` states are kept.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Step {
    pub action: Action,
    /// The states that a move could be from. Other intensities do not matter.
    pub occupied: StateSet,
    pub allowed: StateSet,
    /// The length of the interval, if intensities are held constant over it, and otherwise zero.
    pub length: f64,
    /// The first of `count` nodes, or the design row in the action's submodel.
    pub row: u32,
    count: u16,
    pub factor: MagnusFactor,
    /// Whether the step belongs to a subject's first visit.
    pub is_at_entry: bool,
    /// Whether it is the last step of a visit.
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

/// The kinds of chain. All but `General` have one step, and a fast path in the likelihood.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum ChainKind {
    General,
    /// Evolve, then jump into the allowed states at the same intensities.
    Death,
    /// Evolve alone.
    Evolve,
    /// Stay in a known state, or jump between known states that one move joins.
    Known,
}

/// A stretch of one subject's history, whose likelihood is `a' M_1 ... M_m 1`.
#[derive(Debug, Clone)]
pub(crate) struct Chain {
    pub kind: ChainKind,
    /// The states that the chain may start in: `a` is the indicator of this set.
    pub start: StateSet,
    pub steps: Range<usize>,
    pub weight: f64,
    pub subject: usize,
}

/// Where histories are cut into chains. The likelihood is the same for every choice.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cut {
    /// After every step that ends in a known state. This is the fastest.
    Steps,
    /// Only at visits whose state is known, so that each chain has a score of mean zero.
    Visits,
    /// Nowhere: each subject is one chain, as decoding needs.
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
    /// The states that are possible after the open chain's last step.
    possible: StateSet,
    /// What was known at the last visit.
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

    /// Adds the steps for moving by any path to the states `end`.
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
        let mut push = |nodes: Range<u32>, factor: MagnusFactor| {
            let is_last = nodes.end == visit.nodes.end && factor != MagnusFactor::Early;
            self.push(action, if is_last { end } else { between }, nodes, factor);
        };
        match timeline {
            Timeline::Held(_) => {
                visit.nodes.clone().for_each(|row| push(row..row + 1, MagnusFactor::Whole));
            }
            Timeline::Running(segments) => steps_over(segments, visit.nodes.clone(), action, push),
        }
    }

    fn push_instant(&mut self, action: Action, allowed: StateSet, row: u32) {
        self.push(action, allowed, row..row + 1, MagnusFactor::Whole);
    }

    fn push(&mut self, action: Action, allowed: StateSet, nodes: Range<u32>, factor: MagnusFactor) {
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
            Step { action, occupied, allowed, length, row, count, factor, is_at_entry, ends_visit };
        self.done.steps.push(step);
        self.possible = allowed;
        if self.cut == Cut::Steps && allowed.single().is_some() {
            self.close();
        }
    }

    fn close(&mut self) {
        if self.first_step < self.done.steps.len() {
            let kind = self.simplify();
            self.done.chains.push(Chain {
                kind,
                start: self.start,
                steps: self.first_step..self.done.steps.len(),
                weight: self.weight,
                subject: self.done.subjects - 1,
            });
        }
        (self.first_step, self.start) = (self.done.steps.len(), self.possible);
    }

    /// Finds the kind of the open chain, and folds an evolution that ends in death into one step.
    fn simplify(&mut self) -> ChainKind {
        let known = self.start.single().is_some() && self.possible.single().is_some();
        let held = matches!(self.timeline, Timeline::Held(_));
        let joins =
            |step: &&Move| self.start.contains(step.from) && self.possible.contains(step.to);
        let is_one_move = || self.process.diagram.moves.iter().filter(joins).count() == 1;
        match &mut self.done.steps[self.first_step..] {
            _ if self.cut == Cut::Subjects => ChainKind::General,
            [only] => match only.action {
                Action::Evolve => ChainKind::Evolve,
                Action::Stay if known => ChainKind::Known,
                Action::Jump if known && is_one_move() => ChainKind::Known,
                _ => ChainKind::General,
            },
            [first, last]
                if held && (first.action, last.action) == (Action::Evolve, Action::Jump) =>
            {
                first.allowed = last.allowed;
                self.done.steps.pop();
                ChainKind::Death
            }
            _ => ChainKind::General,
        }
    }
}

/// Calls `push` with the nodes of each step across an interval.
fn steps_over(
    segments: &Segments,
    nodes: Range<u32>,
    action: Action,
    mut push: impl FnMut(Range<u32>, MagnusFactor),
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
            push(first..first + count, MagnusFactor::Early);
            push(first..first + count, MagnusFactor::Late);
        } else {
            push(first..first + count, MagnusFactor::Whole);
        }
        first += count;
    }
}
