//! The renewal step: how cohorts cross a segment, in a likelihood and in a forecast.
//!
//! A cohort's *flows* are its chances of leaving by each exit at each of its nodes. They start the
//! *fresh* cohorts of the states that they lead to, one at each node of the segment. Fresh cohorts
//! have flows too, so their masses solve a linear system, which counts any number of moves within
//! the segment.
//!
//! That system is the Markov renewal equation, a Volterra equation of the second kind, discretised
//! by collocation on the nodes of [`Collocation`].

use crate::collocation::Collocation;
use crate::lanes::{add_scaled, Number};
use crate::states::StateSet;

/// Fills `logs` with the log survival of each cohort in turn, to each of its nodes. `falls` are
/// minus the terms of its cumulative intensity: each node's intensity times its weight.
#[inline(always)]
pub(crate) fn log_survival<T: Number>(rule: &Collocation, falls: &[T], logs: &mut Vec<T>) {
    let order = rule.order();
    logs.clear();
    logs.resize(falls.len(), T::ZERO);
    for (falls, logs) in falls.chunks_exact(order).zip(logs.chunks_exact_mut(order)) {
        for (m, &fall) in falls.iter().enumerate() {
            let shares = rule.partial.col_as_slice(m);
            logs.iter_mut().zip(shares).for_each(|(log, &share)| *log += fall * share);
        }
    }
}

/// The equations for the masses of the fresh cohorts, which run state by state.
pub(crate) struct Renewal<'a, T> {
    rule: &'a Collocation,
    entered: StateSet,
    pub size: usize,
    /// `I - K`, row by row, where `K` has the flows from fresh cohorts to fresh cohorts. Empty
    /// while there are none.
    matrix: Vec<T>,
}

impl<'a, T: Number> Renewal<'a, T> {
    pub fn new(rule: &'a Collocation, entered: StateSet) -> Self {
        Self { rule, entered, size: rule.order() * entered.iter().count(), matrix: Vec::new() }
    }

    /// The place of a state's first fresh cohort, if it is entered.
    #[inline(always)]
    pub fn first_of(&self, state: usize) -> Option<usize> {
        self.entered
            .iter()
            .position(|entered| entered == state)
            .map(|place| place * self.rule.order())
    }

    /// Adds the `flows` of the fresh cohort at `source` to those that start at `target`.
    #[inline(always)]
    pub fn link(&mut self, source: usize, target: usize, flows: &[T]) {
        let (order, size) = (self.rule.order(), self.size);
        if self.matrix.is_empty() {
            self.matrix = identity(size);
        }
        for (l, &flow) in flows.iter().enumerate() {
            let shares = self.rule.interpolation.col_as_slice(source % order * order + l);
            for (i, &share) in shares.iter().enumerate() {
                self.matrix[(target + i) * size + source] -= flow * share;
            }
        }
    }

    /// Turns `arrivals` from the old cohorts, a row for each fresh one, into masses. It uses
    /// Gauss-Jordan elimination, as the matrix is close enough to the identity to need no pivoting.
    #[inline(always)]
    pub fn solve(mut self, arrivals: &mut [T]) {
        let (size, mut pivot, mut given) = (self.size, Vec::new(), Vec::new());
        for j in 0..size.min(self.matrix.len()) {
            let (width, scale) = (arrivals.len() / size, T::ONE / self.matrix[j * size + j]);
            let rows = [
                &mut self.matrix[j * size + j..(j + 1) * size],
                &mut arrivals[j * width..][..width],
            ];
            for (row, copy) in rows.into_iter().zip([&mut pivot, &mut given]) {
                row.iter_mut().for_each(|entry| *entry = *entry * scale);
                row.clone_into(copy);
            }
            for i in (0..size).filter(|&i| i != j) {
                let factor = T::ZERO - self.matrix[i * size + j];
                if factor != T::ZERO {
                    add_scaled(&mut self.matrix[i * size + j..], factor, &pivot);
                    add_scaled(&mut arrivals[i * width..], factor, &given);
                }
            }
        }
    }

    /// The matrix that [`Self::solve`] multiplies by, row by row, unless that is the identity.
    #[inline(always)]
    pub fn inverse(self) -> Option<Vec<T>> {
        let mut inverse = (!self.matrix.is_empty()).then(|| identity(self.size))?;
        self.solve(&mut inverse);
        Some(inverse)
    }
}

fn identity<T: Number>(size: usize) -> Vec<T> {
    let mut matrix = vec![T::ZERO; size * size];
    matrix.iter_mut().step_by(size + 1).for_each(|entry| *entry = T::ONE);
    matrix
}
