//! Clusters whose likelihood is a sum over the quadrature nodes of their latent variables.
//!
//! At one node a cluster has an ordinary likelihood. A first pass finds the nodes that matter, and
//! their posterior chances. The gradient is then that at the nodes, weighted by those (Fisher's
//! identity). So is the Hessian, once the covariance of their scores is added (Louis's identity:
//! Louis, 1982). Chains are copied for a chunk's worth of nodes at a time, so memory does not grow
//! with their number.

mod clusters;
mod copies;
mod lattice;
mod membership;

pub(super) use clusters::Mixture;

use super::assembly::Sums;
use super::chunk::Chunk;
use super::subjects::SubjectTerms;
use super::workspace::{Order, Workspace};
use super::{Likelihood, Summand};
use crate::latent::LatentNode;
use crate::linalg::{add_product, add_scaled, apply, column, log_sum};
use crate::{Error, Result};
use faer::Mat;
use lattice::{Lattice, Point};
use membership::Shares;

/// The furthest node, in standard deviations. Only a wild point of a search puts a cluster beyond
/// it.
const FURTHEST: f64 = 100.0;
/// Nodes with less than this share of the tolerance are left out of the derivatives.
const DROPPED: f64 = 1e-3;

/// The posterior distribution of the latent variables, for the clusters of a summand.
pub(super) struct Posterior<'a> {
    mixture: &'a Mixture,
    shares: Vec<Shares<'a>>,
    /// Each cluster's log-likelihood.
    values: Vec<f64>,
    /// The likely nodes of each cluster in turn.
    pub nodes: Vec<LatentNode>,
}

impl Likelihood {
    /// The log-likelihood of each node, given its latent values.
    fn node_values(
        &self,
        summand: &Summand,
        nodes: &[LatentNode],
        coefficients: &[f64],
        workspace: &mut Workspace,
    ) -> Result<Vec<f64>> {
        if nodes.iter().flat_map(|node| node.values).any(|value| value.abs() > FURTHEST) {
            return Err(Error::Infeasible);
        }
        let mut values = vec![0.0; nodes.len()];
        self.each_chunk(summand, nodes, |chunk, uses| {
            let by_chain = self.sweep(chunk, coefficients, workspace)?.values()?;
            uses.iter().for_each(|used| values[used.node] += by_chain[used.chain]);
            Ok(())
        })?;
        Ok(values)
    }

