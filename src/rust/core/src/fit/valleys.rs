//! The Laplace criterion can have several optima, so the search visits each that is in sight.

use super::search::Search;
use super::Method;
use crate::{Error, Result};

/// Runs a search. Then it runs others, from the default start and from each other valley of the
/// criterion, for as long as that finds a better optimum.
pub(super) fn best_optimum(mut best: Search) -> Result<Search> {
    best.run()?;
    let settings = best.task.settings;
    if settings.method != Some(Method::FellnerSchall) || best.smoother.rounds == 0 {
        return Ok(best);
    }
    let margin = settings.tolerance / 10.0;
    if let Some(lambdas) = best.smoother.default_start() {
        let rival = best.with_lambdas(lambdas).back_at_start()?;
        challenge(&mut best, rival, -margin)?;
    }
    let mut visits = 0..2 + 2 * best.smoother.lambdas.len();
    'search: while best.smoother.settled {
        for (lambdas, _) in best.smoother.other_valleys(&best.point)?.into_iter().zip(&mut visits) {
            let rival = best.with_lambdas(lambdas);
            if challenge(&mut best, rival, margin)? {
                continue 'search;
            }
        }
        break;
    }
    Ok(best)
}

/// Runs the `rival`. It replaces `best`, and this says so, if it lowers the criterion by the
/// `margin`.
fn challenge<'a>(best: &mut Search<'a>, mut rival: Search<'a>, margin: f64) -> Result<bool> {
    match rival.run() {
        Err(Error::Decomposition(_)) => return Ok(false),
        other => other?,
    };
    let is_lower = rival.smoother.criterion().map(|own| own + margin) < best.smoother.criterion();
    let wins = rival.smoother.settled && (is_lower || !best.smoother.settled);
    if wins {
        *best = rival;
    }
    Ok(wins)
}
