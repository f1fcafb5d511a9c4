//! The forward-backward algorithm for a Markov model, with an entry for each state.

use super::assembly::{self, Sums};
use super::chunk::Chunk;
use super::decode::{self, Decoded};
use super::forward_backward::ForwardBackward;
use super::trend::Trend;
use super::workspace::{Order, Workspace};
use super::{cross_terms, many_steps, single_step};
use crate::chain::ChainKind;
use crate::model::Model;
use crate::submodel::Submodel;
use crate::{Error, Result};
use faer::Mat;

/// One chunk, with a workspace that holds the rates of its steps.
pub(super) struct MarkovSweep<'a> {
    pub model: &'a Model,
    pub chunk: &'a Chunk,
    pub workspace: &'a mut Workspace,
}

impl MarkovSweep<'_> {
    /// Fills the workspace with each chain's value, and each step's derivatives by its predictors.
    fn run(&mut self, order: Order) {
        let (process, chunk, workspace) = (&self.model.process, self.chunk, &mut *self.workspace);
        match chunk.kind {
            ChainKind::Known => single_step::known(&process.diagram, chunk, workspace),
            ChainKind::Evolve | ChainKind::Death => {
                single_step::evolving(&process.diagram, chunk, order.max(Order::First), workspace)
            }
            ChainKind::General => many_steps::differentiate(process, chunk, order, workspace),
        }
    }

    /// Takes the derivatives by the steps' log rates on to the quadrature nodes, by the chain rule.
    fn spread_over_nodes(&mut self) {
        let terms = &mut self.workspace.terms[Submodel::Intensities];
        self.workspace.quadrature.spread(self.chunk, &terms.gradient, &mut terms.hessian);
    }

    /// Fills the workspace with derivatives by predictor, and returns the chunk's weighted
    /// log-likelihood.
    pub fn differentiate(&mut self, order: Order) -> Result<f64> {
        self.run(order);
        let value = self.chunk.total(&self.workspace.values);
        if !value.is_finite() {
            return Err(Error::Infeasible);
        }
        if order >= Order::First {
            self.spread_over_nodes();
        }
        Ok(value)
    }

    /// Runs both sweeps over whole subjects, without derivatives (forward-backward smoothing).
    fn smooth(&mut self) -> Result<()> {
        assert!(self.chunk.kind == ChainKind::General, "the chains are whole subjects");
        let is_finite =
            many_steps::run(&self.model.process, self.chunk, Order::First, self.workspace);
        is_finite.then_some(()).ok_or(Error::Infeasible)
    }
}

impl ForwardBackward for MarkovSweep<'_> {
    fn values(&mut self) -> Result<Vec<f64>> {
        self.run(Order::Value);
        Ok(self.workspace.values.clone())
    }

    fn scores(&mut self) -> Result<(Vec<f64>, Mat<f64>)> {
        self.differentiate(Order::First)?;
        Ok((self.workspace.values.clone(), assembly::chain_scores(self.chunk, self.workspace)))
    }

    fn add_to(&mut self, sums: &mut Sums, order: Order) -> Result<Mat<f64>> {
        sums.value += self.differentiate(order)?;
        let (chunk, workspace, mut scores) = (self.chunk, &mut *self.workspace, Mat::new());
        if order == Order::Second {
            assembly::add_hessian(chunk, workspace, sums);
            cross_terms::add(chunk, workspace, sums);
            if self.model.latent.is_some() {
                scores = assembly::chain_scores(chunk, workspace);
            }
        }
        if order >= Order::First {
            assembly::add_gradient(chunk, workspace, sums);
        }
        Ok(scores)
    }

    fn add_exposure(&mut self, sums: &mut Sums) -> Result<()> {
        self.smooth()?;
        many_steps::fill_exposure(&self.model.process.diagram, self.chunk, self.workspace);
        self.spread_over_nodes();
        assembly::add_gradient(self.chunk, self.workspace, sums);
        Ok(())
    }

    fn add_trend(&mut self, trend: &mut Trend) -> Result<()> {
        self.differentiate(Order::First)?;
        trend.add(self.chunk, self.workspace);
        Ok(())
    }

    fn decode(&mut self) -> Result<Decoded> {
        self.smooth()?;
        let (mut decoded, sweep) = (Decoded::default(), &self.workspace.sweep);
        for chain in &self.chunk.chains {
            decode::add_probabilities(self.chunk, chain, sweep, &mut decoded.probabilities);
            decoded.path.extend(decode::most_likely_path(self.chunk, chain, sweep));
        }
        Ok(decoded)
    }
}
