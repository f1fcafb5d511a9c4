//! Decoding with cohorts: the true state at each visit, by the forward-backward algorithm and a
//! beam search, and the cohorts at the last visit.

use super::{divide, CohortSweep, Masses, Values};
use crate::chain::{Action, Chain};
use crate::likelihood::decode::{Decoded, FilteredCohort};
use crate::linalg::apply;
use crate::Result;
use faer::Mat;

/// The number of partial sequences of states that the beam search keeps. Viterbi's algorithm would
/// not be exact: the past matters through the time of entry, so the best sequence that ends in a
/// state may yet lose.
const BEAM: usize = 32;

/// The likeliest sequences of states at the visits so far, with a row of masses each.
struct Beam {
    masses: Masses,
    /// For each visit and sequence: the sequence that it extends, and its state.
    choices: Vec<Vec<(usize, usize)>>,
}

impl Beam {
    /// Extends every sequence by every state, and keeps the likeliest.
    fn branch(&mut self, values: &Values) {
        let mut choices = Vec::new();
        for (state, (masses, values)) in self.masses.iter().zip(values).enumerate() {
            let chances = apply(masses.as_ref(), values).into_iter().enumerate();
            choices.extend(chances.filter(|_| !values.is_empty()).map(|(row, p)| (p, row, state)));
        }
        choices.sort_by(|a, b| b.0.total_cmp(&a.0));
        choices.truncate(BEAM);
        for (state, masses) in self.masses.iter_mut().enumerate() {
            *masses = Mat::from_fn(choices.len(), masses.ncols(), |i, cohort| match choices[i] {
                (_, row, chosen) if chosen == state => masses[(row, cohort)] / choices[0].0,
                _ => 0.0,
            });
        }
        self.choices.push(choices.into_iter().map(|(_, row, state)| (row, state)).collect());
    }

    fn best(&self) -> Vec<usize> {
        let mut row = 0;
        let back = |choices: &Vec<(usize, usize)>| {
            let state;
            (row, state) = choices[row];
            state
        };
        let mut path: Vec<usize> = self.choices.iter().rev().map(back).collect();
        path.reverse();
        path
    }
}

/// The posterior chance of each state. Interpolation can leave one slightly below zero, which is
/// taken as zero.
fn chances(masses: &Masses, values: &Values) -> Vec<f64> {
    let of_state = |(state_masses, values): (&Mat<f64>, &Vec<f64>)| {
        apply(state_masses.as_ref(), values)[0].max(0.0)
    };
    let chances: Vec<f64> = masses.iter().zip(values).map(of_state).collect();
    chances.iter().map(|chance| chance / chances.iter().sum::<f64>()).collect()
}

impl CohortSweep<'_> {
    pub(super) fn decode_chain(&self, chain: &Chain, decoded: &mut Decoded) -> Result<()> {
        let mut swept = self.sweep_back(chain)?;
        let mut masses = swept.first_masses(1.0);
        let mut beam = Beam { masses: masses.clone(), choices: Vec::new() };
        if !self.chunk.steps[chain.steps.start].is_at_entry {
            decoded.probabilities.extend(chances(&masses, &swept.first_values));
            beam.branch(&swept.first_values);
        }
        self.sweep_forward(&mut swept, |planned, matrix, scale, after| {
            for masses in [&mut masses, &mut beam.masses] {
                divide(masses, scale);
                matrix.forward(masses);
            }
            if planned.step.ends_visit {
                decoded.probabilities.extend(chances(&masses, after));
                beam.branch(after);
            }
        })?;
        decoded.path.extend(beam.best());
        Ok(())
    }

    /// The filtered distribution of the cohorts, at the start of the interval that leads to the
    /// chain's last visit.
    pub(in crate::likelihood) fn filter_cohorts(
        &self,
        chain: &Chain,
    ) -> Result<Vec<FilteredCohort>> {
        let mut swept = self.sweep_back(chain)?;
        let (mut masses, mut cohorts, mut is_new) = (swept.first_masses(1.0), Vec::new(), true);
        self.sweep_forward(&mut swept, |planned, matrix, scale, _| {
            if is_new && matches!(planned.step.action, Action::Evolve | Action::Stay) {
                let total: f64 = masses.iter().map(Mat::sum).sum();
                cohorts.clear();
                for (state, (state_masses, ages)) in masses.iter().zip(&planned.ages).enumerate() {
                    let cohort = |(mass, &age): (&f64, &f64)| FilteredCohort {
                        state,
                        age,
                        chance: mass / total,
                    };
                    cohorts.extend(state_masses.row(0).iter().zip(ages).map(cohort));
                }
            }
            is_new = planned.step.ends_visit;
            divide(&mut masses, scale);
            matrix.forward(&mut masses);
        })?;
        Ok(cohorts)
    }
}
