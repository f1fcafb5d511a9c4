//! From R's lists to the core's types. R numbers from one, the core from zero.

use crate::fields::{integers, matrix, Fields};
use extendr_api::prelude::*;
use splinemsm_core as core;
use splinemsm_core::{
    Block, BySubmodel, Collocation, Columns, Cut, Design, Diagram, Distribution, Durations, Grid,
    Initial, KernelChoice, Likelihood, Link, Method, Monitor, Move, MovingColumns, Options,
    Outcome, Penalties, Penalty, Predictor, Predictors, Prior, Process, Scheme, Segments, Settings,
    Stage, StateSet, Stepping, Submodel, TableTimes, Tabled, Timeline, Visit,
};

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
    Process {
        diagram: diagram(fields),
        errors: moves(fields.list("errors")),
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
            _ => Distribution::Student { least_df: fields.number("least_df") },
        },
        link: match fields.text("link") {
            "identity" => Link::Identity,
            "log" => Link::Log,
            "inverse" => Link::Inverse,
            "sqrt" => Link::Sqrt,
            "logit" => Link::Logit,
            "probit" => Link::Probit,
            _ => Link::Cloglog,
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
    let [scheme, recorded, noisy, sought] =
        ["scheme", "recorded", "noisy", "sought"].map(|name| fields.integers(name));
    let visit = |i: usize| {
        let scheme = [Scheme::Entry, Scheme::Panel, Scheme::Exact, Scheme::Death, Scheme::Stay]
            [scheme[i] as usize - 1];
        Visit {
            scheme,
            recorded: sets[recorded[i] as usize - 1],
            nodes: i as u32 - u32::from(scheme != Scheme::Entry)..i as u32,
            row: i as u32,
            is_noisy: noisy[i] == 1,
            is_sought: sought.get(i) == Some(&1),
            weight: weight[i],
        }
    };
    (0..weight.len()).map(visit).collect()
}

/// A grid, with the time of each visit and whether it is singular.
pub struct Mesh<'a> {
    grid: Grid,
    times: &'a [f64],
    singular: Vec<bool>,
}

impl<'a> Mesh<'a> {
    pub fn new(fields: &'a Fields) -> Self {
        let grid = Grid {
            stepping: match fields.text("stepping") {
                "nodes" => Stepping::Nodes,
                "averaged" => Stepping::Averaged,
                "cohorts" => Stepping::Cohorts,
                _ => Stepping::Magnus,
            },
            edges: fields.numbers("edges").to_vec(),
            breaks: fields.numbers("breaks").to_vec(),
            own_breaks: fields
                .indices("break_rows")
                .into_iter()
                .zip(fields.numbers("break_times").iter().copied())
                .collect(),
            grading: fields.number("grading"),
            split: fields.count("split"),
        };
        let times = fields.numbers("times");
        let mut singular = vec![false; times.len()];
        fields.indices("singular").into_iter().for_each(|row| singular[row] = true);
        Self { grid, times, singular }
    }

    pub fn count_nodes(&self, visits: &[Visit]) -> f64 {
        self.grid.count_nodes(visits, self.times, &self.singular)
    }

    pub fn segments(self, visits: &mut [Visit]) -> Segments {
        Segments::new(self.grid, visits, self.times, &self.singular)
    }
}

pub fn table_times(fields: &Fields) -> TableTimes<'_> {
    TableTimes { edges: fields.numbers("edges"), density: fields.count("density") }
}

fn moving(fields: &Fields) -> MovingColumns<'_> {
    let columns = |name: &str| Columns {
        positions: fields.list(name).indices("positions"),
        values: matrix(fields.list(name).get("values")),
    };
    let tabled = |name| Tabled { times: table_times(fields.list(name)), columns: columns(name) };
    (["by_time", "by_duration"].map(tabled), columns("by_node"))
}

pub fn collocation(fields: &Fields) -> Collocation {
    Collocation::new(fields.count("order"), fields.count("power"))
}

fn durations(fields: &Fields) -> Durations<'_> {
    Durations {
        states: fields.indices("states").into_iter().collect(),
        spent: fields.numbers("spent"),
        rules: fields.each("rules").map(collocation).collect(),
        jumps: fields.numbers("jumps"),
        widths: fields.numbers("widths").to_vec(),
    }
}

