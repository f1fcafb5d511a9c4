//! Where each coefficient lives in the *stacked* vector, which lists those of every predictor in
//! turn, and the map to that from working coordinates.

use crate::linalg::{add_scaled, apply, column, column_mut};
use crate::model::{Model, Predictor};
use crate::sparse::{add_sparse_product, Patch};
use crate::submodel::{BySubmodel, Submodel};
use crate::Square;
use faer::{Mat, MatMut, MatRef};
use std::borrow::Cow;
use std::ops::Range;

/// Predictors that share a block.
pub(crate) struct Group {
    pub submodel: Submodel,
    pub block: usize,
    /// The sparse columns that are kept, which are the last of the group's `width`.
    pub sparse: Vec<usize>,
    pub width: usize,
    /// Each predictor's number in its submodel, and its first stacked position.
    pub members: Vec<(usize, usize)>,
}

/// The coefficients that a chunk of chains depends on: all but those of the sparse columns that
/// are zero throughout it.
pub(crate) struct Layout {
    pub groups: Vec<Group>,
    /// The number of predictors in each submodel.
    pub sizes: BySubmodel<usize>,
    /// The number of stacked coefficients.
    pub stacked: usize,
    /// The place of each coefficient among all of the model's. `None` if the model has no sparse
    /// columns.
    pub positions: Option<Vec<usize>>,
    ranges: Vec<Range<usize>>,
}

impl Layout {
    /// `sparse(submodel, block)` lists the sparse columns to keep.
    pub fn new(model: &Model, sparse: impl Fn(Submodel, usize) -> Vec<usize>) -> Self {
        let (mut groups, mut ranges, mut positions) = (Vec::new(), Vec::new(), Vec::new());
        let mut first_in_model = 0;
        for submodel in Submodel::ALL {
            let (members, first_group) = (&model.submodels[submodel], groups.len());
            groups.extend(members.blocks.iter().enumerate().map(|(block, data)| {
                let sparse = sparse(submodel, block);
                let width = data.dense.len() + sparse.len();
                Group { submodel, block, sparse, width, members: Vec::new() }
            }));
            for (number, predictor) in members.predictors.iter().enumerate() {
                let group: &mut Group = &mut groups[first_group + predictor.block];
                let block = &members.blocks[predictor.block];
                group.members.push((number, positions.len()));
                ranges.push(positions.len()..positions.len() + group.width);
                positions
                    .extend(block.dense.iter().chain(&group.sparse).map(|j| first_in_model + j));
                first_in_model += block.width;
            }
        }
        let sizes = BySubmodel::from_fn(|submodel| model.submodels[submodel].predictors.len());
        let (stacked, positions) = (positions.len(), model.has_sparse().then_some(positions));
        Self { groups, sizes, stacked, positions, ranges }
    }

    pub fn groups_of(&self, submodel: Submodel) -> impl Iterator<Item = &Group> {
        self.groups.iter().filter(move |group| group.submodel == submodel)
    }

    /// The place of a block's `column` among those that are kept.
    pub fn place_of(
        &self,
        model: &Model,
        submodel: Submodel,
        block: usize,
        column: usize,
    ) -> Option<usize> {
        let sparse = &self.groups_of(submodel).nth(block)?.sparse;
        model.submodels[submodel].blocks[block]
            .dense
            .iter()
            .chain(sparse)
            .position(|&j| j == column)
    }

    /// The stacked positions of a log intensity's coefficients.
    pub fn range_of_intensity(&self, number: usize) -> Range<usize> {
        self.ranges[number].clone()
    }

    /// The coefficients that this layout keeps, out of `all` of the model's.
    pub fn select<'a>(&self, all: &'a [f64]) -> Cow<'a, [f64]> {
        self.positions.as_ref().map_or(all.into(), |kept| kept.iter().map(|&j| all[j]).collect())
    }

    /// Turns rows of derivatives by this layout's coefficients into rows by all `size` of the
    /// model's.
    pub fn widen(&self, rows: Mat<f64>, size: usize) -> Mat<f64> {
        let Some(positions) = &self.positions else { return rows };
        let mut wide = Mat::zeros(rows.nrows(), size);
        positions
            .iter()
            .zip(rows.col_iter())
            .for_each(|(&j, column)| wide.col_mut(j).copy_from(column));
        wide
    }
}

/// The map from working coordinates to all of a model's stacked coefficients.
pub(crate) struct Coordinates {
    pub count: usize,
    pub stacked: usize,
    predictors: Vec<Predictor>,
}

impl Coordinates {
    pub fn new(model: &Model) -> Self {
        let predictors: Vec<Predictor> =
            model.submodels.iter().flat_map(|submodel| submodel.predictors.clone()).collect();
        let stacked = predictors.iter().map(|predictor| predictor.shift.len()).sum();
        Self { count: model.coordinates, stacked, predictors }
    }

    /// The stacked coefficients at these coordinates.
    pub fn expand(&self, coordinates: &[f64]) -> Vec<f64> {
        let mut stacked = Vec::with_capacity(self.stacked);
        for predictor in &self.predictors {
            let used = &coordinates[predictor.first..][..predictor.map.ncols()];
            let mut coefficients = apply(predictor.map.as_ref(), used);
            add_scaled(&mut coefficients, 1.0, &predictor.shift);
            stacked.extend(coefficients);
        }
        stacked
    }

    /// Turns rows of derivatives by stacked coefficient into derivatives by coordinate.
    pub fn pull_back(&self, derivatives: MatRef<f64>) -> Mat<f64> {
        let mut result = Mat::zeros(derivatives.nrows(), self.count);
        self.pull_back_into(result.as_mut(), derivatives);
        result
    }

    pub fn pull_back_gradient(&self, gradient: &[f64]) -> Vec<f64> {
        let mut result = vec![0.0; self.count];
        self.pull_back_into(column_mut(&mut result).transpose_mut(), column(gradient).transpose());
        result
    }

    /// The Hessian by coordinate, from a `half` that gives it by stacked coefficient once its
    /// transpose is added.
    pub fn pull_back_hessian(&self, half: &Square) -> Square {
        half.congruent(&self.patches().collect::<Vec<_>>(), self.count).plus_transpose()
    }

    fn patches(&self) -> impl Iterator<Item = Patch<'_>> {
        self.predictors.iter().scan(0, |row, Predictor { first, map, .. }| {
            Some((std::mem::replace(row, *row + map.nrows()), *first, map.as_ref()))
        })
    }

    fn pull_back_into(&self, mut result: MatMut<f64>, derivatives: MatRef<f64>) {
        for (row, column, map) in self.patches() {
            let target = result.as_mut().subcols_mut(column, map.ncols());
            add_sparse_product(target, derivatives.subcols(row, map.nrows()), map, 1.0);
        }
    }
}
