//! What can go wrong, and whether a fit can go on.

/// A failure of the core. Only [`Error::Infeasible`] is recoverable.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    /// The optimiser treats this as a rejected step.
    #[error("the likelihood is zero or overflows at these coefficients")]
    Infeasible,
    #[error("interrupted")]
    Interrupted,
    #[error("a simulation needs too many steps")]
    Endless,
    #[error("This needs {entries} design matrix entries, and the limit is {most}")]
    TooLarge { entries: usize, most: usize },
    #[error("a matrix decomposition failed: {0}")]
    Decomposition(&'static str),
}

pub type Result<T> = std::result::Result<T, Error>;

/// Turns [`Error::Infeasible`] into `None`, and passes any other error on.
pub(crate) fn feasible<T>(value: Result<T>) -> Result<Option<T>> {
    match value {
        Err(Error::Infeasible) => Ok(None),
        other => other.map(Some),
    }
}
