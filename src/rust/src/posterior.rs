//! Draws from the exact posterior.

use crate::fields::{matrix, Fields};
use crate::input;
use crate::model::BoundModel;
use crate::session::{guarded, run_serving};
use extendr_api::prelude::*;
use splinemsm_core::{self as core, Likelihood, Monitor, Objective, Schedule, Target};

/// The `coordinates` by draw and chain, and each chain's `divergences`.
/// The `plan` has the `model` and its `grids`, from the cheapest to the fit's own.
/// @noRd
#[extendr]
fn rust_sample(plan: List, penalties: List, control: List) -> List {
    guarded(|| {
        let (plan, control) = (Fields::new(&plan), Fields::new(&control));
        let BoundModel { model, server } = BoundModel::new(plan.list("model"));
        let model = std::sync::Arc::new(model);
        let grids: Vec<_> = plan.each("grids").map(input::grid).collect();
        let (penalties, options) =
            (input::penalties(&Fields::new(&penalties)), input::options(&control));
        let lambdas: Vec<f64> = penalties.starts.iter().flatten().copied().collect();
        let (mode, root) = (plan.numbers("mode"), matrix(plan.get("root")));
        let seeds: Vec<u64> = plan.counts("seeds").into_iter().map(|seed| seed as u64).collect();
        let schedule = Schedule {
            warmup: plan.count("warmup"),
            draws: plan.count("draws"),
            acceptance: plan.number("acceptance"),
        };
        let chains = run_serving(&control, &Monitor::default(), &server, |monitor| {
            let likelihoods =
                grids.iter().map(|grid| Likelihood::new(&model, grid, options, monitor));
            let likelihoods = likelihoods.collect::<core::Result<Vec<_>>>()?;
            let objectives = likelihoods
                .iter()
                .map(|likelihood| likelihood as &(dyn Objective + Sync))
                .collect();
            let (penalties, lambdas) = (&penalties, &lambdas);
            core::sample(&Target { objectives, penalties, lambdas, mode, root }, schedule, &seeds)
        })?;
        Ok(list!(
            coordinates =
                chains.iter().flat_map(|chain| chain.coordinates.clone()).collect::<Vec<_>>(),
            divergences = chains.iter().map(|chain| chain.divergences as f64).collect::<Vec<_>>()
        ))
    })
}

extendr_module! {
    mod posterior;
    fn rust_sample;
}
