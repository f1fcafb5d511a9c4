//! Design matrices, at the rows of the data and at the nodes between them.

use crate::grid::Node;
use crate::interpolation::TableTimes;
use crate::lanes::{combine, vectorised};
use crate::linalg::{column_of, product, submatrix};
use faer::{Mat, MatRef};

/// A design matrix that one or more predictors use.
///
/// Its *sparse* columns, such as the levels of a random effect, are zero on most rows. They are
/// not whitened, and a chunk of chains takes only those that it needs, after the `dense` ones.
#[derive(Debug, Clone)]
pub struct Block<'a> {
    pub(crate) matrix: MatRef<'a, f64>,
    pub(crate) dense: Vec<usize>,
    /// For the dense columns, whose product with it is well conditioned. Sums are formed with
    /// it, so that covariates far from zero lose no accuracy.
    whitener: Mat<f64>,
    pub(crate) moving: Option<Moving<'a>>,
    /// The row and column of each entry of the sparse columns that is not zero, in order.
    entries: Vec<(u32, u32)>,
}

/// Some of a block's columns, evaluated elsewhere than at its rows.
#[derive(Debug, Clone)]
pub struct Columns<'a> {
    pub positions: Vec<usize>,
    pub values: MatRef<'a, f64>,
}

/// Columns that are smooth functions of one clock, at the `times` of a table.
#[derive(Debug, Clone)]
pub struct Tabled<'a> {
    pub times: TableTimes<'a>,
    pub columns: Columns<'a>,
}

/// The functions of time alone and of the logarithm of the duration alone, and any other columns
/// that move, at every node.
pub type MovingColumns<'a> = ([Tabled<'a>; 2], Columns<'a>);

