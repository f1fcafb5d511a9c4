//! From derivatives by predictor to derivatives by stacked coefficient:
//! `X_k' g_k` and `X_k' diag(h_kl) X_l`, summed over the rows of a chunk.

use super::chunk::{Chunk, StepDesign};
use super::table::Table;
use super::workspace::Workspace;
use crate::chain::ChainKind;
use crate::lanes::{long_dot, vectorised};
use crate::layout::{Group, Layout};
use crate::linalg::{add_product, add_scaled, dot, packed, packed_pairs, product};
use crate::submodel::{BySubmodel, Submodel};
use crate::{Result, Square};
use faer::Mat;
use std::sync::Arc;

/// The widest block for which `add_by_column_pairs` is used. Beyond it, the products of the block's
/// columns outgrow the cache.
const WIDEST_PAIRED: usize = 48;

/// A log-likelihood and its derivatives by stacked coefficient.
pub(super) struct Sums {
    pub value: f64,
    pub gradient: Vec<f64>,
    /// The Hessian is this plus its transpose. Empty until it is first used.
    half_hessian: Mat<f64>,
    /// More of the Hessian, for each submodel whose predictors share one block:
    /// by pair of columns and pair of predictors, both packed.
    paired: BySubmodel<Mat<f64>>,
    /// More of the half Hessian, from chunks with a layout of their own.
    narrow: Vec<(Arc<Layout>, Mat<f64>)>,
}

/// `matrix`, which becomes zeros of this shape if it was empty.
fn allocated(matrix: &mut Mat<f64>, rows: usize, columns: usize) -> &mut Mat<f64> {
    if matrix.nrows() == 0 {
        *matrix = Mat::zeros(rows, columns);
    }
    matrix
}

impl Sums {
    pub fn new(size: usize) -> Self {
        Self {
            value: 0.0,
            gradient: vec![0.0; size],
            half_hessian: Mat::new(),
            paired: BySubmodel::from_fn(|_| Mat::new()),
            narrow: Vec::new(),
        }
    }

    pub fn half_hessian(&mut self) -> &mut Mat<f64> {
        allocated(&mut self.half_hessian, self.gradient.len(), self.gradient.len())
    }

    /// Calls `add` with sums in the `layout` of a chunk, and adds the result to these.
    pub fn within(
        &mut self,
        layout: &Arc<Layout>,
        add: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let Some(positions) = &layout.positions else { return add(self) };
        let mut local = Self::new(layout.stacked);
        add(&mut local)?;
        local.unpair(layout);
        self.value += local.value;
        positions.iter().zip(local.gradient).for_each(|(&j, slope)| self.gradient[j] += slope);
        if local.half_hessian.nrows() > 0 {
            self.narrow.push((layout.clone(), local.half_hessian));
        }
        Ok(())
    }

    /// The half Hessian, which is sparse if chunks have layouts of their own.
    pub fn into_half_hessian(mut self) -> Square {
        if self.narrow.is_empty() {
            return Square::Dense(std::mem::replace(self.half_hessian(), Mat::new()));
        }
        Square::sum_of(self.gradient.len(), |add| {
            for (layout, half) in &self.narrow {
                let positions = layout.positions.iter().flatten();
                for (&j, column) in positions.clone().zip(half.col_iter()) {
                    positions
                        .clone()
                        .zip(column.iter())
                        .for_each(|(&i, &entry)| add((i, j, entry)));
                }
            }
        })
    }

    pub fn subtract(&mut self, other: &Self) {
        self.narrow.extend(other.narrow.iter().map(|(layout, half)| (layout.clone(), -half)));
        self.value -= other.value;
        add_scaled(&mut self.gradient, -1.0, &other.gradient);
        let matrices = self.paired.iter_mut().chain([&mut self.half_hessian]);
        for (matrix, other) in matrices.zip(other.paired.iter().chain([&other.half_hessian])) {
            for j in 0..other.ncols() {
                add_scaled(
                    allocated(matrix, other.nrows(), other.ncols()).col_as_slice_mut(j),
                    -1.0,
                    other.col_as_slice(j),
                );
            }
        }
    }

