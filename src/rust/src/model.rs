//! Reads R's description of a model into the core's `Model`, which owns its data.

use crate::fields::{matrix, Fields};
use crate::input::{self, unknown};
use crate::session::CallbackServer;
use splinemsm_core as core;
use splinemsm_core::{
    Block, Breaks, BySubmodel, Clock, CrudeDurations, Durations, Margin, Model, MovingColumns,
    Predictor, Predictors, Product, Submodel, Tabled,
};

/// A model, with the server through which it asks R for the columns that have no table.
pub struct BoundModel {
    pub model: Model,
    pub server: CallbackServer,
}

impl BoundModel {
    pub fn new(fields: &Fields) -> Self {
        let given = fields.list("submodels");
        for name in given.names() {
            if !Submodel::ALL.into_iter().any(|submodel| submodel_name(submodel) == name) {
                unknown("submodel", name)
            }
        }
        let server = CallbackServer::new(
            fields.optional("node_columns").map(|_| fields.get("node_columns").clone()),
        );
        let mut model = Model {
            process: input::process(fields.list("process")),
            visits: input::visits(fields.list("visits")),
            times: fields.numbers("times").to_vec(),
            submodels: BySubmodel::from_fn(|submodel| {
                given.optional(submodel_name(submodel)).map(predictors).unwrap_or_default()
            }),
            coordinates: fields.count("coordinates"),
            durations: fields.optional("durations").map(durations),
            latent: fields.optional("latent").map(latent),
            breaks: fields.optional("breaks").map(breaks).unwrap_or_default(),
            singular: fields.indices("singular"),
            periods: fields.numbers("periods").to_vec(),
            node_columns: Some(server.node_columns()),
        };
        if let Some(probes) = fields.optional("probes") {
            model.add_probes(&added_columns(probes));
        }
        if let Some(given) = fields.optional("taboo") {
            model.impose(&taboo(given));
        }
        Self { model, server }
    }
}

fn added_columns(fields: &Fields) -> core::AddedColumns {
    let values = matrix(fields.get("values")).to_owned();
    match fields.text("kind") {
        "rows" => core::AddedColumns::OnRows(values),
        "duration" => core::AddedColumns::ByDuration(input::table_times(fields), values),
        other => unknown("kind of probe", other),
    }
}

fn taboo(fields: &Fields) -> core::Taboo {
    let [applies, is_unfollowed] = ["applies", "is_unfollowed"]
        .map(|name| fields.integers(name).iter().map(|&flag| flag == 1).collect());
    core::Taboo { states: fields.indices("states").into_iter().collect(), applies, is_unfollowed }
}

/// Reads the breaks. Each kind is a matrix, with the rows (from 1) and their times.
fn breaks(fields: &Fields) -> Breaks {
    let [terms, minor, knots] = ["terms", "minor", "knots"].map(|name| {
        matrix(fields.get(name)).row_iter().map(|row| (row[0] as usize - 1, row[1])).collect()
    });
    Breaks { terms, minor, knots }
}

fn moving(fields: &Fields) -> MovingColumns {
    let [by_time, by_duration] = ["by_time", "by_duration"].map(|name| {
        let table = fields.list(name);
        let (positions, values) = (table.indices("positions"), matrix(table.get("values")));
        (!positions.is_empty()).then(|| Tabled {
            times: input::table_times(table),
            positions,
            values: values.to_owned(),
        })
    });
    let products = fields.each("products").map(product).collect();
    MovingColumns { by_time, by_duration, products, by_node: fields.indices("by_node") }
}

fn product(fields: &Fields) -> Product {
    let margin = |fields: &Fields| {
        let values = matrix(fields.get("values")).to_owned();
        let Some(clock) = fields.optional("clock") else { return Margin::Fixed(values) };
        let clock = Clock {
            zeros: clock.numbers("zeros").to_vec(),
            with_time: clock.number("with_time"),
            with_duration: clock.number("with_duration"),
            edges: clock.numbers("edges").to_vec(),
        };
        Margin::Running { clock, times: input::table_times(fields), values }
    };
    Product {
        positions: fields.indices("positions"),
        margins: fields.each("margins").map(margin).collect(),
        map: matrix(fields.get("map")).to_owned(),
    }
}

fn durations(fields: &Fields) -> Durations {
    let crude = |fields: &Fields| CrudeDurations {
        at_rows: fields.numbers("at_rows").to_vec(),
        unseen: fields.number("unseen"),
        edges: fields.numbers("edges").to_vec(),
    };
    Durations {
        states: fields.indices("states").into_iter().collect(),
        spent: fields.numbers("spent").to_vec(),
        jumps: fields.numbers("jumps").to_vec(),
        is_singular: fields.flag("is_singular"),
        crude: fields.optional("crude").map(crude).unwrap_or_default(),
    }
}

fn predictors(fields: &Fields) -> Predictors {
    let predictor = |fields: &Fields| Predictor {
        block: fields.count("block") - 1,
        first: fields.count("first") - 1,
        map: matrix(fields.get("map")).to_owned(),
        shift: fields.numbers("shift").to_vec(),
    };
    let blocks = fields.each("blocks").map(|block| {
        let [values, whitener] = ["matrix", "whitener"].map(|name| matrix(block.get(name)));
        Block::new(
            values,
            whitener,
            &block.indices("sparse"),
            block.optional("moving").map(moving).unwrap_or_default(),
        )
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
            .find(|&submodel| submodel_name(submodel) == fields.text("submodel"))
            .unwrap_or_else(|| unknown("submodel", fields.text("submodel"))),
        block: fields.count("block") - 1,
        column: fields.count("column") - 1,
        by_class: fields.numbers("by_class").to_vec(),
        normals: fields.indices("normals"),
    };
    core::Latent {
        normals: fields.count("normals"),
        classes: fields.count("classes"),
        factors: fields.each("factors").map(|factor| factor.indices("levels")).collect(),
        loadings: fields.each("loadings").map(loading).collect(),
        clusters: fields.indices("units"),
        step: fields.number("step"),
        tolerance: fields.number("tolerance"),
    }
}
