//! Results for each subject or row.

use crate::fields::{self, Fields};
use crate::input;
use crate::model::BoundModel;
use crate::output::{self, matrix};
use crate::session::{guarded, run_serving};
use extendr_api::prelude::*;
use splinemsm_core::{self as core, Cut, Likelihood, Monitor};

/// The rows (from 1) that the process cannot produce.
/// @noRd
#[extendr]
fn rust_impossible(process: List, visits: List) -> List {
    guarded(|| {
        let process = input::process(&Fields::new(&process));
        let rows = core::impossible_visits(&process, &input::visits(&Fields::new(&visits)));
        Ok(list!(rows = output::from_one(&rows)))
    })
}

/// Runs `work` on the likelihood with every subject's chains kept apart.
fn by_subject<T: Send>(
    model: &List,
    control: &List,
    cut: Cut,
    work: impl FnOnce(&Likelihood) -> core::Result<T> + Send,
) -> core::Result<T> {
    let (model, control) = (Fields::new(model), Fields::new(control));
    let (grid, BoundModel { model, server }) =
        (input::grid(model.list("grid")), BoundModel::new(&model));
    let options = core::Options { cut, aggregate: false, ..input::options(&control) };
    run_serving(&control, &Monitor::default(), &server, |monitor| {
        work(&Likelihood::new(&model.into(), &grid, options, monitor)?)
    })
}

/// The columns of a matrix. They may be empty, as a model may have nothing to estimate.
fn columns(matrix: &Robj) -> Vec<&[f64]> {
    let (size, values) = (matrix.nrows(), fields::numbers(matrix));
    (0..matrix.ncols()).map(|j| &values[j * size..][..size]).collect()
}

/// Each subject's log-likelihood and score.
/// @noRd
#[extendr]
fn rust_scores(model: List, coordinates: &[f64], control: List) -> List {
    guarded(|| {
        let (values, scores) = by_subject(&model, &control, Cut::Steps, |likelihood| {
            likelihood.subject_scores(coordinates)
        })?;
        Ok(list!(values = values, scores = matrix(scores.as_ref())))
    })
}

/// For each coordinate of an intensity, the weighted moves that the model expects.
/// @noRd
#[extendr]
fn rust_expected_moves(model: List, coordinates: &[f64], control: List) -> List {
    guarded(|| {
        let values = by_subject(&model, &control, Cut::Subjects, |likelihood| {
            likelihood.expected_moves(coordinates)
        })?;
        Ok(list!(values = values))
    })
}

/// Each subject's log-likelihood, for each column of `coordinates`.
/// @noRd
#[extendr]
fn rust_values(model: List, coordinates: Robj, control: List) -> List {
    guarded(|| {
        let points = columns(&coordinates);
        let values = by_subject(&model, &control, Cut::Steps, |likelihood| {
            points
                .iter()
                .map(|point| likelihood.subject_values(point))
                .collect::<core::Result<Vec<_>>>()
        })?;
        Ok(list!(values = values.concat()))
    })
}

/// The likely cases of each unit: its first `subject` and their `class` (from 1), normal `values`
/// and `chance`.
/// @noRd
#[extendr]
fn rust_cases(model: List, coordinates: &[f64], control: List) -> List {
    guarded(|| {
        let nodes = by_subject(&model, &control, Cut::Steps, |likelihood| {
            likelihood.latent_nodes(coordinates)
        })?;
        Ok(list!(
            subject = nodes.iter().map(|node| node.cluster as i32 + 1).collect::<Vec<_>>(),
            class = nodes.iter().map(|node| node.class as i32 + 1).collect::<Vec<_>>(),
            values = nodes.iter().flat_map(|node| node.values).collect::<Vec<_>>(),
            chance = nodes.iter().map(|node| node.chance).collect::<Vec<_>>()
        ))
    })
}

/// State probabilities (state by visit) and the most likely path.
/// @noRd
#[extendr]
fn rust_decode(model: List, coordinates: &[f64], control: List) -> List {
    guarded(|| {
        let decoded = by_subject(&model, &control, Cut::Subjects, |likelihood| {
            likelihood.decode(coordinates)
        })?;
        Ok(list!(probabilities = decoded.probabilities, path = output::from_one(&decoded.path)))
    })
}

/// State probabilities at some `rows` (from 1), for each column of `coordinates`.
/// @noRd
#[extendr]
fn rust_filter(model: List, coordinates: Robj, rows: &[i32], control: List) -> List {
    guarded(|| {
        let points = columns(&coordinates);
        let values = by_subject(&model, &control, Cut::Subjects, |likelihood| {
            let mut values = Vec::new();
            for point in &points {
                let decoded = likelihood.decode(point)?;
                let states = decoded.probabilities.len() / decoded.path.len();
                values.extend(rows.iter().flat_map(|&row| {
                    &decoded.probabilities[(row as usize - 1) * states..][..states]
                }));
            }
            Ok::<Vec<f64>, _>(values)
        })?;
        Ok(list!(values = values))
    })
}

/// Each subject's cohorts at their last row but one: their `count`, the `state` and `age` of each,
/// and its `chance` for each column of `coordinates`.
/// @noRd
#[extendr]
fn rust_endings(model: List, coordinates: Robj, control: List) -> List {
    guarded(|| {
        let points = columns(&coordinates);
        let (first, chances) = by_subject(&model, &control, Cut::Subjects, |likelihood| {
            let mut chances = Vec::new();
            for point in &points {
                chances.extend(
                    likelihood
                        .filtered_cohorts(point)?
                        .iter()
                        .flatten()
                        .map(|cohort| cohort.chance),
                );
            }
            Ok((likelihood.filtered_cohorts(points[0])?, chances))
        })?;
        Ok(list!(
            count = first.iter().map(|cohorts| cohorts.len() as i32).collect::<Vec<_>>(),
            state =
                first.iter().flatten().map(|cohort| cohort.state as i32 + 1).collect::<Vec<_>>(),
            age = first.iter().flatten().map(|cohort| cohort.age).collect::<Vec<_>>(),
            chance = chances
        ))
    })
}

extendr_module! {
    mod subjects;
    fn rust_impossible;
    fn rust_scores;
    fn rust_expected_moves;
    fn rust_values;
    fn rust_cases;
    fn rust_decode;
    fn rust_filter;
    fn rust_endings;
}
