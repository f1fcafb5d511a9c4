//! Square matrices, such as Hessians, that are stored whole or by their entries.
//!
//! With a random effect of a thousand levels, 99% of a Hessian is zeros. Merely writing those
//! would take longer than the likelihood does.

use crate::linalg::nonzero;
use crate::linalg::{add_scaled, apply, dot, product};
use crate::sparse::{self, add_transpose, few_entries, Entry, Patch};
use faer::{Mat, MatMut, MatRef};
use std::ops::Index;

#[derive(Debug, Clone, PartialEq)]
pub enum Square {
    Dense(Mat<f64>),
    /// For each column, the row and value of each entry that is not zero, in order of row.
    Sparse(Vec<Vec<(usize, f64)>>),
}

impl Default for Square {
    /// A matrix with no rows.
    fn default() -> Self {
        Self::Dense(Mat::new())
    }
}

impl Index<(usize, usize)> for Square {
    type Output = f64;

    #[inline]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        match self {
            Self::Dense(matrix) => &matrix[(i, j)],
            Self::Sparse(columns) => columns[j]
                .binary_search_by_key(&i, |entry| entry.0)
                .map_or(&0.0, |place| &columns[j][place].1),
        }
    }
}

impl Square {
    pub(crate) fn zeros(size: usize) -> Self {
        Self::Sparse(vec![Vec::new(); size])
    }

    /// Stores a matrix in whichever form suits the number of its zeros.
    pub fn compact(matrix: Mat<f64>) -> Self {
        match few_entries(matrix.as_ref()) {
            Some(entries) => Self::sum_of(matrix.ncols(), |add| entries.into_iter().for_each(add)),
            None => Self::Dense(matrix),
        }
    }

    /// The sparse sum of the entries that `list` passes to the function that it is given.
    pub(crate) fn sum_of(size: usize, list: impl FnOnce(&mut dyn FnMut(Entry))) -> Self {
        let mut columns = vec![Vec::new(); size];
        list(&mut |(i, j, value)| {
            if value != 0.0 {
                columns[j].push((i, value));
            }
        });
        // Where each row was last seen: its column, and its place among that column's sums.
        let mut places = vec![(usize::MAX, 0); size];
        for (j, column) in columns.iter_mut().enumerate() {
            let mut sums: Vec<(usize, f64)> = Vec::new();
            for &(i, value) in column.iter() {
                if places[i].0 != j {
                    places[i] = (j, sums.len());
                    sums.push((i, 0.0));
                }
                sums[places[i].1].1 += value;
            }
            sums.sort_by_key(|entry| entry.0);
            *column = sums;
        }
        Self::Sparse(columns)
    }

    pub fn size(&self) -> usize {
        match self {
            Self::Dense(matrix) => matrix.ncols(),
            Self::Sparse(columns) => columns.len(),
        }
    }

    /// Visits every entry that is stored, column by column.
    #[inline]
    pub(crate) fn for_each(&self, mut visit: impl FnMut(Entry)) {
        for j in 0..self.size() {
            match self {
                Self::Dense(matrix) => {
                    let column = matrix.col_as_slice(j).iter().enumerate();
                    column.for_each(|(i, &value)| visit((i, j, value)));
                }
                Self::Sparse(all) => all[j].iter().for_each(|&(i, value)| visit((i, j, value))),
            }
        }
    }

    /// The rows in which a column is not zero.
    pub(crate) fn rows_in(&self, column: usize) -> Vec<usize> {
        match self {
            Self::Dense(matrix) => nonzero(matrix.col_as_slice(column)).collect(),
            Self::Sparse(columns) => columns[column].iter().map(|entry| entry.0).collect(),
        }
    }

    pub fn add_to(&self, mut target: MatMut<f64>, factor: f64) {
        self.for_each(|(i, j, value)| target[(i, j)] += factor * value);
    }