fn predictors(fields: &Fields) -> Predictors<'_> {
    let predictor = |fields: &Fields| Predictor {
        block: fields.count("block") - 1,
        first: fields.count("first") - 1,
        map: matrix(fields.get("map")).to_owned(),
        shift: fields.numbers("shift").to_vec(),
    };
    let blocks = fields.each("blocks").map(|block| {
        let [values, whitener] = ["matrix", "whitener"].map(|name| matrix(block.get(name)));
        Block::new(values, whitener, &block.indices("sparse"), block.optional("moving").map(moving))
    });
    Predictors {
        blocks: blocks.collect(),
        predictors: fields.each("predictors").map(predictor).collect(),
    }
}

fn submodel_name(submodel: Submodel) -> &'static str {
    match submodel {
        Submodel::Intensities => "intensity",
        Submodel::Errors => "error",
        Submodel::Initial => "initial",
        Submodel::Outcomes => "outcome",
        Submodel::Membership => "membership",
    }
}

fn latent(fields: &Fields) -> core::Latent {
    let loading = |fields: &Fields| core::Loading {
        submodel: Submodel::ALL
            .into_iter()
            .find(|&own| submodel_name(own) == fields.text("submodel"))
            .expect("a submodel"),
        block: fields.count("block") - 1,
        column: fields.count("column") - 1,
        by_class: fields.numbers("by_class").to_vec(),
        normals: fields.indices("normals"),
    };
    core::Latent {
        normals: fields.count("normals"),
        classes: fields.count("classes"),
        factors: fields.each("factors").map(|own| own.indices("levels")).collect(),
        loadings: fields.each("loadings").map(loading).collect(),
        units: fields.indices("units"),
        step: fields.number("step"),
        tolerance: fields.number("tolerance"),
    }
}

/// All that a likelihood is made from.
pub struct Model<'a> {
    process: Process,
    visits: Vec<Visit>,
    design: Design<'a>,
}

impl<'a> Model<'a> {
    pub fn new(fields: &'a Fields) -> Self {
        let submodels = BySubmodel::from_fn(|submodel| {
            let name = submodel_name(submodel);
            fields.list("submodels").optional(name).map(predictors).unwrap_or_default()
        });
        let mut visits = visits(fields.list("visits"));
        let timeline = match fields.optional("mesh") {
            Some(mesh) => Timeline::Running(Mesh::new(mesh).segments(&mut visits)),
            None => Timeline::Held(fields.numbers("lengths")),
        };
        let design = Design {
            submodels,
            timeline,
            durations: fields.optional("durations").map(durations),
            latent: fields.optional("latent").map(latent),
            times: fields.numbers("times"),
            periods: fields.numbers("periods"),
            coordinates: fields.count("coordinates"),
        };
        Self { process: process(fields.list("process")), visits, design }
    }

    /// How many nodes the grid has, and if they are `wanted`, each of them.
    pub fn nodes(&self, wanted: bool) -> (usize, Vec<core::Node>) {
        match &self.design.timeline {
            Timeline::Running(segments) if self.design.durations.is_none() => {
                let nodes: Vec<_> = segments.nodes().collect();
                (nodes.len(), nodes)
            }
            _ => core::cohort_nodes(&self.process, &self.visits, &self.design, wanted),
        }
    }

    pub fn has_periods(&self) -> bool {
        !self.design.periods.is_empty()
    }

    pub fn audit(
        &self,
        options: Options,
        coordinates: &[f64],
        monitor: &Monitor,
    ) -> core::Result<core::Audit> {
        core::audit(&self.process, &self.visits, &self.design, options, coordinates, monitor)
    }

    pub fn likelihood(
        &'a self,
        options: Options,
        monitor: &'a Monitor,
    ) -> core::Result<Likelihood<'a>> {
        Likelihood::new(&self.process, &self.visits, &self.design, options, monitor)
    }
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
        prior: fields.optional("prior").map_or_else(Prior::default, |prior| {
            Prior::new(matrix(prior.get("root")).to_owned(), prior.numbers("target").to_vec())
        }),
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
            _ => None,
        },
        iterations: control.count("iterations"),
        rounds: control.count("rounds"),
        tolerance: control.number("tolerance"),
        unit: control.number("unit"),
        stage: match control.text("stage") {
            "first" => Stage::First,
            "later" => Stage::Later,
            _ => Stage::Only,
        },
    }
}
