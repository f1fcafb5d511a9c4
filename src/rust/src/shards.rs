//! The subjects of a model: in this process, or spread over workers that each hold a shard.

use crate::fields::{self, Fields};
use crate::input::{self, unknown};
use crate::model::BoundModel;
use crate::output;
use crate::session::{self, ask, guarded, run_serving, CallbackServer};
use extendr_api::prelude::*;
use splinemsm_core::{
    self as core, CellError, Curvature, ErrorEstimate, Evaluation, Grid, Monitor, Shard, Square,
    Subjects, Trend,
};

/// The subjects in this process, with what is needed to run work on them.
struct Local {
    shard: Shard,
    server: CallbackServer,
    monitor: Monitor,
}

impl Local {
    fn new(model: &Fields, control: &Fields) -> core::Result<Self> {
        let (BoundModel { model, server }, monitor) = (BoundModel::new(model), Monitor::default());
        let options = input::options(control);
        let shard = run_serving(control, &monitor, &server, |monitor| {
            Ok(Shard::new(model, options, monitor))
        })?;
        Ok(Self { shard, server, monitor })
    }

    fn run<T: Send>(
        &self,
        control: &Fields,
        work: impl FnOnce(&dyn Subjects, &Monitor) -> core::Result<T> + Send,
    ) -> core::Result<T> {
        let shard = &self.shard;
        run_serving(control, &self.monitor, &self.server, |monitor| work(shard, monitor))
    }
}

/// Runs `work` on the subjects of a `source`. That is a model; the `handle` of one that is held; or
/// an R function that gives the `sums` over the workers.
pub fn with_subjects<T: Send>(
    source: &Fields,
    control: &Fields,
    work: impl FnOnce(&dyn Subjects, &Monitor) -> core::Result<T> + Send,
) -> core::Result<T> {
    if source.optional("sums").is_some() {
        let (watch, monitor) = (control.get("watch"), &Monitor::default());
        let result = work(&Workers { sums: source.get("sums"), watch, monitor }, monitor)?;
        return session::report(watch, monitor, false).map(|_| result);
    }
    if source.optional("handle").is_some() {
        let handle = held(source.get("handle").clone());
        return Option::as_ref(&handle).expect("a shard that is still held").run(control, work);
    }
    Local::new(source, control)?.run(control, work)
}

/// Subjects that are spread over workers. Each worker answers a request with [`rust_sums`], and R
/// adds up the answers. This runs on R's thread.
struct Workers<'a> {
    sums: &'a Robj,
    watch: &'a Robj,
    monitor: &'a Monitor,
}

impl Workers<'_> {
    fn ask(&self, kind: &str, grid: &Grid, at: &[f64]) -> core::Result<Fields> {
        session::report(self.watch, self.monitor, false)?;
        let request = list!(kind = kind, grid = output::grid_to_list(grid), coordinates = at);
        let sums = ask(self.sums, pairlist!(request))?.as_list().expect("a list");
        if sums.is_empty() {
            return Err(core::Error::Infeasible);
        }
        Ok(Fields::new(&sums))
    }
}

const CURVATURES: [(&str, Curvature); 4] = [
    ("slope", Curvature::None),
    ("hessian", Curvature::Hessian),
    ("sampled", Curvature::Sampled),
    ("outer", Curvature::OuterProduct),
];

impl Subjects for Workers<'_> {
    fn evaluate(&self, grid: &Grid, at: &[f64], curvature: Curvature) -> core::Result<Evaluation> {
        let kind = CURVATURES.iter().find(|entry| entry.1 == curvature).expect("every kind").0;
        let sums = self.ask(kind, grid, at)?;
        Ok(Evaluation {
            value: sums.number("value"),
            gradient: sums.numbers("gradient").to_vec(),
            hessian: Square::compact(fields::matrix(sums.get("hessian")).to_owned()),
        })
    }

    fn estimate_error(&self, grid: &Grid, at: &[f64]) -> core::Result<ErrorEstimate> {
        let sums = self.ask("finer", grid, at)?;
        let [segments, error, size, width] =
            ["segments", "error", "size", "width"].map(|name| sums.numbers(name));
        let cell = |c: usize| CellError {
            segments: segments[c],
            error: error[c],
            size: size[c],
            width: width[c],
        };
        let (value, gradient) = (sums.number("value"), sums.numbers("gradient").to_vec());
        Ok(ErrorEstimate { value, gradient, cells: (0..segments.len()).map(cell).collect() })
    }

    fn trend(&self, grid: &Grid, at: &[f64]) -> core::Result<Trend> {
        let sums = self.ask("trend", grid, at)?;
        let [scores, squares] =
            ["scores", "squares"].map(|name| fields::matrix(sums.get(name)).to_owned());
        Ok(Trend { scores, squares })
    }

    fn can_afford(&self, grid: &Grid) -> core::Result<bool> {
        Ok(self.ask("afford", grid, &[])?.number("refusals") == 0.0)
    }
}

/// The sums of one `kind` over the subjects of a source, on a `grid` and at some `coordinates`.
/// @noRd
#[extendr]
fn rust_sums(source: List, request: List, control: List) -> List {
    guarded(|| {
        let [source, request, control] = [source, request, control].map(|list| Fields::new(&list));
        let (grid, at) = (&input::grid(request.list("grid")), request.numbers("coordinates"));
        Ok(match request.text("kind") {
            "finer" => {
                output::error_estimate_to_list(&with_subjects(&source, &control, |subjects, _| {
                    subjects.estimate_error(grid, at)
                })?)
            }
            "trend" => output::trend_to_list(&with_subjects(&source, &control, |subjects, _| {
                subjects.trend(grid, at)
            })?),
            "afford" => list!(
                refusals = f64::from(
                    !with_subjects(&source, &control, |subjects, _| subjects.can_afford(grid))?
                )
            ),
            kind => {
                let named = CURVATURES.iter().find(|entry| entry.0 == kind);
                let curvature = named.unwrap_or_else(|| unknown("kind", kind)).1;
                output::evaluation_to_list(&with_subjects(&source, &control, |subjects, _| {
                    subjects.evaluate(grid, at, curvature)
                })?)
            }
        })
    })
}

/// Keeps a model for later calls, and returns a `handle` to it.
/// @noRd
#[extendr]
fn rust_hold(model: List, control: List) -> List {
    guarded(|| {
        Ok(list!(
            handle =
                ExternalPtr::new(Some(Local::new(&Fields::new(&model), &Fields::new(&control))?))
        ))
    })
}

fn held(handle: Robj) -> ExternalPtr<Option<Local>> {
    handle.try_into().expect("the handle of a shard")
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

extendr_module! {
    mod shards;
    fn rust_sums;
    fn rust_hold;
    fn rust_release;
}