    /// Moves the paired sums to their places in the half Hessian.
    pub fn unpair(&mut self, layout: &Layout) {
        for group in &layout.groups {
            let sums = std::mem::replace(&mut self.paired[group.submodel], Mat::new());
            for (pair, (k, l)) in packed_pairs(group.members.len()).enumerate().take(sums.ncols()) {
                let (first_row, first_column) = (group.members[k].1, group.members[l].1);
                let (sums, share) = (sums.col_as_slice(pair), if k == l { 0.5 } else { 1.0 });
                for j in 0..group.width {
                    let target = &mut self.half_hessian().col_as_slice_mut(first_column + j)
                        [first_row..][..group.width];
                    for (i, target) in target.iter_mut().enumerate() {
                        *target += share * sums[packed(i.max(j), i.min(j))];
                    }
                }
            }
        }
    }
}

/// Adds the chunk's gradient to the `sums`. It weights the workspace's gradients in place, so it
/// must be their last use.
pub(super) fn add_gradient(chunk: &Chunk, workspace: &mut Workspace, sums: &mut Sums) {
    let layout = &chunk.layout;
    for submodel in
        Submodel::ALL.into_iter().filter(|&submodel| !chunk.designs[submodel].steps.is_empty())
    {
        apply_weights(workspace.slopes(chunk, submodel), &chunk.designs[submodel]);
    }
    for group in &layout.groups {
        let step_design = &chunk.designs[group.submodel];
        let block = &step_design.blocks[group.block];
        for &(k, start) in group.members.iter().filter(|member| step_design.uses[member.0]) {
            let slopes = workspace.slopes(chunk, group.submodel).column(k);
            vectorised(
                #[inline(always)]
                || {
                    for (j, sum) in sums.gradient[start..][..group.width].iter_mut().enumerate() {
                        *sum += long_dot(block.col_as_slice(j), slopes);
                    }
                },
            );
        }
    }
}

/// Adds each step's own second derivatives to the `sums`. `cross_terms` adds those between steps.
pub(super) fn add_hessian(chunk: &Chunk, workspace: &mut Workspace, sums: &mut Sums) {
    let layout = &chunk.layout;
    for submodel in
        Submodel::ALL.into_iter().filter(|&submodel| !chunk.designs[submodel].steps.is_empty())
    {
        let step_design = &chunk.designs[submodel];
        let (curvatures, coupling) = match (&step_design.points, chunk.kind) {
            (Some(_), _) => (&mut workspace.quadrature.curvatures, Coupling::ByPoint),
            (None, ChainKind::Known) => {
                (&mut workspace.terms[submodel].hessian, Coupling::Diagonal)
            }
            (None, _) => (&mut workspace.terms[submodel].hessian, Coupling::Full),
        };
        apply_weights(curvatures, step_design);
        let scratch = &mut workspace.scratch;
        let mut assembler = Assembler { step_design, curvatures, coupling, scratch, sums };
        for (position, group) in layout.groups_of(submodel).enumerate() {
            let is_whole_submodel = group.members.len() == layout.sizes[submodel];
            if is_whole_submodel
                && group.members.len() > 2
                && group.width <= WIDEST_PAIRED
                && assembler.repays_pairing()
            {
                assembler.add_by_column_pairs(group);
            } else {
                for other in layout.groups_of(submodel).take(position + 1) {
                    assembler.add_by_predictor_pairs(group, other);
                }
            }
        }
    }
}

/// The gradient of each chain's unweighted log-likelihood, one per row.
pub(super) fn chain_scores(chunk: &Chunk, workspace: &mut Workspace) -> Mat<f64> {
    let layout = &chunk.layout;
    let mut scores = Mat::zeros(chunk.chains.len(), layout.stacked);
    for group in &layout.groups {
        let step_design = &chunk.designs[group.submodel];
        let mut runs: Vec<(usize, std::ops::Range<usize>)> = Vec::new();
        for (number, chain) in chunk.chains.iter().enumerate() {
            for step in
                chain.steps.clone().filter(|&i| chunk.steps[i].action.submodel() == group.submodel)
            {
                let rows = step_design.rows_of(chunk.slots[step] as usize);
                match runs.last_mut() {
                    Some(last) if (last.0, last.1.end) == (number, rows.start) => {
                        last.1.end = rows.end
                    }
                    _ => runs.push((number, rows)),
                }
            }
        }
        for &(k, start) in group.members.iter().filter(|member| step_design.uses[member.0]) {
            let slopes = workspace.slopes(chunk, group.submodel).column(k);
            for j in 0..group.width {
                let (sums, values) = (
                    scores.col_as_slice_mut(start + j),
                    step_design.blocks[group.block].col_as_slice(j),
                );
                for (owner, rows) in &runs {
                    sums[*owner] += dot(&slopes[rows.clone()], &values[rows.clone()]);
                }
            }
        }
    }
    scores
}

