//! The map from working coordinates to predictors.

use crate::block::Block;
use crate::collocation::Collocation;
use crate::grid::Timeline;
use crate::linalg::{add_product, add_scaled, apply, column, column_mut};
use crate::states::StateSet;
use crate::submodel::{BySubmodel, Submodel};
use faer::{Mat, MatMut, MatRef};
use std::ops::Range;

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
    pub rule: Collocation,
}

/// All the predictors of a model.
#[derive(Debug, Clone)]
pub struct Design<'a> {
    pub submodels: BySubmodel<Predictors<'a>>,
    pub timeline: Timeline<'a>,
    /// Needs [`crate::Stepping::Cohorts`].
    pub durations: Option<Durations<'a>>,
    /// The time of each row, and up to 255 times that divide the periods of a
    /// [`crate::Trend`]. Without any, the rows need no times.
    pub times: &'a [f64],
    pub periods: &'a [f64],
    pub coordinates: usize,
}

/// Predictors that share a block, and where their coefficients lie in the
/// *stacked* vector, which lists those of every predictor in turn.
pub(crate) struct Group {
    pub submodel: Submodel,
    pub block: usize,
    pub width: usize,
    /// Each predictor's number in its submodel, and its first stacked position.
    pub members: Vec<(usize, usize)>,
}

/// The one type that knows where each coefficient lives.
pub(crate) struct Layout {
    pub groups: Vec<Group>,
    /// The number of predictors in each submodel.
    pub sizes: BySubmodel<usize>,
    pub stacked: usize,
    pub coordinates: usize,
    predictors: Vec<(Range<usize>, Predictor)>,
}

impl Design<'_> {
    pub(crate) fn periods_of(&self, times: impl Iterator<Item = f64>) -> Vec<u8> {
        let period = |time: f64| crate::Trend::period(self.periods, time) as u8;
        if self.periods.is_empty() {
            Vec::new()
        } else {
            times.map(period).collect()
        }
    }
}

impl Layout {
    pub fn new(design: &Design) -> Self {
        let (mut groups, mut predictors, mut stacked) = (Vec::new(), Vec::new(), 0);
        for submodel in Submodel::ALL {
            let members = &design.submodels[submodel];
            let first_group = groups.len();
            groups.extend(members.blocks.iter().enumerate().map(|(block, data)| Group {
                submodel,
                block,
                width: data.whitener.ncols(),
                members: Vec::new(),
            }));
            for (number, predictor) in members.predictors.iter().enumerate() {
                let group: &mut Group = &mut groups[first_group + predictor.block];
                group.members.push((number, stacked));
                predictors.push((stacked..stacked + group.width, predictor.clone()));
                stacked += group.width;
            }
        }
        let sizes = BySubmodel::from_fn(|submodel| design.submodels[submodel].predictors.len());
        Self { groups, sizes, stacked, coordinates: design.coordinates, predictors }
    }

    pub fn groups_of(&self, submodel: Submodel) -> impl Iterator<Item = &Group> {
        self.groups.iter().filter(move |group| group.submodel == submodel)
    }

    /// The stacked positions of a log intensity's coefficients.
    pub fn range_of_intensity(&self, number: usize) -> Range<usize> {
        self.predictors[number].0.clone()
    }

    /// The stacked coefficients at these coordinates.
    pub fn expand(&self, coordinates: &[f64]) -> Vec<f64> {
        let mut stacked = Vec::with_capacity(self.stacked);
        for (_, predictor) in &self.predictors {
            let own = &coordinates[predictor.first..][..predictor.map.ncols()];
            let mut coefficients = apply(predictor.map.as_ref(), own);
            add_scaled(&mut coefficients, 1.0, &predictor.shift);
            stacked.extend(coefficients);
        }
        stacked
    }

    /// Turns rows of derivatives by stacked coefficient into derivatives by
    /// coordinate.
    pub fn pull_back(&self, derivatives: MatRef<f64>) -> Mat<f64> {
        let mut result = Mat::zeros(derivatives.nrows(), self.coordinates);
        self.pull_back_into(result.as_mut(), derivatives);
        result
    }

    pub fn pull_back_gradient(&self, gradient: &[f64]) -> Vec<f64> {
        let mut result = vec![0.0; self.coordinates];
        self.pull_back_into(column_mut(&mut result).transpose_mut(), column(gradient).transpose());
        result
    }

    fn pull_back_into(&self, mut result: MatMut<f64>, derivatives: MatRef<f64>) {
        for (range, predictor) in &self.predictors {
            let target = result.as_mut().subcols_mut(predictor.first, predictor.map.ncols());
            add_product(
                target,
                derivatives.subcols(range.start, range.len()),
                predictor.map.as_ref(),
                1.0,
            );
        }
    }
}
