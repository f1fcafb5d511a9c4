//! Keeps the R session safe and responsive while the core works.

use crate::fields::{self, Fields};
use crate::output::{from_one, nodes_to_list};
use extendr_api::prelude::*;
use splinemsm_core::{self as core, Monitor, NodeColumns};
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::sync::mpsc::channel;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

/// How long R's thread waits for a message before it looks for an interrupt.
const POLL: Duration = Duration::from_millis(100);

/// Turns errors and panics into values, for R to raise.
pub fn guarded(work: impl FnOnce() -> core::Result<List>) -> List {
    let (kind, message) = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(result)) => return result,
        Ok(Err(error @ core::Error::Interrupted)) => ("interrupted", error.to_string()),
        Ok(Err(error @ core::Error::Infeasible)) => ("infeasible", error.to_string()),
        Ok(Err(error @ core::Error::Endless)) => ("endless", error.to_string()),
        Ok(Err(error @ core::Error::TooLarge { .. })) => ("large", error.to_string()),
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

/// What the working threads send to R's.
enum Message {
    /// Work that needs R's function.
    Call(Box<dyn FnOnce(&Robj) + Send>),
    Ended,
}

/// The queue of messages for R's thread, which waits on a condition variable and not on a channel.
/// On macOS a channel would park it on a semaphore, which does not survive `fork`.
#[derive(Default)]
struct Mailbox {
    messages: Mutex<Vec<Message>>,
    has_message: Condvar,
}

impl Mailbox {
    fn post(&self, message: Message) {
        self.messages.lock().unwrap_or_else(PoisonError::into_inner).push(message);
        self.has_message.notify_one();
    }

    fn receive(&self) -> Option<Message> {
        let messages = self.messages.lock().unwrap_or_else(PoisonError::into_inner);
        let waited = self.has_message.wait_timeout_while(messages, POLL, |queue| queue.is_empty());
        waited.unwrap_or_else(PoisonError::into_inner).0.pop()
    }
}

/// Posts [`Message::Ended`] when it is dropped, so that a panic ends the wait too.
struct EndGuard<'a>(&'a Mailbox);

impl Drop for EndGuard<'_> {
    fn drop(&mut self) {
        self.0.post(Message::Ended);
    }
}

/// Calls an R function on R's thread for the working threads, which may not call R themselves.
#[derive(Default)]
pub struct CallbackServer {
    function: Option<Robj>,
    mailbox: Arc<Mailbox>,
}

/// Reaches a [`CallbackServer`] from any thread, but only within [`run_serving`].
pub struct Caller(Arc<Mailbox>);

impl Caller {
    /// Has R's thread do some `work` with the server's function, and waits for it.
    pub fn call<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Robj) -> core::Result<T> + Send + 'static,
    ) -> core::Result<T> {
        let (reply, answer) = channel();
        self.0.post(Message::Call(Box::new(move |function| drop(reply.send(work(function))))));
        answer.recv().unwrap_or(Err(core::Error::Interrupted))
    }
}

impl CallbackServer {
    pub fn new(function: Option<Robj>) -> Self {
        Self { function, mailbox: Arc::default() }
    }

    pub fn caller(&self) -> Caller {
        Caller(self.mailbox.clone())
    }

    /// Wraps R's `function(blocks, nodes)`, which gives a list of matrices, for the core to call.
    pub fn node_columns(&self) -> NodeColumns {
        let caller = self.caller();
        Box::new(move |blocks, nodes| {
            let (blocks, nodes) = (blocks.to_vec(), nodes.to_vec());
            caller.call(move |function| {
                let answer = ask(function, pairlist!(from_one(&blocks), nodes_to_list(&nodes)))?;
                let matrices = answer.as_list().expect("a list");
                Ok(matrices.values().map(|matrix| fields::matrix(&matrix).to_owned()).collect())
            })
        })
    }
}

/// Runs `work` on threads that never touch R, while this one watches for an interrupt, reports
/// progress and answers the calls to a `server`. The pool is private to the call, as one inherited
/// through `fork` would hang.
pub fn run_serving<T: Send>(
    control: &Fields,
    monitor: &Monitor,
    server: &CallbackServer,
    work: impl FnOnce(&Monitor) -> core::Result<T> + Send,
) -> core::Result<T> {
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(control.count("threads"))
        .build()
        .expect("threads can be started");
    let (watch, mailbox) = (control.get("watch"), &*server.mailbox);

    let mut outcome = None;
    let slot = &mut outcome;
    pool.in_place_scope(|scope| {
        scope.spawn(move |_| {
            let _guard = EndGuard(mailbox);
            *slot = Some(work(monitor));
        });
        loop {
            let message = mailbox.receive();
            let (is_idle, has_ended) = (message.is_none(), matches!(message, Some(Message::Ended)));
            if let Some(Message::Call(work)) = message.filter(|_| monitor.check().is_ok()) {
                work(server.function.as_ref().expect("a function to call"));
            }
            if monitor.check().is_ok() && report(watch, monitor, is_idle).is_err() {
                monitor.cancel();
            }
            if has_ended {
                return;
            }
        }
    });
    monitor.check()?;
    outcome.expect("work that gave nothing has panicked the scope")
}

/// Lets R show the rounds since the last call, and look for an interrupt if it `is_idle`.
pub fn report(watch: &Robj, monitor: &Monitor, is_idle: bool) -> core::Result<Robj> {
    let rounds = monitor.take_rounds();
    let numbers: Vec<i32> = rounds.iter().map(|round| round.number as i32).collect();
    let (values, changes): (Vec<f64>, Vec<f64>) =
        rounds.iter().map(|round| (round.log_likelihood, round.change)).unzip();
    ask(watch, pairlist!(is_idle, numbers, values, changes))
}

/// Calls a function made by `shielded()` in R, which keeps an error or an
/// interrupt for later and returns `NULL` in its place.
pub fn ask(function: &Robj, arguments: Pairlist) -> core::Result<Robj> {
    let answer = function.as_function().expect("a function").call(arguments);
    answer.ok().filter(|answer| !answer.is_null()).ok_or(core::Error::Interrupted)
}
