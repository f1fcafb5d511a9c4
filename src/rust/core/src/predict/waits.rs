//! Chooses the times of a curve of waiting, so that its quantiles can be interpolated.
//!
//! The interpolation is of the log cumulative hazard against the log time, which is a line for a
//! Weibull time. Its error is judged by the curvature there, and times are added until it is small.

use super::{forecast, Course, Forecast, Mixtures, OtherCoefficients, Solver};
use crate::{Monitor, Result};

/// The first solution only has to find the step that holds each quantile.
const LOCATING_SLACK: f64 = 100.0;
/// That step is cut into so many pieces at least, and no step into more at once than the most.
const PIECES: [f64; 2] = [8.0, 32.0];
/// A curve that needs more solutions jumps at its quantile.
const MOST_ROUNDS: usize = 5;
/// Draws of a quantile lie within this distance of it, in the log cumulative hazard.
const REACH_OF_DRAWS: f64 = 2.0;

/// A question about the time for which the first output stays one.
#[derive(Debug, Clone)]
pub struct Waits {
    /// The quantiles that are wanted.
    pub probabilities: Vec<f64>,
    /// The waits to look at first, in order. The last step, between two very late ones, is not cut.
    pub first: Vec<f64>,
    /// Those among them that are wanted in any case.
    pub kept: Vec<f64>,
}

/// The log cumulative hazard for a chance of still waiting.
fn height(chance: f64) -> f64 {
    (-chance.clamp(f64::MIN_POSITIVE, 1.0 - f64::EPSILON).ln()).ln()
}

/// The waits to add in the step where a curve of `heights` passes a probability.
fn finer_waits(
    waits: &[f64],
    heights: &[f64],
    probability: f64,
    allowed: f64,
    least: f64,
) -> Vec<f64> {
    let crossing = heights.iter().position(|&own| own >= height(1.0 - probability));
    let Some(after) = crossing.filter(|&i| i + 1 < waits.len()).map(|i| i.max(1)) else {
        return Vec::new();
    };
    let width = |i: usize| (waits[i] / waits[i - 1]).ln();
    let slope = |i: usize| (heights[i] - heights[i - 1]) / width(i);
    let neighbours = [after - 1, after + 1].into_iter().filter(|&i| 0 < i && i + 1 < waits.len());
    let bends =
        neighbours.map(|i| 2.0 * (slope(i) - slope(after)).abs() / (width(i) + width(after)));
    let in_height = bends.fold(0.0, f64::max) * width(after).powi(2) / 8.0;
    let in_chance = in_height * (1.0 - probability) * -(-probability).ln_1p();
    // A step that needs cutting aims at half of what is allowed.
    let excess = in_chance / allowed;
    let pieces =
        if excess > 1.0 { (2.0 * excess).sqrt().ceil() } else { 1.0 }.clamp(least, PIECES[1]);
    (1..pieces as u32)
        .map(|i| waits[after - 1] * (width(after) * f64::from(i) / pieces).exp())
        .collect()
}

/// The waits of a curve that are near enough to some quantile for its draws.
fn near_waits(waits: &[f64], heights: &[f64], probabilities: &[f64]) -> Vec<f64> {
    let is_near = |&i: &usize| {
        let (earlier, later) = (heights[i.max(1) - 1], heights[(i + 1).min(waits.len() - 1)]);
        let mut wanted = probabilities.iter().map(|probability| height(1.0 - probability));
        wanted.any(|own| later > own - REACH_OF_DRAWS && earlier < own + REACH_OF_DRAWS)
    };
    (0..waits.len()).filter(is_near).map(|i| waits[i]).collect()
}

fn sorted(mut waits: Vec<f64>) -> Vec<f64> {
    waits.sort_by(f64::total_cmp);
    waits.dedup();
    waits
}

/// The courses, with stops at these `waits` from their starts and so many times their `slack`.
fn with_waits(courses: &[Course], waits: &[f64], slack: f64) -> Vec<Course> {
    let mut timed: Vec<Course> = Vec::with_capacity(courses.len());
    for course in courses {
        let stops = match timed.last().filter(|before| before.start == course.start) {
            Some(before) => before.stops.clone(),
            None => waits.iter().map(|wait| course.start + wait).collect(),
        };
        timed.push(Course { stops, slack: slack * course.slack, ..course.clone() });
    }
    timed
}

/// As [`forecast`] for one mixture, at waits from each start. It chooses and returns those for each
/// starting row, so that no row's quantiles depend on the others. The results are at all of them.
pub fn forecast_waits(
    solver: &dyn Solver,
    courses: &[Course],
    mixtures: &Mixtures,
    (estimate, draws): (&[f64], OtherCoefficients),
    question: &Waits,
    monitor: &Monitor,
) -> Result<(Forecast, Vec<Vec<f64>>)> {
    let latest = courses.iter().map(|course| course.start).fold(f64::MIN, f64::max);
    // Waits that differ must still differ once a start is added.
    let rounded = |waits: Vec<f64>| {
        sorted(waits.iter().map(|wait| (latest + wait) - latest).filter(|&own| own > 0.0).collect())
    };
    let mut by_row = vec![rounded(question.first.clone()); mixtures.starts.rows];
    let (mut is_locating, mut rounds) = (!question.probabilities.is_empty(), 1..MOST_ROUNDS);
    loop {
        let all = sorted(by_row.concat());
        let (slack, count, least) = if is_locating {
            (LOCATING_SLACK, 0, PIECES[0])
        } else {
            (1.0, draws.rows.nrows(), 1.0)
        };
        let at = (estimate, OtherCoefficients { rows: draws.rows.subrows(0, count), ..draws });
        let found = forecast(solver, &with_waits(courses, &all, slack), mixtures, at, monitor)?;
        let next_waits = |(row, waits): (usize, &Vec<f64>)| {
            let stop = |wait: &f64| all.partition_point(|other| other < wait);
            let chance = |wait| found.values[(stop(wait) * by_row.len() + row) * solver.outputs()];
            let heights: Vec<f64> = waits.iter().map(|wait| height(chance(wait))).collect();
            // The delta method's limits may lie anywhere on the curve, and cost little there.
            let mut next = if is_locating && !draws.are_nearby {
                [near_waits(waits, &heights, &question.probabilities), question.kept.clone()]
                    .concat()
            } else {
                waits.clone()
            };
            for &probability in &question.probabilities {
                next.extend(finer_waits(waits, &heights, probability, solver.accuracy(), least));
            }
            rounded(next)
        };
        let next: Vec<Vec<f64>> = by_row.iter().enumerate().map(next_waits).collect();
        if rounds.next().is_none() || !is_locating && next == by_row {
            return Ok((found, by_row));
        }
        (by_row, is_locating) = (next, false);
    }
}
