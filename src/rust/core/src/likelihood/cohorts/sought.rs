//! An unplanned visit: each cohort is weighed by its rate of seeking one, and stays as it is.

use super::exits::{ChainSlopes, Exit};
use super::plan::Leg;
use super::{Context, Masses, Values};
use crate::grid::Node;
use crate::linalg::add_product;
use faer::Mat;

pub(super) struct Sought {
    /// For each state that is kept, the nodes of its cohorts and its move to the sink.
    states: Vec<Option<(Vec<Node>, Exit)>>,
}

fn times(a: impl IntoIterator<Item = f64>, b: &[f64]) -> Vec<f64> {
    a.into_iter().zip(b).map(|(a, b)| a * b).collect()
}

impl Sought {
    pub fn new(context: &Context, leg: &Leg) -> Self {
        let of_state = |state: usize| {
            let (nodes, exits) = leg.kept.contains(state).then(|| context.exits(leg, state))?;
            Some((nodes, exits.into_iter().find(|exit| Some(exit.to) == context.process.sink)?))
        };
        Self { states: (0..leg.ages.len()).map(of_state).collect() }
    }

    pub fn backward(&self, leg: &Leg, after: &Values) -> Values {
        let of_state = |state: usize| match &self.states[state] {
            Some((_, exit)) => times(after[state].iter().copied(), &exit.rates),
            None => vec![0.0; leg.ages[state].len()],
        };
        (0..after.len()).map(of_state).collect()
    }

    pub fn forward(&self, masses: &mut Masses) {
        for (own, state) in masses.iter_mut().zip(&self.states) {
            let rates = state.as_ref().map_or(&[][..], |(_, exit)| &exit.rates);
            *own = Mat::from_fn(own.nrows(), rates.len(), |i, c| own[(i, c)] * rates[c]);
        }
    }

    pub fn differentiate(
        &self,
        after: &Values,
        masses: &mut Masses,
        tangents: &mut Masses,
        found: &mut ChainSlopes,
    ) {
        self.forward(masses);
        if found.half_hessian.is_some() {
            self.forward(tangents);
        }
        for (state, own) in self.states.iter().enumerate() {
            let Some((nodes, exit)) = own else { continue };
            let (mass, values) = (masses[state].row(0), &after[state]);
            found.add_slopes(exit, nodes, &times(mass.iter().copied(), values));
            let Some(half) = &mut found.half_hessian else { continue };
            let (first, width) = (exit.range.start, exit.range.len());
            let slopes = Mat::from_fn(nodes.len(), width, |c, j| values[c] * exit.rows[(c, j)]);
            add_product(
                half.subcols_mut(first, width),
                tangents[state].as_ref(),
                slopes.as_ref(),
                1.0,
            );
            let mut own = tangents[state].subrows_mut(first, width);
            own += Mat::from_fn(width, nodes.len(), |j, c| mass[c] * exit.rows[(c, j)]);
        }
    }
}
