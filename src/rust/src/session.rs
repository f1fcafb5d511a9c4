//! Keeps the R session safe and responsive while the core works.

use crate::input::Fields;
use extendr_api::prelude::*;
use splinemsm_core::{self as core, Monitor};
use std::ffi::{c_int, c_void};
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::sync::mpsc::{channel, RecvTimeoutError};
use std::time::Duration;

const POLL: Duration = Duration::from_millis(100);

extern "C" {
    fn R_CheckUserInterrupt();
    fn R_ToplevelExec(function: extern "C" fn(*mut c_void), data: *mut c_void) -> c_int;
}

/// Turns errors and panics into values, for R to raise.
pub fn guarded(work: impl FnOnce() -> core::Result<List>) -> List {
    let (kind, message) = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(result)) => return result,
        Ok(Err(error @ core::Error::Interrupted)) => ("interrupted", error.to_string()),
        Ok(Err(error @ core::Error::Infeasible)) => ("infeasible", error.to_string()),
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
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(control.count("threads"))
        .build()
        .expect("threads can be started");
    let report = control.get("report").as_function();
    let monitor = &Monitor::default();
    let (sender, receiver) = channel();
    let outcome = pool.in_place_scope(|scope| {
        scope.spawn(move |_| drop(sender.send(work(monitor))));
        loop {
            let received = receiver.recv_timeout(POLL);
            let waiting = matches!(received, Err(RecvTimeoutError::Timeout));
            if (waiting && interrupted())
                || report.as_ref().is_some_and(|report| !show_progress(report, monitor))
            {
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

/// Calls R with the rounds since the last call. Fails if R was interrupted.
fn show_progress(report: &Function, monitor: &Monitor) -> bool {
    let rounds = monitor.take_rounds();
    let numbers: Vec<i32> = rounds.iter().map(|round| round.number as i32).collect();
    let (values, changes): (Vec<f64>, Vec<f64>) =
        rounds.iter().map(|round| (round.log_likelihood, round.change)).unzip();
    report.call(pairlist!(monitor.evaluations() as i32, numbers, values, changes)).is_ok()
}

fn interrupted() -> bool {
    extern "C" fn check(_: *mut c_void) {
        // SAFETY: called on R's thread, and its jump crosses only this frame,
        // which owns nothing.
        unsafe { R_CheckUserInterrupt() }
    }
    // SAFETY: called on R's thread. `R_ToplevelExec` catches the jump.
    unsafe { R_ToplevelExec(check, std::ptr::null_mut()) == 0 }
}
