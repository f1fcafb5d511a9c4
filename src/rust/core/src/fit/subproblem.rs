//! The trust-region subproblem: the minimum of `g'p + p'Hp / 2` over `|p| <= radius`. The method of
//! More and Sorensen (1983) finds the shift `s` with `(H + s I) p = -g` on the boundary.
//!
//! Cholesky factors, unlike eigenvalues, are unharmed by a huge penalty on
//! the diagonal.

use super::cholesky::Cholesky;
use crate::linalg::{dot, moved, norm};
use crate::Square;

/// Enough trials to bisect any range of shifts that doubles can hold.
const TRIALS: usize = 60;
/// The size of what is added to the start of inverse iteration. It is too small to turn a step, and
/// large enough for the iteration to magnify.
const PERTURBATION: f64 = 1e-10;

/// The relative error allowed in the length of the step and in its gain.
const SLACK: f64 = 0.01;

/// The best step within the `radius`. The first of `shifts` keeps the step out of directions that
/// are flat. The second is at least the negative of the smallest eigenvalue.
pub(super) fn solve(
    gradient: &[f64],
    hessian: &Square,
    radius: f64,
    shifts: (f64, f64),
) -> Vec<f64> {
    let (least_shift, safe_shift) = shifts;
    let downhill: Vec<f64> = gradient.iter().map(|slope| -slope).collect();
    let mut low = least_shift;
    let mut high = 2.0 * (norm(gradient) / radius + safe_shift + least_shift);
    let mut shift = least_shift;
    let mut inside = vec![0.0; gradient.len()];
    for _ in 0..TRIALS {
        let mut newton = f64::NAN;
        if let Some(factor) = Cholesky::new(hessian, shift) {
            let step = factor.solve(&downhill);
            let length = norm(&step);
            if (length - radius).abs() <= SLACK * radius
                || (length < radius && shift == least_shift)
            {
                return step;
            }
            // Newton's step on 1 / length, which is nearly linear in the shift.
            newton = shift
                + (length / radius - 1.0) * length * length / dot(&step, &factor.solve(&step));
            if length > radius {
                low = shift;
            } else {
                let (direction, curvature) = flattest_direction(hessian, &factor, &step);
                let stride = stride_to_boundary(&step, &direction, radius);
                // The hard case: the gradient has no part along that direction.
                if stride * stride * (curvature + shift)
                    <= SLACK * (dot(&downhill, &step) + shift * radius * radius)
                {
                    return moved(&step, stride, &direction);
                }
                (low, high, inside) = (low.max(-curvature), shift, step);
            }
        } else {
            low = shift;
        }
        shift = if newton > low && newton < high {
            newton
        } else {
            (low * high).sqrt().max(low + SLACK * (high - low))
        };
    }
    inside
}

/// A unit vector of nearly least curvature, by inverse iteration.
fn flattest_direction(hessian: &Square, factor: &Cholesky, step: &[f64]) -> (Vec<f64>, f64) {
    // Starting from the step makes the path the same however the coordinates
    // are turned. The rest is for when the step is orthogonal to the answer.
    let mut direction: Vec<f64> =
        step.iter().zip(1..).map(|(entry, i)| entry + PERTURBATION * f64::from(i).sin()).collect();
    for _ in 0..4 {
        direction = factor.solve(&direction);
        let length = norm(&direction);
        direction.iter_mut().for_each(|entry| *entry /= length);
    }
    let curvature = hessian.quadratic(&direction);
    (direction, curvature)
}

/// The smaller multiple of unit `direction` that takes `step` to the boundary.
fn stride_to_boundary(step: &[f64], direction: &[f64], radius: f64) -> f64 {
    let along = dot(step, direction);
    let room = radius * radius - dot(step, step);
    room / (along + (along * along + room).sqrt().copysign(along))
}
