//! The log-likelihood of all chains, with its exact gradient and Hessian.
//!
//! A step depends on the coefficients only through its linear predictors. So each chunk of chains
//! is differentiated by predictor (`single_step` or `many_steps`), and `assembly` turns that into
//! derivatives by coefficient with matrix products. Chunks are added into fixed partial sums in a
//! fixed order, so the result is the same on any number of threads. Where intensities depend on the
//! time in a state, `cohorts` takes the same chains through longer vectors. With latent variables,
//! `mixture` takes each chain once for each of their values.

mod assembly;
mod chunk;
mod closed_form;
mod cohorts;
mod cross_terms;
mod decode;
mod error_estimate;
mod forward_backward;
mod many_steps;
mod markov;
mod mixture;
mod quadrature;
mod sampling;
mod single_step;
mod step_rows;
mod subjects;
mod sweep;
mod table;
#[cfg(test)]
mod tests;
mod trend;
mod workspace;

pub(crate) use cohorts::cohort_nodes;
pub use decode::{Decoded, FilteredCohort};
pub(crate) use error_estimate::estimate_error;
pub use error_estimate::{CellError, ErrorEstimate};
pub use trend::Trend;

use crate::chain::{merge_identical, Chains, Cut};
use crate::design::Design;
use crate::grid::{Grid, Timeline};
use crate::history::{Scheme, Visit};
use crate::kernel::KernelChoice;
use crate::latent::Latent;
use crate::layout::{Coordinates, Layout};
use crate::linalg::{add_product, add_scaled, apply};
use crate::model::Model;
use crate::{Error, Evaluation, Monitor, Objective, Result, Square};
use assembly::Sums;
use chunk::{Chunk, Repeats};
use cohorts::{CohortSweep, Cohorts};
use faer::Mat;
use forward_backward::ForwardBackward;
use markov::MarkovSweep;
use mixture::Mixture;
use rayon::prelude::*;
use std::borrow::Borrow;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};
use workspace::{Order, Workspace};

/// The most partial sums that are formed in parallel.
const MOST_PARTIAL_SUMS: usize = 64;
/// The most Hessian entries that the partial sums may hold together.
const MOST_PARTIAL_SUM_ENTRIES: usize = 1 << 24;

/// The number of nodes whose chains are built at once, which bounds the memory for that.
const PORTION: usize = 1 << 18;

#[derive(Debug, Clone, Copy)]
pub struct Options {
    pub kernel: KernelChoice,
    pub cut: Cut,
    /// Compute identical chains once. Without latent variables, they then belong to no one subject.
    pub aggregate: bool,
}

impl Default for Options {
    /// The fastest options.
    fn default() -> Self {
        Self { kernel: KernelChoice::Uniformisation, cut: Cut::Steps, aggregate: true }
    }
}

/// The negative log-likelihood of a model on one grid, as an [`Objective`].
pub struct Likelihood {
    model: Arc<Model>,
    monitor: Monitor,
    options: Options,
    coordinates: Coordinates,
    chunks: Vec<Chunk>,
    summands: Vec<Summand>,
    cohorts: Option<Cohorts>,
    latent: Option<Latent>,
    subjects: usize,
    periods: usize,
    idle_workspaces: Mutex<Vec<Workspace>>,
}

/// A term of the log-likelihood that can be computed alone: one chunk, or with latent variables the
/// chunks of some whole clusters.
struct Summand {
    chunks: Range<usize>,
    mixture: Option<Box<Mixture>>,
}

/// A [`Likelihood`] without latent variables, with the outer product of scores for its Hessian.
pub struct OuterProduct<'a>(pub &'a Likelihood);

impl Likelihood {
    pub fn new(
        model: &Arc<Model>,
        grid: &Grid,
        options: Options,
        monitor: &Monitor,
    ) -> Result<Self> {
        Self::of_design(&Arc::new(Design::new(model, grid)?), options, monitor)
    }

    pub(crate) fn of_design(
        design: &Arc<Design>,
        options: Options,
        monitor: &Monitor,
    ) -> Result<Self> {
        let mut likelihood = Self::empty(design, options, monitor);
        for portion in portions(&design.visits, design) {
            likelihood.add(portion, design, Repeats::Merge)?;
        }
        Ok(likelihood)
    }

    fn empty(design: &Arc<Design>, options: Options, monitor: &Monitor) -> Self {
        let (model, cohorts) = (&design.model, Cohorts::new(design));
        // A known state no longer makes the past irrelevant.
        let cut = if cohorts.is_some() { Cut::Subjects } else { options.cut };
        let aggregate = options.aggregate && model.durations.is_none();
        Self {
            cohorts,
            model: model.clone(),
            monitor: monitor.clone(),
            options: Options { cut, aggregate, ..options },
            coordinates: Coordinates::new(model),
            subjects: 0,
            periods: design.model.periods.len() + 1,
            chunks: Vec::new(),
            summands: Vec::new(),
            latent: design.model.latent.clone(),
            idle_workspaces: Mutex::default(),
        }
    }

