//! A column-major matrix that keeps its memory when it changes shape.

use crate::lanes::{Lanes, WIDTH};
use faer::MatRef;
use std::ops::{Index, IndexMut};

/// Columns are padded to whole [`Lanes`].
#[derive(Default)]
pub(super) struct Table {
    values: Vec<f64>,
    rows: usize,
    columns: usize,
    stride: usize,
}

impl Table {
    /// Takes a new shape, leaving the entries arbitrary.
    pub fn reshape(&mut self, rows: usize, columns: usize) {
        (self.rows, self.columns, self.stride) = (rows, columns, rows.next_multiple_of(WIDTH));
        if self.values.len() < self.stride * columns {
            self.values.resize(self.stride * columns, 0.0);
        }
    }

    pub fn clear(&mut self) {
        self.values[..self.stride * self.columns].fill(0.0);
    }

    #[inline(always)]
    pub fn column(&self, column: usize) -> &[f64] {
        &self.values[column * self.stride..][..self.rows]
    }

    #[inline(always)]
    pub fn column_mut(&mut self, column: usize) -> &mut [f64] {
        &mut self.values[column * self.stride..][..self.rows]
    }

    /// Writes the rows from `first`, a multiple of the lanes' width.
    #[inline(always)]
    pub fn store(&mut self, first: usize, column: usize, lanes: Lanes) {
        self.values[column * self.stride + first..][..WIDTH].copy_from_slice(&lanes.0);
    }

    pub fn view(&self) -> MatRef<'_, f64> {
        let padded = &self.values[..self.stride * self.columns];
        MatRef::from_column_major_slice(padded, self.stride, self.columns).subrows(0, self.rows)
    }
}

impl Index<(usize, usize)> for Table {
    type Output = f64;
    #[inline(always)]
    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.values[column * self.stride + row]
    }
}

impl IndexMut<(usize, usize)> for Table {
    #[inline(always)]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.values[column * self.stride + row]
    }
}
