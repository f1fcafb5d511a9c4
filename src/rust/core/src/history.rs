//! What was seen of each subject, and which states that leaves possible.

use crate::states::{Diagram, Move, StateSet};
use std::ops::Range;

/// How the subject came to a visit from the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    /// A subject's first visit.
    Entry,
    /// By any path.
    Panel,
    /// By staying put, then moving at this very time or not at all.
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
    /// The nodes of the time since the previous visit: see
    /// [`crate::Timeline`]. A move at this time takes the intensities of the
    /// last, so no intensity can count for an event without also counting for
    /// time at risk.
    pub nodes: Range<u32>,
    /// The row of the misclassification design, if the record may be wrong.
    pub error_row: Option<u32>,
    /// The subject's weight.
    pub weight: f64,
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
    /// The allowed misclassifications.
    pub errors: Vec<Move>,
    pub initial: Initial,
}

impl Process {
    /// The true states that could have given this record.
    fn behind(&self, visit: &Visit) -> StateSet {
        match visit.error_row {
            Some(_) => visit.recorded | visit.recorded.before(&self.errors),
            None => visit.recorded,
        }
    }

    fn initial_states(&self) -> StateSet {
        (0..self.initial.weights.len()).filter(|&state| self.initial.weights[state] > 0.0).collect()
    }

    /// The states possible at `visit`, given those possible at the one before.
    pub(crate) fn possible_at(&self, visit: &Visit, before: StateSet) -> StateSet {
        let moves = &self.diagram.moves;
        let arriving = match visit.scheme {
            Scheme::Entry if self.initial.is_modelled() => self.initial_states(),
            Scheme::Entry => StateSet::ALL,
            Scheme::Panel => self.diagram.reachable(before),
            Scheme::Stay => before,
            Scheme::Exact => before | before.after(moves),
            Scheme::Death => self.diagram.reachable(before).after(moves),
        };
        arriving & self.behind(visit)
    }
}

/// The visits that no path of the process can explain.
pub fn impossible_visits(process: &Process, visits: &[Visit]) -> Vec<usize> {
    let mut impossible = Vec::new();
    let mut possible = StateSet::default();
    for (index, visit) in visits.iter().enumerate() {
        possible = process.possible_at(visit, possible);
        if possible.is_empty() {
            impossible.push(index);
            possible = process.behind(visit);
        }
    }
    impossible
}
