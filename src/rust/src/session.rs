//! Keeps the R session safe and responsive while the core works.

use crate::fields::Fields;
use extendr_api::prelude::*;
use splinemsm_core::{self as core, Monitor};
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::sync::mpsc::{channel, RecvTimeoutError};
use std::time::Duration;

const POLL: Duration = Duration::from_millis(100);

/// Turns errors and panics into values, for R to raise.
pub fn guarded(work: impl FnOnce() -> core::Result<List>) -> List {
    let (kind, message) = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(result)) => return result,
        Ok(Err(error @ core::Error::Interrupted)) => ("interrupted", error.to_string()),
        Ok(Err(error @ core::Error::Infeasible)) => ("infeasible", error.to_string()),
        Ok(Err(error @ core::Error::Endless)) => ("endless", error.to_string()),
        Ok(Err(error)) => ("numerical", error.to_string()),
        Err(panic) => {
            let text = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref::<&str>().copied());
            ("internal", text.unwrap_or("unknown cause").to_string())
        }
    };
    list!(failure = kind, message = message)
}

/// Runs `work` on threads that never touch R, while this one watches for an
/// interrupt and reports progress. The pool is private to the call, as one
/// inherited through `fork` would hang.
pub fn run<T: Send>(
    control: &Fields,
    work: impl FnOnce(&Monitor) -> core::Result<T> + Send,
) -> core::Result<T> {
    run_watching(control, &Monitor::default(), work)
}

/// As [`run`], with a monitor that the work already has.
pub fn run_watching<T: Send>(
    control: &Fields,
    monitor: &Monitor,
    work: impl FnOnce(&Monitor) -> core::Result<T> + Send,
) -> core::Result<T> {
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(control.count("threads"))
        .build()
        .expect("threads can be started");
    let watch = control.get("watch");

    let (sender, receiver) = channel();
    let outcome = pool.in_place_scope(|scope| {
        scope.spawn(move |_| drop(sender.send(work(monitor))));
        loop {
            let received = receiver.recv_timeout(POLL);
            let waiting = matches!(received, Err(RecvTimeoutError::Timeout));
            if monitor.check().is_ok() && report(watch, monitor, waiting).is_err() {
                monitor.cancel();
            }
            if !waiting {
                return received.ok();
            }
        }
    });
    monitor.check()?;
    outcome.expect("a worker that sent nothing has panicked the scope")
}

/// Lets R show the rounds since the last call, and look for an interrupt.
pub fn report(watch: &Robj, monitor: &Monitor, waiting: bool) -> core::Result<Robj> {
    let rounds = monitor.take_rounds();
    let numbers: Vec<i32> = rounds.iter().map(|round| round.number as i32).collect();
    let (values, changes): (Vec<f64>, Vec<f64>) =
        rounds.iter().map(|round| (round.log_likelihood, round.change)).unzip();
    ask(watch, pairlist!(waiting, numbers, values, changes))
}

/// Calls a function made by `shielded()` in R, which keeps an error or an
/// interrupt for later and returns `NULL` in its place.
pub fn ask(function: &Robj, arguments: Pairlist) -> core::Result<Robj> {
    let answer = function.as_function().expect("a function").call(arguments);
    answer.ok().filter(|answer| !answer.is_null()).ok_or(core::Error::Interrupted)
}
