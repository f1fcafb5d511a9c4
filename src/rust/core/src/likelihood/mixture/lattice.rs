//! The adaptive trapezoid rule over the normal variables, for one cluster in one class.
//!
//! The points lie on a fixed lattice, so between the rare changes of their number the integral has
//! exact derivatives. They spread from where the integrand matters, which follows several modes.
//! For a bell whose logarithm has the second difference `-c`, the error is `2 exp(-2 pi^2 / c)`.
//! That is summed over the points, and the step is halved until it is small enough. A second mode
//! can be missed if both are far narrower than a tenth of a step.

use crate::latent::MOST_NORMALS;
use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::{PI, TAU};

/// The first points reach this many standard deviations from zero.
const FIRST_REACH: f64 = 2.5;
/// The smallest spacing of the lattice. It is enough for a posterior a thousand times as narrow as
/// the prior.
const FINEST_STEP: f64 = 5e-4;

pub(super) type Point = [i32; MOST_NORMALS];

pub(super) struct Lattice {
    normals: usize,
    steps: [f64; MOST_NORMALS],
    /// The log integrand at each point: of the likelihood times the normal density.
    logs: BTreeMap<Point, f64>,
}

fn beside(mut point: Point, axis: usize, distance: i32) -> Point {
    point[axis] += distance;
    point
}

impl Lattice {
    pub fn new(normals: usize, step: f64) -> Self {
        let steps = std::array::from_fn(|axis| if axis < normals { step } else { 1.0 });
        Self { normals, steps, logs: BTreeMap::new() }
    }

    pub fn first_points(&self) -> Vec<Point> {
        (0..self.normals).fold(vec![Point::default()], |points, axis| {
            let reach = (FIRST_REACH / self.steps[axis]) as i32;
            let line = |point| (-reach..=reach).map(move |i| beside(point, axis, i));
            points.into_iter().flat_map(line).collect()
        })
    }

    pub fn values(&self, point: Point) -> [f64; MOST_NORMALS] {
        std::array::from_fn(|axis| f64::from(point[axis]) * self.steps[axis])
    }

    pub fn record(&mut self, point: Point, log_likelihood: f64) {
        let squares: f64 = self.values(point).iter().map(|value| value * value).sum();
        let log = log_likelihood - (squares + self.normals as f64 * TAU.ln()) / 2.0;
        self.logs.insert(point, if log.is_nan() { f64::NEG_INFINITY } else { log });
    }

