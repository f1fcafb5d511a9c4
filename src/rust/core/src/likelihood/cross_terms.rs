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
//!
//! Where time runs, the transitions do not share a row of `X_j`, so a step's
//! own `X_j' h_j X_j` joins the same matrix products.

use super::assembly::Sums;
use super::chunk::Chunk;
use super::step_rows::Tiles;
use super::workspace::Workspace;
use crate::chain::{Chain, ChainKind};
use crate::lanes::{combine, combine_all, vectorised};
use crate::layout::Layout;
use crate::linalg::{add_product, packed};
use crate::states::StateSet;
use crate::submodel::Submodel;
use faer::MatRef;

/// The number of steps whose `T' V` are collected for one matrix product.
const TILE: usize = 32;

/// A state whose posterior chance is below this is skipped, as its paths add less than rounding
/// error.
const UNSEEN: f64 = 1e-18;

struct CrossSweep<'a> {
    layout: &'a Layout,
    chunk: &'a Chunk,
    workspace: &'a Workspace,
    tangent: Vec<f64>,
    next: Vec<f64>,
    /// The rows of the tangent that matter. The others hold stale numbers.
    live: StateSet,
    tiles: &'a mut Tiles,
}

/// Adds the cross terms of a chunk's chains to the `sums`.
pub(super) fn add(chunk: &Chunk, workspace: &mut Workspace, sums: &mut Sums) {
    let layout = &*chunk.layout;
    let runs = chunk.designs[Submodel::Intensities].points.is_some();
    if chunk.kind != ChainKind::General && !(runs && chunk.kind == ChainKind::Evolve) {
        return;
    }
    let mut tiles = std::mem::take(&mut workspace.tiles);
    vectorised(
        #[inline(always)]
        || {
            for submodel in Submodel::ALL {
                workspace.rows[submodel].fill(layout, submodel, chunk, &workspace.quadrature);
            }
            let mut walk = CrossSweep::new(layout, chunk, workspace, &mut tiles);
            for chain in &chunk.chains {
                walk.along(chain, sums);
            }
            for submodel in Submodel::ALL {
                walk.flush(false, submodel, sums);
                walk.flush(true, submodel, sums);
            }
        },
    );
    workspace.tiles = tiles;
}

impl<'a> CrossSweep<'a> {
    fn new(
        layout: &'a Layout,
        chunk: &'a Chunk,
        workspace: &'a Workspace,
        tiles: &'a mut Tiles,
    ) -> Self {
        let size = workspace.sweep.states * layout.stacked;
        let (tangent, next) = (vec![0.0; size], vec![0.0; size]);
        Self { layout, chunk, workspace, tangent, next, live: StateSet::default(), tiles }
    }

    #[inline(always)]
    fn along(&mut self, chain: &Chain, sums: &mut Sums) {
        self.live = StateSet::default();
        for step in chain.steps.clone() {
            self.collect(step, chain.weight, sums);
            if step + 1 < chain.steps.end {
                self.advance(step);
            }
        }
    }

    /// Adds a step's `T' V`, and in continuous time its own second derivatives, to a tile.
    #[inline(always)]
    fn collect(&mut self, step: usize, weight: f64, sums: &mut Sums) {
        let submodel = self.chunk.steps[step].action.submodel();
        let (crosses, has_within_step) =
            (!self.live.is_empty(), self.chunk.designs[submodel].points.is_some());
        if !crosses && !has_within_step {
            return;
        }
        let (size, predictors) = (self.layout.stacked, self.layout.sizes[submodel]);
        let slot = self.chunk.slots[step] as usize;
        let (rows, hessian) =
            (self.workspace.rows[submodel].of(slot), &self.workspace.terms[submodel].hessian);
        let tile = &mut self.tiles[usize::from(crosses)][submodel];
        tile.values.resize(predictors * TILE * size, 0.0);
        let mut terms = Vec::with_capacity(self.live.iter().count());
        for k in (0..predictors).filter(|&k| self.chunk.designs[submodel].uses[k]) {
            let target = &mut tile.values[(k * TILE + tile.steps) * size..][..size];
            if crosses {
                let slopes = self.workspace.sweep.backward_tangents.of(step);
                terms.clear();
                for state in self.live.iter().filter(|state| slopes[state * predictors + k] != 0.0)
                {
                    terms.push((
                        weight * slopes[state * predictors + k],
                        &self.tangent[state * size..],
                    ));
                }
                combine_all(target, false, &terms);
            }
            for l in (0..=k).filter(|_| has_within_step) {
                let range = self.layout.range_of_intensity(l);
                let factor =
                    weight * hessian[(slot, packed(k, l))] * if l == k { 0.5 } else { 1.0 };
                combine(&mut target[range.clone()], crosses, [(factor, &rows[range])]);
            }
        }
        tile.rows.extend_from_slice(rows);
        tile.steps += 1;
        if tile.steps == TILE {
            self.flush(crosses, submodel, sums);
        }
    }

