//! Simulation, on R's random numbers. It calls R, so it runs on R's thread.

use crate::fields::{self, Fields};
use crate::input;
use crate::output::from_one;
use crate::session::{ask, guarded};
use extendr_api::prelude::*;
use splinemsm_core::{self as core, Curves, Draws, Intensities, Moment, SubjectStreams};

/// The R functions of a list: `uniform` and `exponential`, and perhaps `intensities`.
struct Callbacks<'a>(&'a Fields);

impl Callbacks<'_> {
    fn numbers(&self, name: &str, arguments: Pairlist) -> core::Result<Vec<f64>> {
        Ok(fields::numbers(&ask(self.0.get(name), arguments)?).to_vec())
    }
}

impl Draws for Callbacks<'_> {
    fn uniform(&self, subjects: &[usize]) -> core::Result<Vec<f64>> {
        self.numbers("uniform", pairlist!(subjects.len() as f64))
    }

    fn exponential(&self, subjects: &[usize]) -> core::Result<Vec<f64>> {
        self.numbers("exponential", pairlist!(subjects.len() as f64))
    }
}

impl Intensities for Callbacks<'_> {
    fn fill(&self, moments: &[Moment], rates: &mut [f64]) -> core::Result<()> {
        let rows: Vec<i32> = moments.iter().map(|moment| moment.row as i32 + 1).collect();
        let times: Vec<f64> = moments.iter().map(|moment| moment.time).collect();
        let durations: Vec<f64> = moments.iter().map(|moment| moment.duration).collect();
        rates.copy_from_slice(&self.numbers("intensities", pairlist!(rows, times, durations))?);
        Ok(())
    }
}

fn paths(plan: &Fields) -> core::Result<List> {
    let diagram = input::diagram(plan.list("process"));
    let [first, last, state] = ["first", "last", "state"].map(|name| plan.indices(name));
    let subjects: Vec<_> = (0..first.len()).map(|i| (first[i], last[i], state[i])).collect();
    let callbacks = Callbacks(plan);
    let curves = plan.optional("curves").map(|fields| Curves {
        diagram: &diagram,
        constants: fields::matrix(fields.get("constants")),
        times: input::table_times(fields),
        curves: fields::matrix(fields.get("curves")),
    });
    let intensities: &dyn Intensities = curves.as_ref().map_or(&callbacks, |curves| curves);
    let (times, spent) = (plan.numbers("times"), plan.numbers("spent"));
    let streams = plan
        .optional("streams")
        .map(|fields| SubjectStreams::new(fields.number("seed") as u64, subjects.len()));
    let draws: &dyn Draws = streams.as_ref().map_or(&callbacks, |streams| streams);
    let paths = core::simulate_paths(&diagram, times, &subjects, spent, intensities, draws)?;
    let each =
        |field: fn(&Moment) -> usize| from_one(&paths.moves.iter().map(field).collect::<Vec<_>>());
    let moves = list!(
        row = each(|step| step.row),
        time = paths.moves.iter().map(|step| step.time).collect::<Vec<_>>(),
        state = each(|step| step.state)
    );
    Ok(list!(states = from_one(&paths.states), moves = moves))
}

/// The states at the visits of a schedule, and the moves between them.
/// @noRd
#[extendr]
fn rust_paths(plan: List) -> List {
    guarded(|| paths(&Fields::new(&plan)))
}

extendr_module! {
    mod simulation;
    fn rust_paths;
}