fn apply_weights(table: &mut Table, step_design: &StepDesign) {
    let Some(weights) = &step_design.weights else { return };
    vectorised(
        #[inline(always)]
        || {
            for j in 0..table.view().ncols() {
                table
                    .column_mut(j)
                    .iter_mut()
                    .zip(weights)
                    .for_each(|(entry, weight)| *entry *= weight);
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

/// Which of the `h_kl` are not zero, and where they are kept.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Coupling {
    /// All may be, and they are packed.
    Full,
    /// Only the `h_kk`, which have their places in a packed matrix.
    Diagonal,
    /// Only the `h_kk`, which are in adjacent columns.
    ByPoint,
}

struct Assembler<'a> {
    step_design: &'a StepDesign,
    curvatures: &'a Table,
    coupling: Coupling,
    scratch: &'a mut Table,
    sums: &'a mut Sums,
}

impl Assembler<'_> {
    /// Whether enough of the `h_kl` are not zero for `add_by_column_pairs` to be the cheaper.
    fn repays_pairing(&self) -> bool {
        match self.coupling {
            Coupling::Full => true,
            Coupling::Diagonal => false,
            Coupling::ByPoint => self.step_design.uses.iter().filter(|&&used| used).count() > 2,
        }
    }

    /// When all predictors share a block, every `X' diag(h_kl) X` is symmetric,
    /// and one product of its column pairs with `h` gives them all.
    fn add_by_column_pairs(&mut self, group: &Group) {
        let block = &self.step_design.blocks[group.block];
        let pairs = &mut *self.scratch;
        pairs.reshape(block.nrows(), packed(group.width, 0));
        for (pair, (i, j)) in packed_pairs(group.width).enumerate() {
            multiply(pairs.column_mut(pair), block.col_as_slice(i), block.col_as_slice(j));
        }
        let sums = allocated(
            &mut self.sums.paired[group.submodel],
            packed(group.width, 0),
            packed(group.members.len(), 0),
        );
        if self.coupling == Coupling::Full {
            return add_product(
                sums.as_mut(),
                pairs.view().transpose(),
                self.curvatures.view(),
                1.0,
            );
        }
        let diagonals = product(pairs.view().transpose(), self.curvatures.view());
        for k in 0..diagonals.ncols() {
            add_scaled(sums.col_as_slice_mut(packed(k, k)), 1.0, diagonals.col_as_slice(k));
        }
    }

    /// Adds `X_k' diag(h_kl) X_l` for each predictor `k` of one group and `l` of the `other`.
    fn add_by_predictor_pairs(&mut self, group: &Group, other: &Group) {
        let (left, right) =
            (&self.step_design.blocks[group.block], &self.step_design.blocks[other.block]);
        let scaled = &mut *self.scratch;
        scaled.reshape(right.nrows(), other.width);
        for &(k, first_row) in &group.members {
            for &(l, first_column) in &other.members {
                let is_zero =
                    self.coupling != Coupling::Full && (k != l || !self.step_design.uses[k]);
                if (group.block == other.block && l > k) || is_zero {
                    continue;
                }
                let pair =
                    if self.coupling == Coupling::ByPoint { k } else { packed(k.max(l), k.min(l)) };
                let curvature = self.curvatures.column(pair);
                for j in 0..other.width {
                    multiply(scaled.column_mut(j), right.col_as_slice(j), curvature);
                }
                let target = self.sums.half_hessian().submatrix_mut(
                    first_row,
                    first_column,
                    group.width,
                    other.width,
                );
                add_product(
                    target,
                    left.transpose(),
                    scaled.view(),
                    if k == l { 0.5 } else { 1.0 },
                );
            }
        }
    }
}
