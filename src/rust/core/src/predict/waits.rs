//! Chooses the times of a curve of waiting, so that its quantiles can be interpolated.
//!
//! The interpolation is of the log cumulative hazard against the log time, which is a line for a
//! Weibull time. Its error is judged by the curvature there, and times are added until it is small.

use super::{forecast, FollowUp, Forecast, Mixtures, OtherCoefficients, Solver};
use crate::{Monitor, Result};

/// The factor on the usual error for the first solution, which only has to find the step that holds
/// each quantile.
const LOCATING_SLACK: f64 = 100.0;
/// The fewest pieces that the step which holds a quantile is first cut into, and the most that any
/// step is cut into at once.
const PIECES: [f64; 2] = [8.0, 32.0];
/// The most solutions for one curve. A curve that needs more jumps at its quantile.
const MOST_ROUNDS: usize = 5;
/// Draws of a quantile lie within this distance of it, in the log cumulative hazard.
const REACH_OF_DRAWS: f64 = 2.0;

/// A request for quantiles of a waiting time, whose survival curve is the first output.
#[derive(Debug, Clone)]
pub struct Waits {
    /// The quantiles that are wanted.
    pub probabilities: Vec<f64>,
    /// The waits to look at first, in order. The last step, between two very late ones, is not cut.
    pub first: Vec<f64>,
    /// The waits among the `first` that are wanted in any case.
    pub kept: Vec<f64>,
}

/// The log cumulative hazard, `log(-log(chance))`, for a chance of still waiting.
fn cloglog(chance: f64) -> f64 {
    (-chance.clamp(f64::MIN_POSITIVE, 1.0 - f64::EPSILON).ln()).ln()
}

/// The waits to add in the step where a curve of `cloglogs` passes a probability.
fn finer_waits(
    waits: &[f64],
    cloglogs: &[f64],
    probability: f64,
    allowed: f64,
    least: f64,
) -> Vec<f64> {
    let crossing = cloglogs.iter().position(|&value| value >= cloglog(1.0 - probability));
    let Some(after) = crossing.filter(|&i| i + 1 < waits.len()).map(|i| i.max(1)) else {
        return Vec::new();
    };
    let width = |i: usize| (waits[i] / waits[i - 1]).ln();
    let slope = |i: usize| (cloglogs[i] - cloglogs[i - 1]) / width(i);
    let neighbours = [after - 1, after + 1].into_iter().filter(|&i| 0 < i && i + 1 < waits.len());
    let bends =
        neighbours.map(|i| 2.0 * (slope(i) - slope(after)).abs() / (width(i) + width(after)));
    let in_cloglog = bends.fold(0.0, f64::max) * width(after).powi(2) / 8.0;
    let in_chance = in_cloglog * (1.0 - probability) * -(-probability).ln_1p();
    // A step that needs cutting aims at half of what is allowed.
    let excess = in_chance / allowed;
    let pieces =
        if excess > 1.0 { (2.0 * excess).sqrt().ceil() } else { 1.0 }.clamp(least, PIECES[1]);
    (1..pieces as u32)
        .map(|i| waits[after - 1] * (width(after) * f64::from(i) / pieces).exp())
        .collect()
}

/// The waits of a curve that are near enough to some quantile for its draws.
fn near_waits(waits: &[f64], cloglogs: &[f64], probabilities: &[f64]) -> Vec<f64> {
    let is_near = |&i: &usize| {
        let (earlier, later) = (cloglogs[i.max(1) - 1], cloglogs[(i + 1).min(waits.len() - 1)]);
        let mut wanted = probabilities.iter().map(|probability| cloglog(1.0 - probability));
        wanted.any(|quantile| {
            later > quantile - REACH_OF_DRAWS && earlier < quantile + REACH_OF_DRAWS
        })
    };
    (0..waits.len()).filter(is_near).map(|i| waits[i]).collect()
}

fn sorted(mut waits: Vec<f64>) -> Vec<f64> {
    waits.sort_by(f64::total_cmp);
    waits.dedup();
    waits
}

/// The follow-ups, with stops at these `waits` from their starts, and their slack multiplied by
/// `slack`.
fn with_waits(follow_ups: &[FollowUp], waits: &[f64], slack: f64) -> Vec<FollowUp> {
    let mut timed: Vec<FollowUp> = Vec::with_capacity(follow_ups.len());
    for follow_up in follow_ups {
        let stops = match timed.last().filter(|before| before.start == follow_up.start) {
            Some(before) => before.stops.clone(),
            None => waits.iter().map(|wait| follow_up.start + wait).collect(),
        };
        timed.push(FollowUp { stops, slack: slack * follow_up.slack, ..follow_up.clone() });
    }
    timed
}

/// The [`forecast`] of one mixture, at waits from each start. It chooses and returns those for each
/// starting row, so that no row's quantiles depend on the others. The results are at all of them.
pub fn forecast_waits(
    solver: &dyn Solver,
    follow_ups: &[FollowUp],
    mixtures: &Mixtures,
    (estimate, draws): (&[f64], OtherCoefficients),
    question: &Waits,
    monitor: &Monitor,
) -> Result<(Forecast, Vec<Vec<f64>>)> {
    let latest = follow_ups.iter().map(|follow_up| follow_up.start).fold(f64::MIN, f64::max);
    // Waits that differ must still differ once a start is added.
    let rounded = |waits: Vec<f64>| {
        sorted(
            waits.iter().map(|wait| (latest + wait) - latest).filter(|&wait| wait > 0.0).collect(),
        )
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
        let solution =
            forecast(solver, &with_waits(follow_ups, &all, slack), mixtures, at, monitor)?;
        let next_waits = |(row, waits): (usize, &Vec<f64>)| {
            let stop = |wait: &f64| all.partition_point(|other| other < wait);
            let chance =
                |wait| solution.values[(stop(wait) * by_row.len() + row) * solver.outputs()];
            let cloglogs: Vec<f64> = waits.iter().map(|wait| cloglog(chance(wait))).collect();
            // The delta method's limits may lie anywhere on the curve, and cost little there.
            let mut next = if is_locating && !draws.are_nearby {
                [near_waits(waits, &cloglogs, &question.probabilities), question.kept.clone()]
                    .concat()
            } else {
                waits.clone()
            };
            for &probability in &question.probabilities {
                next.extend(finer_waits(waits, &cloglogs, probability, solver.accuracy(), least));
            }
            rounded(next)
        };
        let next: Vec<Vec<f64>> = by_row.iter().enumerate().map(next_waits).collect();
        if rounds.next().is_none() || !is_locating && next == by_row {
            return Ok((solution, by_row));
        }
        (by_row, is_locating) = (next, false);
    }
}