    /// Carries the tangent `T` across a step.
    #[inline(always)]
    fn advance(&mut self, step: usize) {
        let (sweep, size) = (&self.workspace.sweep, self.layout.stacked);
        let chance =
            |s: usize| sweep.after.of(step)[s] * sweep.right.of(step)[s] * sweep.scales[step];
        let possible: StateSet =
            (0..sweep.states).filter(|&state| chance(state) > UNSEEN).collect();
        // `T' beta = 0`, so the tangent vanishes where the state is certain.
        if possible.single().is_some() {
            self.live = StateSet::default();
            return;
        }
        let (matrix, unscale) = (sweep.matrices.of(step), 1.0 / sweep.scales[step]);
        let mut terms = Vec::with_capacity(self.live.iter().count());
        for to in possible.iter() {
            terms.clear();
            for from in self.live.iter().filter(|from| matrix[from * sweep.states + to] != 0.0) {
                terms.push((
                    matrix[from * sweep.states + to] * unscale,
                    &self.tangent[from * size..],
                ));
            }
            combine_all(&mut self.next[to * size..][..size], false, &terms);
        }
        std::mem::swap(&mut self.tangent, &mut self.next);
        self.live = possible;
        self.add_step_tangent(step);
    }

    /// Adds the step's own term, `(U_j / c_j - alpha_j g_j') X_j`, to the tangent.
    #[inline(always)]
    fn add_step_tangent(&mut self, step: usize) {
        let (sweep, size) = (&self.workspace.sweep, self.layout.stacked);
        let (submodel, slot) =
            (self.chunk.steps[step].action.submodel(), self.chunk.slots[step] as usize);
        let (forward, after) = (sweep.forward_tangents.of(step), sweep.after.of(step));
        let (predictors, unscale) = (self.layout.sizes[submodel], 1.0 / sweep.scales[step]);
        let rows = &self.workspace.rows[submodel];
        for group in self.layout.groups_of(submodel) {
            for &(k, start) in &group.members {
                let row = &rows.of(slot)[rows.offsets[k]..][..group.width];
                let gradient = self.workspace.terms[submodel].gradient[(slot, k)];
                for state in self.live.iter() {
                    let slope = forward[state * predictors + k] * unscale - after[state] * gradient;
                    combine(
                        &mut self.tangent[state * size + start..][..group.width],
                        true,
                        [(slope, row)],
                    );
                }
            }
        }
    }

    /// Multiplies a tile by its design rows, adds that to the `sums`, and empties it.
    fn flush(&mut self, crosses: bool, submodel: Submodel, sums: &mut Sums) {
        let (tile, size) = (&mut self.tiles[usize::from(crosses)][submodel], self.layout.stacked);
        let (steps, rows) = (tile.steps, &self.workspace.rows[submodel]);
        for group in self.layout.groups_of(submodel).filter(|_| steps > 0) {
            for &(k, start) in
                group.members.iter().filter(|m| self.chunk.designs[submodel].uses[m.0])
            {
                // Without cross terms, only the lower triangle is filled.
                let height = if crosses { size } else { start + group.width };
                let values = &tile.values[k * TILE * size..][..steps * size];
                let design = MatRef::from_row_major_slice(&tile.rows, steps, rows.stride);
                add_product(
                    sums.half_hessian().submatrix_mut(0, start, height, group.width),
                    MatRef::from_column_major_slice(values, size, steps).subrows(0, height),
                    design.subcols(rows.offsets[k], group.width),
                    1.0,
                );
            }
        }
        tile.rows.clear();
        tile.steps = 0;
    }
}
