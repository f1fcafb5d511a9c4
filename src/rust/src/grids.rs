//! The size of a model's grid, and its nodes. Neither needs the model's predictors.

use crate::fields::Fields;
use crate::input;
use crate::model::BoundModel;
use crate::output;
use crate::session::guarded;
use extendr_api::prelude::*;
use splinemsm_core as core;

/// How many `steps` a grid has, and how many `cohort_nodes`.
/// @noRd
#[extendr]
fn rust_grid_size(model: List) -> List {
    guarded(|| {
        let fields = Fields::new(&model);
        let size =
            core::size(&BoundModel::new(&fields).model.into(), &input::grid(fields.list("grid")));
        Ok(list!(steps = size.steps, cohort_nodes = size.cohort_nodes))
    })
}

/// The nodes of a grid without cohorts.
/// @noRd
#[extendr]
fn rust_nodes(model: List) -> List {
    guarded(|| {
        let fields = Fields::new(&model);
        let grid = input::grid(fields.list("grid"));
        Ok(output::nodes_to_list(&core::nodes(&BoundModel::new(&fields).model.into(), &grid)))
    })
}

extendr_module! {
    mod grids;
    fn rust_grid_size;
    fn rust_nodes;
}
