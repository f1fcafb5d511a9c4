//! From R's lists to the core's types. R numbers from one, the core from zero.

use crate::fields::{integers, matrix, Fields};
use extendr_api::prelude::*;
use splinemsm_core::{
    Collocation, Cut, Diagram, Distribution, Grid, Initial, KernelChoice, Link, Method, Move,
    Options, Outcome, Penalties, Penalty, Prior, Process, Scheme, Settings, StateSet, Stepping,
    TableTimes, Visit,
};

/// Panics on a string that means nothing here. That is a bug in the R code, which
/// `session::guarded` reports.
pub fn unknown(field: &str, text: &str) -> ! {
    panic!("unknown {field} \"{text}\"")
}

pub const STEPPINGS: [(&str, Stepping); 6] = [
    ("held", Stepping::Held),
    ("shared", Stepping::Shared),
    ("nodes", Stepping::Nodes),
    ("averaged", Stepping::Averaged),
    ("magnus", Stepping::Magnus),
    ("cohorts", Stepping::Cohorts),
];

fn moves(fields: &Fields) -> Vec<Move> {
    fields
        .indices("from")
        .into_iter()
        .zip(fields.indices("to"))
        .map(|(from, to)| Move { from, to })
        .collect()
}

pub fn diagram(process: &Fields) -> Diagram {
    Diagram::new(process.count("states"), moves(process.list("transitions")))
}

pub fn process(fields: &Fields) -> Process {
    let known = fields.list("known_errors");
    Process {
        diagram: diagram(fields),
        errors: moves(fields.list("errors")),
        known_errors: moves(known).into_iter().zip(known.numbers("chance").to_vec()).collect(),
        initial: Initial {
            weights: fields.numbers("initial").to_vec(),
            estimated: fields.indices("estimated"),
        },
        outcomes: fields.each("outcomes").map(outcome).collect(),
        sink: fields.indices("sink").first().copied(),
    }
}

fn outcome(fields: &Fields) -> Outcome {
    let (ends, limits) = (fields.counts("ends"), fields.numbers("scale_limits"));
    Outcome {
        distribution: match fields.text("family") {
            "gaussian" => Distribution::Gaussian,
            "Gamma" => Distribution::Gamma,
            "poisson" => Distribution::Poisson,
            "binomial" => Distribution::Binomial,
            "nb" => Distribution::NegativeBinomial,
            "betar" => Distribution::Beta,
            "scat" => Distribution::Student { least_df: fields.number("least_df") },
            other => unknown("family", other),
        },
        link: match fields.text("link") {
            "identity" => Link::Identity,
            "log" => Link::Log,
            "inverse" => Link::Inverse,
            "sqrt" => Link::Sqrt,
            "logit" => Link::Logit,
            "probit" => Link::Probit,
            "cloglog" => Link::Cloglog,
            other => unknown("link", other),
        },
        predictors: ends.windows(2).map(|pair| pair[0]..pair[1]).collect(),
        fixed: fields.numbers("fixed").to_vec(),
        scale_limits: [limits[0], limits[1]],
        values: fields.numbers("values").to_vec(),
        trials: fields.numbers("trials").to_vec(),
        sides: fields.numbers("sides").to_vec(),
    }
}

pub fn visits(fields: &Fields) -> Vec<Visit> {
    let set = |members: &Robj| integers(members).iter().map(|&state| state as usize - 1).collect();
    let sets: Vec<StateSet> = fields.list("sets").values().map(set).collect();
    let weight = fields.numbers("weight");
    let [scheme, recorded, noisy, unplanned] =
        ["scheme", "recorded", "noisy", "unplanned"].map(|name| fields.integers(name));
    let visit = |i: usize| {
        let scheme = [Scheme::Entry, Scheme::Panel, Scheme::Exact, Scheme::Death, Scheme::Stay]
            [scheme[i] as usize - 1];
        let mut visit = Visit::new(scheme, sets[recorded[i] as usize - 1], i);
        (visit.is_noisy, visit.is_unplanned) = (noisy[i] == 1, unplanned.get(i) == Some(&1));
        visit.weight = weight[i];
        visit
    };
    (0..weight.len()).map(visit).collect()
}

pub fn grid(fields: &Fields) -> Grid {
    let name = fields.text("stepping");
    let named = STEPPINGS.iter().find(|entry| entry.0 == name);
    Grid {
        stepping: named.unwrap_or_else(|| unknown("stepping", name)).1,
        edges: fields.numbers("edges").to_vec(),
        breaks: fields.numbers("breaks").to_vec(),
        grading: fields.number("grading"),
        end_cuts: fields.count("end_cuts"),
        split: fields.count("split"),
        level: fields.count("level"),
        wide: fields.numbers("wide").to_vec(),
        is_narrowed: fields.flag("is_narrowed"),
    }
}

pub fn table_times(fields: &Fields) -> TableTimes {
    TableTimes { edges: fields.numbers("edges").to_vec(), density: fields.count("density") }
}

pub fn collocation(fields: &Fields) -> Collocation {
    Collocation::of_level(fields.count("level"), fields.flag("is_singular"))
}

fn prior(fields: &Fields) -> Prior {
    let mut prior =
        Prior::new(matrix(fields.get("root")).to_owned(), fields.numbers("target").to_vec());
    let frailty =
        |fields: &Fields| (matrix(fields.get("map")).to_owned(), fields.numbers("shift").to_vec());
    (prior.weak_rows, prior.frailties) =
        (fields.count("weak_rows"), fields.each("frailties").map(frailty).collect());
    prior
}

pub fn penalties(fields: &Fields) -> Penalties {
    let penalty = |fields: &Fields| Penalty {
        parameter: fields.count("parameter") - 1,
        first: fields.count("first") - 1,
        root: matrix(fields.get("root")).to_owned(),
        least_spread: fields.number("least_spread"),
        is_sparse: fields.flag("is_sparse"),
    };
    Penalties {
        list: fields.each("list").map(penalty).collect(),
        starts: fields
            .numbers("starts")
            .iter()
            .map(|&start| (!start.is_nan()).then_some(start))
            .collect(),
        free: fields.integers("free").iter().map(|&free| free == 1).collect(),
        spreads: fields
            .indices("spreads")
            .into_iter()
            .map(|parameter| (parameter, fields.number("spread_median")))
            .collect(),
        prior: fields.optional("prior").map(prior).unwrap_or_default(),
    }
}

pub fn options(control: &Fields) -> Options {
    Options {
        kernel: if control.flag("eigen") {
            KernelChoice::Eigendecomposition
        } else {
            KernelChoice::Uniformisation
        },
        cut: if control.flag("approximate") { Cut::Visits } else { Cut::Steps },
        aggregate: control.flag("aggregate"),
    }
}

pub fn settings(control: &Fields) -> Settings {
    Settings {
        method: match control.text("method") {
            "perf" => Some(Method::Performance),
            "efs" => Some(Method::FellnerSchall),
            "fixed" => None,
            other => unknown("method", other),
        },
        iterations: control.count("iterations"),
        rounds: control.count("rounds"),
        tolerance: control.number("tolerance"),
        unit: control.number("unit"),
        uses_outer_product: control.flag("approximate"),
        refines: control.flag("refines"),
        may_jump: control.flag("may_jump"),
        noise: control.number("noise"),
    }
}
