//! Models that a check derives from a fitted one: with terms that it lacks, for a score test, or
//! with some paths ruled out, for the chance of an event.

use crate::block::AddedColumns;
use crate::model::{Model, Predictor};
use crate::states::{Diagram, Move, StateSet};
use crate::submodel::Submodel;
use faer::Mat;

/// An intensity is switched off by adding this to its logarithm. At exactly zero, a history that
/// shows the move would have no likelihood, and so no score.
const SWITCHED_OFF: f64 = -40.0;

/// Rules out the paths that enter some states during some intervals, as in a taboo probability.
#[derive(Debug, Clone)]
pub struct Taboo {
    pub states: StateSet,
    /// For each row, whether the taboo holds until the next.
    pub applies: Vec<bool>,
    /// For each row, whether follow-up has ended, so that no unplanned visit can come before the
    /// next.
    pub is_unfollowed: Vec<bool>,
}

impl Model {
    /// Adds the same `probes`, the terms that a score test asks about, to the log intensity of
    /// every transition. Their coefficients follow the model's coordinates, transition by
    /// transition.
    ///
    /// Moves that join the same states share their probes, which so act on the whole intensity.
    /// Rates of visits have none.
    pub fn add_probes(&mut self, probes: &AddedColumns) {
        let (count, mut transitions) = (probes.count(), Vec::new());
        let intensities = &mut self.submodels[Submodel::Intensities];
        intensities.blocks.iter_mut().for_each(|block| block.append(probes));
        for (predictor, step) in intensities.predictors.iter_mut().zip(&self.process.diagram.moves)
        {
            let width = predictor.shift.len();
            predictor.append_fixed(&vec![0.0; count]);
            if Some(step.to) == self.process.sink {
                continue;
            }
            transitions.extend((!transitions.contains(step)).then_some(*step));
            let transition = transitions.iter().position(|other| other == step).expect("listed");
            let first = self.coordinates + count * transition - predictor.first;
            predictor.map.resize_with(width + count, first + count, |_, _| 0.0);
            (0..count).for_each(|j| predictor.map[(width + j, first + j)] = 1.0);
        }
        self.coordinates += count * transitions.len();
        // A probe such as the log duration changes fastest just after entry to a state.
        if let (AddedColumns::ByDuration(..), Some(durations)) = (probes, &mut self.durations) {
            durations.is_singular = true;
        }
    }

    /// Makes the likelihood count only the paths that keep to a `taboo`. While that holds, each
    /// move into its states leads instead to a new absorbing state, which no row allows.
    pub fn impose(&mut self, taboo: &Taboo) {
        let switches = AddedColumns::OnRows(Mat::from_fn(taboo.applies.len(), 3, |row, j| {
            f64::from([taboo.applies[row], !taboo.applies[row], taboo.is_unfollowed[row]][j])
        }));
        let offsets = |is_off: [bool; 3]| is_off.map(|is_off| SWITCHED_OFF * f64::from(is_off));
        let intensities = &mut self.submodels[Submodel::Intensities];
        intensities.blocks.iter_mut().for_each(|block| block.append(&switches));
        let Diagram { states, mut moves, .. } = self.process.diagram.clone();
        let count = moves.len();
        for k in 0..count {
            let Move { from, to } = moves[k];
            let enters = taboo.states.contains(to) && !taboo.states.contains(from);
            if enters {
                let mut diverted = intensities.predictors[k].clone();
                diverted.append_fixed(&offsets([false, true, false]));
                intensities.predictors.push(diverted);
                moves.push(Move { from, to: states });
            }
            let is_visit = Some(to) == self.process.sink;
            intensities.predictors[k].append_fixed(&offsets([enters, false, is_visit]));
        }
        self.process.diagram = Diagram::new(states + usize::from(moves.len() > count), moves);
    }
}

impl Predictor {
    /// Gives these fixed `coefficients` to the columns that its block has gained.
    fn append_fixed(&mut self, coefficients: &[f64]) {
        self.shift.extend(coefficients);
        self.map.resize_with(self.shift.len(), self.map.ncols(), |_, _| 0.0);
    }
}
