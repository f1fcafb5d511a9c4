//! The information: a Hessian made positive definite.
//!
//! Even at the optimum a Hessian can be indefinite, in directions that only the penalty holds. Its
//! eigenvalues are replaced by their absolute values. Clipping them at zero instead would make
//! those directions free of cost.
//!
//! That would fill in an arrow. So its parts are repaired one by one, and then what the border has
//! left once the random effects are integrated out. Such information is positive definite only
//! with their penalty added, for as long as that keeps `LEAST_SHARE` of its strength.

use super::cholesky::{add_within, Arrow, Cholesky, Reduced};
use crate::linalg::{submatrix, Spectrum};
use crate::{Error, Result};
use faer::Mat;

/// The least information in any direction, in rows, which keeps it invertible.
const LEAST_INFORMATION: f64 = 1e-7;
pub(super) const LEAST_SHARE: f64 = 0.1;

/// `ridge` is the share of the penalty that is diagonal.
pub(super) fn information(hessian: &Mat<f64>, ridge: &[f64], unit: f64) -> Result<Mat<f64>> {
    let least = LEAST_INFORMATION * unit;
    if Cholesky::new(hessian.as_ref(), -least).is_some() {
        return Ok(hessian.clone());
    }
    let absolute = |piece: &Mat<f64>| -> Result<Mat<f64>> {
        Ok(Spectrum::new(piece.as_ref())?.rebuild(|value| value.abs().max(least)))
    };
    let arrow = Arrow::of(hessian.as_ref());
    if arrow.parts.is_empty() {
        return absolute(hessian);
    }
    let mut repaired = hessian.clone();
    for part in &arrow.parts {
        let piece = submatrix(hessian.as_ref(), part, part);
        add_within(&mut repaired, part, &(absolute(&piece)? - piece));
    }
    let mut held = vec![0.0; ridge.len()];
    arrow.parts.iter().flatten().for_each(|&i| held[i] = LEAST_SHARE * ridge[i]);
    let reduced = Reduced::new(repaired.as_ref(), arrow, |i| held[i])
        .ok_or(Error::Decomposition("the information of random effects"))?;
    add_within(
        &mut repaired,
        reduced.border(),
        &(absolute(&reduced.complement)? - &reduced.complement),
    );
    Ok(repaired)
}
