//! The derivative of each step's predictors by their own coefficients.
//!
//! That is the step's design row, or where time runs the row `m` of
//! `quadrature`, which differs from transition to transition.

use super::chunk::{Chunk, StepDesign};
use super::quadrature::{Quadrature, LOGIT_SLOPE};
use crate::chain::MagnusFactor;
use crate::lanes::combine;
use crate::layout::{Group, Layout};
use crate::submodel::{BySubmodel, Submodel};

/// The rows of one submodel, slot by slot.
#[derive(Default)]
pub(super) struct StepRows {
    values: Vec<f64>,
    pub stride: usize,
    /// Where each predictor's row starts, among those of a slot.
    pub offsets: Vec<usize>,
    design_rows: Vec<f64>,
}

/// Some steps of one submodel, which `cross_terms` collects for one matrix product.
#[derive(Default)]
pub(super) struct Tile {
    /// `T' V`: predictor by step by W.
    pub values: Vec<f64>,
    /// `X`: step by stride.
    pub rows: Vec<f64>,
    pub steps: usize,
}

/// The tiles of steps that have no cross terms, and those of the others.
pub(super) type Tiles = [BySubmodel<Tile>; 2];

impl StepRows {
    #[inline(always)]
    pub fn of(&self, slot: usize) -> &[f64] {
        &self.values[slot * self.stride..][..self.stride]
    }

    #[inline(always)]
    pub fn fill(
        &mut self,
        layout: &Layout,
        submodel: Submodel,
        chunk: &Chunk,
        quadrature: &Quadrature,
    ) {
        let step_design = &chunk.designs[submodel];
        self.arrange(layout, submodel, step_design);
        for group in layout.groups_of(submodel) {
            let block = &step_design.blocks[group.block];
            self.design_rows.resize(block.nrows() * group.width, 0.0);
            for j in 0..group.width {
                for (row, &value) in
                    self.design_rows.chunks_exact_mut(group.width).zip(block.col_as_slice(j))
                {
                    row[j] = value;
                }
            }
            if step_design.points.is_some() {
                for &(k, _) in group.members.iter().filter(|member| step_design.uses[member.0]) {
                    self.average(k, group, chunk, quadrature);
                }
            } else {
                let offset = self.offsets[group.members[0].0];
                let rows = self.design_rows.chunks_exact(group.width);
                for (slot, row) in self.values.chunks_exact_mut(self.stride).zip(rows) {
                    slot[offset..][..group.width].copy_from_slice(row);
                }
            }
        }
    }

    /// Sets the offsets and the stride, and clears the rows.
    fn arrange(&mut self, layout: &Layout, submodel: Submodel, step_design: &StepDesign) {
        self.offsets.resize(layout.sizes[submodel], 0);
        self.stride = 0;
        for group in layout.groups_of(submodel) {
            for &(k, start) in &group.members {
                self.offsets[k] = if step_design.points.is_some() { start } else { self.stride };
            }
            self.stride +=
                group.width * if step_design.points.is_some() { group.members.len() } else { 1 };
        }
        self.values.clear();
        self.values.resize(step_design.steps.len() * self.stride, 0.0);
    }

    /// Computes the row `m` of transition `k` for every slot.
    #[inline(always)]
    fn average(&mut self, k: usize, group: &Group, chunk: &Chunk, quadrature: &Quadrature) {
        let (step_design, width) = (&chunk.designs[group.submodel], group.width);
        let (shares, early) = (quadrature.shares.column(k), quadrature.early.column(k));
        let row = |point: usize| &self.design_rows[point * width..][..width];
        for slot in 0..step_design.steps.len() {
            let target = &mut self.values[slot * self.stride + self.offsets[k]..][..width];
            let factor = chunk.step_in(slot).factor;
            let points = step_design.rows_of(slot - usize::from(factor == MagnusFactor::Late));
            let first = points.start;
            if factor == MagnusFactor::Whole && points.len() != 3 {
                for point in points {
                    combine(target, true, [(shares[point], row(point))]);
                }
                continue;
            }
            let end_weight = match factor {
                MagnusFactor::Whole => 0.0,
                MagnusFactor::Early => LOGIT_SLOPE * (1.0 - early[first]),
                MagnusFactor::Late => -LOGIT_SLOPE * early[first],
            };
            let (a, b, c) =
                (shares[first] + end_weight, shares[first + 1], shares[first + 2] - end_weight);
            combine(target, false, [(a, row(first)), (b, row(first + 1)), (c, row(first + 2))]);
        }
    }
}
