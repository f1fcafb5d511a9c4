//! What was seen of each subject, and which states that leaves possible.

use crate::outcome::Outcome;
use crate::states::{Diagram, Move, StateSet};
use std::ops::Range;

/// How the subject came to a visit from the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    /// A subject's first visit.
    Entry,
    /// By any path.
    Panel,
    /// By staying put, then moving at this very time if the record has changed.
    Exact,
    /// By any path, ending in a move at this very time.
    Death,
    /// By staying put.
    Stay,
}

/// One row of the data. A subject's visits are adjacent and in time order.
#[derive(Debug, Clone)]
pub struct Visit {
    pub scheme: Scheme,
    /// The state recorded, or the states that a censoring code stands for.
    pub recorded: StateSet,
    /// The nodes of the time since the previous visit, once a grid is laid. A move at this time
    /// takes the intensities of the last, so no intensity can count for an event without also
    /// counting for time at risk.
    pub(crate) nodes: Range<u32>,
    /// Its row in the times, the designs and the outcomes. The visit before has the row before.
    pub row: u32,
    /// Whether the record may be wrong.
    pub is_noisy: bool,
    /// Whether it is an unplanned visit. Needs a [`Process::sink`].
    pub is_unplanned: bool,
    /// The subject's weight.
    pub weight: f64,
}

impl Visit {
    /// A planned visit whose record is right, of a subject whose weight is one.
    pub fn new(scheme: Scheme, recorded: StateSet, row: usize) -> Self {
        let (row, is_noisy, is_unplanned) = (row as u32, false, false);
        Self { scheme, recorded, nodes: 0..0, row, is_noisy, is_unplanned, weight: 1.0 }
    }
}

/// The distribution of the true first state. If it is empty, the likelihood
/// conditions on that state.
#[derive(Debug, Clone, Default)]
pub struct Initial {
    /// For each state, its probability up to a constant.
    pub weights: Vec<f64>,
    /// States whose weight is multiplied by `exp` of a predictor of their own.
    pub estimated: Vec<usize>,
}

impl Initial {
    pub(crate) fn is_modelled(&self) -> bool {
        !self.weights.is_empty()
    }
}

/// The structure of a model, without its coefficients.
#[derive(Debug, Clone)]
pub struct Process {
    pub diagram: Diagram,
    /// The misclassifications whose odds are estimated.
    pub errors: Vec<Move>,
    /// The misclassifications whose chance is known. The right record and the other errors share
    /// what is left.
    pub known_errors: Vec<(Move, f64)>,
    pub initial: Initial,
    pub outcomes: Vec<Outcome>,
    /// A state that no record allows. The rate of moving to it is that of unplanned visits, so the
    /// steps between two rows include the chance that there was no visit.
    pub sink: Option<usize>,
}

impl Process {
    /// A process whose states are recorded without error, at planned visits.
    pub fn new(diagram: Diagram) -> Self {
        let (errors, known_errors, outcomes) = (Vec::new(), Vec::new(), Vec::new());
        Self { diagram, errors, known_errors, initial: Initial::default(), outcomes, sink: None }
    }

    /// The true states that could have given this record.
    fn behind(&self, visit: &Visit) -> StateSet {
        if !visit.is_noisy {
            return visit.recorded;
        }
        let errors = self.errors.iter().chain(self.known_errors.iter().map(|known| &known.0));
        let mistaken = errors.filter(|error| visit.recorded.contains(error.to));
        visit.recorded | mistaken.map(|error| error.from).collect()
    }

    /// The outcomes that have a value on a row.
    pub(crate) fn measured(&self, row: u32) -> impl Iterator<Item = &Outcome> + Clone {
        self.outcomes.iter().filter(move |outcome| !outcome.values[row as usize].is_nan())
    }

    fn initial_states(&self) -> StateSet {
        (0..self.initial.weights.len()).filter(|&state| self.initial.weights[state] > 0.0).collect()
    }

    /// Whether a first visit has a factor for its state. A state that is known
    /// to be right is conditioned on.
    pub(crate) fn models_entry(&self, visit: &Visit) -> bool {
        self.initial.is_modelled() && (visit.is_noisy || visit.recorded.single().is_none())
    }

    /// What is known after `visit`, given what was known at the one before.
    pub(crate) fn follow(&self, visit: &Visit, before: Knowledge) -> Knowledge {
        let behind = self.behind(visit);
        let jumps = visit.scheme == Scheme::Death
            || (visit.scheme == Scheme::Exact && self.jumps(visit, before));
        let arriving = |from: StateSet| match visit.scheme {
            Scheme::Entry => StateSet::ALL,
            Scheme::Panel => self.diagram.reachable(from),
            Scheme::Death => self.diagram.reachable(from).after(&self.diagram.moves),
            Scheme::Exact if jumps => from.after(&self.diagram.moves),
            Scheme::Exact | Scheme::Stay => from,
        };
        let is_weighed = visit.scheme == Scheme::Entry && self.models_entry(visit);
        let possible =
            behind & if is_weighed { self.initial_states() } else { arriving(before.possible) };
        let recorded = arriving(before.recorded) & visit.recorded;
        Knowledge {
            possible,
            recorded: if recorded.is_empty() { visit.recorded } else { recorded },
            jumps,
        }
    }

    /// Whether an exact visit is a move. Staying has a chance and moving has a
    /// density, whose sum would depend on the unit of time, so it must be one or
    /// the other. The records decide, unless the true states rule their answer out.
    fn jumps(&self, visit: &Visit, before: Knowledge) -> bool {
        let can_stay = !(before.possible & self.behind(visit)).is_empty();
        let can_jump =
            !(before.possible.after(&self.diagram.moves) & self.behind(visit)).is_empty();
        !can_stay || (can_jump && (before.recorded & visit.recorded).is_empty())
    }
}

/// What a subject's visits so far say of the latest.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Knowledge {
    /// The true states that are possible.
    pub possible: StateSet,
    /// The states that would be possible if every record were right.
    recorded: StateSet,
    /// Whether the subject moved at that very time.
    pub jumps: bool,
}

/// The visits that no path of the process can explain.
pub fn impossible_visits(process: &Process, visits: &[Visit]) -> Vec<usize> {
    let mut impossible = Vec::new();
    let mut known = Knowledge::default();
    for (index, visit) in visits.iter().enumerate() {
        known = process.follow(visit, known);
        if known.possible.is_empty() {
            impossible.push(index);
            known.possible = process.behind(visit);
        }
    }
    impossible
}
