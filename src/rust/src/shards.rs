//! A likelihood that is spread over workers: what each of them holds, and their sum.

use crate::fields::{self, Fields};
use crate::input::{self, Model};
use crate::output;
use crate::session::{ask, guarded, run_watching};
use extendr_api::prelude::*;
use splinemsm_core::{
    self as core, Evaluation, Likelihood, Monitor, Objective, OuterProduct, Trend,
};
use std::cell::Cell;

/// A likelihood that outlives the call which built it, with all that it borrows.
/// Fields are dropped in order, each before those that it refers to.
pub struct Held {
    likelihood: Likelihood<'static>,
    _model: Owned<Model<'static>>,
    _fields: Owned<Fields>,
    monitor: Owned<Monitor>,
}

/// A value on the heap that can be lent for longer than the compiler can check.
struct Owned<T>(*mut T);

impl<T> Owned<T> {
    fn new(value: T) -> Self {
        Self(Box::into_raw(Box::new(value)))
    }

    /// # Safety
    /// The reference must not be used once `self` is dropped.
    unsafe fn lend<'a>(&self) -> &'a T {
        // SAFETY: the pointer is from a live box, which is never changed.
        unsafe { &*self.0 }
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        // SAFETY: the pointer is from `Box::into_raw`, and is freed only here.
        drop(unsafe { Box::from_raw(self.0) });
    }
}

impl Held {
    pub fn new(model: &List, control: &Fields) -> core::Result<Self> {
        let (fields, monitor) = (Owned::new(Fields::new(model)), Owned::new(Monitor::default()));
        // SAFETY: each borrower is dropped before its lender, here and in `Held`. `Fields`
        // keeps R from collecting the data.
        let model = Owned::new(Model::new(unsafe { fields.lend() }));
        // SAFETY: likewise.
        let (lent, watched) = unsafe { (model.lend(), monitor.lend()) };
        let options = input::options(control);
        let likelihood = run_watching(control, watched, |_| lent.likelihood(options, watched))?;
        Ok(Self { likelihood, _model: model, _fields: fields, monitor })
    }

    /// The sums of this `kind`, as [`Pooled`] asks for them.
    pub fn evaluate(
        &self,
        coordinates: &[f64],
        kind: &str,
        control: &Fields,
    ) -> core::Result<List> {
        // SAFETY: it is used only within this call.
        let (likelihood, monitor) = (&self.likelihood, unsafe { self.monitor.lend() });
        Ok(match kind {
            "trend" => output::trend_to_list(&run_watching(control, monitor, |_| {
                likelihood.trend(coordinates)
            })?),
            "slope" => {
                let (value, gradient) =
                    run_watching(control, monitor, |_| likelihood.slope(coordinates))?;
                list!(value = value, gradient = gradient)
            }
            _ => output::evaluation_to_list(&run_watching(control, monitor, |_| match kind {
                "outer" => OuterProduct(likelihood).evaluate(coordinates),
                _ => likelihood.evaluate(coordinates),
            })?),
        })
    }
}

/// The sum over the workers, which an R function gives. It runs on R's thread.
pub struct Pooled<'a> {
    pub function: &'a Robj,
    /// Of its Hessian: "exact" or "outer".
    pub kind: &'a str,
    pub evaluations: &'a Cell<usize>,
}

impl Pooled<'_> {
    fn sums(&self, coordinates: &[f64], kind: &str) -> core::Result<Fields> {
        let sums = ask(self.function, pairlist!(coordinates, kind))?.as_list().expect("a list");
        self.evaluations.set(self.evaluations.get() + usize::from(kind != "trend"));
        if sums.is_empty() {
            return Err(core::Error::Infeasible);
        }
        Ok(Fields::new(&sums))
    }

    pub fn trend(&self, coordinates: &[f64]) -> core::Result<Trend> {
        let sums = self.sums(coordinates, "trend")?;
        let [scores, squares] =
            ["scores", "squares"].map(|name| fields::matrix(sums.get(name)).to_owned());
        Ok(Trend { scores, squares })
    }
}

impl Objective for Pooled<'_> {
    fn evaluate(&self, coordinates: &[f64]) -> core::Result<Evaluation> {
        let sums = self.sums(coordinates, self.kind)?;
        Ok(Evaluation {
            value: sums.number("value"),
            gradient: sums.numbers("gradient").to_vec(),
            hessian: fields::matrix(sums.get("hessian")).to_owned(),
        })
    }

    fn slope(&self, coordinates: &[f64]) -> core::Result<(f64, Vec<f64>)> {
        let sums = self.sums(coordinates, "slope")?;
        Ok((sums.number("value"), sums.numbers("gradient").to_vec()))
    }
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

extendr_module! {
    mod shards;
    fn rust_hold;
    fn rust_evaluate_held;
    fn rust_release;
}
