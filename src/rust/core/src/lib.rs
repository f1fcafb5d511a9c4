//! Continuous-time multi-state Markov models for subjects seen at visits.
//!
//! Data flows one way: [`Visit`]s are cut into chains, a kernel
//! differentiates each step of a chain, and [`Likelihood`] sums them. [`fit`]
//! sees only an [`Objective`]. [`Forecast`] turns coefficients into
//! predictions. Nothing here knows of R.

#![forbid(unsafe_code)]

mod chain;
mod design;
mod error;
mod fit;
mod history;
mod kernel;
mod lanes;
mod likelihood;
mod linalg;
mod monitor;
mod objective;
mod predict;
mod states;

pub use chain::Cut;
pub use design::{Block, Design, Family, Predictor};
pub use error::{Error, Result};
pub use faer::{Mat, MatRef};
pub use fit::{fit, Fit, Method, Penalties, Penalty, Posterior, Settings};
pub use history::{impossible_visits, Initial, Process, Scheme, Visit};
pub use kernel::KernelChoice;
pub use likelihood::{Decoded, Likelihood, Options, OuterProduct};
pub use monitor::{Monitor, Round};
pub use objective::{Evaluation, Objective};
pub use predict::{quantiles, Forecast, Mixture, Quantity, Rule, SplitBlock};
pub use states::{Diagram, Move, StateSet};
