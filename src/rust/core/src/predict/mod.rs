//! Predictions for covariate profiles, at the estimate and at other coefficients.
//!
//! A [`Solver`] follows each profile from each first state, and controls its own error. Results for
//! averages and for mixed first states are weighted sums of those (`mixing`).
//!
//! The lanes hold profiles for an estimate, and draws for an interval. Memory
//! therefore grows with profiles or with draws, and never with their product.

mod cohorts;
mod given;
mod known;
mod markov;
mod mixing;
mod occupancy;
mod spec;
mod stepper;
mod waits;

pub use cohorts::{CohortMesh, CohortRequest, CohortSolver};
pub use given::{FixedSolver, NodeForecast, Rule, SplitBlock};
pub use known::{Changes, Known, Valuation, Valued};
pub use markov::{Column, MarkovSolver};
pub use mixing::{Mixer, Mixtures, OtherCoefficients, Share, Starts};
pub use spec::ForecastSpec;
pub use waits::{forecast_waits, Waits};

use crate::{Monitor, Result};
use ndarray::ArrayView2;
use std::sync::Arc;

/// The most design entries or results that are held at once.
const HELD_AT_ONCE: usize = 20_000_000;

/// What the meshes of all profiles have in common.
#[derive(Debug, Clone)]
pub struct Timeline {
    /// The last time in the data, and the span of their times.
    pub end: f64,
    pub span: f64,
    /// Times that are closer than this count as the same.
    pub margin: f64,
    /// Times at which every mesh has an edge.
    pub corners: Vec<f64>,
    /// Whether any rate or value changes with time.
    pub has_trend: bool,
}

impl Timeline {
    /// The times within a follow-up at which its mesh must have an edge. Beyond the data, cells
    /// grow with their distance from it.
    fn corners_of<'a>(&'a self, follow_up: &'a FollowUp) -> impl Iterator<Item = f64> + 'a {
        let (end, last) = (self.end.max(follow_up.start), follow_up.last_stop());
        let doublings = (0..).map(move |power| end + self.span * 2f64.powi(power));
        let all =
            self.corners.iter().copied().chain(doublings.take_while(move |&time| time < last));
        all.filter(move |&time| follow_up.start < time && time < last)
    }
}

/// The times over which one profile is followed.
#[derive(Debug, Clone)]
pub struct FollowUp {
    pub start: f64,
    /// The times at which results are wanted, in order and none before the start. Every profile has
    /// the same number.
    pub stops: Arc<[f64]>,
    /// The times at which a rate or value jumps for this profile.
    pub jumps: Vec<f64>,
    /// If an intensity is infinite at the start, the width of a first cell that adds nothing.
    pub singular_gap: Option<f64>,
    /// The factor by which its results may pass the usual error.
    pub slack: f64,
}

impl FollowUp {
    fn last_stop(&self) -> f64 {
        self.stops.last().copied().unwrap_or(self.start)
    }
}

/// A way to follow profiles.
pub trait Solver: Sync {
    /// The number of results at one stop, from one first state.
    fn outputs(&self) -> usize;

    /// The error that it promises not to pass.
    fn accuracy(&self) -> f64;

    /// Gives the `mixer` the results of every profile, batch by batch. Returns the largest error
    /// that is beyond its promise, or zero.
    fn solve(&self, follow_ups: &[FollowUp], mixer: &mut Mixer, monitor: &Monitor) -> Result<f64>;
}

/// The results of a forecast.
#[derive(Debug, Clone)]
pub struct Forecast {
    /// The results at the estimate and then at each draw: by mixture, stop, starting row and
    /// output.
    pub values: Vec<f64>,
    /// The largest error that is beyond what is promised, or zero.
    pub excess_error: f64,
}

/// The results of some `mixtures` of profiles, at the estimate and at each draw. Coefficients are
/// listed predictor by predictor.
pub fn forecast(
    solver: &dyn Solver,
    follow_ups: &[FollowUp],
    mixtures: &Mixtures,
    (estimate, draws): (&[f64], OtherCoefficients),
    monitor: &Monitor,
) -> Result<Forecast> {
    let shape = [follow_ups.len(), follow_ups[0].stops.len(), solver.outputs()];
    let mut mixer = Mixer::new(mixtures, shape, estimate, draws);
    let excess_error = solver.solve(follow_ups, &mut mixer, monitor)?;
    Ok(Forecast { values: mixer.into_values(), excess_error })
}

/// The two quantiles of each column, interpolated as by R's default.
pub fn quantiles(draws: ArrayView2<f64>, levels: [f64; 2]) -> Vec<[f64; 2]> {
    let of_column = |column: usize| {
        let mut values = draws.column(column).to_vec();
        levels.map(|level| {
            let position = level * (values.len() - 1) as f64;
            let (_, &mut below, above) =
                values.select_nth_unstable_by(position as usize, f64::total_cmp);
            let next = above.iter().copied().reduce(f64::min).unwrap_or(below);
            if next == below {
                below
            } else {
                below + position.fract() * (next - below)
            }
        })
    };
    (0..draws.ncols()).map(of_column).collect()
}
