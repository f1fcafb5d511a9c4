//! The families of linear predictors.

use std::ops::{Index, IndexMut};

/// What a predictor governs. A step of a chain depends on one family only.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    /// Log intensities.
    Intensities,
    /// Logits of misclassification.
    Errors,
    /// Logits of the first state.
    Initial,
    /// The means and log scales of measurements.
    Outcomes,
}

impl Family {
    /// In the order in which their coefficients are stacked.
    pub const ALL: [Self; 4] = [Self::Intensities, Self::Errors, Self::Initial, Self::Outcomes];
}

/// One value for each family.
#[derive(Debug, Clone, Default)]
pub struct ByFamily<T>([T; Family::ALL.len()]);

impl<T> ByFamily<T> {
    pub fn from_fn(value: impl FnMut(Family) -> T) -> Self {
        Self(Family::ALL.map(value))
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut()
    }
}

impl<T> Index<Family> for ByFamily<T> {
    type Output = T;
    #[inline(always)]
    fn index(&self, family: Family) -> &T {
        &self.0[family as usize]
    }
}

impl<T> IndexMut<Family> for ByFamily<T> {
    #[inline(always)]
    fn index_mut(&mut self, family: Family) -> &mut T {
        &mut self.0[family as usize]
    }
}
