//! The few dense operations that the crate needs, from faer.
//!
//! All run on one thread: the likelihood is already parallel, and the order
//! of sums must not depend on the number of threads.

pub(crate) use crate::lanes::add_scaled;
use crate::lanes::{clear_wide_registers, WIDTH};
use crate::{Error, Result};
use faer::linalg::matmul::matmul;
use faer::linalg::solvers::DenseSolveCore;
use faer::{c64, Accum, Mat, MatMut, MatRef, Par, Side};

/// `target += factor * a b`.
pub(crate) fn add_product(target: MatMut<f64>, a: MatRef<f64>, b: MatRef<f64>, factor: f64) {
    matmul(target, Accum::Add, a, b, factor, Par::Seq);
    clear_wide_registers();
}

/// `target = a b`.
pub(crate) fn set_product(target: MatMut<f64>, a: MatRef<f64>, b: MatRef<f64>) {
    matmul(target, Accum::Replace, a, b, 1.0, Par::Seq);
    clear_wide_registers();
}

pub(crate) fn product(a: MatRef<f64>, b: MatRef<f64>) -> Mat<f64> {
    let mut result = Mat::zeros(a.nrows(), b.ncols());
    set_product(result.as_mut(), a, b);
    result
}

pub(crate) fn submatrix(matrix: MatRef<f64>, rows: &[usize], columns: &[usize]) -> Mat<f64> {
    Mat::from_fn(rows.len(), columns.len(), |i, j| matrix[(rows[i], columns[j])])
}

pub(crate) fn column(values: &[f64]) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}

pub(crate) fn column_mut(values: &mut [f64]) -> MatMut<'_, f64> {
    let rows = values.len();
    MatMut::from_column_major_slice_mut(values, rows, 1)
}

/// A column of a matrix that came from R, or was made here.
#[inline(always)]
pub(crate) fn column_of<'a>(matrix: MatRef<'a, f64>, column: usize) -> &'a [f64] {
    matrix.col(column).try_as_col_major().expect("a column-major matrix").as_slice()
}

/// The places of the entries of a column that are not zero. Runs of zeros are passed at once.
pub(crate) fn nonzero(column: &[f64]) -> impl Iterator<Item = usize> + '_ {
    const RUN: usize = 4 * WIDTH;
    let has_any = |run: &[f64]| run.iter().fold(0, |bits, entry| bits | entry.to_bits()) << 1 != 0;
    let runs = column.chunks(RUN).enumerate().filter(move |run| has_any(run.1));
    runs.flat_map(|(place, run)| (place * RUN..).take(run.len())).filter(|&i| column[i] != 0.0)
}

/// The diagonal of a square matrix that has nothing else.
pub(crate) fn as_diagonal(matrix: MatRef<f64>) -> Option<Vec<f64>> {
    let is_alone = |j: usize| nonzero(column_of(matrix, j)).all(|i| i == j);
    (matrix.nrows() == matrix.ncols() && (0..matrix.ncols()).all(is_alone))
        .then(|| matrix.diagonal().column_vector().iter().copied().collect())
}

/// The matrix times a vector.
pub(crate) fn apply(matrix: MatRef<f64>, vector: &[f64]) -> Vec<f64> {
    let mut result = vec![0.0; matrix.nrows()];
    set_product(column_mut(&mut result), matrix, column(vector));
    result
}

#[inline(always)]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The product of two vectors, entry by entry.
pub(crate) fn times<T: Copy + std::ops::Mul<Output = T>>(a: &[T], b: &[T]) -> Vec<T> {
    a.iter().zip(b).map(|(&a, &b)| a * b).collect()
}

/// The logarithm of the sum of the numbers that have these `logs`.
pub(crate) fn log_sum(logs: impl IntoIterator<Item = f64> + Clone) -> f64 {
    let top = logs.clone().into_iter().fold(f64::MIN, f64::max);
    top + logs.into_iter().map(|log| (log - top).exp()).sum::<f64>().ln()
}

pub(crate) fn norm(vector: &[f64]) -> f64 {
    dot(vector, vector).sqrt()
}

/// `a + factor * b`.
pub(crate) fn moved(a: &[f64], factor: f64, b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + factor * b).collect()
}

/// The eigenvalues of a symmetric matrix, ascending, and their vectors.
pub struct Spectrum {
    pub values: Vec<f64>,
    pub vectors: Mat<f64>,
}

impl Spectrum {
    pub fn new(matrix: MatRef<f64>) -> Result<Self> {
        let eigen = matrix
            .self_adjoint_eigen(Side::Lower)
            .map_err(|_| Error::Decomposition("symmetric eigenvalues"))?;
        Ok(Self {
            values: eigen.S().column_vector().iter().copied().collect(),
            vectors: eigen.U().to_owned(),
        })
    }

    /// A root `R` such that `R R'` has eigenvalues `f(value)`.
    pub fn root(&self, f: impl Fn(f64) -> f64) -> Mat<f64> {
        let scales: Vec<f64> = self.values.iter().map(|&value| f(value).sqrt()).collect();
        Mat::from_fn(scales.len(), scales.len(), |i, j| self.vectors[(i, j)] * scales[j])
    }

    /// The matrix with the same vectors and eigenvalues `f(value)`.
    pub fn rebuild(&self, f: impl Fn(f64) -> f64) -> Mat<f64> {
        let root = self.root(f);
        product(root.as_ref(), root.transpose())
    }
}

/// The eigenvalues of a symmetric matrix, ascending.
pub(crate) fn eigenvalues(matrix: MatRef<f64>) -> Result<Vec<f64>> {
    let Some(mut values) = as_diagonal(matrix) else { return Ok(Spectrum::new(matrix)?.values) };
    values.sort_by(f64::total_cmp);
    Ok(values)
}

/// For `M` of full column rank: the projector `M (M'M)^-1 M'` and `log|M'M|`.
pub(crate) fn projector(matrix: MatRef<f64>) -> (Mat<f64>, f64) {
    if let Some(diagonal) = as_diagonal(matrix) {
        let log_determinant = 2.0 * diagonal.iter().map(|d| d.abs().ln()).sum::<f64>();
        return (Mat::identity(diagonal.len(), diagonal.len()), log_determinant);
    }
    let qr = matrix.qr();
    let basis = qr.compute_thin_Q();
    let diagonal = qr.thin_R().diagonal().column_vector();
    let log_determinant = 2.0 * diagonal.iter().map(|d| d.abs().ln()).sum::<f64>();
    (product(basis.as_ref(), basis.transpose()), log_determinant)
}

/// The eigenvalues of a real matrix, its eigenvectors, and their inverse.
pub(crate) fn diagonalise(matrix: MatRef<f64>) -> Option<(Vec<c64>, Mat<c64>, Mat<c64>)> {
    let eigen = matrix.eigen().ok()?;
    let values = eigen.S().column_vector().iter().copied().collect();
    Some((values, eigen.U().to_owned(), eigen.U().partial_piv_lu().inverse()))
}

/// The place of entry `(k, l)`, `l <= k`, in a packed symmetric matrix.
#[inline(always)]
pub(crate) fn packed(k: usize, l: usize) -> usize {
    k * (k + 1) / 2 + l
}

/// The entries `(k, l)` of a packed symmetric matrix, in order.
#[inline(always)]
pub(crate) fn packed_pairs(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(|k| (0..=k).map(move |l| (k, l)))
}