    /// Adds the visits of some more subjects.
    fn add(&mut self, visits: &[Visit], design: &Design, repeats: Repeats) -> Result<()> {
        let mut chains =
            Chains::new(&self.model.process, visits, &design.timeline, self.options.cut);
        self.monitor.check()?;
        if self.options.aggregate && self.latent.is_none() {
            merge_identical(&mut chains, design);
        }
        chains.chains.iter_mut().for_each(|chain| chain.subject += self.subjects);
        self.subjects += chains.subjects;
        if let Some(cohorts) = &mut self.cohorts {
            cohorts.add(&chains);
        }
        if self.latent.is_some() {
            self.add_mixtures(visits, &chains, design, repeats);
            return Ok(());
        }
        let cutting = (self.options.cut, repeats);
        self.chunks.extend(chunk::divide(
            chains,
            &self.model.process.diagram,
            design,
            cutting,
            &self.monitor,
        )?);
        let new = self.summands.len()..self.chunks.len();
        self.summands.extend(new.map(|i| Summand { chunks: i..i + 1, mixture: None }));
        Ok(())
    }

    fn layout_of(&self, summand: &Summand) -> &Arc<Layout> {
        &self.chunks[summand.chunks.start].layout
    }

    /// The sweeps over a chunk at these stacked `coefficients`, of the kind that the model needs.
    fn sweep<'c>(
        &'c self,
        chunk: &'c Chunk,
        coefficients: &'c [f64],
        workspace: &'c mut Workspace,
    ) -> Result<Box<dyn ForwardBackward + 'c>> {
        Ok(match self.cohorts {
            Some(_) => Box::new(self.cohort_sweep(chunk, coefficients, workspace)?),
            None => Box::new(self.markov_sweep(chunk, coefficients, workspace)?),
        })
    }

    fn markov_sweep<'c>(
        &'c self,
        chunk: &'c Chunk,
        coefficients: &[f64],
        workspace: &'c mut Workspace,
    ) -> Result<MarkovSweep<'c>> {
        self.monitor.check()?;
        workspace.predict(chunk, coefficients)?;
        Ok(MarkovSweep { model: &self.model, chunk, workspace })
    }

    fn cohort_sweep<'c>(
        &'c self,
        chunk: &'c Chunk,
        coefficients: &'c [f64],
        workspace: &'c mut Workspace,
    ) -> Result<CohortSweep<'c>> {
        let cohorts = self.cohorts.as_ref().expect("a grid with cohorts");
        let (process, monitor, layout) = (&self.model.process, &self.monitor, &*chunk.layout);
        workspace.predict(chunk, coefficients)?;
        let (coefficients, terms) = (layout.select(coefficients), &workspace.terms);
        let planner = cohorts.planner();
        Ok(CohortSweep { cohorts, planner, process, layout, monitor, chunk, coefficients, terms })
    }

    /// For each coordinate of an intensity, the moves that the model expects, weighted by that
    /// coordinate's design column: the integral of the intensity over the time at risk, given where
    /// the data place each subject. For an indicator, its score plus this is the moves that were
    /// made. The entries for other coordinates mean nothing. Needs [`Cut::Subjects`].
    pub fn expected_moves(&self, coordinates: &[f64]) -> Result<Vec<f64>> {
        let add =
            |chunk: &Chunk, coefficients: &[f64], workspace: &mut Workspace, sums: &mut Sums| {
                self.sweep(chunk, coefficients, workspace)?.add_exposure(sums).map(|()| Mat::new())
            };
        Ok(self.sum((&self.summands, coordinates), Order::First, add)?.gradient)
    }

    /// Runs `work` on each item in parallel, lending it a workspace.
    fn map_chunks<I: Sync, T: Send>(
        &self,
        items: &[I],
        work: impl Fn(&I, &mut Workspace) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let idle = || self.idle_workspaces.lock().unwrap_or_else(PoisonError::into_inner);
        let run = |item: &I| {
            let spare = idle().pop();
            let mut workspace = spare.unwrap_or_else(|| {
                Workspace::new(&self.model.process.diagram, self.options.kernel)
            });
            let result = work(item, &mut workspace);
            idle().push(workspace);
            result
        };
        items.par_iter().with_max_len(1).map(run).collect()
    }

    /// Sums over the chunks of some `summands`. `add` takes each, with the stacked coefficients.
    fn sum<P: Borrow<Summand> + Sync>(
        &self,
        (summands, coordinates): (&[P], &[f64]),
        order: Order,
        add: impl Fn(&Chunk, &[f64], &mut Workspace, &mut Sums) -> Result<Mat<f64>> + Sync,
    ) -> Result<Evaluation> {
        let coefficients = self.coordinates.expand(coordinates);
        let size = self.coordinates.stacked;
        // Chunks with layouts of their own keep their Hessians apart.
        let shared = self
            .chunks
            .first()
            .map(|chunk| &chunk.layout)
            .filter(|layout| layout.positions.is_none());
        let affordable = (MOST_PARTIAL_SUM_ENTRIES / shared.map_or(1, |_| size * size))
            .clamp(2, MOST_PARTIAL_SUMS);
        let groups: Vec<usize> = (0..affordable.min(summands.len())).collect();
        let partial_sums = self.map_chunks(&groups, |&group, workspace| {
            let mut sums = Sums::new(size);
            for summand in summands.iter().skip(group).step_by(groups.len()).map(P::borrow) {
                let add = |chunk: &Chunk, workspace: &mut Workspace, sums: &mut Sums| {
                    add(chunk, &coefficients, workspace, sums)
                };
                sums.within(self.layout_of(summand), |sums| {
                    self.add_summand(summand, (&coefficients, order), workspace, sums, add)
                })?;
            }
            Ok(sums)
        })?;
        let mut total = Sums::new(size);
        partial_sums.iter().for_each(|sums| total.subtract(sums));
        shared.inspect(|layout| total.unpair(layout));
        self.by_coordinate(total, order)
    }

    /// The sum over some `summands`, with its derivatives up to this `order`.
    fn up_to<P: Borrow<Summand> + Sync>(
        &self,
        order: Order,
        summands: &[P],
        coordinates: &[f64],
    ) -> Result<Evaluation> {
        self.sum((summands, coordinates), order, |chunk, coefficients, workspace, sums| {
            self.sweep(chunk, coefficients, workspace)?.add_to(sums, order)
        })
    }

    /// Turns sums by stacked coefficient into an evaluation by working coordinate.
    fn by_coordinate(&self, total: Sums, order: Order) -> Result<Evaluation> {
        let (value, gradient) = (total.value, self.coordinates.pull_back_gradient(&total.gradient));
        // A sampler asks for thousands of gradients, and no Hessian.
        let hessian = if order < Order::Second {
            Square::default()
        } else {
            self.coordinates.pull_back_hessian(&total.into_half_hessian())
        };
        if !hessian.is_finite() || gradient.iter().any(|entry| !entry.is_finite()) {
            return Err(Error::Infeasible);
        }
        Ok(Evaluation { value, gradient, hessian })
    }
}

