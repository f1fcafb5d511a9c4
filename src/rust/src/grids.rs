//! The nodes of a model's grid, and its error.

use crate::fields::Fields;
use crate::input::{self, Mesh, Model};
use crate::output;
use crate::session::{guarded, run};
use extendr_api::prelude::*;
use splinemsm_core::{self as core, Cut};

/// How many nodes a grid has.
/// @noRd
#[extendr]
fn rust_count_nodes(mesh: List, visits: List) -> List {
    guarded(|| {
        let visits = input::visits(&Fields::new(&visits));
        Ok(list!(count = Mesh::new(&Fields::new(&mesh)).count_nodes(&visits)))
    })
}

/// The number of nodes in the grid of a model, which needs no predictors. If they are `wanted`,
/// each node too: the row (from 1) whose covariates hold, its time, duration and weight.
/// @noRd
#[extendr]
fn rust_nodes(model: List, wanted: bool) -> List {
    guarded(|| {
        let (count, nodes) = Model::new(&Fields::new(&model)).nodes(wanted);
        let each = |field: fn(&core::Node) -> f64| nodes.iter().map(field).collect::<Vec<_>>();
        Ok(list!(
            count = count as f64,
            row = nodes.iter().map(|node| node.row as i32 + 1).collect::<Vec<_>>(),
            time = each(|node| node.time),
            duration = each(|node| node.duration),
            weight = each(|node| node.weight)
        ))
    })
}

/// The negative log-likelihood and its gradient on a halved grid, and the
/// errors of the unhalved one in each cell.
/// @noRd
#[extendr]
fn rust_audit(model: List, coordinates: &[f64], control: List) -> List {
    guarded(|| {
        let (model, control) = (Fields::new(&model), Fields::new(&control));
        let model = Model::new(&model);
        let options = core::Options { cut: Cut::Steps, ..input::options(&control) };
        let found = run(&control, |monitor| model.audit(options, coordinates, monitor))?;
        Ok(output::audit_to_list(&found))
    })
}

extendr_module! {
    mod grids;
    fn rust_count_nodes;
    fn rust_nodes;
    fn rust_audit;
}
