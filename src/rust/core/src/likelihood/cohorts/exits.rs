//! The intensities out of one state, at the nodes of its cohorts.

use super::plan::PlannedStep;
use super::CohortSweep;
use crate::grid::Node;
use crate::lanes::{combine_all, exponentiate, long_dot, vectorised};
use crate::likelihood::trend::Trend;
use crate::linalg::{add_product, times};
use faer::Mat;
use std::ops::Range;
use std::rc::Rc;

/// One transition out of a state, at the nodes of that state's cohorts.
pub(super) struct Exit {
    pub number: usize,
    pub to: usize,
    /// Its coefficients, in the stacked vector.
    pub range: Range<usize>,
    /// The whitened design, with a row for each node.
    pub rows: Rc<Mat<f64>>,
    /// Its intensity times the weight of each node.
    pub rates: Vec<f64>,
}

/// The derivatives of one chain's likelihood, over that likelihood.
pub(super) struct ChainSlopes<'a> {
    pub gradient: Vec<f64>,
    /// The Hessian is this plus its transpose. `None` if it is not wanted.
    pub half_hessian: Option<&'a mut Mat<f64>>,
    /// If a trend is wanted: the times that divide its periods, and the score by period and
    /// transition.
    pub trend: Option<(&'a [f64], Mat<f64>)>,
    /// Whether moves count. If not, an intensity's slope has only the part that comes from time at
    /// risk.
    pub counts_moves: bool,
}

impl CohortSweep<'_> {
    /// The nodes of a state in a step, and its exits. Both may be empty.
    pub(super) fn exits(&self, planned: &PlannedStep, state: usize) -> (Vec<Node>, Vec<Exit>) {
        let (numbers, nodes) = self.planner.nodes(planned, state);
        let moves = &self.process.diagram.moves;
        let mut exits = Vec::new();
        for group in
            self.layout.groups_of(crate::Submodel::Intensities).filter(|_| !nodes.is_empty())
        {
            let mut shared = None;
            for &(number, start) in group.members.iter().filter(|m| moves[m.0].from == state) {
                let rows = shared.get_or_insert_with(|| {
                    let mut rows = self.cohorts.design.gather_nodes(
                        group.block,
                        (&numbers, &nodes),
                        &group.sparse,
                    );
                    let scales = self.chunk.scales.iter().flatten();
                    for &(_, column, factor) in scales.filter(|scale| scale.0 == group.block) {
                        rows.col_as_slice_mut(column).iter_mut().for_each(|entry| *entry *= factor);
                    }
                    Rc::new(rows)
                });
                let range = start..start + group.width;
                let rates = rates_at(&nodes, rows, &self.coefficients[range.clone()]);
                exits.push(Exit { number, to: moves[number].to, range, rows: rows.clone(), rates });
            }
        }
        (nodes, exits)
    }
}

/// The intensity at each node, times the node's weight.
fn rates_at(nodes: &[Node], rows: &Mat<f64>, coefficients: &[f64]) -> Vec<f64> {
    let (mut logs, mut rates) = (vec![0.0; nodes.len()], vec![0.0; nodes.len()]);
    let terms: Vec<_> =
        coefficients.iter().enumerate().map(|(j, &value)| (value, rows.col_as_slice(j))).collect();
    vectorised(
        #[inline(always)]
        || combine_all(&mut logs, false, &terms),
    );
    exponentiate(&mut rates, &logs);
    rates.iter_mut().zip(nodes).for_each(|(rate, node)| *rate *= node.weight);
    rates
}

impl ChainSlopes<'_> {
    /// Adds the derivatives of a move at a known time, after which its cohorts have these `values`.
    /// Returns their flows.
    pub fn add_instant(
        &mut self,
        exit: &Exit,
        nodes: &[Node],
        (mass, tangent): (&Mat<f64>, &Mat<f64>),
        values: &[f64],
    ) -> Vec<f64> {
        let flows: Vec<f64> = mass.row(0).iter().zip(&exit.rates).map(|(a, b)| a * b).collect();
        if self.counts_moves {
            self.add_slopes(exit, nodes, &times(&flows, values));
        }
        if let Some(half) = &mut self.half_hessian {
            let (gains, width) = (times(&exit.rates, values), exit.range.len());
            let slopes = Mat::from_fn(nodes.len(), width, |c, j| gains[c] * exit.rows[(c, j)]);
            add_product(
                half.subcols_mut(exit.range.start, width),
                tangent.as_ref(),
                slopes.as_ref(),
                1.0,
            );
        }
        flows
    }

    /// Adds the derivatives by a transition's log intensity at each node.
    pub fn add_slopes(&mut self, exit: &Exit, nodes: &[Node], slopes: &[f64]) {
        vectorised(
            #[inline(always)]
            || {
                for (j, sum) in self.gradient[exit.range.clone()].iter_mut().enumerate() {
                    *sum += long_dot(exit.rows.col_as_slice(j), slopes);
                }
            },
        );
        if let Some((periods, scores)) = &mut self.trend {
            for (node, slope) in nodes.iter().zip(slopes) {
                scores[(Trend::period(periods, node.time), exit.number)] += slope;
            }
        }
        if let Some(half) = &mut self.half_hessian {
            let (first, width) = (exit.range.start, exit.range.len());
            let mut scaled = exit.rows.as_ref().clone();
            for j in 0..width {
                scaled
                    .col_as_slice_mut(j)
                    .iter_mut()
                    .zip(slopes)
                    .for_each(|(x, slope)| *x *= slope);
            }
            let target = half.submatrix_mut(first, first, width, width);
            add_product(target, exit.rows.transpose(), scaled.as_ref(), 0.5);
        }
    }
}
