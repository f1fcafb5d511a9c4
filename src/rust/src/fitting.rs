//! Fits and evaluations of a model, wherever its subjects are.

use crate::fields::Fields;
use crate::input::{self, Model};
use crate::output::{self, fit_to_list, matrix};
use crate::session::{self, guarded, run};
use crate::shards::Pooled;
use extendr_api::prelude::*;
use splinemsm_core::{self as core, Monitor, Objective, OuterProduct, Trend};
use std::cell::Cell;

/// A model's objective, wherever its subjects are.
struct Objectives<'a> {
    exact: &'a dyn Objective,
    /// With the outer product of scores, if that is wanted.
    approximate: Option<&'a dyn Objective>,
    trend: &'a dyn Fn(&[f64]) -> core::Result<Option<Trend>>,
    monitor: &'a Monitor,
}

/// Runs `work` on the objectives of a `source`: a model, or a function that will `evaluate`
/// the workers' sums. Returns its result, and the number of evaluations.
fn with_objectives<T: Send>(
    source: &List,
    control: &Fields,
    work: impl FnOnce(Objectives) -> core::Result<T> + Send,
) -> core::Result<(T, usize)> {
    let (source, is_approximate) = (Fields::new(source), control.flag("approximate"));
    if source.optional("evaluate").is_some() {
        let (function, evaluations, monitor) =
            (source.get("evaluate"), &Cell::new(0), &Monitor::default());
        let [exact, outer] = ["exact", "outer"].map(|kind| Pooled { function, kind, evaluations });
        let trend = &|at: &[f64]| source.flag("has_periods").then(|| exact.trend(at)).transpose();
        let approximate = is_approximate.then_some(&outer as &dyn Objective);
        let result = work(Objectives { exact: &exact, approximate, trend, monitor })?;
        session::report(control.get("watch"), monitor, false)?;
        return Ok((result, evaluations.get()));
    }
    let (model, options) = (Model::new(&source), input::options(control));
    run(control, |monitor| {
        let exact = model.likelihood(options, monitor)?;
        let (outer, trend) = (OuterProduct(&exact), &|at: &[f64]| {
            model.has_periods().then(|| exact.trend(at)).transpose()
        });
        let approximate = is_approximate.then_some(&outer as &dyn Objective);
        Ok((
            work(Objectives { exact: &exact, approximate, trend, monitor })?,
            monitor.evaluations(),
        ))
    })
}

/// Fits a model.
/// @noRd
#[extendr]
fn rust_fit(source: List, penalties: List, start: &[f64], control: List) -> List {
    guarded(|| {
        let control = Fields::new(&control);
        let (penalties, settings) =
            (input::penalties(&Fields::new(&penalties)), input::settings(&control));
        let ((fit, trend), evaluations) = with_objectives(&source, &control, |own| {
            let (searched, exact) =
                (own.approximate.unwrap_or(own.exact), own.approximate.map(|_| own.exact));
            let fit = core::fit(searched, exact, &penalties, start, &settings, own.monitor)?;
            let trend = (own.trend)(&fit.coordinates)?;
            Ok((fit, trend))
        })?;
        Ok(fit_to_list(&fit, trend.as_ref(), evaluations))
    })
}

/// The negative log-likelihood, its derivatives, and the starting smoothing
/// parameters. It is evaluated `repeats` times, for the benchmark.
/// @noRd
#[extendr]
fn rust_evaluate(
    source: List,
    penalties: List,
    coordinates: &[f64],
    control: List,
    repeats: i32,
) -> List {
    guarded(|| {
        let control = Fields::new(&control);
        let (found, _) = with_objectives(&source, &control, |own| {
            let objective = own.approximate.unwrap_or(own.exact);
            (1..repeats)
                .try_fold(objective.evaluate(coordinates)?, |_, _| objective.evaluate(coordinates))
        })?;
        let penalties = input::penalties(&Fields::new(&penalties));
        let lambdas = penalties.starting_lambdas(&found.hessian, control.number("unit"))?;
        Ok(list!(
            value = found.value,
            gradient = found.gradient,
            hessian = matrix(found.hessian.as_ref()),
            lambdas = lambdas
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
        let found = penalties.evaluate(&lambdas, coordinates);
        Ok(output::evaluation_to_list(&found))
    })
}

extendr_module! {
    mod fitting;
    fn rust_fit;
    fn rust_evaluate;
    fn rust_penalty;
}
