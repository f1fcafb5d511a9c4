//! What the tests of the likelihood share, and its behaviour at the limits of floating point.

mod derivatives;
mod grids;
mod invariances;
mod study;

use super::*;
use crate::{Curvature, Distribution, Link, Shard, Stepping, Subjects};
use study::{Study, WIDTH};

const FASTEST: Options =
    Options { kernel: KernelChoice::Uniformisation, cut: Cut::Steps, aggregate: true };

/// Subjects move between the first two states thousands of times in an interval.
fn with_fast_moves(mut study: Study) -> Study {
    let exact = study.visits.iter_mut().filter(|visit| visit.scheme == Scheme::Exact);
    exact.for_each(|visit| visit.scheme = Scheme::Panel);
    (study.coordinates[0], study.coordinates[2 * WIDTH]) = (9.0, 9.0);
    study
}

#[test]
fn the_vectorised_exponential_is_the_standard_one() {
    let points: Vec<f64> = (-7000..7000).map(|i| f64::from(i) * 0.1003).collect();
    let mut actual = vec![0.0; points.len()];
    crate::lanes::exponentiate(&mut actual, &points);
    assert!(points.iter().zip(&actual).all(|(x, y)| (y / x.exp() - 1.0).abs() < 5e-16));
    crate::lanes::exponentiate(&mut actual, &[f64::NEG_INFINITY, 1e300, f64::NAN]);
    assert!(actual[0] == 0.0 && actual[1] == f64::INFINITY && actual[2].is_nan());
}

#[test]
fn overflow_is_infeasible_and_cancelling_interrupts() {
    let (study, monitor) = (Study::new(0, 20, 3, false), Monitor::default());
    let likelihood = study.likelihood(FASTEST, &monitor);
    assert_eq!(
        likelihood.evaluate(&vec![800.0; study.coordinates.len()]).unwrap_err(),
        Error::Infeasible
    );
    monitor.cancel();
    assert_eq!(likelihood.evaluate(&study.coordinates).unwrap_err(), Error::Interrupted);
}
