//! The design and the known numbers at the nodes of the meshes, and the rates that they give.

use super::mesh::{Cells, Mesh, Place, NODES};
use super::{Column, MarkovSolver};
use crate::lanes::{Lanes, LARGEST_PREDICTOR, WIDTH};
use crate::predict::Valued;
use crate::{Node, Result};

/// Once two intensities pass this rate, the cap on a predictor would soon spoil their ratio, which
/// decides where subjects are. So all intensities then stay as they are.
const HUGE_RATE: f64 = 1e100;

/// A table with `width` columns, stored row by row.
#[derive(Default)]
struct Rows {
    width: usize,
    /// The number of cells, each of which has a row for each node.
    cells: usize,
    values: Vec<f64>,
}

impl Rows {
    /// Adds the rows of the `wanted` cells, each with its profile, from this `block` of the
    /// forecast's columns.
    fn extend(
        &mut self,
        solver: &MarkovSolver,
        block: usize,
        cells: &Cells,
        wanted: &[(usize, u32)],
    ) -> Result<()> {
        self.cells += wanted.len();
        if self.width == 0 || wanted.is_empty() {
            return Ok(());
        }
        let nodes_of = |&(profile, cell): &(usize, u32)| {
            let cell = cells.list[cell as usize];
            let (row, weight) = (profile as u32, cell.end - cell.start);
            let times = cell.node_times(solver.timeline.margin);
            times.map(|time| Node { row, time, duration: 0.0, weight })
        };
        let nodes: Vec<Node> = wanted.iter().flat_map(nodes_of).collect();
        let columns = (solver.node_columns)(&[block], &nodes)?.swap_remove(0);
        assert_eq!(columns.shape(), (nodes.len(), self.width), "the columns at nodes");
        self.values.reserve(nodes.len() * self.width);
        columns.row_iter().for_each(|row| self.values.extend(row.iter()));
        Ok(())
    }

    /// The columns at one `node` of a cell for each lane.
    #[inline(always)]
    fn gather(&self, cells: [u32; WIDTH], node: usize, target: &mut [Lanes]) {
        let row =
            |cell: u32| &self.values[(cell as usize * NODES + node) * self.width..][..self.width];
        if cells == [cells[0]; WIDTH] {
            target
                .iter_mut()
                .zip(row(cells[0]))
                .for_each(|(column, &value)| *column = Lanes::splat(value));
        } else {
            let rows = cells.map(row);
            for (j, column) in target.iter_mut().enumerate() {
                *column = Lanes::from_fn(|lane| rows[lane][j]);
            }
        }
    }
}

/// The columns that change with time, at every node that any mesh has had.
pub(super) struct NodeTable {
    by_time: Rows,
    by_both: Rows,
}

impl NodeTable {
    pub fn new(solver: &MarkovSolver) -> Self {
        let spec = &solver.spec;
        let knowns = spec.changes.iter().flat_map(|changes| changes.knowns());
        let values = spec.valuations.iter().map(|valuation| &valuation.value);
        let (mut by_time, mut by_both) = (Rows::default(), Rows::default());
        for &column in solver.predictors.iter().flatten().chain(knowns).chain(values) {
            match column {
                Column::Profile(_) => {}
                Column::Time(j) => by_time.width = by_time.width.max(j + 1),
                Column::Both(j) => by_both.width = by_both.width.max(j + 1),
            }
        }
        Self { by_time, by_both }
    }

    /// The number of columns that each profile has to itself.
    pub fn profile_width(&self) -> usize {
        self.by_both.width
    }

    /// Finds the columns that the meshes at some `places` lack.
    pub fn extend(
        &mut self,
        solver: &MarkovSolver,
        cells: &Cells,
        meshes: &mut [Mesh],
        places: &[usize],
    ) -> Result<()> {
        let new: Vec<_> = (self.by_time.cells..cells.list.len()).map(|c| (0, c as u32)).collect();
        self.by_time.extend(solver, 0, cells, &new)?;
        let mut new = Vec::new();
        for &place in places.iter().filter(|_| self.by_both.width > 0) {
            let (profile, steps) = (meshes[place].profile, meshes[place].steps.iter_mut());
            let places =
                steps.flat_map(|step| [Some(&mut step.place), step.moment.as_mut()]).flatten();
            for place in places.filter(|place| place.profile_cell.is_none()) {
                place.profile_cell = Some((self.by_both.cells + new.len()) as u32);
                new.push((profile, place.cell));
            }
        }
        self.by_both.extend(solver, 1, cells, &new)
    }

    /// The place of a column that changes with time, among those of a [`NodeValues`].
    pub fn moving(&self, column: Column) -> Option<usize> {
        match column {
            Column::Profile(_) => None,
            Column::Time(j) => Some(j),
            Column::Both(j) => Some(self.by_time.width + j),
        }
    }
}

/// The columns and rates at one node, for each lane.
#[derive(Clone)]
pub(super) struct NodeValues {
    /// The columns that change with time.
    pub columns: Vec<Lanes>,
    /// The rate of each move, and then that at which each valuation mounts up.
    pub rates: Vec<Lanes>,
    /// The derivative of each rate by its predictor.
    pub responses: Vec<Lanes>,
}

