//! Chooses the times of a curve of waiting, so that its quantiles can be interpolated.
//!
//! The interpolation is of the log cumulative hazard against the log time, which is a line for a
//! Weibull time. Its error is judged by the curvature there, and times are added until it is small.

use super::{forecast, Course, Forecast, Mixtures, OtherCoefficients, Solver};
use crate::{Monitor, Result};
use std::sync::Arc;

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

/// As [`forecast`] for one mixture, at waits from each start that it chooses and returns.
pub fn forecast_waits(
    solver: &dyn Solver,
    courses: &[Course],
    mixtures: &Mixtures,
    (estimate, draws): (&[f64], OtherCoefficients),
    question: &Waits,
    monitor: &Monitor,
) -> Result<(Forecast, Vec<f64>)> {
    let latest = courses.iter().map(|course| course.start).fold(f64::MIN, f64::max);
    let (mut waits, mut courses) = (question.first.clone(), courses.to_vec());
    let slacks: Vec<f64> = courses.iter().map(|course| course.slack).collect();
    let mut is_locating = !question.probabilities.is_empty();
    for round in 1.. {
        // Waits that differ must still differ once a start is added.
        waits.iter_mut().for_each(|wait| *wait = (latest + *wait) - latest);
        waits.retain(|&wait| wait > 0.0);
        waits.sort_by(f64::total_cmp);
        waits.dedup();
        let mut last: Option<(f64, Arc<[f64]>)> = None;
        for (course, slack) in courses.iter_mut().zip(&slacks) {
            let shared = last.filter(|own| own.0 == course.start).map(|own| own.1);
            course.stops =
                shared.unwrap_or_else(|| waits.iter().map(|wait| course.start + wait).collect());
            course.slack = slack * if is_locating { LOCATING_SLACK } else { 1.0 };
            last = Some((course.start, course.stops.clone()));
        }
        let count = if is_locating { 0 } else { draws.rows.nrows() };
        let own_draws = OtherCoefficients { rows: draws.rows.subrows(0, count), ..draws };
        let found = forecast(solver, &courses, mixtures, (estimate, own_draws), monitor)?;
        let (mut more, mut is_near) = (Vec::new(), vec![false; waits.len()]);
        let rows = mixtures.starts.rows;
        for row in 0..rows {
            let chances =
                found.values[row * solver.outputs()..].iter().step_by(rows * solver.outputs());
            let heights: Vec<f64> = chances.take(waits.len()).map(|&own| height(own)).collect();
            for &probability in &question.probabilities {
                let least = if is_locating { PIECES[0] } else { 1.0 };
                more.extend(finer_waits(&waits, &heights, probability, solver.accuracy(), least));
                let gap = |i: usize| heights[i.min(waits.len() - 1)] - height(1.0 - probability);
                for (i, is_near) in is_near.iter_mut().enumerate() {
                    *is_near |= gap(i + 1) > -REACH_OF_DRAWS && gap(i.max(1) - 1) < REACH_OF_DRAWS;
                }
            }
        }
        if !is_locating && (more.is_empty() || round == MOST_ROUNDS) {
            return Ok((found, waits));
        }
        // The delta method's limits may lie anywhere on the curve, and cost little there.
        if is_locating && !draws.are_nearby {
            let mut is_near = is_near.into_iter();
            waits.retain(|_| is_near.next() == Some(true));
            waits.extend(&question.kept);
        }
        waits.extend(more);
        is_locating = false;
    }
    unreachable!("the last round returns")
}
