//! The information: a Hessian made positive definite.
//!
//! Even at the optimum a Hessian can be indefinite, in directions that only the penalty holds. Its
//! eigenvalues are replaced by their absolute values. Clipping them at zero instead would make
//! those directions free of cost.
//!
//! That would fill in an arrow. So its blocks are repaired one by one, and then what the border has
//! left once the random effects are integrated out. Such information is positive definite only
//! with their penalty added, for as long as that keeps `LEAST_SHARE` of its strength.

use super::cholesky::{add_within, Arrow, Cholesky, Reduced};
use crate::linalg::Spectrum;
use crate::{Error, Result, Square};
use faer::Mat;

/// The least information in any direction, which keeps the matrix invertible. It is in units of a
/// typical subject's weight.
const LEAST_INFORMATION: f64 = 1e-7;
/// The share of a random effect's penalty that is counted on to make the information definite.
pub(super) const LEAST_SHARE: f64 = 0.1;

/// The `hessian`, made positive definite. `ridge` is the part of the penalty that is diagonal.
pub(super) fn information(hessian: &Square, ridge: &[f64], unit: f64) -> Result<Square> {
    let least = LEAST_INFORMATION * unit;
    if Cholesky::new(hessian, -least).is_some() {
        return Ok(hessian.clone());
    }
    let absolute = |piece: &Mat<f64>| -> Result<Mat<f64>> {
        Ok(Spectrum::new(piece.as_ref())?.rebuild(|value| value.abs().max(least)))
    };
    let arrow = Arrow::of(hessian);
    if arrow.blocks.is_empty() {
        return absolute(&hessian.to_dense()).map(Square::Dense);
    }
    // A matrix in which each piece, at its own coordinates, has been made absolute.
    let repaired = |matrix: &Square, pieces: Vec<(&[usize], Mat<f64>)>| -> Result<Square> {
        let changes =
            pieces.into_iter().map(|(indices, piece)| Ok((indices, absolute(&piece)? - piece)));
        let changes = changes.collect::<Result<Vec<_>>>()?;
        let change = Square::sum_of(matrix.size(), |add| {
            changes.iter().for_each(|(indices, piece)| add_within(add, indices, piece));
        });
        Ok(matrix.plus(1.0, &change))
    };
    let blocks =
        arrow.blocks.iter().map(|indices| (&indices[..], hessian.submatrix(indices, indices)));
    let within = repaired(hessian, blocks.collect())?;
    let mut held = vec![0.0; ridge.len()];
    arrow.blocks.iter().flatten().for_each(|&i| held[i] = LEAST_SHARE * ridge[i]);
    let reduced = Reduced::new(&within, arrow, |i| held[i])
        .ok_or(Error::Decomposition("the information of random effects"))?;
    repaired(&within, vec![(reduced.border(), reduced.complement.clone())])
}
