//! Continuous-time multi-state models for subjects seen at visits.
//!
//! This fits a Gompertz intensity, `exp(a + b t)`, to subjects who are seen once, at time 1 or 2:
//!
//! ```
//! use splinemsm_core::*;
//!
//! // Of 1,000 subjects seen at each time, 100 and 300 have moved from state 0 to state 1.
//! let (mut visits, mut times) = (Vec::new(), Vec::new());
//! for (time, moved) in [(1.0, 100), (2.0, 300)] {
//!     for subject in 0..1000 {
//!         let state = StateSet::only(usize::from(subject < moved));
//!         visits.push(Visit::new(Scheme::Entry, StateSet::only(0), visits.len()));
//!         visits.push(Visit::new(Scheme::Panel, state, visits.len()));
//!         times.extend([0.0, time]);
//!     }
//! }
//!
//! // The design has an intercept, and a column that runs with time and is read from a table.
//! let by_time = Some(Tabled {
//!     times: TableTimes { edges: vec![0.0, 2.0], density: 4 },
//!     positions: vec![1],
//!     values: Mat::from_fn(5, 1, |i, _| i as f64 / 2.0),
//! });
//! let (ones, identity) = (Mat::full(visits.len(), 2, 1.0), Mat::identity(2, 2));
//! let moving = MovingColumns { by_time, ..Default::default() };
//! let mut submodels = BySubmodel::<Predictors>::default();
//! submodels[Submodel::Intensities] = Predictors {
//!     blocks: vec![Block::new(ones.as_ref(), identity.as_ref(), &[], moving)],
//!     predictors: vec![Predictor { block: 0, first: 0, map: identity, shift: vec![0.0; 2] }],
//! };
//! let process = Process::new(Diagram::new(2, vec![Move { from: 0, to: 1 }]));
//! let model = Model::new(process, visits, times, submodels);
//!
//! // The search starts on a shared mesh, and ends in continuous time.
//! let monitor = Monitor::default();
//! let subjects = Shard::new(model, Options::default(), &monitor);
//! let first = Grid::new(Stepping::Shared, vec![0.0, 1.0, 2.0]);
//! let grid = Grid::new(Stepping::Magnus, vec![0.0, 1.0, 2.0]);
//! let start = Start::Cold { coordinates: &[-2.0, 0.0], grid: &first };
//! let settings = Settings::default();
//! let fitted = fit(&subjects, &grid, Penalties::default(), start, &settings, &monitor)?;
//!
//! // The cumulative intensities are in the ratio of 1 to 1 + exp(b).
//! let slope = (0.7f64.ln() / 0.9f64.ln() - 1.0).ln();
//! assert!(fitted.converged && (fitted.coordinates[1] - slope).abs() < 1e-3);
//! # Ok::<(), Error>(())
//! ```
//!
//! Data flows one way. A [`Model`] is laid on a [`Grid`], its [`Visit`]s are cut into chains, a
//! kernel differentiates each step of a chain, and [`Likelihood`] sums them. [`fit()`] sees only
//! sums over [`Subjects`], and [`sample()`] only an [`Objective`]. [`Forecast`] turns coefficients
//! into predictions. Nothing here knows of R.

#![forbid(unsafe_code)]

mod augmentation;
mod block;
mod censored;
mod chain;
mod collocation;
mod design;
mod distribution;
mod error;
mod fit;
mod grid;
mod history;
mod interpolation;
mod jet;
mod kernel;
mod lanes;
mod latent;
mod layout;
mod likelihood;
mod linalg;
mod merging;
mod model;
mod monitor;
mod objective;
mod outcome;
mod predict;
mod product;
mod refinement;
mod renewal;
mod sample;
mod shared_mesh;
mod simulate;
mod sparse;
mod square;
mod states;
mod subjects;
mod submodel;

pub use augmentation::Taboo;
pub use block::{AddedColumns, Block, MovingColumns, Tabled};
pub use chain::Cut;
pub use collocation::{Collocation, Point};
pub use design::{nodes, size, Size};
pub use distribution::Distribution;
pub use error::{Error, Result};
pub use faer::{Mat, MatMut, MatRef};
pub use fit::{
    accurate_grid, fit, Cholesky, Fit, Method, Penalties, Penalty, Posterior, Prior, Settings,
    Start, Stop, Work,
};
pub use grid::{Grid, Node, Stepping};
pub use history::{impossible_visits, Initial, Process, Scheme, Visit};
pub use interpolation::TableTimes;
pub use kernel::KernelChoice;
pub use latent::{Latent, LatentNode, Loading};
pub use likelihood::{
    CellError, Decoded, ErrorEstimate, FilteredCohort, Likelihood, Options, OuterProduct, Trend,
};
pub use linalg::Spectrum;
pub use model::{Breaks, CrudeDurations, Durations, Model, NodeColumns, Predictor, Predictors};
pub use monitor::{Monitor, Round};
pub use objective::{Evaluation, Objective};
pub use outcome::{Link, Outcome};
pub use predict::{
    forecast, forecast_waits, quantiles, Changes, CohortMesh, CohortRequest, CohortSolver, Column,
    FixedSolver, FollowUp, Forecast, ForecastSpec, Known, MarkovSolver, Mixer, Mixtures,
    NodeForecast, OtherCoefficients, Rule, Share, Solver, SplitBlock, Starts, Timeline, Valuation,
    Valued, Waits,
};
pub use product::{Clock, Margin, Product};
pub use sample::{sample, Sample, Schedule, Target};
pub use simulate::{simulate_paths, Curves, Draws, Intensities, Moment, Paths, SubjectStreams};
pub use sparse::multiply;
pub use square::Square;
pub use states::{Diagram, Move, StateSet};
pub use subjects::{Curvature, Shard, Subjects};
pub use submodel::{BySubmodel, Submodel};
