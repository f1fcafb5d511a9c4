//! Variables that differ between units of subjects, and are never seen.

use crate::submodel::Submodel;

/// The work is a power of this.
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
    /// For each subject. The subjects of a unit share their values, and their weight.
    pub units: Vec<usize>,
    /// The widest spacing of a normal variable's values.
    pub step: f64,
    /// The error allowed in the log-likelihood of one unit.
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

/// A unit at one value of every variable.
#[derive(Debug, Clone, Copy)]
pub struct Case {
    pub unit: usize,
    pub class: usize,
    pub values: [f64; MOST_NORMALS],
    /// Given the unit's data.
    pub chance: f64,
}

impl Loading {
    pub(crate) fn in_case(&self, case: &Case) -> f64 {
        self.normals.iter().fold(self.by_class[case.class], |all, &k| all * case.values[k])
    }
}

impl Case {
    /// How many times less likely its normal values are than zero, before any data are seen.
    pub(crate) fn rarity(&self) -> f64 {
        (self.values.iter().map(|value| value * value).sum::<f64>() / 2.0).exp()
    }
}
