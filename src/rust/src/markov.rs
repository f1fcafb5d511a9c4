//! Predictions from a Markov model, which choose their own nodes.

use crate::fields::{matrix, Fields};
use crate::forecasts::{read_starts, read_tallies};
use crate::input::unknown;
use crate::session::{guarded, run_serving, Desk};
use extendr_api::prelude::*;
use splinemsm_core::{
    Coefficients, Column, Course, MarkovForecast, Mixtures, Monitor, Share, Timeline,
};

/// Each has a `kind` from 1 to 3, and a `place` among those of its kind.
fn read_columns(fields: &Fields) -> Vec<Column> {
    let column = |(kind, place)| match kind {
        1 => Column::Profile(place),
        2 => Column::Time(place),
        3 => Column::Both(place),
        other => unknown("kind of column", &format!("{other}")),
    };
    fields.counts("kind").into_iter().zip(fields.indices("place")).map(column).collect()
}

/// `stops` has a column for each profile, and a profile with no singular `gap` has a zero.
fn read_courses(fields: &Fields) -> Vec<Course> {
    let [starts, gaps, slacks] = ["start", "gap", "slack"].map(|name| fields.numbers(name));
    let course = |(profile, stops): (usize, &[f64])| Course {
        start: starts[profile],
        stops: stops.to_vec(),
        jumps: Vec::new(),
        singular_gap: Some(gaps[profile]).filter(|&gap| gap > 0.0),
        slack: slacks[profile],
    };
    let stops = fields.numbers("stops");
    let mut courses: Vec<Course> =
        stops.chunks(stops.len() / starts.len()).enumerate().map(course).collect();
    for (profile, &time) in fields.indices("jumper").into_iter().zip(fields.numbers("jump")) {
        courses[profile].jumps.push(time);
    }
    courses
}

fn read_timeline(fields: &Fields) -> Timeline {
    Timeline {
        end: fields.number("end"),
        span: fields.number("span"),
        margin: fields.number("margin"),
        corners: fields.numbers("corners").to_vec(),
        has_trend: fields.flag("has_trend"),
    }
}

/// `weight` has a run for each share.
fn read_mixtures(fields: &Fields) -> Mixtures<'_> {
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

/// The results (which vary fastest) of each of the `mixtures`, at the `coefficients` and then at each
/// of the `draws`; and any `error` beyond what is promised.
/// @noRd
#[extendr]
fn rust_markov_forecast(
    forecast: List,
    mixtures: List,
    coefficients: &[f64],
    draws: Robj,
    control: List,
) -> List {
    guarded(|| {
        let (fields, mixtures) = (Fields::new(&forecast), Fields::new(&mixtures));
        let desk = Desk::new(Some(fields.get("node_columns").clone()));
        let forecast = MarkovForecast {
            tallies: read_tallies(&fields, |known| read_columns(known)[0]),
            predictors: fields.each("predictors").map(read_columns).collect(),
            by_profile: matrix(fields.get("by_profile")),
            node_columns: desk.node_columns(),
            timeline: read_timeline(fields.list("timeline")),
            courses: read_courses(fields.list("courses")),
            first_states: fields.indices("first_states"),
        };
        let draws = if fields.flag("is_nearby") {
            Coefficients::Nearby(matrix(&draws))
        } else {
            Coefficients::Anywhere(matrix(&draws))
        };
        let mixtures = read_mixtures(&mixtures);
        let (values, error) =
            run_serving(&Fields::new(&control), &Monitor::default(), &desk, |monitor| {
                let solution = forecast.solve(coefficients, monitor)?;
                Ok((solution.mix(&mixtures, draws, monitor)?, solution.excess_error))
            })?;
        Ok(list!(values = values, error = error))
    })
}

extendr_module! {
    mod markov;
    fn rust_markov_forecast;
}
