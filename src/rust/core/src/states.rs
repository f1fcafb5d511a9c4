//! States, sets of states, and the diagram of allowed moves.

use std::ops::{BitAnd, BitOr};

/// A set of states numbered from 0 to 63.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
pub struct StateSet(u64);

impl StateSet {
    pub const ALL: Self = Self(u64::MAX);

    pub fn only(state: usize) -> Self {
        Self(1 << state)
    }

    pub fn contains(self, state: usize) -> bool {
        self.0 >> state & 1 == 1
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The member of a set that has exactly one.
    pub fn single(self) -> Option<usize> {
        self.0.is_power_of_two().then_some(self.0.trailing_zeros() as usize)
    }

    /// One for a member, zero for any other state.
    pub(crate) fn indicator(self, state: usize) -> f64 {
        f64::from(u8::from(self.contains(state)))
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = usize> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let state = (rest != 0).then_some(rest.trailing_zeros() as usize)?;
            rest &= rest - 1;
            Some(state)
        })
    }

    /// Where one of `moves` can lead from this set.
    pub(crate) fn after(self, moves: &[Move]) -> Self {
        moves.iter().filter(|m| self.contains(m.from)).map(|m| m.to).collect()
    }

    /// From where one of `moves` can lead into this set.
    pub(crate) fn before(self, moves: &[Move]) -> Self {
        moves.iter().filter(|m| self.contains(m.to)).map(|m| m.from).collect()
    }
}

impl FromIterator<usize> for StateSet {
    fn from_iter<I: IntoIterator<Item = usize>>(states: I) -> Self {
        Self(states.into_iter().fold(0, |bits, state| bits | 1 << state))
    }
}

impl BitAnd for StateSet {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for StateSet {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// A transition, or an error from a true state to a recorded one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Move {
    pub from: usize,
    pub to: usize,
}

/// The states of a model and the moves between them. Two that join the same states add up.
#[derive(Debug, Clone)]
pub struct Diagram {
    pub(crate) states: usize,
    pub(crate) moves: Vec<Move>,
    /// For each state, the states that one or more transitions lead to.
    descendants: Vec<StateSet>,
}

impl Diagram {
    pub fn new(states: usize, moves: Vec<Move>) -> Self {
        let descendants = (0..states)
            .map(|state| {
                let next = StateSet::only(state).after(&moves);
                (0..states).fold(next, |reached, _| reached | reached.after(&moves))
            })
            .collect();
        Self { states, moves, descendants }
    }

    /// Where a subject in `start` can be some time later.
    pub(crate) fn reachable(&self, start: StateSet) -> StateSet {
        start.iter().fold(start, |reached, state| reached | self.descendants[state])
    }

    /// From where a subject can be in `end` some time later.
    pub(crate) fn leading_to(&self, end: StateSet) -> StateSet {
        let leads = |&state: &usize| !(self.reachable(StateSet::only(state)) & end).is_empty();
        (0..self.states).filter(leads).collect()
    }

    /// Whether a subject who leaves `state` can come back.
    pub(crate) fn is_on_cycle(&self, state: usize) -> bool {
        self.descendants[state].contains(state)
    }
}
