//! A symmetric matrix `D + L'R`, where `L` and `R` have few rows.
//!
//! The inverse of an arrow has that form, with a sparse `D`. The smoothing criteria need only sums
//! of its entries, so it is never multiplied out. Any other matrix is its own `D`.

use crate::linalg::{add_product, apply, column, dot, moved, product};
use crate::sparse::{add_sparse_product, Patch};
use crate::Square;
use faer::{concat, Mat};

pub(super) struct PlusLowRank {
    pub base: Square,
    pub left: Mat<f64>,
    pub right: Mat<f64>,
}

impl From<Square> for PlusLowRank {
    fn from(base: Square) -> Self {
        Self { left: Mat::zeros(0, base.size()), right: Mat::zeros(0, base.size()), base }
    }
}

impl PlusLowRank {
    /// The outer product `a b'`, which need not be symmetric.
    pub fn outer(a: &[f64], b: &[f64]) -> Self {
        let [left, right] = [a, b].map(|vector| column(vector).transpose().to_owned());
        Self { base: Square::zeros(a.len()), left, right }
    }

    #[inline]
    fn low_rank_entry(&self, i: usize, j: usize) -> f64 {
        dot(self.left.col_as_slice(i), self.right.col_as_slice(j))
    }

    #[inline]
    pub fn entry(&self, i: usize, j: usize) -> f64 {
        self.base[(i, j)] + self.low_rank_entry(i, j)
    }

    /// The submatrix with the rows and columns at some `places`.
    pub fn block(&self, places: &[usize]) -> Mat<f64> {
        Mat::from_fn(places.len(), places.len(), |a, b| self.entry(places[a], places[b]))
    }

    pub fn to_dense(&self) -> Mat<f64> {
        let mut whole = product(self.left.transpose(), self.right.as_ref());
        self.base.add_to(whole.as_mut(), 1.0);
        whole
    }

    pub fn apply(&self, vector: &[f64]) -> Vec<f64> {
        let rest = apply(self.left.transpose(), &apply(self.right.as_ref(), vector));
        moved(&self.base.apply(vector), 1.0, &rest)
    }

    /// `M' self M`, where `M` is the sum of the `patches` with each column multiplied by a factor.
    pub fn congruent(&self, patches: &[Patch], factors: &[f64]) -> Self {
        let [left, right] = [&self.left, &self.right].map(|side| {
            let mut mapped = Mat::zeros(side.nrows(), factors.len());
            for &(row, column, patch) in patches.iter().filter(|_| side.nrows() > 0) {
                let target = mapped.subcols_mut(column, patch.ncols());
                add_sparse_product(target, side.subcols(row, patch.nrows()), patch, 1.0);
            }
            Mat::from_fn(side.nrows(), factors.len(), |i, j| mapped[(i, j)] * factors[j])
        });
        let mut base = self.base.congruent(patches, factors.len());
        base.scale(factors);
        Self { base, left, right }
    }

    /// `C - C C`, where this is `C`. That is `D - D D + (L - L D - L R' L)' R - L' (R D)`.
    pub fn less_square(&self) -> Self {
        let (base, left, right) = (&self.base, self.left.as_ref(), self.right.as_ref());
        let mut first = left - base.after(left);
        add_product(first.as_mut(), product(left, right.transpose()).as_ref(), left, -1.0);
        Self {
            base: base.plus(-1.0, &base.squared()),
            left: concat![[first], [left]],
            right: concat![[right], [-base.after(right)]],
        }
    }

    /// The products of its entries with those of the `other`, summed by the group of their row and
    /// the group of their column. `groups` has one of `count` for each row.
    pub fn summed_products(&self, other: &Self, groups: &[usize], count: usize) -> Mat<f64> {
        let mut sums = Mat::zeros(count, count);
        let mut add = |i: usize, j: usize, value: f64| sums[(groups[i], groups[j])] += value;
        self.base.for_each(|(i, j, value)| add(i, j, value * other.entry(i, j)));
        if self.left.nrows() == 0 {
            return sums;
        }
        other.base.for_each(|(i, j, value)| add(i, j, value * self.low_rank_entry(i, j)));
        // The two parts of low rank meet through one small matrix for each group and side.
        let by_group = |ours: &Mat<f64>, others: &Mat<f64>| {
            let (mut products, mut first) =
                (vec![Mat::zeros(ours.nrows(), others.nrows()); count], 0);
            for run in groups.chunk_by(|a, b| a == b) {
                let (a, b) = (ours.subcols(first, run.len()), others.subcols(first, run.len()));
                add_product(products[run[0]].as_mut(), a, b.transpose(), 1.0);
                first += run.len();
            }
            products
        };
        let (rows, columns) =
            (by_group(&self.left, &other.left), by_group(&self.right, &other.right));
        let inner = |a: &Mat<f64>, b: &Mat<f64>| -> f64 {
            (0..a.ncols()).map(|j| dot(a.col_as_slice(j), b.col_as_slice(j))).sum()
        };
        sums + Mat::from_fn(count, count, |j, k| inner(&rows[j], &columns[k]))
    }
}
