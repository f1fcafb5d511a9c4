//! The R binding: converts plain R lists for `splinemsm_core`, and back.
//!
//! Every function returns a list. A failure is the value
//! `list(failure = kind, message = text)`, which R raises as a condition.

mod input;
mod output;
mod session;
mod shards;
mod simulation;

use extendr_api::prelude::*;
use input::{Fields, Mesh, Model};
use output::{fit_to_list, matrix};
use session::{guarded, run};
use shards::{Held, Pooled};
use splinemsm_core as core;
use splinemsm_core::{Cut, Likelihood, Monitor, Objective, OuterProduct, Trend};
use std::cell::Cell;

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

/// Builds a likelihood, and returns a `handle` to it.
/// @noRd
#[extendr]
fn rust_hold(model: List, control: List) -> List {
    guarded(|| {
        Ok(list!(handle = ExternalPtr::new(Some(Held::new(&model, &Fields::new(&control))?))))
    })
}

fn held(handle: Robj) -> ExternalPtr<Option<Held>> {
    handle.try_into().expect("the handle of a likelihood")
}

/// The sums of one `kind` for that likelihood.
/// @noRd
#[extendr]
fn rust_evaluate_held(handle: Robj, coordinates: &[f64], kind: &str, control: List) -> List {
    guarded(|| {
        let handle = held(handle);
        Option::as_ref(&handle).expect("a likelihood").evaluate(
            coordinates,
            kind,
            &Fields::new(&control),
        )
    })
}

/// Frees it.
/// @noRd
#[extendr]
fn rust_release(handle: Robj) -> List {
    guarded(|| {
        *held(handle) = None;
        Ok(List::new(0))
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

/// Each node of a forecast with cohorts: the time since its start, and the duration.
/// @noRd
#[extendr]
fn rust_course(forecast: List) -> List {
    guarded(|| {
        let fields = Fields::new(&forecast);
        let nodes = input::course(fields.list("course"))
            .nodes(fields.numbers("cells"), &fields.counts("stops"));
        let each = |field: fn(&core::Point) -> f64| nodes.iter().map(field).collect::<Vec<_>>();
        Ok(list!(offset = each(|node| node.offset), duration = each(|node| node.duration)))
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

/// Runs `work` on the likelihood with every subject's chains kept apart.
fn by_subject<T: Send>(
    model: &List,
    control: &List,
    cut: Cut,
    work: impl FnOnce(&Likelihood) -> core::Result<T> + Send,
) -> core::Result<T> {
    let (model, control) = (Fields::new(model), Fields::new(control));
    let model = Model::new(&model);
    let options = core::Options { cut, aggregate: false, ..input::options(&control) };
    run(&control, |monitor| work(&model.likelihood(options, monitor)?))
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
        let (size, coordinates) = (coordinates.nrows(), input::numbers(&coordinates));
        let values = by_subject(&model, &control, Cut::Subjects, |likelihood| {
            let mut values = Vec::new();
            for point in coordinates.chunks(size) {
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

/// Each subject's cohorts at their last row but one: their `count`, the `state` and `age` of each, and
/// its `chance` for each column of `coordinates`.
/// @noRd
#[extendr]
fn rust_endings(model: List, coordinates: Robj, control: List) -> List {
    guarded(|| {
        let (size, coordinates) = (coordinates.nrows(), input::numbers(&coordinates));
        let (first, chances) = by_subject(&model, &control, Cut::Subjects, |likelihood| {
            let mut chances = Vec::new();
            for point in coordinates.chunks(size) {
                chances.extend(likelihood.endings(point)?.iter().flatten().map(|own| own.chance));
            }
            Ok((likelihood.endings(&coordinates[..size])?, chances))
        })?;
        Ok(list!(
            count = first.iter().map(|own| own.len() as i32).collect::<Vec<_>>(),
            state = first.iter().flatten().map(|own| own.state as i32 + 1).collect::<Vec<_>>(),
            age = first.iter().flatten().map(|own| own.age).collect::<Vec<_>>(),
            chance = chances
        ))
    })
}

/// Predictions (output by starting row by stop by profile), and the error
/// added in each cell.
/// @noRd
#[extendr]
fn rust_estimate(forecast: List, coefficients: &[f64], control: List) -> List {
    guarded(|| {
        let fields = Fields::new(&forecast);
        let forecast = input::forecast(&fields);
        let (values, errors) =
            run(&Fields::new(&control), |monitor| forecast.estimate(coefficients, monitor))?;
        Ok(list!(values = values.into_raw_vec_and_offset().0, errors = errors))
    })
}

/// Two quantiles over the draws (level by result by mixture), or with no `levels`
/// every draw (result by draw by mixture). With `ratio`, a mixture is its first
/// profile over its second.
/// @noRd
#[extendr]
fn rust_bands(forecast: List, mixtures: List, draws: Robj, levels: Robj, control: List) -> List {
    guarded(|| {
        let fields = Fields::new(&forecast);
        let (forecast, draws) = (input::forecast(&fields), input::matrix(&draws));
        let mixtures = Fields::new(&mixtures);
        let (is_ratio, mixtures) = (mixtures.flag("ratio"), input::mixtures(&mixtures));
        let levels = input::numbers(&levels);
        let values = run(&Fields::new(&control), |monitor| {
            let alone = |profile: usize| forecast.simulate(&vec![(profile, 1.0)], draws, monitor);
            let mut values = Vec::new();
            for mixture in &mixtures {
                let simulated = match is_ratio {
                    true => alone(mixture[0].0)? / alone(mixture[1].0)?,
                    false => forecast.simulate(mixture, draws, monitor)?,
                };
                match *levels {
                    [lower, upper] => {
                        values.extend(core::quantiles(simulated.view(), [lower, upper]).concat())
                    }
                    _ => values.append(&mut simulated.into_raw_vec_and_offset().0),
                }
            }
            Ok(values)
        })?;
        Ok(list!(values = values))
    })
}

/// Two quantiles of each row of a matrix (level by row).
/// @noRd
#[extendr]
fn rust_quantiles(values: Robj, levels: &[f64], control: List) -> List {
    guarded(|| {
        let draws = input::transposed_array(&values);
        let bands =
            run(&Fields::new(&control), |_| Ok(core::quantiles(draws, [levels[0], levels[1]])))?;
        Ok(list!(values = bands.concat()))
    })
}

/// The states at the visits of a schedule, and the moves between them.
/// @noRd
#[extendr]
fn rust_paths(plan: List) -> List {
    guarded(|| simulation::paths(&Fields::new(&plan)))
}

extendr_module! {
    mod splinemsm;
    fn rust_impossible;
    fn rust_fit;
    fn rust_hold;
    fn rust_evaluate_held;
    fn rust_release;
    fn rust_evaluate;
    fn rust_penalty;
    fn rust_count_nodes;
    fn rust_nodes;
    fn rust_course;
    fn rust_endings;
    fn rust_audit;
    fn rust_scores;
    fn rust_decode;
    fn rust_estimate;
    fn rust_filter;
    fn rust_bands;
    fn rust_quantiles;
    fn rust_paths;
}
