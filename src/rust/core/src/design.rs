//! The predictors of a model, and the rows on which they are evaluated.

use crate::block::Block;
use crate::collocation::Collocation;
use crate::grid::Timeline;
use crate::latent::Latent;
use crate::states::StateSet;
use crate::submodel::BySubmodel;
use faer::Mat;

/// One linear predictor. The coefficients of its whitened block are
/// `shift + map * coordinates[first..]`.
#[derive(Debug, Clone)]
pub struct Predictor {
    /// Its block, among those of its submodel.
    pub block: usize,
    pub first: usize,
    pub map: Mat<f64>,
    pub shift: Vec<f64>,
}

/// The predictors of one submodel, which are evaluated on the same rows.
#[derive(Debug, Clone, Default)]
pub struct Predictors<'a> {
    pub blocks: Vec<Block<'a>>,
    pub predictors: Vec<Predictor>,
}

/// How intensities depend on the time spent in a state.
#[derive(Debug, Clone)]
pub struct Durations<'a> {
    /// The states whose intensities do.
    pub states: StateSet,
    /// The time that each subject has spent in their first state, at their first visit.
    pub spent: &'a [f64],
    /// A segment takes the first rule, and a later one for each of the `widths` that it exceeds.
    pub rules: Vec<Collocation>,
    pub widths: Vec<f64>,
    /// The durations at which an intensity jumps.
    pub jumps: &'a [f64],
}

/// All the predictors of a model.
#[derive(Debug, Clone)]
pub struct Design<'a> {
    pub submodels: BySubmodel<Predictors<'a>>,
    pub timeline: Timeline<'a>,
    /// Needs [`crate::Stepping::Cohorts`].
    pub durations: Option<Durations<'a>>,
    pub latent: Option<Latent>,
    /// The time of each row, and up to 255 times that divide the periods of a
    /// [`crate::Trend`]. Without any, the rows need no times.
    pub times: &'a [f64],
    pub periods: &'a [f64],
    pub coordinates: usize,
}

impl Design<'_> {
    pub(crate) fn has_sparse(&self) -> bool {
        let mut blocks = self.submodels.iter().flat_map(|submodel| &submodel.blocks);
        blocks.any(|block| block.dense.len() < block.matrix.ncols())
    }

    pub(crate) fn periods_of(&self, times: impl Iterator<Item = f64>) -> Vec<u8> {
        let period = |time: f64| crate::Trend::period(self.periods, time) as u8;
        if self.periods.is_empty() {
            Vec::new()
        } else {
            times.map(period).collect()
        }
    }
}