/// Divides the visits into runs of about [`PORTION`] nodes, without dividing a subject or a
/// cluster.
fn portions<'v>(visits: &'v [Visit], design: &Design) -> impl Iterator<Item = &'v [Visit]> {
    let shares_clusters = design
        .model
        .latent
        .as_ref()
        .is_some_and(|latent| !latent.clusters.is_sorted_by(|a, b| a < b));
    let most = if shares_clusters || matches!(design.timeline, Timeline::Held(_)) {
        usize::MAX
    } else {
        PORTION
    };
    let mut nodes = 0;
    visits.chunk_by(move |visit, next| {
        nodes += visit.nodes.len();
        let continues = nodes < most || next.scheme != Scheme::Entry;
        nodes *= usize::from(continues);
        continues
    })
}

impl Objective for Likelihood {
    fn evaluate(&self, coordinates: &[f64]) -> Result<Evaluation> {
        self.up_to(Order::Second, &self.summands, coordinates)
    }

    fn slope(&self, coordinates: &[f64]) -> Result<(f64, Vec<f64>)> {
        self.up_to(Order::First, &self.summands, coordinates)
            .map(|evaluation| (evaluation.value, evaluation.gradient))
    }

    fn value(&self, coordinates: &[f64]) -> Result<f64> {
        self.up_to(Order::Value, &self.summands, coordinates).map(|evaluation| evaluation.value)
    }
}

impl Objective for OuterProduct<'_> {
    fn evaluate(&self, coordinates: &[f64]) -> Result<Evaluation> {
        self.0.sum(
            (&self.0.summands, coordinates),
            Order::Second,
            |chunk, coefficients, workspace, sums| {
                let (values, scores) = self.0.sweep(chunk, coefficients, workspace)?.scores()?;
                let weights: Vec<f64> = chunk.chains.iter().map(|chain| chain.weight).collect();
                let weighted = Mat::from_fn(scores.nrows(), scores.ncols(), |i, j| {
                    scores[(i, j)] * weights[i]
                });
                sums.value += chunk.total(&values);
                add_scaled(&mut sums.gradient, 1.0, &apply(scores.transpose(), &weights));
                add_product(
                    sums.half_hessian().as_mut(),
                    scores.transpose(),
                    weighted.as_ref(),
                    -0.5,
                );
                Ok(scores)
            },
        )
    }
}
