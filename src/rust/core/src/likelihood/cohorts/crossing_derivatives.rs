//! The derivatives of a segment.
//!
//! With `r` the rates and `x` the design rows, a cohort's cumulative intensity has the gradient
//! `G_l = sum of partial_lm r_m x_m` at node `l`, and `G` at the end. So the logarithm of a flow
//! has the gradient `x_l - G_l`, and that of surviving the segment has `-G`. Each is weighed by its
//! *gain*: its chance times the value of where it leads.

use super::crossing::{by_cohort, each_cohort, Crossing, StateCohorts};
use super::exits::ChainSlopes;
use super::{Masses, Values};
use crate::linalg::{add_product, add_scaled, apply, product, times};
use faer::{Mat, MatRef};

/// The gains of one state's cohorts, by node unless a field says otherwise.
struct Gains {
    /// The gains of leaving by each exit.
    of_exit: Vec<Vec<f64>>,
    /// The gains of leaving by any exit.
    of_leaving: Vec<f64>,
    /// The gain of surviving the segment, by cohort.
    of_surviving: Vec<f64>,
    /// The derivative of a cohort's value by each exit's log intensity.
    slopes: Vec<Vec<f64>>,
}

/// Matrices with a column for each coefficient of a group's exits, and a row for
/// each cohort: `G`, and the gradient of the cohort's value within the segment.
struct ByCohort {
    at_end: Mat<f64>,
    of_value: Mat<f64>,
}

impl StateCohorts {
    /// The stacked position of each coefficient of the exits.
    fn positions(&self) -> Vec<usize> {
        self.exits.iter().flat_map(|exit| exit.range.clone()).collect()
    }

    /// The exits' designs side by side, each with its own `weights` on the rows.
    fn weighted_rows<'a>(&self, weights: impl Iterator<Item = &'a Vec<f64>>) -> Vec<f64> {
        let width: usize = self.exits.iter().map(|exit| exit.range.len()).sum();
        let mut result = Vec::with_capacity(width * self.nodes.len());
        for (exit, weights) in self.exits.iter().zip(weights) {
            for j in 0..exit.range.len() {
                result.extend(exit.rows.col_as_slice(j).iter().zip(weights).map(|(a, b)| a * b));
            }
        }
        result
    }
}

