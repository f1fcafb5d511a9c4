//! From R's lists to the core's types. R numbers from one, the core from zero.
//!
//! The lists are built by the package's own R code, so a missing field or a
//! wrong type is a bug: it panics, and `session::guarded` reports that.

use extendr_api::prelude::*;
use ndarray::ArrayView2;
use splinemsm_core as core;
use splinemsm_core::{
    Block, ByFamily, Collocation, Columns, Course, Cut, Design, Diagram, Distribution, Durations,
    Family, Forecast, Grid, Initial, KernelChoice, Likelihood, Link, MatRef, Method, Mixture,
    Monitor, Move, Moving, Options, Outcome, Panels, Penalties, Penalty, Predictor, Predictors,
    Prior, Process, Quantity, Rule, Scheme, Settings, SplitBlock, Stage, Starts, StateSet,
    Stepping, TableTimes, Tabled, Timeline, Visit,
};

/// An R list, with the lists inside it opened too, so that all can lend data.
pub struct Fields {
    names: Vec<String>,
    values: Vec<(Robj, Fields)>,
}

impl Fields {
    pub fn new(list: &List) -> Self {
        let names = list.names().map_or_else(Vec::new, |names| names.map(String::from).collect());
        let open = |value: Robj| {
            let inner = value.as_list().map_or_else(
                || Self { names: Vec::new(), values: Vec::new() },
                |list| Self::new(&list),
            );
            (value, inner)
        };
        Self { names, values: list.values().map(open).collect() }
    }

    fn entry(&self, name: &str) -> &(Robj, Fields) {
        let position = self.names.iter().position(|own| own == name);
        &self.values[position.unwrap_or_else(|| panic!("no field `{name}`"))]
    }

    pub fn get(&self, name: &str) -> &Robj {
        &self.entry(name).0
    }

    pub fn list(&self, name: &str) -> &Fields {
        &self.entry(name).1
    }

    pub fn optional(&self, name: &str) -> Option<&Fields> {
        (self.names.iter().any(|own| own == name) && !self.get(name).is_null())
            .then(|| self.list(name))
    }

    fn each(&self, name: &str) -> impl Iterator<Item = &Fields> {
        self.list(name).values.iter().map(|value| &value.1)
    }

    pub fn numbers(&self, name: &str) -> &[f64] {
        numbers(self.get(name))
    }

    fn integers(&self, name: &str) -> &[i32] {
        integers(self.get(name))
    }

    pub fn indices(&self, name: &str) -> Vec<usize> {
        self.integers(name).iter().map(|&index| index as usize - 1).collect()
    }

    pub fn counts(&self, name: &str) -> Vec<usize> {
        self.integers(name).iter().map(|&count| count as usize).collect()
    }

    fn text(&self, name: &str) -> &str {
        self.get(name).as_str().unwrap_or_else(|| panic!("`{name}` is not text"))
    }

    pub fn number(&self, name: &str) -> f64 {
        self.numbers(name)[0]
    }

    pub fn count(&self, name: &str) -> usize {
        self.integers(name)[0] as usize
    }

    pub fn flag(&self, name: &str) -> bool {
        self.get(name).as_bool().unwrap_or_else(|| panic!("`{name}` is not a flag"))
    }
}

// R gives an empty vector a pointer that Rust may not make a slice of.
pub fn numbers(value: &Robj) -> &[f64] {
    if value.is_empty() {
        return &[];
    }
    value.as_real_slice().expect("a double vector")
}

fn integers(value: &Robj) -> &[i32] {
    if value.is_empty() {
        return &[];
    }
    value.as_integer_slice().expect("an integer vector")
}

pub fn matrix(value: &Robj) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(numbers(value), value.nrows(), value.ncols())
}

pub fn transposed_array(value: &Robj) -> ArrayView2<'_, f64> {
    ArrayView2::from_shape((value.ncols(), value.nrows()), numbers(value)).expect("a matrix")
}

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
    }
}

pub fn visits(fields: &Fields) -> Vec<Visit> {
    let set = |members: &(Robj, Fields)| {
        integers(&members.0).iter().map(|&state| state as usize - 1).collect()
    };
    let sets: Vec<StateSet> = fields.list("sets").values.iter().map(set).collect();
    let weight = fields.numbers("weight");
    let [scheme, recorded, noisy] =
        ["scheme", "recorded", "noisy"].map(|name| fields.integers(name));
    let visit = |i: usize| {
        let scheme = [Scheme::Entry, Scheme::Panel, Scheme::Exact, Scheme::Death, Scheme::Stay]
            [scheme[i] as usize - 1];
        Visit {
            scheme,
            recorded: sets[recorded[i] as usize - 1],
            nodes: i as u32 - u32::from(scheme != Scheme::Entry)..i as u32,
            row: i as u32,
            is_noisy: noisy[i] == 1,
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

    pub fn panels(self, visits: &mut [Visit]) -> Panels {
        Panels::new(self.grid, visits, self.times, &self.singular)
    }
}

pub fn table_times(fields: &Fields) -> TableTimes<'_> {
    TableTimes { edges: fields.numbers("edges"), density: fields.count("density") }
}

fn moving<'a>(fields: &'a Fields, whitener: MatRef<f64>) -> Moving<'a> {
    let columns = |name: &str| Columns {
        positions: fields.list(name).indices("positions"),
        values: matrix(fields.list(name).get("values")),
    };
    let tabled = |name| Tabled { times: table_times(fields.list(name)), columns: columns(name) };
    Moving::new(whitener, ["by_time", "by_duration"].map(tabled), columns("by_node"))
}