    /// Integrates over the latent variables of a summand's clusters, growing each lattice until it
    /// is accurate. `None` without latent variables.
    pub(super) fn posterior<'p>(
        &'p self,
        summand: &'p Summand,
        coefficients: &[f64],
        workspace: &mut Workspace,
    ) -> Result<Option<Posterior<'p>>> {
        let (Some(latent), Some(mixture)) = (&self.latent, &summand.mixture) else {
            return Ok(None);
        };
        let (count, classes) = (mixture.clusters.len(), latent.classes);
        let selected = self.layout_of(summand).select(coefficients);
        let shares: Vec<_> = (0..count)
            .map(|cluster| Shares::new(latent, &mixture.levels, cluster, &selected))
            .collect();
        let mut lattices: Vec<_> =
            (0..count * classes).map(|_| Lattice::new(latent.normals, latent.step)).collect();
        let node = |lattices: &[Lattice], i: usize, point: Point, chance: f64| LatentNode {
            cluster: i / classes,
            class: i % classes,
            values: lattices[i].values(point),
            chance,
        };
        let (first, mut values) = (lattices[0].first_points(), vec![0.0; count]);
        let mut wanted: Vec<_> =
            (0..lattices.len()).flat_map(|i| first.iter().map(move |&at| (i, at))).collect();
        while !wanted.is_empty() {
            let nodes: Vec<_> =
                wanted.iter().map(|&(i, point)| node(&lattices, i, point, 1.0)).collect();
            let log_likelihoods = self.node_values(summand, &nodes, coefficients, workspace)?;
            for ((i, point), value) in wanted.drain(..).zip(log_likelihoods) {
                lattices[i].record(point, value + shares[i / classes].log_chance(i % classes));
            }
            for cluster in nodes.chunk_by(|a, b| a.cluster == b.cluster).map(|run| run[0].cluster) {
                let range = cluster * classes..(cluster + 1) * classes;
                values[cluster] = log_sum(
                    lattices[range.clone()].iter().flat_map(Lattice::terms).map(|term| term.1),
                );
                for i in range {
                    wanted.extend(
                        lattices[i]
                            .grow(values[cluster], latent.tolerance)
                            .into_iter()
                            .map(|at| (i, at)),
                    );
                }
            }
        }
        if !values.iter().all(|value| value.is_finite()) {
            return Err(Error::Infeasible);
        }
        let terms =
            (0..lattices.len()).flat_map(|i| lattices[i].terms().map(move |term| (i, term)));
        let nodes = terms.map(|(i, (point, term))| {
            node(&lattices, i, point, (term - values[i / classes]).exp())
        });
        let nodes = nodes.filter(|node| node.chance > DROPPED * latent.tolerance).collect();
        Ok(Some(Posterior { mixture, shares, values, nodes }))
    }

    /// Adds a summand's log-likelihood and its derivatives. `add` does so for a chunk, and returns
    /// what `ForwardBackward::add_to` does.
    pub(super) fn add_summand(
        &self,
        summand: &Summand,
        (coefficients, order): (&[f64], Order),
        workspace: &mut Workspace,
        sums: &mut Sums,
        mut add: impl FnMut(&Chunk, &mut Workspace, &mut Sums) -> Result<Mat<f64>>,
    ) -> Result<()> {
        let Some(posterior) = self.posterior(summand, coefficients, workspace)? else {
            return add(&self.chunks[summand.chunks.start], workspace, sums).map(drop);
        };
        let nodes = if order == Order::Value { &[][..] } else { &posterior.nodes };
        let size = if order == Order::Second { sums.gradient.len() } else { 0 };
        let (before, mut scores) = (sums.value, Mat::zeros(size, nodes.len()));
        self.each_chunk(summand, nodes, |chunk, uses| {
            let by_chain = add(chunk, workspace, sums)?.transpose().to_owned();
            for used in uses.iter().filter(|_| size > 0) {
                let score = by_chain.col_as_slice(used.chain);
                add_scaled(scores.col_as_slice_mut(used.node), 1.0, score);
            }
            Ok(())
        })?;
        let clusters = &posterior.mixture.clusters;
        sums.value = before
            + clusters
                .iter()
                .zip(&posterior.values)
                .map(|(cluster, value)| cluster.weight * value)
                .sum::<f64>();
        for node in nodes {
            let weight = clusters[node.cluster].weight * node.chance;
            posterior.shares[node.cluster].add_score(node.class, weight, &mut sums.gradient);
        }
        if order == Order::Second {
            posterior.add_spread(scores, sums.half_hessian());
        }
        Ok(())
    }

    /// Every cluster's likely nodes, with the number of its first subject as their `cluster`.
    pub fn latent_nodes(&self, coordinates: &[f64]) -> Result<Vec<LatentNode>> {
        let coefficients = self.coordinates.expand(coordinates);
        let by_summand = self.map_chunks(&self.summands, |summand, workspace| {
            let posterior =
                self.posterior(summand, &coefficients, workspace)?.expect("latent variables");
            let named = |node: &LatentNode| LatentNode {
                cluster: posterior.mixture.clusters[node.cluster].subjects[0],
                ..*node
            };
            Ok(posterior.nodes.iter().map(named).collect::<Vec<_>>())
        })?;
        Ok(by_summand.concat())
    }
}

impl Posterior<'_> {
    /// Adds what the Hessians at the nodes lack: the covariance of their `scores`, which are in
    /// columns, and the curvature of the class probabilities.
    fn add_spread(&self, mut scores: Mat<f64>, half: &mut Mat<f64>) {
        let (mut weights, mut first) = (Vec::new(), 0);
        for nodes in self.nodes.chunk_by(|a, b| a.cluster == b.cluster) {
            let (shares, cluster) =
                (&self.shares[nodes[0].cluster], &self.mixture.clusters[nodes[0].cluster]);
            for (k, node) in (first..).zip(nodes) {
                shares.add_score(node.class, 1.0, scores.col_as_slice_mut(k));
            }
            let chances: Vec<f64> = nodes.iter().map(|node| node.chance).collect();
            let mean = apply(scores.subcols(first, nodes.len()), &chances);
            (first..first + nodes.len())
                .for_each(|k| add_scaled(scores.col_as_slice_mut(k), -1.0, &mean));
            weights.extend(chances.iter().map(|chance| cluster.weight * chance));
            shares.add_curvature(cluster.weight, half);
            first += nodes.len();
        }
        let weighted =
            Mat::from_fn(scores.nrows(), scores.ncols(), |j, k| scores[(j, k)] * weights[k]);
        add_product(half.as_mut(), scores.as_ref(), weighted.transpose(), 0.5);
    }

    /// Each subject's equal share of their cluster's log-likelihood, and of the score of its
    /// classes.
    pub fn subject_terms(&self, size: usize) -> SubjectTerms {
        let (mut values, mut scores) = (Vec::new(), Mat::zeros(0, size));
        for (nodes, value) in self.nodes.chunk_by(|a, b| a.cluster == b.cluster).zip(&self.values) {
            let subjects = &self.mixture.clusters[nodes[0].cluster].subjects;
            let (share, mut score) = (1.0 / subjects.len() as f64, vec![0.0; size]);
            for node in nodes {
                self.shares[node.cluster].add_score(node.class, share * node.chance, &mut score);
            }
            for &subject in subjects {
                values.push((subject, share * value));
                scores.push_row(column(&score).col(0).transpose());
            }
        }
        (values, scores)
    }
}
