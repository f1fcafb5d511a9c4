//! The steps that need no matrix exponential, as lists of non-zero entries.

use crate::chain::Action;
use crate::history::Process;
use crate::jet::Jet;
use crate::linalg::{packed, packed_pairs};
use crate::states::StateSet;
use std::ops::Range;

/// One entry of a step's matrix, with the derivatives of its logarithm by the
/// predictors of the step's submodel.
#[derive(Clone, Default)]
pub(super) struct Entry {
    pub from: usize,
    pub to: usize,
    pub value: f64,
    /// Predictors in ascending order, with their first derivatives.
    pub slopes: Vec<(usize, f64)>,
    /// Packed positions, with their second derivatives.
    pub curvatures: Vec<(usize, f64)>,
    /// The log densities of the states and their derivatives, while a `Measure` is listed.
    measured: Vec<(usize, Range<usize>, Jet)>,
}

impl Entry {
    fn restart(&mut self, from: usize, to: usize, value: f64) {
        (self.from, self.to, self.value) = (from, to, value);
        self.slopes.clear();
        self.curvatures.clear();
    }

    /// Becomes the chance of an event that depends on the outcome of a multinomial logit.
    /// `outcomes` gives each predictor's number, its odds, and the event's chance after its
    /// outcome. Outcomes with no predictor have odds `fixed` in all, of which `fixed_chosen` lead
    /// to the event.
    fn multinomial(
        &mut self,
        state: usize,
        outcomes: impl Iterator<Item = (usize, f64, f64)> + Clone,
        fixed: f64,
        fixed_chosen: f64,
    ) {
        let total = fixed + outcomes.clone().map(|(_, odds, _)| odds).sum::<f64>();
        let chosen =
            fixed_chosen + outcomes.clone().map(|(_, odds, chance)| odds * chance).sum::<f64>();
        self.restart(state, state, chosen / total);
        if chosen == 0.0 {
            return;
        }
        // Each outcome's share of the chosen odds, and of all the odds.
        let shares = outcomes.map(|(k, odds, chance)| (k, chance * odds / chosen, odds / total));
        for (k, within, overall) in shares.clone() {
            self.slopes.push((k, within - overall));
            for (l, other_within, other_overall) in shares.clone().take_while(|other| other.0 <= k)
            {
                let diagonal = if k == l { within - overall } else { 0.0 };
                self.curvatures.push((
                    packed(k, l),
                    diagonal - within * other_within + overall * other_overall,
                ));
            }
        }
    }

    /// Calls `visit` with each entry of `action` that ends in an `allowed`
    /// state. `rate(k)` is the step's rate, or odds, for predictor `k`; for a
    /// measurement, the predictor itself. Returns the logarithm of a factor that was
    /// taken out of all the entries.
    pub fn for_each(
        &mut self,
        process: &Process,
        action: Action,
        allowed: StateSet,
        rate: impl Fn(usize) -> f64 + Copy,
        mut visit: impl FnMut(&Self),
    ) -> f64 {
        if let Action::Measure(row) = action {
            return self.measure(process, row, allowed, rate, visit);
        }
        let moves = process.diagram.moves.iter().enumerate();
        for (k, step) in moves.clone() {
            let to = match action {
                Action::Jump => step.to,
                Action::UnplannedVisit if Some(step.to) == process.sink => step.from,
                Action::UnplannedVisit => continue,
                _ => break,
            };
            if allowed.contains(to) {
                self.restart(step.from, to, rate(k));
                self.slopes.push((k, 1.0));
                visit(self);
            }
        }
        for state in allowed.iter() {
            match action {
                Action::Evolve | Action::Jump | Action::UnplannedVisit | Action::Measure(_) => {
                    break
                }
                Action::Stay => self.stay(
                    state,
                    moves.clone().filter(|(_, step)| step.from == state).map(|(k, _)| (k, rate(k))),
                ),
                Action::Observe(recorded) => self.observe(process, state, recorded, rate),
                Action::Begin => self.begin(process, state, rate),
            }
            visit(self);
        }
        0.0
    }

    /// Calls `visit` with each state's density of the measurements on a row. Densities are relative
    /// to the largest, whose logarithm is returned, as an outlier could make them all underflow.
    fn measure(
        &mut self,
        process: &Process,
        row: u32,
        allowed: StateSet,
        predictor: impl Fn(usize) -> f64 + Copy,
        mut visit: impl FnMut(&Self),
    ) -> f64 {
        let (outcomes, mut measured) = (process.measured(row), std::mem::take(&mut self.measured));
        measured.clear();
        for state in allowed.iter() {
            for outcome in outcomes.clone().filter(|outcome| !outcome.predictors[state].is_empty())
            {
                let density = outcome.log_density(row as usize, state, predictor);
                measured.push((state, outcome.predictors[state].clone(), density));
            }
        }
        let states = || measured.chunk_by(|a, b| a.0 == b.0);
        let total = |densities: &[(usize, Range<usize>, Jet)]| {
            densities.iter().map(|density| density.2.value).sum::<f64>()
        };
        let largest = states().map(total).fold(f64::NEG_INFINITY, f64::max);
        for densities in states() {
            self.restart(densities[0].0, densities[0].0, (total(densities) - largest).exp());
            for (_, predictors, density) in densities.iter().filter(|_| self.value != 0.0) {
                self.slopes.extend(predictors.clone().zip(density.slopes));
                let place =
                    |(k, l): (usize, usize)| packed(predictors.start + k, predictors.start + l);
                self.curvatures
                    .extend(packed_pairs(predictors.len()).map(place).zip(density.curvatures));
            }
            visit(self);
        }
        self.measured = measured;
        largest
    }

    /// Becomes the chance of making no move from a state, whose `exits` have these rates.
    fn stay(&mut self, state: usize, exits: impl Iterator<Item = (usize, f64)>) {
        self.restart(state, state, 1.0);
        for (k, rate) in exits {
            self.slopes.push((k, -rate));
            self.curvatures.push((packed(k, k), -rate));
        }
        self.value = self.slopes.iter().map(|slope| slope.1).sum::<f64>().exp();
    }

    /// Becomes the chance that a true `state` gives a record in the set `recorded`.
    fn observe(
        &mut self,
        process: &Process,
        state: usize,
        recorded: StateSet,
        odds: impl Fn(usize) -> f64 + Copy,
    ) {
        let known = process.known_errors.iter().filter(|(error, _)| error.from == state);
        let left = 1.0 - known.clone().map(|(_, chance)| chance).sum::<f64>();
        let by_known: f64 =
            known.map(|(error, chance)| chance * recorded.indicator(error.to)).sum();
        let chance_after = |record: usize| by_known + left * recorded.indicator(record);
        let errors = process.errors.iter().enumerate().filter(|(_, error)| error.from == state);
        let outcomes = errors.map(|(k, error)| (k, odds(k), chance_after(error.to)));
        self.multinomial(state, outcomes, 1.0, chance_after(state));
    }

    /// Becomes the chance that the first state is `state`.
    fn begin(&mut self, process: &Process, state: usize, odds: impl Fn(usize) -> f64 + Copy) {
        let (weights, estimated) = (&process.initial.weights, &process.initial.estimated);
        let fixed = |other: usize| if estimated.contains(&other) { 0.0 } else { weights[other] };
        let outcomes = estimated
            .iter()
            .enumerate()
            .map(|(k, &other)| (k, weights[other] * odds(k), f64::from(other == state)));
        self.multinomial(state, outcomes, (0..weights.len()).map(fixed).sum(), fixed(state));
    }
}
