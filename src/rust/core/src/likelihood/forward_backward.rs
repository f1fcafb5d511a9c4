//! What a likelihood needs of the forward-backward algorithm, whatever its vectors hold.

use super::assembly::Sums;
use super::decode::Decoded;
use super::trend::Trend;
use super::workspace::Order;
use crate::Result;
use faer::Mat;

/// The sweeps over one chunk of chains, at given coefficients. In a Markov model the vectors have
/// an entry for each state (`markov`), and with durations one for each cohort (`cohorts`).
pub(super) trait ForwardBackward {
    /// Each chain's unweighted log-likelihood, which need not be finite.
    fn values(&mut self) -> Result<Vec<f64>>;

    /// Each chain's unweighted log-likelihood, and its gradient in a row.
    fn scores(&mut self) -> Result<(Vec<f64>, Mat<f64>)>;

    /// Adds the weighted log-likelihood and its derivatives up to this `order`. Where a Hessian
    /// with latent variables needs the chains' scores, it returns them.
    fn add_to(&mut self, sums: &mut Sums, order: Order) -> Result<Mat<f64>>;

    /// Adds to the gradient only the part of each intensity's score that comes from time at risk:
    /// minus the integral of the intensity times its design row, weighted by the posterior chance
    /// of being in its state. Needs [`crate::Cut::Subjects`].
    fn add_exposure(&mut self, sums: &mut Sums) -> Result<()>;

    /// Adds the score of each transition in each period of time.
    fn add_trend(&mut self, trend: &mut Trend) -> Result<()>;

    /// The posterior chance of each state at each visit, and the most likely path.
    fn decode(&mut self) -> Result<Decoded>;
}