    pub fn to_dense(&self) -> Mat<f64> {
        let mut matrix = Mat::zeros(self.size(), self.size());
        self.add_to(matrix.as_mut(), 1.0);
        matrix
    }

    pub(crate) fn submatrix(&self, rows: &[usize], columns: &[usize]) -> Mat<f64> {
        match self {
            Self::Dense(matrix) => crate::linalg::submatrix(matrix.as_ref(), rows, columns),
            Self::Sparse(_) => {
                Mat::from_fn(rows.len(), columns.len(), |i, j| self[(rows[i], columns[j])])
            }
        }
    }

    /// `self + factor * other`, which is sparse if both are.
    pub(crate) fn plus(&self, factor: f64, other: &Self) -> Self {
        let mut sum = match (self, other) {
            (Self::Dense(matrix), _) => matrix.clone(),
            (_, Self::Dense(_)) => self.to_dense(),
            (Self::Sparse(columns), Self::Sparse(others)) => {
                let merged = columns.iter().zip(others).map(|(a, b)| merge(a, factor, b));
                return Self::Sparse(merged.collect());
            }
        };
        match other {
            Self::Dense(matrix) => (0..matrix.ncols())
                .for_each(|j| add_scaled(sum.col_as_slice_mut(j), factor, matrix.col_as_slice(j))),
            Self::Sparse(_) => other.add_to(sum.as_mut(), factor),
        }
        Self::Dense(sum)
    }

    pub(crate) fn plus_transpose(self) -> Self {
        match self {
            Self::Dense(mut matrix) => {
                add_transpose(&mut matrix);
                Self::Dense(matrix)
            }
            Self::Sparse(_) => Self::sum_of(self.size(), |add| {
                self.for_each(|(i, j, value)| {
                    add((i, j, value));
                    add((j, i, value));
                });
            }),
        }
    }

    /// Multiplies each row, and each column, by its own factor.
    pub(crate) fn scale(&mut self, factors: &[f64]) {
        for (j, factor) in factors.iter().enumerate() {
            let scale = |(i, value): (usize, &mut f64)| *value *= factors[i] * factor;
            match self {
                Self::Dense(all) => all.col_as_slice_mut(j).iter_mut().enumerate().for_each(scale),
                Self::Sparse(all) => {
                    all[j].iter_mut().map(|(i, value)| (*i, value)).for_each(scale)
                }
            }
        }
    }

    pub(crate) fn apply(&self, vector: &[f64]) -> Vec<f64> {
        if let Self::Dense(matrix) = self {
            return apply(matrix.as_ref(), vector);
        }
        let mut result = vec![0.0; self.size()];
        self.for_each(|(i, j, value)| result[i] += value * vector[j]);
        result
    }

    /// `v' M v`.
    pub(crate) fn quadratic(&self, vector: &[f64]) -> f64 {
        dot(vector, &self.apply(vector))
    }

    /// The product `left * self`.
    pub(crate) fn after(&self, left: MatRef<f64>) -> Mat<f64> {
        if let Self::Dense(matrix) = self {
            return sparse::multiply(left, matrix.as_ref());
        }
        let mut result = Mat::zeros(left.nrows(), self.size());
        self.for_each(|(i, j, value)| {
            add_scaled(result.col_as_slice_mut(j), value, crate::linalg::column_of(left, i));
        });
        result
    }

    pub(crate) fn squared(&self) -> Self {
        match self {
            Self::Dense(matrix) => Self::Dense(product(matrix.as_ref(), matrix.as_ref())),
            Self::Sparse(columns) => Self::sum_of(self.size(), |add| {
                self.for_each(|(k, j, value)| {
                    columns[k].iter().for_each(|&(i, other)| add((i, j, other * value)));
                });
            }),
        }
    }

