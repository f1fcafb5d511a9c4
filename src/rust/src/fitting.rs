//! Fits and evaluations of a model, wherever its subjects are.

use crate::fields::Fields;
use crate::input;
use crate::output::{self, fit_to_list};
use crate::session::guarded;
use crate::shards::with_subjects;
use extendr_api::prelude::*;
use splinemsm_core::{self as core, Curvature, Start};

/// Fits a model on the source's `grid`. The `start` has `coordinates`, and a `grid` of its own
/// unless they are the optimum of nearly the same problem.
/// @noRd
#[extendr]
fn rust_fit(source: List, penalties: List, start: List, control: List) -> List {
    guarded(|| {
        let [source, penalties, start, control] =
            [source, penalties, start, control].map(|list| Fields::new(&list));
        let (penalties, settings) = (input::penalties(&penalties), input::settings(&control));
        let (grid, first) =
            (input::grid(source.list("grid")), start.optional("grid").map(input::grid));
        let coordinates = start.numbers("coordinates");
        let start = first
            .as_ref()
            .map_or(Start::Warm { coordinates }, |grid| Start::Cold { coordinates, grid });
        let has_periods = !source.numbers("periods").is_empty();
        let (fit, trend) = with_subjects(&source, &control, |subjects, monitor| {
            let fit = core::fit(subjects, &grid, penalties, start, &settings, monitor)?;
            let searched = core::Grid { split: 1, ..fit.grid.clone() };
            let trend = has_periods.then(|| subjects.trend(&searched, &fit.coordinates));
            Ok((fit, trend.transpose()?))
        })?;
        Ok(fit_to_list(&fit, trend.as_ref()))
    })
}

/// The negative log-likelihood, its derivatives, and the starting smoothing parameters. If the
/// control says to refine, they are on a `grid` whose `error` is small.
/// @noRd
#[extendr]
fn rust_evaluate(source: List, penalties: List, coordinates: &[f64], control: List) -> List {
    guarded(|| {
        let [source, penalties, control] =
            [source, penalties, control].map(|list| Fields::new(&list));
        let (grid, settings) = (input::grid(source.list("grid")), input::settings(&control));
        let curvature =
            if settings.uses_outer_product { Curvature::OuterProduct } else { Curvature::Hessian };
        let (evaluation, grid, error) = with_subjects(&source, &control, |subjects, monitor| {
            let refined = settings
                .refines
                .then(|| core::accurate_grid(subjects, &grid, coordinates, &settings, monitor));
            let (finer, error) = refined.transpose()?.unzip();
            let grid = finer.unwrap_or(grid);
            Ok((subjects.evaluate(&grid, coordinates, curvature)?, grid, error))
        })?;
        Ok(list!(
            value = evaluation.value,
            gradient = evaluation.gradient,
            hessian = output::square(&evaluation.hessian),
            lambdas = input::penalties(&penalties)
                .starting_lambdas(&evaluation.hessian, settings.unit)?,
            grid = output::grid_to_list(&grid),
            error = Nullable::from(error)
        ))
    })
}

/// The penalties and the prior, at the starting smoothing parameters.
/// @noRd
#[extendr]
fn rust_penalty(penalties: List, coordinates: &[f64]) -> List {
    guarded(|| {
        let penalties = input::penalties(&Fields::new(&penalties));
        let lambdas: Vec<f64> = penalties.starts.iter().flatten().copied().collect();
        let evaluation = penalties.evaluate(&lambdas, coordinates);
        Ok(output::evaluation_to_list(&evaluation))
    })
}

extendr_module! {
    mod fitting;
    fn rust_fit;
    fn rust_evaluate;
    fn rust_penalty;
}
