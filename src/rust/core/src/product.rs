//! Terms that are a tensor product of functions of clocks and of covariates.
//!
//! A smooth of age, a smooth of time for each sex and a surface over age and period all have this
//! form. Each margin needs only a table over its own clock, wherever that stands for each subject.

use crate::grid::{cell_of, Node};
use crate::interpolation::TableTimes;
use faer::Mat;

/// Some columns of a block. At a node they are the Kronecker product of the `margins`, with the
/// first varying fastest, times the `map`.
#[derive(Debug, Clone)]
pub struct Product {
    pub positions: Vec<usize>,
    pub margins: Vec<Margin>,
    pub map: Mat<f64>,
}

#[derive(Debug, Clone)]
pub enum Margin {
    /// Functions that stay as they are between two rows, with their values on each row.
    Fixed(Mat<f64>),
    /// Functions of a clock, with their `values` at the `times` of a table. Beyond that they stay
    /// as they are at its ends.
    Running { clock: Clock, times: TableTimes, values: Mat<f64> },
}

/// A quantity that runs on evenly with the time and the duration.
#[derive(Debug, Clone)]
pub struct Clock {
    /// For each row, the clock's reading when the time and the duration are both zero.
    pub zeros: Vec<f64>,
    pub with_time: f64,
    pub with_duration: f64,
    /// The edges of a mesh of its own readings. It is empty if the mesh of time will do.
    pub edges: Vec<f64>,
}

impl Clock {
    fn reading(&self, row: usize, time: f64, duration: f64) -> f64 {
        self.zeros[row] + self.with_time * time + self.with_duration * duration
    }

    /// The clock's reading at a node. On a shared mesh, a clock with `edges` is held at the middle
    /// of its own cell. That is the cell in which it stands at the `middle` of the node's segment.
    fn reading_at(&self, node: &Node, middle: Option<f64>) -> f64 {
        match middle.filter(|_| !self.edges.is_empty()) {
            Some(time) => {
                let cell = cell_of(&self.edges, self.reading(node.row as usize, time, 0.0));
                (self.edges[cell] + self.edges[cell + 1]) / 2.0
            }
            None => self.reading(node.row as usize, node.time, node.duration),
        }
    }

    /// The readings that divide the clock's brief cells into equal `parts`. A cell is brief if it
    /// lasts no longer than this `length` of time.
    pub(crate) fn cuts(&self, length: f64, parts: usize) -> Vec<f64> {
        let cells = self.edges.windows(2).filter(|cell| self.is_brief(cell, length));
        let cuts = |cell: &[f64]| {
            let (start, end) = (cell[0], cell[1]);
            (0..parts).map(move |i| start + (end - start) * i as f64 / parts as f64).chain([end])
        };
        let mut cuts: Vec<f64> = cells.flat_map(cuts).collect();
        cuts.dedup();
        cuts
    }

    fn is_brief(&self, cell: &[f64], length: f64) -> bool {
        cell[1] - cell[0] <= length * self.with_time.abs()
    }

    /// Whether, at a `time` in the interval from a `row`, the clock stands in a cell that lasts no
    /// longer than this `length` of time.
    pub(crate) fn is_in_brief_cell(&self, row: usize, time: f64, length: f64) -> bool {
        let cell = || cell_of(&self.edges, self.reading(row, time, 0.0));
        !self.edges.is_empty() && self.is_brief(&self.edges[cell()..], length)
    }

    /// The time at which the clock shows a `reading`, in the interval from a row.
    pub(crate) fn time_of(&self, row: usize, reading: f64) -> f64 {
        (reading - self.zeros[row]) / self.with_time
    }
}

impl Margin {
    /// The margin's functions, with a row for each node.
    fn at(&self, nodes: &[Node], middles: Option<&[f64]>) -> Mat<f64> {
        match self {
            Self::Fixed(values) => {
                Mat::from_fn(nodes.len(), values.ncols(), |i, j| values[(nodes[i].row as usize, j)])
            }
            Self::Running { clock, times, values } => {
                let (first, last) = (times.edges[0], times.edges[times.edges.len() - 1]);
                let mut cell = 0;
                let stencil = |(i, node): (usize, &Node)| {
                    let reading = clock.reading_at(node, middles.map(|middles| middles[i]));
                    times.stencil(reading.clamp(first, last), &mut cell)
                };
                let stencils: Vec<_> = nodes.iter().enumerate().map(stencil).collect();
                let mut result = Mat::zeros(nodes.len(), values.ncols());
                for j in 0..values.ncols() {
                    let column = values.col_as_slice(j);
                    for (entry, stencil) in result.col_as_slice_mut(j).iter_mut().zip(&stencils) {
                        *entry = stencil.apply(column);
                    }
                }
                result
            }
        }
    }
}

