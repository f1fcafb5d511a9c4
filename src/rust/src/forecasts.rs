//! Predictions on given nodes, and their intervals.

use crate::fields::{self, matrix, Fields};
use crate::input::{collocation, diagram, unknown};
use crate::session::{guarded, run};
use extendr_api::prelude::*;
use rayon::prelude::*;
use splinemsm_core::{
    self as core, Changes, CohortMesh, Forecast, Known, Mixture, Rule, SplitBlock, Starts, Tallies,
    Valuation, Valued,
};

fn read_cohort_mesh(fields: &Fields) -> CohortMesh {
    CohortMesh {
        rule: collocation(fields),
        states: fields.indices("states").into_iter().collect(),
        ages: fields.numbers("ages").to_vec(),
        cohorts: fields
            .indices("cohort_state")
            .into_iter()
            .zip(fields.indices("cohort_age"))
            .collect(),
        overshoots: fields.numbers("overshoots").to_vec(),
        instant: fields.number("instant"),
    }
}

fn read_known(fields: &Fields) -> Known<'_> {
    Known {
        values: matrix(fields.get("values")),
        row_of_node: fields.indices("row_of_node"),
        column_of_profile: fields.indices("column_of_profile"),
    }
}

/// `known` reads where a known number is found.
pub fn read_tallies<'a, K>(fields: &'a Fields, known: impl Fn(&'a Fields) -> K) -> Tallies<K> {
    let changes = |fields: &'a Fields| {
        let [multiply, add, at_least] =
            ["multiply", "add", "at_least"].map(|name| fields.optional(name).map(&known));
        Changes { multiply, add, at_least }
    };
    let valuation = |fields: &'a Fields| {
        let of = match fields.text("of") {
            "probability" => Valued::Probability,
            "stay" => Valued::Stay,
            "entries" => Valued::Move,
            other => unknown("kind of value", other),
        };
        Valuation {
            of: of(fields.count("place") - 1),
            value: known(fields.list("value")),
            rate: fields.indices("rate").first().copied(),
        }
    };
    let outputs = matrix(fields.get("outputs")).col_iter().map(|weights| {
        weights.iter().copied().enumerate().filter(|&(_, weight)| weight != 0.0).collect()
    });
    Tallies {
        diagram: diagram(fields.list("process")),
        transitions: fields.count("transitions"),
        changes: fields.each("changes").map(changes).collect(),
        valuations: fields.each("valuations").map(valuation).collect(),
        blocked: fields.integers("blocked").iter().map(|&blocked| blocked == 1).collect(),
        discount: fields.number("discount"),
        counts_flows: fields.flag("counts_flows"),
        outputs: outputs.collect(),
    }
}

pub fn read_starts(fields: &Fields) -> Starts<'_> {
    let shape = fields.counts("shape");
    Starts {
        values: fields.numbers("initial"),
        rows: shape[1],
        profiles: shape[2],
        draws: shape[3],
    }
}

fn read_forecast(fields: &Fields) -> Forecast<'_> {
    let blocks = fields.each("blocks").map(|block| SplitBlock {
        by_node: matrix(block.get("by_node")),
        by_profile: matrix(block.get("by_profile")),
        by_both: matrix(block.get("by_both")),
    });
    Forecast {
        tallies: read_tallies(fields, read_known),
        blocks: blocks.collect(),
        block_of_predictor: fields.indices("block_of_predictor"),
        rule: match fields.text("rule") {
            "intensities" => Rule::Intensities,
            "held" => Rule::Held,
            "cohorts" => Rule::Cohorts(Box::new(read_cohort_mesh(fields.list("cohorts")))),
            other => unknown("rule", other),
        },
        cells: fields.numbers("cells").to_vec(),
        stops: fields.counts("stops"),
        starts: read_starts(fields),
    }
}

/// `weight` has a run for each share.
fn read_mixtures(fields: &Fields) -> Vec<Mixture<'_>> {
    let (profiles, weights) = (fields.indices("profile"), fields.numbers("weight"));
    let shares = profiles.iter().copied().zip(weights.chunks(weights.len() / profiles.len()));
    let mut mixtures = vec![Vec::new(); fields.count("count")];
    for (mixture, share) in fields.indices("mixture").into_iter().zip(shares) {
        mixtures[mixture].push(share);
    }
    mixtures
}

/// Each node of a mesh with cohorts: the time since its start, and the duration. And the start,
/// end and count of nodes of each trip.
/// @noRd
#[extendr]
fn rust_cohort_nodes(mesh: List) -> List {
    guarded(|| {
        let fields = Fields::new(&mesh);
        let trips = read_cohort_mesh(fields.list("cohorts"))
            .nodes(fields.numbers("cells"), &fields.counts("stops"));
        let nodes = || trips.iter().flat_map(|trip| &trip.1);
        Ok(list!(
            offset = nodes().map(|node| node.offset).collect::<Vec<_>>(),
            duration = nodes().map(|node| node.duration).collect::<Vec<_>>(),
            start = trips.iter().map(|trip| trip.0.start).collect::<Vec<_>>(),
            end = trips.iter().map(|trip| trip.0.end).collect::<Vec<_>>(),
            count = trips.iter().map(|trip| trip.1.len() as f64).collect::<Vec<_>>()
        ))
    })
}

/// Predictions (output by starting row by stop by profile).
/// @noRd
#[extendr]
fn rust_estimate(forecast: List, coefficients: &[f64], control: List) -> List {
    guarded(|| {
        let fields = Fields::new(&forecast);
        let forecast = read_forecast(&fields);
        let values =
            run(&Fields::new(&control), |monitor| forecast.estimate(coefficients, monitor))?;
        Ok(list!(values = values.into_raw_vec_and_offset().0))
    })
}

/// The results (which vary fastest) of each mixture in turn, at each of the `draws`.
/// @noRd
#[extendr]
fn rust_at_draws(forecast: List, mixtures: List, draws: Robj, control: List) -> List {
    guarded(|| {
        let fields = Fields::new(&forecast);
        let (forecast, draws) = (read_forecast(&fields), matrix(&draws));
        let mixtures = Fields::new(&mixtures);
        let mixtures = read_mixtures(&mixtures);
        let values = run(&Fields::new(&control), |monitor| {
            let each = mixtures.par_iter().map(|own| forecast.simulate(own, draws, monitor));
            let each = each.collect::<core::Result<Vec<_>>>()?;
            let mut values = Vec::<f64>::with_capacity(each.iter().map(|own| own.len()).sum());
            for draw in 0..draws.nrows() {
                each.iter().for_each(|own| values.extend(own.row(draw)));
            }
            Ok(values)
        })?;
        Ok(list!(values = values))
    })
}

/// Two quantiles of each row of a matrix (level by row).
/// @noRd
#[extendr]
fn rust_quantiles(values: Robj, levels: &[f64]) -> List {
    guarded(|| {
        let bands = core::quantiles(fields::transposed_array(&values), [levels[0], levels[1]]);
        Ok(list!(values = bands.concat()))
    })
}

extendr_module! {
    mod forecasts;
    fn rust_cohort_nodes;
    fn rust_estimate;
    fn rust_at_draws;
    fn rust_quantiles;
}
