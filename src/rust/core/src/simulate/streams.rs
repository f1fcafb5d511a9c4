//! Common random numbers, with a stream for each subject.
//!
//! A subject's k-th move uses the same numbers whatever the other subjects do.
//! So a small change in the intensities changes few paths, and a difference
//! between two simulations has far less noise than either.

use super::Draws;
use crate::Result;
use fastrand::Rng;
use std::cell::RefCell;

pub struct SubjectStreams(RefCell<Vec<Rng>>);

impl SubjectStreams {
    pub fn new(seed: u64, subjects: usize) -> Self {
        let mut source = Rng::with_seed(seed);
        Self(RefCell::new((0..subjects).map(|_| source.fork()).collect()))
    }
}

impl Draws for SubjectStreams {
    fn uniform(&self, subjects: &[usize]) -> Result<Vec<f64>> {
        let mut streams = self.0.borrow_mut();
        Ok(subjects.iter().map(|&subject| streams[subject].f64()).collect())
    }

    fn exponential(&self, subjects: &[usize]) -> Result<Vec<f64>> {
        Ok(self.uniform(subjects)?.into_iter().map(|chance| -libm::log1p(-chance)).collect())
    }
}
