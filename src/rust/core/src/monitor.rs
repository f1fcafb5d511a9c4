//! The link between a running computation and the thread that watches it.

use crate::{Error, Result};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

/// The state of a fit after one round of smoothing.
#[derive(Debug, Clone, Copy)]
pub struct Round {
    pub number: usize,
    pub log_likelihood: f64,
    /// The change in the criterion that stops the rounds.
    pub change: f64,
}

/// Carries cancellation to the workers, and progress back.
#[derive(Debug, Default)]
pub struct Monitor {
    cancelled: AtomicBool,
    evaluations: AtomicUsize,
    unread: Mutex<Vec<Round>>,
}

impl Monitor {
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Fails once [`Monitor::cancel`] has been called.
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) {
            return Err(Error::Interrupted);
        }
        Ok(())
    }

    /// How often the likelihood has been evaluated.
    pub fn evaluations(&self) -> usize {
        self.evaluations.load(Relaxed)
    }

    /// The rounds finished since the last call.
    pub fn take_rounds(&self) -> Vec<Round> {
        std::mem::take(&mut self.unread.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub(crate) fn count_evaluation(&self) {
        self.evaluations.fetch_add(1, Relaxed);
    }

    pub(crate) fn report(&self, round: Round) {
        let mut unread = self.unread.lock().unwrap_or_else(PoisonError::into_inner);
        unread.push(round);
    }
}
