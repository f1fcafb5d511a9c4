//! From derivatives by predictor to derivatives by stacked coefficient:
//! `X_k' g_k` and `X_k' diag(h_kl) X_l`, summed over the slots of a chunk.

use super::chunk::{Chunk, Sheet, Workspace};
use super::table::Table;
use crate::chain::Shape;
use crate::design::{Group, Layout};
use crate::lanes::vectorised;
use crate::linalg::{add_product, column, column_mut, packed, packed_pairs, set_product};
use faer::Mat;

/// Beyond this width, the products of a block's columns outgrow the cache.
const WIDEST_PAIRED: usize = 48;

/// A log-likelihood and its derivatives by stacked coefficient.
pub(super) struct Sums {
    pub value: f64,
    pub gradient: Vec<f64>,
    /// The Hessian is this plus its transpose.
    pub half_hessian: Mat<f64>,
}

impl Sums {
    pub fn new(size: usize) -> Self {
        Self { value: 0.0, gradient: vec![0.0; size], half_hessian: Mat::zeros(size, size) }
    }
}

/// Weights the gradients in place, so it must be their last use.
pub(super) fn add_gradient(layout: &Layout, chunk: &Chunk, workspace: &mut Workspace, sums: &mut Sums) {
    for (terms, sheet) in workspace.terms.iter_mut().zip(&chunk.sheets) {
        apply_weights(&mut terms.gradient, sheet);
    }
    for group in &layout.groups {
        let block = &chunk.sheets[group.family].blocks[group.block];
        for &(k, start) in &group.members {
            let slopes = column(workspace.terms[group.family].gradient.column(k));
            add_product(column_mut(&mut sums.gradient[start..][..group.width]), block.transpose(), slopes, 1.0);
        }
    }
}

pub(super) fn add_hessian(layout: &Layout, chunk: &Chunk, workspace: &mut Workspace, sums: &mut Sums) {
    for (family, sheet) in chunk.sheets.iter().enumerate().filter(|(_, sheet)| !sheet.steps.is_empty()) {
        let curvatures = &mut workspace.terms[family].hessian;
        apply_weights(curvatures, sheet);
        let mut assembler = Assembler {
            sheet,
            curvatures,
            is_diagonal: chunk.shape == Shape::Known,
            scratch: &mut workspace.scratch,
            half: &mut sums.half_hessian,
        };
        for (position, group) in layout.groups_of(family).enumerate() {
            let is_whole_family = group.members.len() == layout.sizes[family];
            if is_whole_family && group.members.len() > 2 && group.width <= WIDEST_PAIRED && !assembler.is_diagonal {
                assembler.add_by_column_pairs(group);
            } else {
                for other in layout.groups_of(family).take(position + 1) {
                    assembler.add_by_predictor_pairs(group, other);
                }
            }
        }
    }
}

/// The gradient of each chain's unweighted log-likelihood, one per row.
pub(super) fn chain_scores(layout: &Layout, chunk: &Chunk, workspace: &Workspace) -> Mat<f64> {
    let mut scores = Mat::zeros(chunk.chains.len(), layout.stacked);
    for (row, chain) in chunk.chains.iter().enumerate() {
        for step in chain.steps.clone() {
            let (family, slot) = (chunk.steps[step].action.family(), chunk.slots[step] as usize);
            for group in layout.groups_of(family) {
                let block = &chunk.sheets[family].blocks[group.block];
                for &(k, start) in &group.members {
                    let slope = workspace.terms[family].gradient[(slot, k)];
                    (0..group.width).for_each(|j| scores[(row, start + j)] += slope * block[(slot, j)]);
                }
            }
        }
    }
    scores
}

fn apply_weights(table: &mut Table, sheet: &Sheet) {
    let Some(weights) = &sheet.weights else { return };
    vectorised(
        #[inline(always)]
        || {
            for j in 0..table.view().ncols() {
                table.column_mut(j).iter_mut().zip(weights).for_each(|(entry, weight)| *entry *= weight);
            }
        },
    );
}

fn multiply(target: &mut [f64], a: &[f64], b: &[f64]) {
    vectorised(
        #[inline(always)]
        || {
            for ((target, a), b) in target.iter_mut().zip(a).zip(b) {
                *target = a * b;
            }
        },
    );
}

struct Assembler<'a> {
    sheet: &'a Sheet,
    curvatures: &'a Table,
    /// Whether `h_kl` is zero unless `k = l`.
    is_diagonal: bool,
    scratch: &'a mut [Table; 2],
    half: &'a mut Mat<f64>,
}

impl Assembler<'_> {
    /// When all predictors share a block, every `X' diag(h_kl) X` is symmetric,
    /// and one product of its column pairs with `h` gives them all.
    fn add_by_column_pairs(&mut self, group: &Group) {
        let block = &self.sheet.blocks[group.block];
        let [pairs, sums] = &mut *self.scratch;
        pairs.reshape(block.nrows(), packed(group.width, 0));
        for (pair, (i, j)) in packed_pairs(group.width).enumerate() {
            multiply(pairs.column_mut(pair), block.col_as_slice(i), block.col_as_slice(j));
        }
        sums.reshape(packed(group.width, 0), packed(group.members.len(), 0));
        set_product(sums.view_mut(), pairs.view().transpose(), self.curvatures.view());
        for (pair, (k, l)) in packed_pairs(group.members.len()).enumerate() {
            let (first_row, first_column) = (group.members[k].1, group.members[l].1);
            let (sums, share) = (sums.column(pair), if k == l { 0.5 } else { 1.0 });
            for j in 0..group.width {
                let target = &mut self.half.col_as_slice_mut(first_column + j)[first_row..][..group.width];
                for (i, target) in target.iter_mut().enumerate() {
                    *target += share * sums[packed(i.max(j), i.min(j))];
                }
            }
        }
    }

    fn add_by_predictor_pairs(&mut self, group: &Group, other: &Group) {
        let (left, right) = (&self.sheet.blocks[group.block], &self.sheet.blocks[other.block]);
        let scaled = &mut self.scratch[0];
        scaled.reshape(right.nrows(), other.width);
        for &(k, first_row) in &group.members {
            for &(l, first_column) in &other.members {
                if (group.block == other.block && l > k) || (self.is_diagonal && k != l) {
                    continue;
                }
                let curvature = self.curvatures.column(packed(k.max(l), k.min(l)));
                for j in 0..other.width {
                    multiply(scaled.column_mut(j), right.col_as_slice(j), curvature);
                }
                let target = self.half.submatrix_mut(first_row, first_column, group.width, other.width);
                add_product(target, left.transpose(), scaled.view(), if k == l { 0.5 } else { 1.0 });
            }
        }
    }
}