impl Product {
    /// The Kronecker product of the margins, with a row for each node. On a shared mesh, `middles`
    /// are those of the nodes' segments.
    pub(crate) fn basis_at(&self, nodes: &[Node], middles: Option<&[f64]>) -> Mat<f64> {
        let joined = |fast: Mat<f64>, slow: Mat<f64>| {
            let count = fast.ncols();
            let mut result = Mat::zeros(nodes.len(), count * slow.ncols());
            for j in 0..result.ncols() {
                let pairs = fast.col_as_slice(j % count).iter().zip(slow.col_as_slice(j / count));
                for (entry, (a, b)) in result.col_as_slice_mut(j).iter_mut().zip(pairs) {
                    *entry = a * b;
                }
            }
            result
        };
        let margins = self.margins.iter().map(|margin| margin.at(nodes, middles));
        margins.reduce(joined).expect("a product has a margin")
    }

    pub(crate) fn clocks(&self) -> impl Iterator<Item = &Clock> {
        self.margins.iter().filter_map(|margin| match margin {
            Margin::Running { clock, .. } => Some(clock),
            Margin::Fixed(_) => None,
        })
    }

    /// A key for a row: two have equal keys only if their products are equal at every time.
    pub(crate) fn describe(&self, row: usize) -> impl Iterator<Item = f64> + '_ {
        self.margins.iter().flat_map(move |margin| {
            let (zero, values) = match margin {
                Margin::Fixed(values) => (None, Some(values.row(row))),
                Margin::Running { clock, .. } => (Some(clock.zeros[row]), None),
            };
            zero.into_iter().chain(values.into_iter().flat_map(|row| row.iter().copied()))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The functions 1 and x^2 of an age that is 50 or 60 at time zero, times a dose of 2 or 3.
    fn dose_by_age(edges: Vec<f64>) -> Product {
        let clock = Clock { zeros: vec![50.0, 60.0], with_time: 0.5, with_duration: 0.0, edges };
        let times = TableTimes { edges: vec![50.0, 70.0], density: 20 };
        let values = Mat::from_fn(21, 2, |i, j| (50.0 + i as f64).powi(2 * j as i32));
        let doses = Mat::from_fn(2, 1, |i, _| 2.0 + i as f64);
        let margins = vec![Margin::Running { clock, times, values }, Margin::Fixed(doses)];
        Product { positions: vec![0, 1], margins, map: Mat::identity(2, 2) }
    }

    fn node(row: u32, time: f64) -> Node {
        Node { row, time, duration: 0.0, weight: 1.0 }
    }

    #[test]
    fn each_row_has_its_own_reading() {
        let basis = dose_by_age(vec![]).basis_at(&[node(0, 3.0), node(1, 3.0)], None);
        assert!((basis[(0, 1)] - 2.0 * 51.5 * 51.5).abs() < 1e-9);
        assert!((basis[(1, 1)] - 3.0 * 61.5 * 61.5).abs() < 1e-9);
        assert!((basis[(1, 0)] - 3.0).abs() < 1e-12);
    }

    #[test]
    fn a_shared_mesh_holds_a_clock_in_its_own_cell() {
        let product = dose_by_age(vec![50.0, 52.0, 60.0, 70.0]);
        let basis = product.basis_at(&[node(0, 1.0), node(0, 1.0)], Some(&[3.0, 5.0]));
        assert!((basis[(0, 1)] - 2.0 * 51.0 * 51.0).abs() < 1e-9);
        assert!((basis[(1, 1)] - 2.0 * 56.0 * 56.0).abs() < 1e-9);
        let clock = product.clocks().next().unwrap();
        assert_eq!(clock.cuts(5.0, 2), [50.0, 51.0, 52.0]);
        assert!(clock.is_in_brief_cell(0, 3.0, 5.0) && !clock.is_in_brief_cell(0, 5.0, 5.0));
        assert_eq!(clock.time_of(0, 52.0), 4.0);
    }
}
