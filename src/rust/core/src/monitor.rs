//! The link between a running computation and the thread that watches it.

use crate::{Error, Result};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

/// The state of a fit after one round of smoothing.
#[derive(Debug, Clone, Copy)]
pub struct Round {
    pub number: usize,
    pub log_likelihood: f64,
    /// The change in the criterion that stops the rounds.
    pub change: f64,
}

/// Carries cancellation to the workers, and progress back. Its clones are one monitor.
#[derive(Debug, Clone, Default)]
pub struct Monitor {
    cancelled: Arc<AtomicBool>,
    unread: Arc<Mutex<Vec<Round>>>,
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

    /// The rounds finished since the last call.
    pub fn take_rounds(&self) -> Vec<Round> {
        std::mem::take(&mut self.unread.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub(crate) fn report(&self, round: Round) {
        let mut unread = self.unread.lock().unwrap_or_else(PoisonError::into_inner);
        unread.push(round);
    }
}
