//! All that a search knows of the data: sums over the subjects, on whatever grid it asks for.

use crate::design::{self, Design};
use crate::likelihood::audit;
use crate::merging::merged_visits;
use crate::{
    Audit, Cut, Evaluation, Grid, Likelihood, Model, Monitor, Objective, Options, OuterProduct,
    Result, Square, Trend,
};
use std::sync::{Arc, Mutex, PoisonError};

/// The second derivatives that an evaluation has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Curvature {
    /// Its Hessian is empty.
    None,
    Hessian,
    /// The same, but in large data it is estimated from a sample.
    Sampled,
    /// The outer product of the scores. It needs [`Cut::Visits`], and no latent variables.
    OuterProduct,
}

/// The subjects of a model, who may be in this process or spread over several.
pub trait Subjects {
    /// The negative log-likelihood, with its derivatives.
    fn evaluate(&self, grid: &Grid, at: &[f64], curvature: Curvature) -> Result<Evaluation>;

    /// The value and gradient on a grid that is wanted only once, and so is never held whole.
    fn audit(&self, grid: &Grid, at: &[f64]) -> Result<Audit>;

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
    /// The design of the last audit, if it has untabled columns, which are slow to evaluate.
    audited: Mutex<Option<Arc<Design>>>,
}

impl Shard {
    pub fn new(mut model: Model, options: Options, monitor: &Monitor) -> Self {
        if let Some(visits) = options.aggregate.then(|| merged_visits(&model)).flatten() {
            model.visits = visits;
        }
        Self {
            model: Arc::new(model),
            options,
            monitor: monitor.clone(),
            latest: Mutex::default(),
            audited: Mutex::default(),
        }
    }

    fn design(&self, grid: &Grid) -> Result<Arc<Design>> {
        let audited = self.audited.lock().unwrap_or_else(PoisonError::into_inner).take();
        match audited.filter(|design| design.segments().grid == *grid) {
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

    fn audit(&self, grid: &Grid, at: &[f64]) -> Result<Audit> {
        let design = self.design(grid)?;
        let kept = design.has_untabled().then(|| design.clone());
        *self.audited.lock().unwrap_or_else(PoisonError::into_inner) = kept;
        audit(&design, Options { cut: Cut::Steps, ..self.options }, at, &self.monitor)
    }

    fn trend(&self, grid: &Grid, at: &[f64]) -> Result<Trend> {
        self.on_grid(grid, |likelihood| likelihood.trend(at))
    }

    fn can_afford(&self, grid: &Grid) -> Result<bool> {
        Ok(design::size(&self.model, grid).is_affordable())
    }
}
