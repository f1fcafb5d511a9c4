//! Design matrices, at the rows of the data and at the nodes between them.

use crate::grid::Node;
use crate::interpolation::TableTimes;
use crate::lanes::{combine, vectorised};
use crate::linalg::{add_product, column_of, product, submatrix};
use crate::product::{Clock, Product};
use faer::{Mat, MatRef};

/// A design matrix that one or more predictors use.
///
/// Its *sparse* columns, such as the levels of a random effect, are zero on most rows. They are
/// not whitened, and a chunk of chains takes only those that it needs, after the `dense` ones.
///
/// The dense columns are multiplied by a whitener, which makes them well conditioned, so that
/// covariates far from zero lose no accuracy. Each `of_` matrix has a column for each raw column,
/// with what a unit of that adds to a whitened row.
#[derive(Debug, Clone)]
pub struct Block {
    pub(crate) width: usize,
    pub(crate) dense: Vec<usize>,
    /// The values, on each row of the data, of the dense columns that do not change between two
    /// rows.
    fixed: Mat<f64>,
    of_fixed: Mat<f64>,
    /// What the tabled columns add, at each time of their table: by time, and by log duration.
    tables: [Option<(TableTimes, Mat<f64>)>; 2],
    /// The terms that are products of clocks and covariates. Their maps give whitened rows.
    products: Vec<Product>,
    of_by_node: Mat<f64>,
    /// The row, column and value of each entry of the sparse columns that is not zero, in order.
    entries: Vec<(u32, u32, f64)>,
}

/// Columns that are smooth functions of one clock, with their `values` at the `times` of a table.
#[derive(Debug, Clone)]
pub struct Tabled {
    pub times: TableTimes,
    pub positions: Vec<usize>,
    pub values: Mat<f64>,
}

/// The columns of a block that change between two rows of the data. By default none does.
#[derive(Debug, Clone, Default)]
pub struct MovingColumns {
    /// Functions of time alone.
    pub by_time: Option<Tabled>,
    /// Functions of the logarithm of the duration alone.
    pub by_duration: Option<Tabled>,
    /// Products of functions of clocks and of covariates.
    pub products: Vec<Product>,
    /// The positions of any other moving columns, which [`crate::Model::node_columns`] evaluates.
    pub by_node: Vec<usize>,
}

/// Columns to append to a block. They are not whitened.
#[derive(Debug, Clone)]
pub enum AddedColumns {
    /// Columns with a value for each row of the data, which holds until the next row.
    OnRows(Mat<f64>),
    /// Columns with a value for each log duration in a table. The block must have no such table
    /// yet.
    ByDuration(TableTimes, Mat<f64>),
}

impl AddedColumns {
    pub(crate) fn count(&self) -> usize {
        let (Self::OnRows(values) | Self::ByDuration(_, values)) = self;
        values.ncols()
    }
}

impl Block {
    /// Whitens a design `matrix`. The `whitener` must leave the `sparse` columns as they are, and
    /// none of those may be `moving`. What the `matrix` has in the moving columns is not read.
    pub fn new(
        matrix: MatRef<f64>,
        whitener: MatRef<f64>,
        sparse: &[usize],
        moving: MovingColumns,
    ) -> Self {
        let dense: Vec<usize> = (0..matrix.ncols()).filter(|j| !sparse.contains(j)).collect();
        let effects = |positions: &[usize]| submatrix(whitener.transpose(), &dense, positions);
        let tabled = [moving.by_time, moving.by_duration];
        let moves = |j: &usize| {
            moving.by_node.contains(j)
                || tabled.iter().flatten().any(|table| table.positions.contains(j))
                || moving.products.iter().any(|term| term.positions.contains(j))
        };
        let fixed: Vec<usize> = dense.iter().copied().filter(|j| !moves(j)).collect();
        let whitened = |Tabled { times, positions, values }| {
            (times, product(effects(&positions).as_ref(), values.transpose()))
        };
        let whitened_product = |term: Product| Product {
            map: product(term.map.as_ref(), effects(&term.positions).transpose()),
            ..term
        };
        let mut entries = Vec::new();
        for &j in sparse {
            let values = (0..).zip(column_of(matrix, j)).filter(|entry| *entry.1 != 0.0);
            entries.extend(values.map(|(i, &value)| (i, j as u32, value)));
        }
        entries.sort_unstable_by_key(|entry| (entry.0, entry.1));
        Self {
            width: matrix.ncols(),
            fixed: Mat::from_fn(matrix.nrows(), fixed.len(), |i, j| matrix[(i, fixed[j])]),
            of_fixed: effects(&fixed),
            tables: tabled.map(|table| table.map(whitened)),
            products: moving.products.into_iter().map(whitened_product).collect(),
            of_by_node: effects(&moving.by_node),
            dense,
            entries,
        }
    }