    /// `M' self M`, where `M` has this number of `columns` and is the sum of the `patches`.
    pub(crate) fn congruent(&self, patches: &[Patch], columns: usize) -> Self {
        if let Self::Dense(matrix) = self {
            return Self::Dense(sparse::congruent(matrix.as_ref(), patches, columns));
        }
        let mut rows_of_map = vec![Vec::new(); self.size()];
        for &(row, column, patch) in patches {
            for (i, j, value) in sparse::entries(patch) {
                rows_of_map[row + i].push((column + j, value));
            }
        }
        let half = Self::sum_of(self.size().max(columns), |add| {
            self.for_each(|(i, k, value)| {
                rows_of_map[k].iter().for_each(|&(j, factor)| add((i, j, value * factor)));
            });
        });
        Self::sum_of(columns, |add| {
            half.for_each(|(k, j, value)| {
                rows_of_map[k].iter().for_each(|&(i, factor)| add((i, j, factor * value)));
            });
        })
    }

    /// The Frobenius norm.
    pub(crate) fn norm(&self) -> f64 {
        match self {
            Self::Dense(matrix) => matrix.norm_l2(),
            Self::Sparse(columns) => {
                let values: Vec<f64> = columns.iter().flatten().map(|entry| entry.1).collect();
                crate::linalg::column(&values).norm_l2()
            }
        }
    }

    pub(crate) fn is_finite(&self) -> bool {
        match self {
            Self::Dense(matrix) => matrix.is_all_finite(),
            Self::Sparse(columns) => columns.iter().flatten().all(|entry| entry.1.is_finite()),
        }
    }
}

/// `a + factor * b`, for two sparse columns.
fn merge(a: &[(usize, f64)], factor: f64, b: &[(usize, f64)]) -> Vec<(usize, f64)> {
    let (mut sum, mut a) = (Vec::with_capacity(a.len() + b.len()), a.iter().peekable());
    for &(i, value) in b {
        sum.extend(std::iter::from_fn(|| a.next_if(|entry| entry.0 < i)));
        sum.push((
            i,
            factor * value + a.next_if(|entry| entry.0 == i).map_or(0.0, |entry| entry.1),
        ));
    }
    sum.extend(a);
    sum
}

#[cfg(test)]
mod tests {
    use super::*;
    use fastrand::Rng;

    #[test]
    fn both_forms_give_the_same_results() {
        let mut random = Rng::with_seed(1);
        let mut draw = |rows, columns| {
            Mat::from_fn(rows, columns, |_, _| if random.f64() < 0.3 { random.f64() } else { 0.0 })
        };
        let (a, b, map) = (draw(9, 9), draw(9, 9), draw(4, 6));
        let forms = |matrix: &Mat<f64>| {
            let dense = Square::Dense(matrix.clone());
            [Square::sum_of(9, |add| dense.for_each(add)), dense]
        };
        let is_near =
            |actual: Square, expected: Mat<f64>| (actual.to_dense() - expected).norm_max() < 1e-14;
        let mut whole_map = Mat::<f64>::zeros(9, 11);
        let patches = [(0, 1, map.as_ref()), (2, 5, map.as_ref()), (3, 0, map.transpose())];
        for (row, column, patch) in patches {
            let mut target = whole_map.submatrix_mut(row, column, patch.nrows(), patch.ncols());
            target += patch;
        }
        for square in forms(&a) {
            assert!(forms(&b).iter().all(|other| is_near(square.plus(-2.0, other), &a - &b * 2.0)));
            assert!(is_near(square.squared(), &a * &a));
            assert!(is_near(square.clone().plus_transpose(), &a + a.transpose()));
            assert!(is_near(
                square.congruent(&patches, 11),
                whole_map.transpose() * &a * &whole_map
            ));
            assert!(is_near(Square::Dense(square.after(b.as_ref())), &b * &a));
            assert!(
                (square.quadratic(b.col_as_slice(2)) - (b.transpose() * &a * &b)[(2, 2)]).abs()
                    < 1e-14
            );
            assert!((square.norm() - a.norm_l2()).abs() < 1e-14);
            assert_eq!(square.submatrix(&[7, 1], &[3])[(1, 0)], a[(1, 3)]);
        }
    }
}
