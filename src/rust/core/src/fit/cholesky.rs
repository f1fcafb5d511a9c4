//! The Cholesky factor of a positive definite matrix, which is cheap for a block *arrowhead* matrix
//! (an *arrow*, for short).
//!
//! With a random effect of many levels, a Hessian is
//!
//! ```text
//! A  B'
//! B  D
//! ```
//!
//! where `D` is block diagonal, with a small block for each level, and the *border* `A` has all
//! other coordinates. The blocks are eliminated one by one, which leaves the Schur complement
//! `A - B' D^-1 B`. Any other matrix is all border.

use super::low_rank::PlusLowRank;
use crate::linalg::{add_product, apply, column_mut, moved, product};
use crate::sparse::Entry;
use crate::Square;
use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};
use faer::{Mat, Side};

/// The fewest diagonal blocks for which a matrix is treated as an arrow.
const MANY_LEVELS: usize = 32;
/// A block with more coordinates than this joins the border.
const LARGEST_BLOCK: usize = 64;

/// The coordinates of an arrow's border, and of each of its diagonal blocks.
pub(super) struct Arrow {
    pub border: Vec<usize>,
    pub blocks: Vec<Vec<usize>>,
}

impl Arrow {
    /// Finds the arrow from the zeros of a symmetric matrix. The border's columns are those with
    /// many more entries than most.
    pub fn of(matrix: &Square) -> Self {
        let size = matrix.size();
        let whole = || Self { border: (0..size).collect(), blocks: Vec::new() };
        // One diagonal without a zero all but rules out an arrow, and saves a look at the rest.
        if size < MANY_LEVELS
            || (MANY_LEVELS - 1..size).all(|j| matrix[(j + 1 - MANY_LEVELS, j)] != 0.0)
        {
            return whole();
        }
        let links: Vec<Vec<usize>> = (0..size).map(|j| matrix.rows_in(j)).collect();
        let counts: Vec<usize> = links.iter().map(Vec::len).collect();
        let usual = *counts.clone().select_nth_unstable(size / 2).1;
        let mut is_placed: Vec<bool> = counts.iter().map(|&count| 2 * count > 3 * usual).collect();
        let mut border: Vec<usize> = (0..size).filter(|&j| is_placed[j]).collect();
        let mut blocks = Vec::new();
        for first in 0..size {
            if is_placed[first] {
                continue;
            }
            let block = linked_to(first, &links, &mut is_placed);
            if block.len() > LARGEST_BLOCK {
                border.extend(block);
            } else {
                blocks.push(block);
            }
        }
        if blocks.len() < MANY_LEVELS {
            whole()
        } else {
            Self { border, blocks }
        }
    }
}

/// The connected component of `first`, among the coordinates not yet placed, by breadth-first
/// search.
fn linked_to(first: usize, links: &[Vec<usize>], is_placed: &mut [bool]) -> Vec<usize> {
    let (mut linked, mut visited) = (vec![first], 0);
    is_placed[first] = true;
    while let Some(&j) = linked.get(visited) {
        linked.extend(links[j].iter().filter(|&&i| !std::mem::replace(&mut is_placed[i], true)));
        visited += 1;
    }
    linked
}

/// An arrow with its blocks eliminated.
pub(super) struct Reduced {
    arrow: Arrow,
    factors: Vec<Llt<f64>>,
    /// `D^-1 B` in the rows of the blocks, and minus the identity in those of the border. It has
    /// no rows if there are no blocks.
    links: Mat<f64>,
    /// The Schur complement, `A - B' D^-1 B`.
    pub complement: Mat<f64>,
}

impl Reduced {
    /// Eliminates the blocks of `matrix`, with `shift(i)` added to its diagonal. `None` unless they
    /// are positive definite.
    pub fn new(matrix: &Square, arrow: Arrow, shift: impl Fn(usize) -> f64) -> Option<Self> {
        let shifted = |indices: &[usize]| {
            let mut piece = matrix.submatrix(indices, indices);
            indices.iter().enumerate().for_each(|(a, &i)| piece[(a, a)] += shift(i));
            piece
        };
        let (border, mut complement) = (&arrow.border, shifted(&arrow.border));
        let height = if arrow.blocks.is_empty() { 0 } else { matrix.size() };
        let (mut links, mut factors) = (Mat::zeros(height, border.len()), Vec::new());
        for block in &arrow.blocks {
            let (factor, across) =
                (shifted(block).llt(Side::Lower).ok()?, matrix.submatrix(border, block));
            let link = factor.solve(across.transpose());
            add_product(complement.as_mut(), across.as_ref(), link.as_ref(), -1.0);
            block.iter().zip(link.row_iter()).for_each(|(&i, row)| links.row_mut(i).copy_from(row));
            factors.push(factor);
        }
        border.iter().enumerate().take(height).for_each(|(a, &i)| links[(i, a)] = -1.0);
        Some(Self { arrow, factors, links, complement })
    }

