//! The derivative of each step's predictors by their own coefficients.
//!
//! That is the step's design row, or where time runs the row `m` of
//! `quadrature`, which differs from transition to transition.

use super::chunk::{Chunk, Sheet};
use super::quadrature::{Quadrature, LEAN};
use crate::chain::Part;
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

/// For steps that have only their own terms, and for the others.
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
        let sheet = &chunk.sheets[submodel];
        self.arrange(layout, submodel, sheet);
        for group in layout.groups_of(submodel) {
            let block = &sheet.blocks[group.block];
            self.design_rows.resize(block.nrows() * group.width, 0.0);
            for j in 0..group.width {
                for (row, &value) in
                    self.design_rows.chunks_exact_mut(group.width).zip(block.col_as_slice(j))
                {
                    row[j] = value;
                }
            }
            if sheet.points.is_some() {
                for &(k, _) in group.members.iter().filter(|member| sheet.uses[member.0]) {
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

    fn arrange(&mut self, layout: &Layout, submodel: Submodel, sheet: &Sheet) {
        self.offsets.resize(layout.sizes[submodel], 0);
        self.stride = 0;
        for group in layout.groups_of(submodel) {
            for &(k, start) in &group.members {
                self.offsets[k] = if sheet.points.is_some() { start } else { self.stride };
            }
            self.stride +=
                group.width * if sheet.points.is_some() { group.members.len() } else { 1 };
        }
        self.values.clear();
        self.values.resize(sheet.steps.len() * self.stride, 0.0);
    }

    #[inline(always)]
    fn average(&mut self, k: usize, group: &Group, chunk: &Chunk, quadrature: &Quadrature) {
        let (sheet, width) = (&chunk.sheets[group.submodel], group.width);
        let (shares, early) = (quadrature.shares.column(k), quadrature.early.column(k));
        let row = |point: usize| &self.design_rows[point * width..][..width];
        for slot in 0..sheet.steps.len() {
            let target = &mut self.values[slot * self.stride + self.offsets[k]..][..width];
            let part = chunk.step_in(slot).part;
            let points = sheet.rows_of(slot - usize::from(part == Part::Late));
            let first = points.start;
            if part == Part::Whole && points.len() != 3 {
                for point in points {
                    combine(target, true, [(shares[point], row(point))]);
                }
                continue;
            }
            let tilt = match part {
                Part::Whole => 0.0,
                Part::Early => LEAN * (1.0 - early[first]),
                Part::Late => -LEAN * early[first],
            };
            let (a, b, c) = (shares[first] + tilt, shares[first + 1], shares[first + 2] - tilt);
            combine(target, false, [(a, row(first)), (b, row(first + 1)), (c, row(first + 2))]);
        }
    }
}