    /// The logarithm of each point's term in the sum.
    pub fn terms(&self) -> impl Iterator<Item = (Point, f64)> + Clone + '_ {
        let cell = self.steps.iter().product::<f64>().ln();
        self.logs.iter().map(move |(&point, log)| (point, log + cell))
    }

    /// Minus the second difference of the log integrand along an axis (`c`), or zero where it is
    /// not known.
    fn curvature(&self, point: Point, axis: usize) -> f64 {
        let fall = |side| Some(self.logs[&point] - self.logs.get(&beside(point, axis, side))?);
        fall(-1).zip(fall(1)).map_or(0.0, |(left, right)| (left + right).max(0.0))
    }

    /// The points that may be more than this `tolerance` of the `total`, with their shares of it. A
    /// mode as sharp as the highest can hide beside any point, and rise `c / 8` above it.
    fn notable(&self, total: f64, tolerance: f64) -> Vec<(Point, f64)> {
        let (&top, _) = self.logs.iter().max_by(|a, b| a.1.total_cmp(b.1)).expect("a point");
        let rise: f64 = (0..self.normals).map(|axis| self.curvature(top, axis) / 8.0).sum();
        let rise = if rise.is_finite() { rise } else { 0.0 };
        let share = |(point, term): (Point, f64)| (point, (term + rise - total).min(0.0).exp());
        self.terms()
            .filter(|term| term.1.is_finite())
            .map(share)
            .filter(|term| term.1 > tolerance)
            .collect()
    }

    /// The neighbours of some `points` that have not been evaluated.
    fn missing_beside(&self, points: &[(Point, f64)]) -> Vec<Point> {
        let sides = (0..self.normals).flat_map(|axis| [(axis, -1), (axis, 1)]);
        let near = sides
            .flat_map(|(axis, side)| points.iter().map(move |point| beside(point.0, axis, side)));
        near.filter(|point| !self.logs.contains_key(point))
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect()
    }

    /// The estimated relative error of the rule along an axis.
    fn error(&self, points: &[(Point, f64)], axis: usize) -> f64 {
        let at = |&(point, share): &(Point, f64)| {
            2.0 * share * (-2.0 * PI * PI / self.curvature(point, axis)).exp()
        };
        points.iter().map(at).sum()
    }

    /// The points to evaluate next, if any, given the logarithm of the cluster's `total` so far.
    pub fn grow(&mut self, total: f64, tolerance: f64) -> Vec<Point> {
        let mut notable = self.notable(total, tolerance);
        let missing = self.missing_beside(&notable);
        let is_coarse = |&axis: &usize| {
            self.steps[axis] > FINEST_STEP && self.error(&notable, axis) > tolerance
        };
        let Some(axis) = (0..self.normals).filter(|_| missing.is_empty()).find(is_coarse) else {
            return missing;
        };
        let renumbered = |point: Point| beside(point, axis, point[axis]);
        self.steps[axis] /= 2.0;
        self.logs = self.logs.iter().map(|(&point, &log)| (renumbered(point), log)).collect();
        notable.iter_mut().for_each(|entry| entry.0 = renumbered(entry.0));
        self.missing_beside(&notable)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::log_sum;

    fn integral(normals: usize, log_likelihood: impl Fn([f64; 2]) -> f64) -> f64 {
        let mut lattice = Lattice::new(normals, 0.6);
        let (mut points, mut total) = (lattice.first_points(), f64::NAN);
        while !points.is_empty() {
            points.iter().for_each(|&at| lattice.record(at, log_likelihood(lattice.values(at))));
            total = log_sum(lattice.terms().map(|term| term.1));
            points = lattice.grow(total, 1e-6);
        }
        total
    }

    fn bell(x: f64, sd: f64) -> f64 {
        -((x / sd).powi(2) + TAU.ln()) / 2.0 - sd.ln()
    }

    #[test]
    fn narrow_far_twin_and_oblique_peaks_are_integrated() {
        for sd in [0.01_f64, 0.1, 0.37, 1.0, 30.0] {
            for mean in [0.0, 0.31, -7.0] {
                let one = |mean: f64| bell(mean, sd.hypot(1.0));
                assert!((integral(1, |z| bell(z[0] - mean, sd)) - one(mean)).abs() < 2e-6);
                let (wider, apart) = (sd.max(0.05), [mean, 1.5].into_iter());
                let twins = |z: [f64; 2]| log_sum(apart.clone().map(|at| bell(z[0] - at, wider)));
                let both = log_sum(apart.clone().map(|at| bell(at, wider.hypot(1.0))));
                assert!((integral(1, twins) - both).abs() < 2e-6, "{sd} {mean}");
                let actual = integral(2, |z| bell(0.6 * z[0] + 0.8 * z[1] - mean, sd.max(0.1)));
                assert!((actual - bell(mean, sd.max(0.1).hypot(1.0))).abs() < 2e-5, "{sd} {mean}");
            }
        }
    }

    #[test]
    fn the_cliff_of_a_frailty_is_integrated() {
        for (loading, moves) in [(0.5, 0.0), (1.0, 3.0), (3.0, 0.0), (6.0, 1.0)] {
            let log = |z: f64| moves * loading * z - (loading * z).exp();
            let fine = (-9000..9000).map(|i| f64::from(i) / 1e3).map(|z| log(z) + bell(z, 1.0));
            assert!((integral(1, |z| log(z[0])) - log_sum(fine) + 1e3_f64.ln()).abs() < 2e-6);
        }
    }
}
