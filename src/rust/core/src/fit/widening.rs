//! Where a weak prior and the data disagree, the prior gives way.
//!
//! Only the directions in conflict are widened, so that a steep trend does not loosen a sparse
//! covariate beside it. They are those that both prior and data leave independent.

use super::smoothing::SmoothingSearch;
use super::task::Task;
use super::trust::Iterate;
use super::{Posterior, Prior};
use crate::error::feasible;
use crate::linalg::{apply, dot, moved, product, Spectrum};
use crate::{Objective, Result};
use faer::Mat;

/// The most times that a prior is widened in one fit.
pub(super) const MOST_ROUNDS: usize = 10;

/// The prior is widened until the estimate is no more of its standard deviations than this from its
/// centre. It then pulls an effect of z standard errors by at most 2 / z of one.
const REACH: f64 = std::f64::consts::SQRT_2;
/// A widening that would move the estimate by fewer standard errors is not worth the steps.
const NEGLIGIBLE_PULL: f64 = 0.05;
/// If the prior's share of the precision were taken as more than this, a step could overshoot.
const LARGEST_SHARE: f64 = 0.5;

/// The test for a likelihood that has no maximum. At `PLATEAU_ERRORS` standard errors beyond where
/// the maximum should be, its slope is still below `PLATEAU_SLOPE` and its gain below
/// `PLATEAU_GAIN`. With a single move seen, the slope would be about 1.
const PLATEAU_ERRORS: f64 = 3.0;
const PLATEAU_SLOPE: f64 = 0.5;
const PLATEAU_GAIN: f64 = 3.0;

/// A wider prior that suits the optimum `point`, or `None` if the present one does.
pub(super) fn widened(
    task: Task,
    objective: &dyn Objective,
    point: &Iterate,
    smoothing: &SmoothingSearch,
) -> Result<Option<Prior>> {
    let SmoothingSearch { penalties, lambdas, .. } = smoothing;
    let (prior, size) = (&penalties.prior, point.coordinates.len());
    let mut distances = prior.residuals(&point.coordinates).unwrap_or_default();
    distances.truncate(prior.weak_rows);
    // The prior's precision was scaled down with weights that average less than one.
    let unit = task.settings.unit.min(1.0);
    distances.iter_mut().for_each(|distance| *distance /= unit.sqrt());
    if dot(&distances, &distances) <= REACH * REACH {
        return Ok(None);
    }
    let (penalty, ridge) = (penalties.curvature(lambdas, size), penalties.ridge(lambdas, size));
    let hessian = &point.evaluation.hessian;
    let root = Posterior::new(hessian, &penalty, &ridge, task.settings.unit, task.monitor)?.root;
    // The left singular vectors of this matrix are the directions, and its squared singular values
    // are the prior's shares of the precision along them.
    let scaled = product(prior.root().subrows(0, prior.weak_rows), root.as_ref());
    let directions = Spectrum::new(product(scaled.as_ref(), scaled.transpose()).as_ref())?;
    let distances = apply(directions.vectors.transpose(), &distances);

    // Whether the likelihood has no maximum along `step`, as for a move that is never seen. The
    // prior must then hold. The step is one standard error of the data alone, and `pull` is the
    // number of those by which the prior moves the estimate.
    let levels_off = |step: &[f64], pull: f64| -> Result<bool> {
        let reach = pull + PLATEAU_ERRORS;
        let far = feasible(objective.slope(&moved(&point.coordinates, reach, step)))?;
        let along_prior = apply(prior.root(), step);
        let of_smooths = penalty.quadratic(step) - dot(&along_prior, &along_prior);
        Ok(far.is_some_and(|(value, gradient)| {
            let rise = dot(step, &gradient) - dot(step, &point.evaluation.gradient);
            (rise + reach * of_smooths) / unit - pull < PLATEAU_SLOPE
                && (point.evaluation.value - value) / unit < PLATEAU_GAIN
        }))
    };
    let (mut change, mut is_wider) = (Mat::identity(prior.weak_rows, prior.weak_rows), false);
    for (j, (&distance, &squared)) in distances.iter().zip(&directions.values).enumerate() {
        let (share, excess) =
            (squared.clamp(0.0, LARGEST_SHARE), (distance.abs() / REACH).max(1.0));
        // The factor on the root that brings the estimate within reach, if the likelihood is
        // quadratic.
        let factor =
            2.0 * (1.0 - share) / (excess + (excess * excess - 4.0 * share * (1.0 - share)).sqrt());
        let kept = factor * factor;
        let gain = distance.abs() * share.sqrt() * (1.0 - kept) / (1.0 - share + share * kept);
        if gain > NEGLIGIBLE_PULL {
            let direction = directions.vectors.col(j);
            let length = distance.signum() * (unit / (squared * (1.0 - share))).sqrt();
            let outwards = apply(scaled.transpose(), directions.vectors.col_as_slice(j));
            let step: Vec<f64> =
                apply(root.as_ref(), &outwards).iter().map(|x| x * length).collect();
            if !levels_off(&step, distance.abs() * (share / (1.0 - share)).sqrt())? {
                change += direction * direction.transpose() * (factor - 1.0);
                is_wider = true;
            }
        }
    }
    Ok(is_wider.then(|| prior.with_weak_rows_times(&change)))
}
