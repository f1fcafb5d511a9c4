//! Reads the parts of a forecast from R's lists.

use crate::fields::{matrix, Fields};
use crate::input::{collocation, diagram, unknown};
use splinemsm_core::{
    Changes, CohortMesh, Column, FollowUp, ForecastSpec, Known, Mixtures, NodeForecast, Rule,
    Share, SplitBlock, Starts, Timeline, Valuation, Valued,
};
use std::sync::Arc;

pub fn read_cohort_mesh(fields: &Fields) -> CohortMesh {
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

fn read_known(fields: &Fields) -> Known {
    Known {
        values: matrix(fields.get("values")).to_owned(),
        row_of_node: fields.indices("row_of_node"),
        column_of_profile: fields.indices("column_of_profile"),
    }
}

/// Reads a forecast's specification. `known` reads where a known number is found.
pub fn read_spec<'a, K>(fields: &'a Fields, known: impl Fn(&'a Fields) -> K) -> ForecastSpec<K> {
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
    ForecastSpec {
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
        values: fields.numbers("initial").into(),
        rows: shape[1],
        profiles: shape[2],
        draws: shape[3],
    }
}

pub fn read_node_forecast(fields: &Fields) -> NodeForecast {
    let blocks = fields.each("blocks").map(|block| SplitBlock {
        by_node: matrix(block.get("by_node")).to_owned(),
        by_profile: matrix(block.get("by_profile")).to_owned(),
        by_both: matrix(block.get("by_both")).to_owned(),
        order: block.indices("order"),
    });
    let starts = read_starts(fields);
    NodeForecast {
        spec: read_spec(fields, read_known),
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
        starts: Starts { values: starts.values.to_vec().into(), ..starts },
    }
}

/// Reads columns, each of which has a `kind` from 1 to 3, and a `place` among those of its kind.
pub fn read_columns(fields: &Fields) -> Vec<Column> {
    let column = |(kind, place)| match kind {
        1 => Column::Profile(place),
        2 => Column::Time(place),
        3 => Column::Both(place),
        other => unknown("kind of column", &format!("{other}")),
    };
    fields.counts("kind").into_iter().zip(fields.indices("place")).map(column).collect()
}

/// Reads each profile's follow-up. A profile has one column of the `stops`, its `schedule`. One
/// with no singular `gap` has a zero.
pub fn read_follow_ups(fields: &Fields) -> Vec<FollowUp> {
    let [starts, gaps, slacks] = ["start", "gap", "slack"].map(|name| fields.numbers(name));
    let schedules: Vec<Arc<[f64]>> = matrix(fields.get("stops"))
        .col_iter()
        .map(|column| column.iter().copied().collect())
        .collect();
    let follow_up = |(profile, schedule): (usize, usize)| FollowUp {
        start: starts[profile],
        stops: schedules[schedule].clone(),
        jumps: Vec::new(),
        singular_gap: Some(gaps[profile]).filter(|&gap| gap > 0.0),
        slack: slacks[profile],
    };
    let mut follow_ups: Vec<FollowUp> =
        fields.indices("schedule").into_iter().enumerate().map(follow_up).collect();
    for (profile, &time) in fields.indices("jumper").into_iter().zip(fields.numbers("jump")) {
        follow_ups[profile].jumps.push(time);
    }
    follow_ups
}

pub fn read_timeline(fields: &Fields) -> Timeline {
    Timeline {
        end: fields.number("end"),
        span: fields.number("span"),
        margin: fields.number("margin"),
        corners: fields.numbers("corners").to_vec(),
        has_trend: fields.flag("has_trend"),
    }
}

/// Reads the mixtures. The field `weight` has a run of equal length for each share.
pub fn read_mixtures(fields: &Fields) -> Mixtures<'_> {
    let [mixtures, profiles, origins] =
        ["mixture", "profile", "origin"].map(|name| fields.indices(name));
    let weights = fields.numbers("weight");
    let share = |(i, weights)| Share {
        mixture: mixtures[i],
        profile: profiles[i],
        origin: origins[i],
        weights,
    };
    Mixtures {
        count: fields.count("count"),
        shares: weights.chunks(weights.len() / mixtures.len()).enumerate().map(share).collect(),
        starts: read_starts(fields),
    }
}
