//! Continuous-time multi-state models for subjects seen at visits.
//!
//! Data flows one way: [`Visit`]s are cut into chains, a kernel
//! differentiates each step of a chain, and [`Likelihood`] sums them. [`fit`]
//! and [`sample`] see only an [`Objective`]. [`Forecast`] turns coefficients
//! into predictions. Nothing here knows of R.

#![forbid(unsafe_code)]

mod block;
mod censored;
mod chain;
mod collocation;
mod design;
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
mod monitor;
mod objective;
mod outcome;
mod predict;
mod renewal;
mod sample;
mod simulate;
mod sparse;
mod states;
mod submodel;

pub use block::{Block, Columns, MovingColumns, Tabled};
pub use chain::Cut;
pub use collocation::{Collocation, Point};
pub use design::{Design, Durations, Predictor, Predictors};
pub use error::{Error, Result};
pub use faer::{Mat, MatMut, MatRef};
pub use fit::{fit, Cholesky, Fit, Method, Penalties, Penalty, Posterior, Prior, Settings, Stage};
pub use grid::{Grid, Node, Segments, Stepping, Timeline};
pub use history::{impossible_visits, Initial, Process, Scheme, Visit};
pub use interpolation::TableTimes;
pub use kernel::KernelChoice;
pub use latent::{Case, Latent, Loading};
pub use likelihood::{
    audit, cohort_nodes, Audit, Cell, Decoded, Ending, Likelihood, Options, OuterProduct, Trend,
};
pub use linalg::Spectrum;
pub use monitor::{Monitor, Round};
pub use objective::{Evaluation, Objective};
pub use outcome::{Distribution, Link, Outcome};
pub use predict::{
    quantiles, Changes, CohortMesh, Forecast, Known, Mixture, Quantity, Rule, SplitBlock, Starts,
    Valuation, Valued,
};
pub use sample::{sample, Sample, Schedule, Target};
pub use simulate::{simulate_paths, Curves, Draws, Intensities, Moment, Paths};
pub use sparse::multiply;
pub use states::{Diagram, Move, StateSet};
pub use submodel::{BySubmodel, Submodel};