impl NodeValues {
    pub fn new(solver: &MarkovSolver, table: &NodeTable) -> Self {
        let rates = Lanes::zeros(solver.spec.rates());
        let columns = Lanes::zeros(table.by_time.width + table.by_both.width);
        Self { columns, responses: rates.clone(), rates }
    }

    /// Takes the values of an `earlier` node in the lanes where two intensities have passed
    /// [`HUGE_RATE`].
    #[inline(always)]
    pub fn hold_if_huge(&mut self, earlier: &Self, moves: usize) {
        let rank = |(first, second): (Lanes, Lanes), &rate: &Lanes| {
            (first.max(rate), second.max(first.min(rate)))
        };
        let second = self.rates[..moves].iter().fold((Lanes::ZERO, Lanes::ZERO), rank).1;
        for lane in (0..WIDTH).filter(|&lane| second.0[lane] > HUGE_RATE) {
            let current = self.columns.iter_mut().chain(&mut self.rates).chain(&mut self.responses);
            let held = earlier.columns.iter().chain(&earlier.rates).chain(&earlier.responses);
            current.zip(held).for_each(|(value, held)| value.0[lane] = held.0[lane]);
        }
    }
}

/// Turns nodes into rates, for a profile and some coefficients in each lane.
pub(super) struct Rates<'a> {
    solver: &'a MarkovSolver<'a>,
    table: &'a NodeTable,
    profiles: [usize; WIDTH],
    /// For each predictor: the part that does not change with time, and the other columns with
    /// their coefficients.
    constant: Vec<Lanes>,
    moving: Vec<Vec<(usize, Lanes)>>,
}

impl<'a> Rates<'a> {
    pub fn new(solver: &'a MarkovSolver<'a>, table: &'a NodeTable) -> Self {
        let count = solver.predictors.len();
        let (constant, moving) = (Lanes::zeros(count), vec![Vec::new(); count]);
        Self { solver, table, profiles: [0; WIDTH], constant, moving }
    }

    pub fn choose(&mut self, profiles: [usize; WIDTH], coefficient: impl Fn(usize) -> Lanes) {
        self.profiles = profiles;
        let mut numbers = 0..;
        for (k, columns) in self.solver.predictors.iter().enumerate() {
            self.constant[k] = Lanes::ZERO;
            self.moving[k].clear();
            for (&column, number) in columns.iter().zip(&mut numbers) {
                match self.table.moving(column) {
                    Some(j) => self.moving[k].push((j, coefficient(number))),
                    None => {
                        let part = coefficient(number) * self.column(column, &[]);
                        self.constant[k] += part;
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn column(&self, column: Column, moving: &[Lanes]) -> Lanes {
        match column {
            Column::Profile(j) => {
                Lanes::from_fn(|lane| self.solver.by_profile[(self.profiles[lane], j)])
            }
            Column::Time(j) => moving[j],
            Column::Both(j) => moving[self.table.by_time.width + j],
        }
    }

    /// The exponential of predictor `k`, given the `columns` that change with time.
    #[inline(always)]
    fn estimated(&self, k: usize, columns: &[Lanes]) -> Lanes {
        let mut predictor = self.constant[k];
        for &(j, coefficient) in &self.moving[k] {
            predictor += coefficient * columns[j];
        }
        predictor.min(Lanes::splat(LARGEST_PREDICTOR)).exp()
    }

    /// Fills `target` for one `node` of a place in each lane. The value of a probability counts
    /// only if the places are moments (`is_moment`).
    #[inline(always)]
    pub fn fill(
        &self,
        places: &[Place; WIDTH],
        node: usize,
        is_moment: bool,
        target: &mut NodeValues,
    ) {
        let (NodeValues { columns, rates, responses }, spec) = (target, &self.solver.spec);
        let (by_time, by_both) = columns.split_at_mut(self.table.by_time.width);
        self.table.by_time.gather(places.map(|place| place.cell), node, by_time);
        self.table.by_both.gather(
            places.map(|place| place.profile_cell.unwrap_or(0)),
            node,
            by_both,
        );
        let moves = spec.diagram.moves.len();
        for k in 0..moves {
            (rates[k], responses[k]) = if spec.blocked[k] {
                (Lanes::ZERO, Lanes::ZERO)
            } else {
                let rate =
                    if k < spec.transitions { self.estimated(k, columns) } else { Lanes::ONE };
                spec.changes[k].apply(
                    rate,
                    #[inline(always)]
                    |&known| self.column(known, columns),
                )
            };
        }
        for (j, valuation) in spec.valuations.iter().enumerate() {
            let mut value = self.column(valuation.value, columns);
            if let Some(k) = valuation.rate {
                value = value * self.estimated(k, columns);
            }
            (rates[moves + j], responses[moves + j]) = match valuation.of {
                Valued::Probability(_) if !is_moment => (Lanes::ZERO, Lanes::ZERO),
                Valued::Probability(_) | Valued::Stay(_) => (value, value),
                Valued::Move(k) => (value * rates[k], value * responses[k]),
            };
        }
    }
}
