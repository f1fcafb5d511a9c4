//! Large matrices that are stored whole, and are mostly zeros.

use crate::lanes::{add_scaled, WIDTH};
use crate::linalg::{add_product, column_of, nonzero};
use faer::{Mat, MatMut, MatRef};

/// A matrix is multiplied entry by entry if at most one in this many of its entries is not zero.
const SPARSITY: usize = 12;
/// A matrix with no more entries than this is not worth searching for zeros.
const SMALL: usize = 1024;

/// A row, a column and a value.
pub(crate) type Entry = (usize, usize, f64);

/// The entries that are not zero, unless there are more than the `most`.
fn entries_up_to(matrix: MatRef<f64>, most: usize) -> Option<Vec<Entry>> {
    if matrix.row_stride() != 1 {
        let across =
            (matrix.col_stride() == 1).then(|| entries_up_to(matrix.transpose(), most))??;
        return Some(across.into_iter().map(|(j, i, value)| (i, j, value)).collect());
    }
    let mut entries = Vec::new();
    for j in 0..matrix.ncols() {
        let column = column_of(matrix, j);
        nonzero(column).for_each(|i| entries.push((i, j, column[i])));
        if entries.len() > most {
            return None;
        }
    }
    Some(entries)
}

pub(crate) fn entries(matrix: MatRef<f64>) -> Vec<Entry> {
    entries_up_to(matrix, usize::MAX).expect("a matrix that is stored by row or by column")
}

/// The entries that are not zero, if those are few.
pub(crate) fn few_entries(matrix: MatRef<f64>) -> Option<Vec<Entry>> {
    let size = matrix.nrows() * matrix.ncols();
    (size > SMALL).then(|| entries_up_to(matrix, size / SPARSITY))?
}

/// `target += factor * a b`, where either matrix may be mostly zeros.
pub(crate) fn add_sparse_product(
    mut target: MatMut<f64>,
    a: MatRef<f64>,
    b: MatRef<f64>,
    factor: f64,
) {
    if a.nrows().min(b.ncols()) < SPARSITY || target.row_stride() != 1 {
        return add_product(target, a, b, factor);
    }
    fn column<'a>(target: &'a mut MatMut<f64>, j: usize) -> &'a mut [f64] {
        target.as_mut().col_mut(j).try_as_col_major_mut().expect("by column").as_slice_mut()
    }
    if let Some(entries) = (a.row_stride() == 1).then(|| few_entries(b)).flatten() {
        for (k, j, value) in entries {
            add_scaled(column(&mut target, j), factor * value, column_of(a, k));
        }
    } else if let Some(entries) = few_entries(a) {
        for (j, weights) in b.col_iter().enumerate() {
            let sums = column(&mut target, j);
            entries.iter().for_each(|&(i, k, value)| sums[i] += factor * value * weights[k]);
        }
    } else {
        add_product(target, a, b, factor);
    }
}

/// The product `a b`, where either matrix may be mostly zeros.
pub fn multiply(a: MatRef<f64>, b: MatRef<f64>) -> Mat<f64> {
    let mut result = Mat::zeros(a.nrows(), b.ncols());
    add_sparse_product(result.as_mut(), a, b, 1.0);
    result
}

/// A run of rows or columns of a matrix `M` that is otherwise zero: its first row, its first
/// column and its entries.
pub(crate) type Patch<'a> = (usize, usize, MatRef<'a, f64>);

/// `M' matrix M`, where `M` has this number of `columns` and is the sum of the `patches`.
pub(crate) fn congruent(matrix: MatRef<f64>, patches: &[Patch], columns: usize) -> Mat<f64> {
    let (mut half, mut whole) = (Mat::zeros(matrix.nrows(), columns), Mat::zeros(columns, columns));
    for &(row, column, patch) in patches {
        let target = half.subcols_mut(column, patch.ncols());
        add_sparse_product(target, matrix.subcols(row, patch.nrows()), patch, 1.0);
    }
    for &(row, column, patch) in patches {
        let (target, left) = (whole.subrows_mut(column, patch.ncols()), patch.transpose());
        add_sparse_product(target, left, half.subrows(row, patch.nrows()), 1.0);
    }
    whole
}

/// Adds its transpose to a square matrix, in tiles that stay in the cache.
pub(crate) fn add_transpose(matrix: &mut Mat<f64>) {
    const TILE: usize = 4 * WIDTH;
    let size = matrix.nrows();
    for first in (0..size).step_by(TILE) {
        for j in first..size {
            for i in first..(first + TILE).min(j + 1) {
                let sum = matrix[(i, j)] + matrix[(j, i)];
                (matrix[(i, j)], matrix[(j, i)]) = (sum, sum);
            }
        }
    }
}
