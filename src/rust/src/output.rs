//! From the core's types to R's.

use crate::input::STEPPINGS;
use extendr_api::prelude::*;
use splinemsm_core::{
    CellError, ErrorEstimate, Evaluation, Fit, Grid, MatMut, MatRef, Node, Square, Stop, Trend,
};

pub fn matrix(values: MatRef<f64>) -> RMatrix<f64> {
    let mut result = RMatrix::new(values.nrows(), values.ncols());
    if values.nrows() * values.ncols() > 0 {
        let (rows, columns) = values.shape();
        MatMut::from_column_major_slice_mut(result.data_mut(), rows, columns).copy_from(values);
    }
    result
}

pub fn square(values: &Square) -> RMatrix<f64> {
    let (size, mut result) = (values.size(), RMatrix::new(values.size(), values.size()));
    if size > 0 {
        result.data_mut().fill(0.0);
        values.add_to(MatMut::from_column_major_slice_mut(result.data_mut(), size, size), 1.0);
    }
    result
}

pub fn from_one(indices: &[usize]) -> Vec<i32> {
    indices.iter().map(|&index| index as i32 + 1).collect()
}

/// A fit as R's list. Its `hessian`, `gradient` and `value` are of the negative log-likelihood.
pub fn fit_to_list(fit: &Fit, trend: Option<&Trend>) -> List {
    let trend = trend.map_or_else(|| List::new(0), trend_to_list);
    list!(
        coordinates = fit.coordinates.clone(),
        lambdas = fit.lambdas.clone(),
        value = fit.limit.map_or(fit.evaluation.value, |limit| limit.0),
        gradient = fit.evaluation.gradient.clone(),
        hessian = square(&fit.evaluation.hessian),
        penalty = square(&fit.penalty),
        information = square(&fit.posterior.information),
        root = matrix(fit.posterior.root.as_ref()),
        weak = matrix(fit.posterior.weak.as_ref()),
        edf = fit.posterior.edf.clone(),
        reference_df = fit.posterior.reference_df.clone(),
        is_minimum = fit.posterior.is_minimum,
        scaled_gradient = fit.scaled_gradient,
        settled = fit.settled,
        converged = fit.converged,
        stop = match fit.stop {
            Stop::Finished => "finished",
            Stop::Stalled => "stalled",
            Stop::Unconfirmed => "unconfirmed",
        },
        iterations = fit.work.steps as i32,
        rounds = fit.work.rounds as i32,
        evaluations = fit.work.evaluations as i32,
        refinements = fit.work.refinements as i32,
        trend = trend,
        grid = grid_to_list(&fit.grid),
        error = Nullable::from(fit.limit.map(|limit| limit.1)),
        prior = list!(
            root = matrix(fit.prior.root()),
            target = fit.prior.target(),
            is_widened = fit.prior.is_widened,
            still_pulls = fit.prior.still_pulls
        )
    )
}

/// A grid as the list that `input::grid` reads.
pub fn grid_to_list(grid: &Grid) -> List {
    list!(
        stepping =
            STEPPINGS.iter().find(|entry| entry.1 == grid.stepping).expect("every stepping").0,
        edges = &grid.edges[..],
        breaks = &grid.breaks[..],
        grading = grid.grading,
        end_cuts = grid.end_cuts as i32,
        split = grid.split as i32,
        level = grid.level as i32,
        wide = &grid.wide[..],
        is_narrowed = grid.is_narrowed
    )
}

/// For each node: the row (from 1) whose covariates hold, its time, duration and weight.
pub fn nodes_to_list(nodes: &[Node]) -> List {
    let each = |field: fn(&Node) -> f64| nodes.iter().map(field).collect::<Vec<_>>();
    list!(
        row = nodes.iter().map(|node| node.row as i32 + 1).collect::<Vec<_>>(),
        time = each(|node| node.time),
        duration = each(|node| node.duration),
        weight = each(|node| node.weight)
    )
}

pub fn trend_to_list(trend: &Trend) -> List {
    list!(scores = matrix(trend.scores.as_ref()), squares = matrix(trend.squares.as_ref()))
}

pub fn evaluation_to_list(evaluation: &Evaluation) -> List {
    list!(
        value = evaluation.value,
        gradient = evaluation.gradient.clone(),
        hessian = square(&evaluation.hessian)
    )
}

pub fn error_estimate_to_list(estimate: &ErrorEstimate) -> List {
    let each = |field: fn(&CellError) -> f64| estimate.cells.iter().map(field).collect::<Vec<_>>();
    list!(
        value = estimate.value,
        gradient = estimate.gradient.clone(),
        segments = each(|cell| cell.segments),
        error = each(|cell| cell.error),
        size = each(|cell| cell.size),
        width = each(|cell| cell.width)
    )
}