/// How a block's whitened rows change within an interval. Each matrix has a
/// column for each such row, or part of one.
#[derive(Debug, Clone)]
pub(crate) struct Moving<'a> {
    /// The columns that do not move, and what a unit of each adds.
    fixed: Vec<usize>,
    of_fixed: Mat<f64>,
    /// What the tabled columns add, if there are any: by time, and by log duration.
    tables: [Option<(TableTimes<'a>, Mat<f64>)>; 2],
    pub(crate) by_node: MatRef<'a, f64>,
    of_by_node: Mat<f64>,
}

impl<'a> Moving<'a> {
    fn new(dense: &[usize], whitener: MatRef<f64>, (tabled, by_node): MovingColumns<'a>) -> Self {
        let rows_of = |positions: &[usize]| {
            Mat::from_fn(dense.len(), positions.len(), |i, j| whitener[(positions[j], dense[i])])
        };
        let moving = [&tabled[0].columns, &tabled[1].columns, &by_node];
        let moves = |j: &usize| moving.iter().any(|columns| columns.positions.contains(j));
        let fixed: Vec<usize> = dense.iter().copied().filter(|j| !moves(j)).collect();
        let tables = tabled.map(|Tabled { times, columns: Columns { positions, values } }| {
            (!positions.is_empty())
                .then(|| (times, product(rows_of(&positions).as_ref(), values.transpose())))
        });
        let (of_fixed, of_by_node) = (rows_of(&fixed), rows_of(&by_node.positions));
        Self { fixed, of_fixed, tables, by_node: by_node.values, of_by_node }
    }

    #[inline(always)]
    fn gather(&self, matrix: MatRef<f64>, numbers: &[u32], nodes: &[Node]) -> Mat<f64> {
        let width = self.of_fixed.nrows();
        let mut rows = vec![0.0; nodes.len() * width];
        let (mut constant, mut row_of_constant, mut cells) = (vec![0.0; width], None, [0; 2]);
        for ((node, &number), row) in
            nodes.iter().zip(numbers).zip(rows.chunks_exact_mut(width.max(1)))
        {
            if row_of_constant.replace(node.row) != Some(node.row) {
                constant.fill(0.0);
                for (j, &column) in self.fixed.iter().enumerate() {
                    combine(
                        &mut constant,
                        true,
                        [(matrix[(node.row as usize, column)], self.of_fixed.col_as_slice(j))],
                    );
                }
            }
            if let Some((times, table)) = &self.tables[0] {
                let stencil = times.stencil(node.time, &mut cells[0]);
                let term = |i: usize| (stencil.weights[i], table.col_as_slice(stencil.first + i));
                combine(row, false, [(1.0, &constant), term(0), term(1), term(2), term(3)]);
            } else {
                row.copy_from_slice(&constant);
            }
            if let Some((times, table)) = &self.tables[1] {
                let stencil = times.stencil(node.duration.ln(), &mut cells[1]);
                let term = |i: usize| (stencil.weights[i], table.col_as_slice(stencil.first + i));
                combine(row, true, [term(0), term(1), term(2), term(3)]);
            }
            for j in 0..self.of_by_node.ncols() {
                combine(
                    row,
                    true,
                    [(
                        column_of(self.by_node, j)[number as usize],
                        self.of_by_node.col_as_slice(j),
                    )],
                );
            }
        }
        let mut result = Mat::zeros(nodes.len(), width);
        for j in 0..width {
            for (entry, row) in result.col_as_slice_mut(j).iter_mut().zip(rows.chunks_exact(width))
            {
                *entry = row[j];
            }
        }
        result
    }
}

impl<'a> Block<'a> {
    /// The `whitener` leaves the `sparse` columns as they are, and none of them is `moving`.
    pub fn new(
        matrix: MatRef<'a, f64>,
        whitener: MatRef<f64>,
        sparse: &[usize],
        moving: Option<MovingColumns<'a>>,
    ) -> Self {
        let dense: Vec<usize> = (0..matrix.ncols()).filter(|j| !sparse.contains(j)).collect();
        let mut entries = Vec::new();
        for &j in sparse {
            let values = (0..).zip(column_of(matrix, j));
            entries.extend(values.filter(|entry| *entry.1 != 0.0).map(|(i, _)| (i, j as u32)));
        }
        entries.sort_unstable();
        Self {
            matrix,
            whitener: submatrix(whitener, &dense, &dense),
            moving: moving.map(|columns| Moving::new(&dense, whitener, columns)),
            dense,
            entries,
        }
    }

    /// The sparse columns that are not zero on a row.
    pub(crate) fn sparse_on(&self, row: u32) -> impl Iterator<Item = usize> + '_ {
        let later = &self.entries[self.entries.partition_point(|entry| entry.0 < row)..];
        later.iter().take_while(move |entry| entry.0 == row).map(|entry| entry.1 as usize)
    }

    /// The given rows, whitened, with these `sparse` columns.
    pub(crate) fn gather(&self, rows: &[u32], sparse: &[usize]) -> Mat<f64> {
        let raw = Mat::from_fn(rows.len(), self.dense.len(), |i, j| {
            self.matrix[(rows[i] as usize, self.dense[j])]
        });
        self.with_sparse(product(raw.as_ref(), self.whitener.as_ref()), sparse, |i| rows[i])
    }

    /// As [`Block::gather`], at the given nodes, which have the given `numbers`.
    pub(crate) fn gather_nodes(
        &self,
        numbers: &[u32],
        nodes: &[Node],
        sparse: &[usize],
    ) -> Mat<f64> {
        let moving = self.moving.as_ref().expect("a block whose time runs");
        let dense = vectorised(
            #[inline(always)]
            || moving.gather(self.matrix, numbers, nodes),
        );
        self.with_sparse(dense, sparse, |i| nodes[i].row)
    }

    fn with_sparse(
        &self,
        mut rows: Mat<f64>,
        sparse: &[usize],
        row: impl Fn(usize) -> u32,
    ) -> Mat<f64> {
        let (height, dense) = rows.shape();
        rows.resize_with(height, dense + sparse.len(), |i, j| {
            self.matrix[(row(i) as usize, sparse[j - dense])]
        });
        rows
    }
}
