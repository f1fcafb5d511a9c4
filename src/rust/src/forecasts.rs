//! Predictions and their intervals.

use crate::fields::{self, matrix, Fields};
use crate::forecast_input::{
    read_cohort_mesh, read_columns, read_follow_ups, read_mixtures, read_node_forecast, read_spec,
    read_timeline,
};
use crate::input::unknown;
use crate::output::from_one;
use crate::session::{ask, guarded, run_serving, CallbackServer};
use extendr_api::prelude::*;
use splinemsm_core::{
    self as core, CohortRequest, CohortSolver, FixedSolver, MarkovSolver, Monitor, NodeForecast,
    OtherCoefficients, Solver, Waits,
};

fn ask_for_batch(function: &Robj, request: List) -> core::Result<NodeForecast> {
    let answer = ask(function, pairlist!(request))?;
    Ok(read_node_forecast(&Fields::new(&answer.as_list().expect("a list"))))
}

/// Reads a solver. The `server` holds its `answer`, the R function that gives the design at its
/// nodes.
fn read_solver<'a>(fields: &'a Fields, server: &CallbackServer) -> Box<dyn Solver + 'a> {
    let caller = server.caller();
    match fields.text("kind") {
        "markov" => Box::new(MarkovSolver {
            spec: read_spec(fields, |known| read_columns(known)[0]),
            predictors: fields.each("predictors").map(read_columns).collect(),
            by_profile: matrix(fields.get("by_profile")),
            node_columns: server.node_columns(),
            timeline: read_timeline(fields.list("timeline")),
            first_states: fields.indices("first_states"),
        }),
        "cohorts" => Box::new(CohortSolver {
            outputs: fields.count("outputs"),
            timeline: read_timeline(fields.list("timeline")),
            is_singular: fields.flag("is_singular"),
            kinds: fields.counts("kinds"),
            own_columns: fields.count("own_columns"),
            reads_stops: fields.flag("reads_stops"),
            batch: move |request: CohortRequest| {
                caller.call(move |function| {
                    let request = list!(
                        rows = from_one(&request.profiles),
                        edges = request.edges,
                        times = request.stops,
                        level = request.level as i32,
                        is_final = request.is_final
                    );
                    ask_for_batch(function, request)
                })
            },
        }),
        "fixed" => Box::new(FixedSolver {
            outputs: fields.count("outputs"),
            entries: fields.count("entries"),
            batch: move |profiles: &[usize]| {
                let profiles = profiles.to_vec();
                caller.call(move |function| {
                    ask_for_batch(function, list!(rows = from_one(&profiles)))
                })
            },
        }),
        other => unknown("kind of solver", other),
    }
}

fn read_waits(fields: &Fields) -> Waits {
    let [probabilities, first, kept] =
        ["probabilities", "first", "kept"].map(|name| fields.numbers(name).to_vec());
    Waits { probabilities, first, kept }
}

/// Each node of a mesh with cohorts: the time since its start, and the duration. And the start,
/// end and count of nodes of each trip.
/// @noRd
#[extendr]
fn rust_cohort_nodes(mesh: List) -> List {
    guarded(|| {
        let fields = Fields::new(&mesh);
        let crossings = read_cohort_mesh(fields.list("cohorts"))
            .nodes(fields.numbers("cells"), &fields.counts("stops"));
        let nodes = || crossings.iter().flat_map(|crossing| &crossing.1);
        Ok(list!(
            offset = nodes().map(|node| node.offset).collect::<Vec<_>>(),
            duration = nodes().map(|node| node.duration).collect::<Vec<_>>(),
            start = crossings.iter().map(|crossing| crossing.0.start).collect::<Vec<_>>(),
            end = crossings.iter().map(|crossing| crossing.0.end).collect::<Vec<_>>(),
            count = crossings.iter().map(|crossing| crossing.1.len() as f64).collect::<Vec<_>>()
        ))
    })
}

/// The `values`, which vary fastest, of each mixture in a `question`: at its `estimate`, and then
/// at each of its `draws`. Also any `error` beyond what is promised, and any `waits` chosen for
/// each starting row.
/// @noRd
#[extendr]
fn rust_forecast(solver: List, question: List, control: List) -> List {
    guarded(|| {
        let (fields, question) = (Fields::new(&solver), Fields::new(&question));
        let server = CallbackServer::new(Some(fields.get("answer").clone()));
        let solver = &*read_solver(&fields, &server);
        let follow_ups = read_follow_ups(question.list("courses"));
        let mixtures = read_mixtures(question.list("mixtures"));
        let waits = question.optional("waits").map(read_waits);
        let (rows, are_nearby) = (matrix(question.get("draws")), question.flag("are_nearby"));
        let at = (question.numbers("estimate"), OtherCoefficients { rows, are_nearby });
        let (forecast, waits) = run_serving(
            &Fields::new(&control),
            &Monitor::default(),
            &server,
            |monitor| match &waits {
                Some(waits) => {
                    core::forecast_waits(solver, &follow_ups, &mixtures, at, waits, monitor)
                }
                None => {
                    Ok((core::forecast(solver, &follow_ups, &mixtures, at, monitor)?, Vec::new()))
                }
            },
        )?;
        Ok(list!(
            values = forecast.values,
            error = forecast.excess_error,
            waits = List::from_values(waits)
        ))
    })
}

/// Two quantiles of each row of a matrix (level by row).
/// @noRd
#[extendr]
fn rust_quantiles(values: Robj, levels: &[f64]) -> List {
    guarded(|| {
        let bands = core::quantiles(fields::transposed_array(&values), [levels[0], levels[1]]);
        Ok(list!(values = bands.concat()))
    })
}

extendr_module! {
    mod forecasts;
    fn rust_cohort_nodes;
    fn rust_forecast;
    fn rust_quantiles;
}
