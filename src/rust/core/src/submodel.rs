//! The submodels of linear predictors.

use std::ops::{Index, IndexMut};

/// What a predictor governs. A step of a chain depends on one submodel only.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Submodel {
    /// Log intensities.
    Intensities,
    /// Logits of misclassification.
    Errors,
    /// Logits of the first state.
    Initial,
    /// The means and log scales of measurements.
    Outcomes,
    /// Logits of latent classes, on which no step depends.
    Membership,
}

impl Submodel {
    /// Every submodel, in the order in which their coefficients are stacked.
    pub const ALL: [Self; 5] =
        [Self::Intensities, Self::Errors, Self::Initial, Self::Outcomes, Self::Membership];
}

/// One value for each submodel.
#[derive(Debug, Clone, Default)]
pub struct BySubmodel<T>([T; Submodel::ALL.len()]);

impl<T> BySubmodel<T> {
    pub fn from_fn(value: impl FnMut(Submodel) -> T) -> Self {
        Self(Submodel::ALL.map(value))
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut()
    }
}

impl<T> Index<Submodel> for BySubmodel<T> {
    type Output = T;
    #[inline(always)]
    fn index(&self, submodel: Submodel) -> &T {
        &self.0[submodel as usize]
    }
}

impl<T> IndexMut<Submodel> for BySubmodel<T> {
    #[inline(always)]
    fn index_mut(&mut self, submodel: Submodel) -> &mut T {
        &mut self.0[submodel as usize]
    }
}
