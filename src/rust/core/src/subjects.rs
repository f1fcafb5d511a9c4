//! All that a search knows of the data: sums over the subjects, on whatever grid it asks for.

use crate::design::{self, Design};
use crate::likelihood::estimate_error;
use crate::merging::merge_stretches;
use crate::{
    Cut, ErrorEstimate, Evaluation, Grid, Likelihood, Model, Monitor, Objective, Options,
    OuterProduct, Result, Square, Trend,
};
use std::sync::{Arc, Mutex, PoisonError};

/// The second derivatives that an evaluation has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Curvature {
    /// None: the evaluation's Hessian is empty.
    None,
    /// The exact Hessian.
    Hessian,
    /// The Hessian, which in large data is estimated from a sample.
    Sampled,
    /// The outer product of the scores. It needs [`Cut::Visits`], and no latent variables.
    OuterProduct,
}

/// The subjects of a model, who may be in this process or spread over several.
pub trait Subjects {
    /// The negative log-likelihood, with its derivatives.
    fn evaluate(&self, grid: &Grid, at: &[f64], curvature: Curvature) -> Result<Evaluation>;

    /// The value and gradient on a finer `grid`, with the local errors of the grid that it halves.
    /// The finer grid is wanted only once, and so is never held whole.
    fn estimate_error(&self, grid: &Grid, at: &[f64]) -> Result<ErrorEstimate>;

    /// The score of each transition in each period of time.
    fn trend(&self, grid: &Grid, at: &[f64]) -> Result<Trend>;

    /// Whether a grid fits in memory, and in the time that anyone would wait.
    fn can_afford(&self, grid: &Grid) -> Result<bool>;
}

/// The subjects that this process holds. It keeps their likelihood on the last grid.
pub struct Shard {
    model: Arc<Model>,
    options: Options,
    monitor: Monitor,
    latest: Mutex<Option<(Grid, Likelihood)>>,
    /// The design of the last error estimate, if it has untabled columns, which are slow to
    /// evaluate.
    finer_design: Mutex<Option<Arc<Design>>>,
}

impl Shard {
    pub fn new(mut model: Model, options: Options, monitor: &Monitor) -> Self {
        if options.aggregate {
            merge_stretches(&mut model);
        }
        Self {
            model: Arc::new(model),
            options,
            monitor: monitor.clone(),
            latest: Mutex::default(),
            finer_design: Mutex::default(),
        }
    }

    fn design(&self, grid: &Grid) -> Result<Arc<Design>> {
        let finer_design = self.finer_design.lock().unwrap_or_else(PoisonError::into_inner).take();
        match finer_design.filter(|design| design.segments().grid == *grid) {
            Some(design) => Ok(design),
            None => Design::new(&self.model, grid).map(Arc::new),
        }
    }

    fn on_grid<T>(&self, grid: &Grid, work: impl FnOnce(&Likelihood) -> Result<T>) -> Result<T> {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        // Another grid's likelihood is freed before this one's is built.
        let kept = match latest.take().filter(|kept| kept.0 == *grid) {
            Some(kept) => kept,
            None => (
                grid.clone(),
                Likelihood::of_design(&self.design(grid)?, self.options, &self.monitor)?,
            ),
        };
        work(&latest.insert(kept).1)
    }
}

impl Subjects for Shard {
    fn evaluate(&self, grid: &Grid, at: &[f64], curvature: Curvature) -> Result<Evaluation> {
        self.on_grid(grid, |likelihood| match curvature {
            Curvature::Hessian => likelihood.evaluate(at),
            Curvature::Sampled => likelihood.evaluate_sampled(at),
            Curvature::OuterProduct => OuterProduct(likelihood).evaluate(at),
            Curvature::None => {
                let (value, gradient) = likelihood.slope(at)?;
                Ok(Evaluation { value, gradient, hessian: Square::default() })
            }
        })
    }

    fn estimate_error(&self, grid: &Grid, at: &[f64]) -> Result<ErrorEstimate> {
        let design = self.design(grid)?;
        let kept = design.has_untabled().then(|| design.clone());
        *self.finer_design.lock().unwrap_or_else(PoisonError::into_inner) = kept;
        estimate_error(&design, Options { cut: Cut::Steps, ..self.options }, at, &self.monitor)
    }

    fn trend(&self, grid: &Grid, at: &[f64]) -> Result<Trend> {
        self.on_grid(grid, |likelihood| likelihood.trend(at))
    }

    fn can_afford(&self, grid: &Grid) -> Result<bool> {
        Ok(design::size(&self.model, grid).is_affordable())
    }
}
