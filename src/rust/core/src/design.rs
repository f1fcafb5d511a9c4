//! Design matrices, and the map from working coordinates to predictors.

use crate::linalg::{add_product, add_scaled, apply, column, column_mut, product};
use faer::{Mat, MatMut, MatRef};
use std::ops::Range;

/// A design matrix that one or more predictors use.
#[derive(Debug, Clone)]
pub struct Block<'a> {
    pub matrix: MatRef<'a, f64>,
    /// `matrix * whitener` is well conditioned. Sums are formed with it, so
    /// that covariates far from zero lose no accuracy.
    pub whitener: MatRef<'a, f64>,
}

/// One linear predictor. The coefficients of its whitened block are
/// `shift + map * coordinates[first..]`.
#[derive(Debug, Clone)]
pub struct Predictor {
    /// Its block, among those of its family.
    pub block: usize,
    pub first: usize,
    pub map: Mat<f64>,
    pub shift: Vec<f64>,
}

/// Predictors that are evaluated on the same rows.
#[derive(Debug, Clone, Default)]
pub struct Family<'a> {
    pub blocks: Vec<Block<'a>>,
    pub predictors: Vec<Predictor>,
}

pub(crate) const INTENSITIES: usize = 0;
pub(crate) const ERRORS: usize = 1;
pub(crate) const INITIAL: usize = 2;

/// All the predictors of a model.
#[derive(Debug, Clone)]
pub struct Design<'a> {
    /// Log intensities, logits of errors, and logits of the first state.
    pub families: [Family<'a>; 3],
    /// The length of time that each row of the first family stands for.
    pub lengths: &'a [f64],
    pub coordinates: usize,
}

/// Predictors that share a block, and where their coefficients lie in the
/// *stacked* vector, which lists those of every predictor in turn.
pub(crate) struct Group {
    pub family: usize,
    pub block: usize,
    pub width: usize,
    /// Each predictor's number in its family, and its first stacked position.
    pub members: Vec<(usize, usize)>,
}

/// The one type that knows where each coefficient lives.
pub(crate) struct Layout {
    pub groups: Vec<Group>,
    /// The number of predictors in each family.
    pub sizes: [usize; 3],
    pub stacked: usize,
    pub coordinates: usize,
    predictors: Vec<(Range<usize>, Predictor)>,
}

impl Layout {
    pub fn new(design: &Design) -> Self {
        let (mut groups, mut predictors, mut stacked) = (Vec::new(), Vec::new(), 0);
        for (family, members) in design.families.iter().enumerate() {
            let first_group = groups.len();
            groups.extend(members.blocks.iter().enumerate().map(|(block, data)| Group {
                family,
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
        let sizes = design.families.each_ref().map(|family| family.predictors.len());
        Self { groups, sizes, stacked, coordinates: design.coordinates, predictors }
    }

    pub fn groups_of(&self, family: usize) -> impl Iterator<Item = &Group> {
        self.groups.iter().filter(move |group| group.family == family)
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

impl Block<'_> {
    /// The given rows, whitened.
    pub(crate) fn gather(&self, rows: &[u32]) -> Mat<f64> {
        let raw = Mat::from_fn(rows.len(), self.matrix.ncols(), |i, j| {
            self.matrix[(rows[i] as usize, j)]
        });
        product(raw.as_ref(), self.whitener)
    }
}
