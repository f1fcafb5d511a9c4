//! Products, eigenvalues and inverses of large matrices, for which R's own BLAS is often slow.

use crate::fields;
use crate::output::matrix;
use crate::session::guarded;
use extendr_api::prelude::*;
use splinemsm_core::{multiply, Cholesky, Error, MatRef, Spectrum, Square};

/// The product of two matrices, either of which may be `transposed` first.
/// @noRd
#[extendr]
fn rust_product(a: Robj, b: Robj, transposed: &[i32]) -> List {
    fn side(values: &Robj, is_transposed: i32) -> MatRef<'_, f64> {
        let stored = fields::matrix(values);
        if is_transposed == 1 {
            stored.transpose()
        } else {
            stored
        }
    }
    guarded(|| {
        let product = multiply(side(&a, transposed[0]), side(&b, transposed[1]));
        Ok(list!(values = matrix(product.as_ref())))
    })
}

/// The eigenvalues of a symmetric matrix, ascending, and their vectors.
/// @noRd
#[extendr]
fn rust_spectrum(values: Robj) -> List {
    guarded(|| {
        let spectrum = Spectrum::new(fields::matrix(&values))?;
        Ok(list!(vectors = matrix(spectrum.vectors.as_ref()), values = spectrum.values))
    })
}

/// The inverse of a positive definite matrix.
/// @noRd
#[extendr]
fn rust_inverse(values: Robj) -> List {
    guarded(|| {
        let factor = Cholesky::new(&Square::Dense(fields::matrix(&values).to_owned()), 0.0);
        let factor = factor.ok_or(Error::Decomposition("a matrix is not positive definite"))?;
        Ok(list!(values = matrix(factor.inverse().as_ref())))
    })
}

extendr_module! {
    mod matrices;
    fn rust_product;
    fn rust_spectrum;
    fn rust_inverse;
}