impl Crossing<'_> {
    /// Takes `masses` through the segment, and their `tangents` if a Hessian is wanted.
    pub fn differentiate(
        &self,
        after: &Values,
        masses: &mut Masses,
        tangents: &mut Masses,
        derivatives: &mut ChainSlopes,
    ) {
        self.start_fresh(masses, Mat::zeros(1, self.fresh));
        let fresh = self.fresh_values(after);
        let mut arrivals = Mat::zeros(tangents[0].nrows(), self.fresh);
        let mut curved = Vec::new();
        for group in self.groups.iter().filter(|group| !group.exits.is_empty()) {
            let gains = self.gains(group, after, &fresh, derivatives.counts_moves);
            let mut mass = Vec::with_capacity(group.nodes.len());
            for &cohort_mass in masses[group.state].row(0).iter() {
                mass.extend(std::iter::repeat_n(cohort_mass, self.rule.order()));
            }
            for (exit, slopes) in group.exits.iter().zip(&gains.slopes) {
                derivatives.add_slopes(exit, &group.nodes, &times(slopes, &mass));
            }
            if let Some(half) = &mut derivatives.half_hessian {
                curved.push((group, self.add_curvature(group, &gains, &mass, half, &mut arrivals)));
            }
        }
        if let Some(half) = &mut derivatives.half_hessian {
            self.start_fresh(tangents, arrivals);
            for (group, sums) in curved {
                add_cross_terms(
                    group,
                    &sums,
                    &masses[group.state],
                    &mut tangents[group.state],
                    half,
                );
            }
            self.finish(tangents);
        }
        self.finish(masses);
    }

    fn gains(
        &self,
        group: &StateCohorts,
        after: &Values,
        fresh: &[f64],
        counts_moves: bool,
    ) -> Gains {
        let (order, size) = (self.rule.order(), group.nodes.len());
        let mut of_exit = vec![vec![0.0; size]; group.exits.len()];
        let mut of_leaving = vec![0.0; size];
        for outflow in &group.outflows {
            let onward = &fresh[outflow.target..][..order];
            let mut values = onward.repeat(group.old);
            if group.first_fresh.is_some() {
                values.extend(apply(self.rule.interpolation.transpose(), onward));
            }
            of_exit[outflow.exit] = times(&outflow.flows, &values);
            add_scaled(&mut of_leaving, 1.0, &of_exit[outflow.exit]);
        }
        let of_surviving = self.value_of_surviving(group, after);
        // The gain of all that comes after each node.
        let mut later = each_cohort(self.rule.partial.transpose(), &of_leaving);
        for (at_nodes, gain) in later.chunks_exact_mut(order).zip(&of_surviving) {
            at_nodes.iter_mut().for_each(|later| *later += gain);
        }
        let counted = f64::from(counts_moves);
        let slopes = (group.exits.iter().zip(&of_exit))
            .map(|(exit, gains)| {
                (0..size).map(|p| counted * gains[p] - exit.rates[p] * later[p]).collect()
            })
            .collect();
        Gains { of_exit, of_leaving, of_surviving, slopes }
    }

    /// Adds the terms that join two nodes of a cohort to `half`, and the gradients
    /// of its flows to `arrivals`. `mass` is that of each node's cohort.
    fn add_curvature(
        &self,
        group: &StateCohorts,
        gains: &Gains,
        mass: &[f64],
        half: &mut Mat<f64>,
        arrivals: &mut Mat<f64>,
    ) -> ByCohort {
        let (order, size, positions) = (self.rule.order(), mass.len(), group.positions());
        let (cohorts, width) = (size / order, positions.len());
        let sums = |values: &[f64]| {
            Mat::from_fn(cohorts, width, |c, j| {
                values[j * size + c * order..][..order].iter().sum()
            })
        };
        let terms = group.weighted_rows(group.exits.iter().map(|exit| &exit.rates));
        let at_end = sums(&terms);
        let survival = Mat::from_fn(cohorts, width, |c, j| {
            0.5 * mass[c * order] * gains.of_surviving[c] * at_end[(c, j)]
        });
        let mut within_cohorts = product(at_end.transpose(), survival.as_ref());
        if !group.outflows.is_empty() {
            let at_node = each_cohort(self.rule.partial.as_ref(), &terms);
            let mut leaving = group.weighted_rows(gains.of_exit.iter());
            for (column, at_node) in leaving.chunks_exact_mut(size).zip(at_node.chunks_exact(size))
            {
                for (p, entry) in column.iter_mut().enumerate() {
                    *entry = mass[p] * (0.5 * gains.of_leaving[p] * at_node[p] - *entry);
                }
            }
            let (left, right) = (by_cohort(&at_node, size), by_cohort(&leaving, size));
            add_product(within_cohorts.as_mut(), left.transpose(), right, 1.0);
            self.add_arrivals(group, mass, left, arrivals);
        }
        for (j, &column) in positions.iter().enumerate() {
            let target = half.col_as_slice_mut(column);
            positions
                .iter()
                .zip(within_cohorts.col_as_slice(j))
                .for_each(|(&row, entry)| target[row] += entry);
        }
        ByCohort { at_end, of_value: sums(&group.weighted_rows(gains.slopes.iter())) }
    }

    /// Adds the gradients of a group's flows to `arrivals`. `at_node` is `G_l`, with a row for each
    /// node.
    fn add_arrivals(
        &self,
        group: &StateCohorts,
        mass: &[f64],
        at_node: MatRef<f64>,
        arrivals: &mut Mat<f64>,
    ) {
        let (order, old) = (self.rule.order(), group.old * self.rule.order());
        for outflow in &group.outflows {
            // What each node gives each fresh cohort.
            let mut given = Mat::zeros(order, mass.len());
            for (p, flow) in times(&outflow.flows, mass).into_iter().enumerate() {
                match p.checked_sub(old) {
                    None => given[(p % order, p)] = flow,
                    Some(p) => add_scaled(
                        given.col_as_slice_mut(old + p),
                        flow,
                        self.rule.interpolation.col_as_slice(p),
                    ),
                }
            }
            let mut first = 0;
            for (place, exit) in group.exits.iter().enumerate() {
                let width = exit.range.len();
                let mut target =
                    arrivals.submatrix_mut(exit.range.start, outflow.target, width, order);
                let rows = at_node.subcols(first, width);
                add_product(target.as_mut(), rows.transpose(), given.transpose(), -1.0);
                if place == outflow.exit {
                    add_product(target, exit.rows.transpose(), given.transpose(), 1.0);
                }
                first += width;
            }
        }
    }
}

/// Joins the segment with all before it, and adds its own part to the `tangent`.
fn add_cross_terms(
    group: &StateCohorts,
    sums: &ByCohort,
    mass: &Mat<f64>,
    tangent: &mut Mat<f64>,
    half: &mut Mat<f64>,
) {
    let mut first = 0;
    for exit in &group.exits {
        let (start, width) = (exit.range.start, exit.range.len());
        let of_value = sums.of_value.subcols(first, width);
        add_product(half.subcols_mut(start, width), tangent.as_ref(), of_value, 1.0);
        first += width;
    }
    for (j, position) in group.positions().into_iter().enumerate() {
        for cohort in 0..mass.ncols() {
            tangent[(position, cohort)] -= mass[(0, cohort)] * sums.at_end[(cohort, j)];
        }
    }
}
