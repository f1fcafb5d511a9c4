//! The Laplace criterion can have several local optima, so the search is restarted at each that a
//! scan along one smoothing parameter reveals.

use super::search::Search;
use super::Method;
use crate::{Error, Result};

/// Runs a search. Then it runs others, from the default start and from each other local optimum of
/// the criterion, for as long as that finds a better optimum.
pub(super) fn best_optimum(mut best: Search) -> Result<Search> {
    best.run()?;
    let settings = best.task.settings;
    if settings.method != Some(Method::FellnerSchall) || best.smoothing.rounds == 0 {
        return Ok(best);
    }
    let margin = settings.tolerance / 10.0;
    if let Some(lambdas) = best.smoothing.default_start() {
        let candidate = best.with_lambdas(lambdas).back_at_start()?;
        replace_if_better(&mut best, candidate, -margin)?;
    }
    let mut attempts = 0..2 + 2 * best.smoothing.lambdas.len();
    'search: while best.smoothing.settled {
        for (lambdas, _) in best.smoothing.other_optima(&best.point)?.into_iter().zip(&mut attempts)
        {
            let candidate = best.with_lambdas(lambdas);
            if replace_if_better(&mut best, candidate, margin)? {
                continue 'search;
            }
        }
        break;
    }
    Ok(best)
}

/// Runs the `candidate`, which replaces `best` if it lowers the criterion by the `margin`. Returns
/// whether it did.
fn replace_if_better<'a>(
    best: &mut Search<'a>,
    mut candidate: Search<'a>,
    margin: f64,
) -> Result<bool> {
    match candidate.run() {
        Err(Error::Decomposition(_)) => return Ok(false),
        other => other?,
    };
    let is_lower = candidate.smoothing.criterion().map(|criterion| criterion + margin)
        < best.smoothing.criterion();
    let wins = candidate.smoothing.settled && (is_lower || !best.smoothing.settled);
    if wins {
        *best = candidate;
    }
    Ok(wins)
}
