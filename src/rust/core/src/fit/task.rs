//! A search's passes over its subjects, each of which is counted.

use super::grid_error::GridError;
use super::{Settings, Work};
use crate::error::feasible;
use crate::{Curvature, ErrorEstimate, Evaluation, Grid, Monitor, Objective, Result, Subjects};
use std::cell::Cell;

/// What stays the same throughout a fit.
#[derive(Clone, Copy)]
pub(super) struct Task<'a> {
    pub subjects: &'a dyn Subjects,
    pub settings: &'a Settings,
    pub monitor: &'a Monitor,
    pub work: &'a Cell<Work>,
}

impl Task<'_> {
    /// Adds one to a counter of the work, and returns its new value.
    pub fn count(&self, counter: impl FnOnce(&mut Work) -> &mut usize) -> usize {
        let mut work = self.work.get();
        let count = counter(&mut work);
        *count += 1;
        let count = *count;
        self.work.set(work);
        count
    }

    pub fn evaluate(&self, grid: &Grid, at: &[f64], curvature: Curvature) -> Result<Evaluation> {
        self.count(|work| &mut work.evaluations);
        self.subjects.evaluate(grid, at, curvature)
    }

    /// Calls [`Subjects::estimate_error`]. `None` where the likelihood is zero or overflows.
    pub fn estimate_error(&self, grid: &Grid, at: &[f64]) -> Result<Option<ErrorEstimate>> {
        self.count(|work| &mut work.evaluations);
        feasible(self.subjects.estimate_error(grid, at))
    }
}

/// The negative log-likelihood on one grid, with any correction for its error.
#[derive(Clone, Copy)]
pub(super) struct OnGrid<'a> {
    pub task: Task<'a>,
    pub grid: &'a Grid,
    pub correction: Option<&'a GridError>,
    /// Whether a Hessian may be estimated from a sample.
    pub is_sampled: bool,
}

impl<'a> OnGrid<'a> {
    pub fn new(task: Task<'a>, grid: &'a Grid) -> Self {
        Self { task, grid, correction: None, is_sampled: false }
    }

    pub fn with(&self, at: &[f64], curvature: Curvature) -> Result<Evaluation> {
        let mut evaluation = self.task.evaluate(self.grid, at, curvature)?;
        self.correction.inspect(|error| error.add_to(&mut evaluation, at, 1.0));
        Ok(evaluation)
    }
}

impl Objective for OnGrid<'_> {
    fn evaluate(&self, at: &[f64]) -> Result<Evaluation> {
        self.with(
            at,
            match (self.task.settings.uses_outer_product, self.is_sampled) {
                (true, _) => Curvature::OuterProduct,
                (_, true) => Curvature::Sampled,
                _ => Curvature::Hessian,
            },
        )
    }

    fn slope(&self, at: &[f64]) -> Result<(f64, Vec<f64>)> {
        self.with(at, Curvature::None).map(|evaluation| (evaluation.value, evaluation.gradient))
    }
}
