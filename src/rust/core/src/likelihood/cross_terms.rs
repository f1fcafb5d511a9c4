//! The part of a chain's Hessian that joins two different steps.
//!
//! In the notation of `sweep`, carry the C by W *tangent*
//!
//! ```text
//! T_j = M_j' T_(j-1) / c_j + (U_j / c_j - alpha_j g_j') X_j
//! ```
//!
//! where `U_j` and `V_j` are the step's forward and backward tangents, `g_j`
//! its gradient, and `X_j` the derivative of its predictors by the W stacked
//! coefficients. The cross terms are the sum of `T_(j-1)' V_j X_j`, plus its
//! transpose: a cost linear in the length of the chain.

use super::assembly::Sums;
use super::chunk::{Chunk, Workspace};
use crate::chain::Chain;
use crate::design::Layout;
use crate::lanes::vectorised;
use crate::linalg::{add_product, add_scaled};
use crate::states::StateSet;
use faer::{Mat, MatRef};

/// Steps whose `T' V` are collected for one matrix product.
const TILE: usize = 32;

/// `T' V` of some steps of one family: predictor by step by W.
struct Tile {
    values: Vec<f64>,
    slots: Vec<usize>,
}

struct Walk<'a> {
    layout: &'a Layout,
    chunk: &'a Chunk,
    workspace: &'a Workspace<'a>,
    tangent: Vec<f64>,
    next: Vec<f64>,
    /// The rows of the tangent that matter. The others hold stale numbers.
    live: StateSet,
    tiles: [Tile; 3],
    design_row: Vec<f64>,
}

pub(super) fn add(layout: &Layout, chunk: &Chunk, workspace: &Workspace, sums: &mut Sums) {
    let size = workspace.sweep.states * layout.stacked;
    let mut walk = Walk {
        layout,
        chunk,
        workspace,
        tangent: vec![0.0; size],
        next: vec![0.0; size],
        live: StateSet::default(),
        tiles: layout.sizes.map(|predictors| Tile {
            values: vec![0.0; predictors * TILE * layout.stacked],
            slots: Vec::new(),
        }),
        design_row: Vec::new(),
    };
    vectorised(
        #[inline(always)]
        || {
            for chain in &chunk.chains {
                walk.along(chain, sums);
            }
        },
    );
    (0..walk.tiles.len()).for_each(|family| walk.flush(family, sums));
}

impl Walk<'_> {
    #[inline(always)]
    fn along(&mut self, chain: &Chain, sums: &mut Sums) {
        self.live = StateSet::default();
        for step in chain.steps.clone() {
            if !self.live.is_empty() {
                self.collect(step, chain.weight, sums);
            }
            if step + 1 < chain.steps.end {
                self.advance(step);
            }
        }
    }

    #[inline(always)]
    fn collect(&mut self, step: usize, weight: f64, sums: &mut Sums) {
        let family = self.chunk.steps[step].action.family();
        let (size, predictors) = (self.layout.stacked, self.layout.sizes[family]);
        let backward = self.workspace.sweep.backward_tangents.of(step);
        let tile = &mut self.tiles[family];
        for k in 0..predictors {
            let target = &mut tile.values[(k * TILE + tile.slots.len()) * size..][..size];
            target.fill(0.0);
            for state in self.live.iter() {
                let slope = backward[state * predictors + k];
                if slope != 0.0 {
                    add_scaled(target, weight * slope, &self.tangent[state * size..][..size]);
                }
            }
        }
        tile.slots.push(self.chunk.slots[step] as usize);
        if tile.slots.len() == TILE {
            self.flush(family, sums);
        }
    }

    #[inline(always)]
    fn advance(&mut self, step: usize) {
        let (sweep, size) = (&self.workspace.sweep, self.layout.stacked);
        let possible: StateSet =
            (0..sweep.states).filter(|&state| sweep.right.of(step)[state] > 0.0).collect();
        // `T' beta = 0`, so the tangent vanishes where the state is certain.
        if possible.single().is_some() {
            self.live = StateSet::default();
            return;
        }
        for to in possible.iter() {
            let target = &mut self.next[to * size..][..size];
            target.fill(0.0);
            for from in self.live.iter() {
                let chance = sweep.matrices.of(step)[from * sweep.states + to];
                if chance != 0.0 {
                    add_scaled(
                        target,
                        chance / sweep.scales[step],
                        &self.tangent[from * size..][..size],
                    );
                }
            }
        }
        std::mem::swap(&mut self.tangent, &mut self.next);
        self.live = possible;
        self.add_own_tangent(step);
    }

    #[inline(always)]
    fn add_own_tangent(&mut self, step: usize) {
        let (sweep, size) = (&self.workspace.sweep, self.layout.stacked);
        let (family, slot) =
            (self.chunk.steps[step].action.family(), self.chunk.slots[step] as usize);
        let (forward, after) = (sweep.forward_tangents.of(step), sweep.after.of(step));
        let (predictors, unscale) = (self.layout.sizes[family], 1.0 / sweep.scales[step]);
        for group in self.layout.groups_of(family) {
            self.design_row.clear();
            self.design_row.extend(self.chunk.sheets[family].blocks[group.block].row(slot).iter());
            for &(k, start) in &group.members {
                let gradient = self.workspace.terms[family].gradient[(slot, k)];
                for state in self.live.iter() {
                    let slope = forward[state * predictors + k] * unscale - after[state] * gradient;
                    add_scaled(
                        &mut self.tangent[state * size + start..][..group.width],
                        slope,
                        &self.design_row,
                    );
                }
            }
        }
    }

    fn flush(&mut self, family: usize, sums: &mut Sums) {
        let (tile, size) = (&mut self.tiles[family], self.layout.stacked);
        let steps = tile.slots.len();
        for group in self.layout.groups_of(family).filter(|_| steps > 0) {
            let block = &self.chunk.sheets[family].blocks[group.block];
            let rows = Mat::from_fn(steps, group.width, |i, j| block[(tile.slots[i], j)]);
            for &(k, start) in &group.members {
                let collected = MatRef::from_column_major_slice(
                    &tile.values[k * TILE * size..][..steps * size],
                    size,
                    steps,
                );
                add_product(
                    sums.half_hessian().subcols_mut(start, group.width),
                    collected,
                    rows.as_ref(),
                    1.0,
                );
            }
        }
        tile.slots.clear();
    }
}