fn collocation(fields: &Fields) -> Collocation {
    Collocation::new(fields.count("order"), fields.count("power"))
}

fn durations(fields: &Fields) -> Durations<'_> {
    Durations {
        states: fields.indices("states").into_iter().collect(),
        spent: fields.numbers("spent"),
        rule: collocation(fields),
    }
}

pub fn course(fields: &Fields) -> Course {
    Course {
        rule: collocation(fields),
        states: fields.indices("states").into_iter().collect(),
        ages: fields.numbers("ages").to_vec(),
        cohorts: fields
            .indices("cohort_state")
            .into_iter()
            .zip(fields.indices("cohort_age"))
            .collect(),
        overshoots: fields.numbers("overshoots").to_vec(),
    }
}

fn predictors(fields: &Fields) -> Predictors<'_> {
    let predictor = |fields: &Fields| Predictor {
        block: fields.count("block") - 1,
        first: fields.count("first") - 1,
        map: matrix(fields.get("map")).to_owned(),
        shift: fields.numbers("shift").to_vec(),
    };
    let blocks = fields.each("blocks").map(|block| Block {
        matrix: matrix(block.get("matrix")),
        whitener: matrix(block.get("whitener")),
        moving: block
            .optional("moving")
            .map(|fields| moving(fields, matrix(block.get("whitener")))),
    });
    Predictors {
        blocks: blocks.collect(),
        predictors: fields.each("predictors").map(predictor).collect(),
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
        let families = ByFamily::from_fn(|family| {
            let name = match family {
                Family::Intensities => "intensity",
                Family::Errors => "error",
                Family::Initial => "initial",
                Family::Outcomes => "outcome",
            };
            fields.list("families").optional(name).map(predictors).unwrap_or_default()
        });
        let mut visits = visits(fields.list("visits"));
        let timeline = match fields.optional("mesh") {
            Some(mesh) => Timeline::Running(Mesh::new(mesh).panels(&mut visits)),
            None => Timeline::Held(fields.numbers("lengths")),
        };
        let design = Design {
            families,
            timeline,
            durations: fields.optional("durations").map(durations),
            times: fields.numbers("times"),
            periods: fields.numbers("periods"),
            coordinates: fields.count("coordinates"),
        };
        Self { process: process(fields.list("process")), visits, design }
    }

    /// How many nodes the grid has, and if they are `wanted`, each of them.
    pub fn nodes(&self, wanted: bool) -> (usize, Vec<core::Node>) {
        match &self.design.timeline {
            Timeline::Running(panels) if self.design.durations.is_none() => {
                let nodes: Vec<_> = panels.nodes().collect();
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

pub fn forecast(fields: &Fields) -> Forecast<'_> {
    let blocks = fields.each("blocks").map(|block| SplitBlock {
        by_node: matrix(block.get("by_node")),
        by_profile: matrix(block.get("by_profile")),
        by_both: matrix(block.get("by_both")),
    });
    let shape = fields.counts("shape");
    Forecast {
        diagram: diagram(fields.list("process")),
        blocks: blocks.collect(),
        block_of_transition: fields.indices("block_of_transition"),
        quantity: match fields.text("type") {
            "intensity" => Quantity::Intensity,
            _ => Quantity::Course { discount: fields.number("discount") },
        },
        rule: if fields.flag("held") { Rule::Held } else { Rule::Smooth },
        course: fields.optional("course").map(course),
        cells: fields.numbers("cells").to_vec(),
        stops: fields.counts("stops"),
        starts: Starts {
            values: fields.numbers("initial"),
            rows: shape[1],
            profiles: shape[2],
            draws: shape[3],
        },
        outputs: matrix(fields.get("outputs")),
        blocked: fields.integers("blocked").iter().map(|&blocked| blocked == 1).collect(),
    }
}

/// `profile` and `weight` are matrices with a column for each mixture.
pub fn mixtures(fields: &Fields) -> Vec<Mixture> {
    let members: Mixture = fields
        .indices("profile")
        .into_iter()
        .zip(fields.numbers("weight").iter().copied())
        .collect();
    members.chunks(fields.get("profile").nrows()).map(<[_]>::to_vec).collect()
}