    pub(crate) fn append(&mut self, columns: &AddedColumns) {
        let before = self.dense.len();
        self.dense.extend(self.width..self.width + columns.count());
        self.width += columns.count();
        let dense = self.dense.len();
        let tables = self.tables.iter_mut().flatten().map(|(_, effects)| effects);
        for effects in tables.chain([&mut self.of_fixed, &mut self.of_by_node]) {
            effects.resize_with(dense, effects.ncols(), |_, _| 0.0);
        }
        for Product { map, .. } in &mut self.products {
            map.resize_with(map.nrows(), dense, |_, _| 0.0);
        }
        match columns {
            AddedColumns::OnRows(values) => {
                let (rows, first) = self.fixed.shape();
                let fixed = first + values.ncols();
                self.fixed.resize_with(rows, fixed, |i, j| values[(i, j - first)]);
                self.of_fixed.resize_with(dense, fixed, |i, j| f64::from(i + first == j + before));
            }
            AddedColumns::ByDuration(times, values) => {
                let mut effects = Mat::zeros(dense, values.nrows());
                effects.subrows_mut(before, values.ncols()).copy_from(values.transpose());
                let replaced = self.tables[1].replace((times.clone(), effects));
                assert!(replaced.is_none(), "a block has one table by duration");
            }
        }
    }

    /// How many columns must be evaluated at every node.
    pub(crate) fn untabled(&self) -> usize {
        self.of_by_node.ncols()
    }

    /// Whether any column changes between two rows of the data.
    pub(crate) fn moves(&self) -> bool {
        self.fixed.ncols() < self.dense.len()
    }

    pub(crate) fn clocks(&self) -> impl Iterator<Item = &Clock> {
        self.products.iter().flat_map(Product::clocks)
    }

    /// The sparse columns that are not zero on a row, with their values.
    pub(crate) fn sparse_on(&self, row: u32) -> impl Iterator<Item = (usize, f64)> + '_ {
        let later = &self.entries[self.entries.partition_point(|entry| entry.0 < row)..];
        let on_row = later.iter().take_while(move |entry| entry.0 == row);
        on_row.map(|entry| (entry.1 as usize, entry.2))
    }

    /// A key for a row: two rows have equal keys only if all their columns are equal, apart from
    /// any untabled ones.
    pub(crate) fn describe(&self, row: u32) -> impl Iterator<Item = f64> + '_ {
        let sparse = self.sparse_on(row).flat_map(|(column, value)| [column as f64, value]);
        let products = self.products.iter().flat_map(move |term| term.describe(row as usize));
        // No column's number is negative, so the last ends the list.
        self.fixed.row(row as usize).iter().copied().chain(products).chain(sparse).chain([-1.0])
    }

    /// The given rows, whitened, with these `sparse` columns.
    pub(crate) fn gather(&self, rows: &[u32], sparse: &[usize]) -> Mat<f64> {
        let raw =
            Mat::from_fn(rows.len(), self.fixed.ncols(), |i, j| self.fixed[(rows[i] as usize, j)]);
        self.with_sparse(product(raw.as_ref(), self.of_fixed.transpose()), sparse, |i| rows[i])
    }

    /// The whitened rows at the given nodes, with these `sparse` columns. Their `numbers` are their
    /// rows of `by_node`, which has the untabled columns. On a shared mesh, `middles` are those of
    /// their segments.
    pub(crate) fn gather_nodes(
        &self,
        (numbers, nodes): (&[u32], &[Node]),
        by_node: &Mat<f64>,
        middles: Option<&[f64]>,
        sparse: &[usize],
    ) -> Mat<f64> {
        let mut dense = vectorised(
            #[inline(always)]
            || self.dense_at(numbers, nodes, by_node),
        );
        for term in &self.products {
            add_product(
                dense.as_mut(),
                term.basis_at(nodes, middles).as_ref(),
                term.map.as_ref(),
                1.0,
            );
        }
        self.with_sparse(dense, sparse, |i| nodes[i].row)
    }

    /// The whitened dense columns at some nodes, without the terms of the `products`.
    #[inline(always)]
    fn dense_at(&self, numbers: &[u32], nodes: &[Node], by_node: &Mat<f64>) -> Mat<f64> {
        let width = self.dense.len();
        let mut rows = vec![0.0; nodes.len() * width];
        let (mut constant, mut row_of_constant, mut cells) = (vec![0.0; width], None, [0; 2]);
        for ((node, &number), row) in
            nodes.iter().zip(numbers).zip(rows.chunks_exact_mut(width.max(1)))
        {
            if row_of_constant.replace(node.row) != Some(node.row) {
                constant.fill(0.0);
                for j in 0..self.fixed.ncols() {
                    let value = self.fixed[(node.row as usize, j)];
                    combine(&mut constant, true, [(value, self.of_fixed.col_as_slice(j))]);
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
            for j in 0..self.untabled() {
                let value = by_node.col_as_slice(j)[number as usize];
                combine(row, true, [(value, self.of_by_node.col_as_slice(j))]);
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

    /// Appends the `sparse` columns, which are in order and include all that the rows have.
    fn with_sparse(
        &self,
        mut rows: Mat<f64>,
        sparse: &[usize],
        row: impl Fn(usize) -> u32,
    ) -> Mat<f64> {
        let (height, dense) = rows.shape();
        rows.resize_with(height, dense + sparse.len(), |_, _| 0.0);
        for i in (0..height).filter(|_| !sparse.is_empty()) {
            for (column, value) in self.sparse_on(row(i)) {
                rows[(i, dense + sparse.partition_point(|&j| j < column))] = value;
            }
        }
        rows
    }
}
