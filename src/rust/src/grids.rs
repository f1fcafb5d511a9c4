//! The size of a model's grid, and its nodes. Neither needs the model's predictors.

use crate::fields::Fields;
use crate::input;
use crate::model::BoundModel;
use crate::output;
use crate::session::guarded;
use extendr_api::prelude::*;
use splinemsm_core::{self as core, Collocation};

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

/// The `order` of the rule for cohorts at one level.
/// @noRd
#[extendr]
fn rust_cohort_rule(level: i32) -> List {
    guarded(|| Ok(list!(order = Collocation::order_of_level(level as usize) as i32)))
}

extendr_module! {
    mod grids;
    fn rust_grid_size;
    fn rust_nodes;
    fn rust_cohort_rule;
}
