//! Histories as chains: `L = a' M_1 M_2 ... M_m 1`.
//!
//! A history is cut wherever the state is known, as the pieces are then
//! independent. Every observation scheme is a recipe for steps `M`, and
//! `Builder::add_visit` holds all the recipes.

mod aggregate;

pub(crate) use aggregate::merge_identical;

use crate::design::{ERRORS, INITIAL, INTENSITIES};
use crate::history::{Process, Scheme, Visit};
use crate::states::StateSet;
use std::ops::Range;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Action {
    /// `exp(Q dt)`.
    Evolve,
    /// The diagonal matrix of the chances of making no move.
    Stay,
    /// The off-diagonal part of `Q`.
    Jump,
    /// That plus the identity.
    JumpOrRemain,
    /// The diagonal matrix of the chances of a record in this set.
    Observe(StateSet),
    /// The diagonal matrix of the first state's distribution.
    Begin,
}

impl Action {
    /// The family of predictors that the action depends on.
    pub fn family(self) -> usize {
        match self {
            Self::Observe(_) => ERRORS,
            Self::Begin => INITIAL,
            _ => INTENSITIES,
        }
    }
}

/// An action, after which only the `allowed` states are kept.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Step {
    pub action: Action,
    /// The states that a move could be from. Other intensities do not matter.
    pub occupied: StateSet,
    pub allowed: StateSet,
    pub length: f64,
    /// The design row, in the action's family.
    pub row: u32,
    pub ends_visit: bool,
}

/// The fast paths. All but `General` have one step.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Shape {
    General,
    /// Evolve, then jump into the allowed states at the same intensities.
    Death,
    /// Evolve.
    Panel,
    /// Stay in a known state, or jump between known states.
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
    pub fn new(process: &Process, visits: &[Visit], lengths: &[f64], cut: Cut) -> Self {
        let mut builder = Builder {
            process,
            lengths,
            cut,
            done: Self::default(),
            first_step: 0,
            start: StateSet::default(),
            possible: StateSet::default(),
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
    lengths: &'a [f64],
    cut: Cut,
    done: Chains,
    /// Where the open chain begins, and in which states.
    first_step: usize,
    start: StateSet,
    /// The states possible after its last step.
    possible: StateSet,
    weight: f64,
}

impl Builder<'_> {
    fn add_visit(&mut self, visit: &Visit) {
        let diagram = &self.process.diagram;
        let arrival = self.process.possible_at(visit, self.possible);
        match visit.scheme {
            Scheme::Entry => self.enter(visit, arrival),
            Scheme::Panel => self.travel(visit, arrival),
            Scheme::Stay => self.pass_time(visit, Action::Stay, arrival),
            Scheme::Exact => {
                self.pass_time(visit, Action::Stay, self.possible);
                if arrival != self.possible || arrival.single().is_none() {
                    self.push(Action::JumpOrRemain, arrival, 0.0, visit.step_rows.end - 1);
                }
            }
            Scheme::Death => {
                self.travel(
                    visit,
                    diagram.reachable(self.possible) & arrival.before(&diagram.moves),
                );
                self.push(Action::Jump, arrival, 0.0, visit.step_rows.end - 1);
            }
        }
        if let Some(row) = visit.error_row {
            self.push(Action::Observe(visit.recorded), arrival, 0.0, row);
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
        if self.process.initial.is_modelled() {
            self.push(Action::Begin, arrival, 0.0, 0);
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
        for row in visit.step_rows.clone() {
            let allowed = if row + 1 == visit.step_rows.end { end } else { between };
            self.push(action, allowed, self.lengths[row as usize], row);
        }
    }

    fn push(&mut self, action: Action, allowed: StateSet, length: f64, row: u32) {
        let occupied = match action {
            Action::Evolve => self.process.diagram.reachable(self.possible),
            _ => self.possible,
        };
        self.done.steps.push(Step { action, occupied, allowed, length, row, ends_visit: false });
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
        match &mut self.done.steps[self.first_step..] {
            _ if self.cut == Cut::Subjects => Shape::General,
            [only] => match only.action {
                Action::Evolve => Shape::Panel,
                Action::Stay | Action::Jump | Action::JumpOrRemain if known => Shape::Known,
                _ => Shape::General,
            },
            [first, last] if (first.action, last.action) == (Action::Evolve, Action::Jump) => {
                first.allowed = last.allowed;
                self.done.steps.pop();
                Shape::Death
            }
            _ => Shape::General,
        }
    }
}
