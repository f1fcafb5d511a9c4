//! Latent variables, which differ between clusters of subjects and are never seen.

use crate::submodel::Submodel;

/// The most normal variables that a model may have, as the work grows exponentially with their
/// number.
pub const MOST_NORMALS: usize = 2;

/// Standard normal variables and factors. A *class* is one level of every factor.
#[derive(Debug, Clone)]
pub struct Latent {
    pub normals: usize,
    pub classes: usize,
    /// For each factor, its level in each class. Each level but the first has a predictor in
    /// [`Submodel::Membership`].
    pub factors: Vec<Vec<usize>>,
    pub loadings: Vec<Loading>,
    /// The cluster of each subject. The subjects of a cluster share their latent values, and their
    /// weight.
    pub clusters: Vec<usize>,
    /// The widest spacing of a normal variable's values.
    pub step: f64,
    /// The error allowed in the log-likelihood of one cluster.
    pub tolerance: f64,
}

/// A design column that is multiplied by a number for each class, and by some normal variables.
/// A whitener must not mix it with columns that are multiplied by something else.
#[derive(Debug, Clone)]
pub struct Loading {
    pub submodel: Submodel,
    pub block: usize,
    pub column: usize,
    pub by_class: Vec<f64>,
    pub normals: Vec<usize>,
}

/// A quadrature node of the integral over one cluster's latent variables: a class, and a value of
/// each normal variable.
#[derive(Debug, Clone, Copy)]
pub struct LatentNode {
    pub cluster: usize,
    pub class: usize,
    pub values: [f64; MOST_NORMALS],
    /// The node's posterior probability, given the cluster's data.
    pub chance: f64,
}

impl Loading {
    /// The factor by which the design column is multiplied at a node.
    pub(crate) fn at_node(&self, node: &LatentNode) -> f64 {
        self.normals.iter().fold(self.by_class[node.class], |all, &k| all * node.values[k])
    }
}

impl LatentNode {
    /// The prior density of the normal variables at zero, divided by that at this node.
    pub(crate) fn rarity(&self) -> f64 {
        (self.values.iter().map(|value| value * value).sum::<f64>() / 2.0).exp()
    }
}