    pub fn border(&self) -> &[usize] {
        &self.arrow.border
    }

    /// A matrix that has `piece(factor)` in each block, and is otherwise zero.
    fn block_diagonal(&self, piece: impl Fn(&Llt<f64>) -> Mat<f64>) -> Square {
        Square::sum_of(self.links.nrows(), |add| {
            for (block, factor) in self.arrow.blocks.iter().zip(&self.factors) {
                add_within(add, block, &piece(factor));
            }
        })
    }
}

/// Adds a `piece` to the rows and columns at these `indices`.
pub(super) fn add_within(add: &mut dyn FnMut(Entry), indices: &[usize], piece: &Mat<f64>) {
    for (&j, column) in indices.iter().zip(piece.col_iter()) {
        indices.iter().zip(column.iter()).for_each(|(&i, &entry)| add((i, j, entry)));
    }
}

pub struct Cholesky {
    reduced: Reduced,
    of_border: Llt<f64>,
}

impl Cholesky {
    /// Factors `matrix + shift * I`, if that is positive definite.
    pub fn new(matrix: &Square, shift: f64) -> Option<Self> {
        let reduced = Reduced::new(matrix, Arrow::of(matrix), |_| shift)?;
        Some(Self { of_border: reduced.complement.llt(Side::Lower).ok()?, reduced })
    }

    pub fn has_blocks(&self) -> bool {
        !self.reduced.factors.is_empty()
    }

    pub fn solve(&self, vector: &[f64]) -> Vec<f64> {
        let solve = |factor: &Llt<f64>, mut piece: Vec<f64>| {
            factor.solve_in_place(column_mut(&mut piece));
            piece
        };
        if !self.has_blocks() {
            return solve(&self.of_border, vector.to_vec());
        }
        let Reduced { arrow, factors, links, .. } = &self.reduced;
        let mut within = vec![0.0; vector.len()];
        for (block, factor) in arrow.blocks.iter().zip(factors) {
            let piece = solve(factor, block.iter().map(|&i| vector[i]).collect());
            block.iter().zip(piece).for_each(|(&i, entry)| within[i] = entry);
        }
        let across = solve(&self.of_border, apply(links.transpose(), vector));
        moved(&within, 1.0, &apply(links.as_ref(), &across))
    }

    pub fn inverse(&self) -> Mat<f64> {
        self.factored_inverse().to_dense()
    }

    /// The inverse, as a block diagonal matrix plus one of low rank.
    pub(super) fn factored_inverse(&self) -> PlusLowRank {
        let (of_border, links) = (self.of_border.inverse(), self.reduced.links.transpose());
        if !self.has_blocks() {
            return Square::Dense(of_border).into();
        }
        let (left, right) = (product(of_border.as_ref(), links), links.to_owned());
        PlusLowRank { base: self.reduced.block_diagonal(Llt::inverse), left, right }
    }

    /// A square root of the inverse, which is as sparse as the matrix. It needs an arrow with
    /// blocks.
    pub fn inverse_root(&self) -> Mat<f64> {
        let root_of = |factor: &Llt<f64>| {
            let mut root = Mat::identity(factor.L().nrows(), factor.L().nrows());
            factor.L().transpose().solve_upper_triangular_in_place(&mut root);
            root
        };
        let links = self.reduced.links.as_ref();
        let across = product(links, root_of(&self.of_border).as_ref());
        let mut root = Mat::zeros(links.nrows(), links.nrows());
        for (&j, column) in self.reduced.border().iter().zip(across.col_iter()) {
            root.col_mut(j).copy_from(column);
        }
        self.reduced.block_diagonal(root_of).add_to(root.as_mut(), 1.0);
        root
    }

    pub fn log_determinant(&self) -> f64 {
        let factors = self.reduced.factors.iter().chain([&self.of_border]);
        let diagonals = factors.flat_map(|factor| factor.L().diagonal().column_vector().iter());
        2.0 * diagonals.map(|entry| entry.ln()).sum::<f64>()
    }
}
