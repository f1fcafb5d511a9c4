//! Units whose likelihood is a sum over the cases of their latent variables.
//!
//! In one case a unit has an ordinary likelihood. A first pass finds the cases that matter, and
//! their chances given the data. The gradient is then that of the cases, weighted by those. So is
//! the Hessian, once the covariance of their scores is added (Louis, 1982). Cases are copied a
//! chunk at a time, so memory does not grow with their number.

mod copies;
mod lattice;
mod membership;
mod units;

pub(super) use units::Mixture;

use super::assembly::Sums;
use super::chunk::Chunk;
use super::subjects::SubjectTerms;
use super::workspace::{Order, Workspace};
use super::{Likelihood, Part};
use crate::latent::Case;
use crate::linalg::{add_product, add_scaled, apply, column, log_sum};
use crate::{Error, Result};
use faer::Mat;
use lattice::{Lattice, Point};
use membership::Shares;

/// Only a wild point of a search puts a unit so many standard deviations out.
const FURTHEST: f64 = 100.0;
/// Cases with less than this share of the tolerance are left out of the derivatives.
const DROPPED: f64 = 1e-3;

/// What the data say of the units of a part.
pub(super) struct Posterior<'a> {
    mixture: &'a Mixture,
    shares: Vec<Shares<'a>>,
    /// Each unit's log-likelihood, and its cases in turn.
    values: Vec<f64>,
    pub cases: Vec<Case>,
}

impl Likelihood {
    /// The log-likelihood of each case, given its latent values.
    fn case_values(
        &self,
        part: &Part,
        cases: &[Case],
        coefficients: &[f64],
        workspace: &mut Workspace,
    ) -> Result<Vec<f64>> {
        if cases.iter().flat_map(|case| case.values).any(|value| value.abs() > FURTHEST) {
            return Err(Error::Infeasible);
        }
        let mut values = vec![0.0; cases.len()];
        self.each_chunk(part, cases, |chunk, uses| {
            let found = self.sweep(chunk, coefficients, workspace)?.values()?;
            uses.iter().for_each(|used| values[used.case] += found[used.chain]);
            Ok(())
        })?;
        Ok(values)
    }

    /// `None` without latent variables.
    pub(super) fn posterior<'p>(
        &'p self,
        part: &'p Part,
        coefficients: &[f64],
        workspace: &mut Workspace,
    ) -> Result<Option<Posterior<'p>>> {
        let (Some(latent), Some(mixture)) = (&self.latent, &part.mixture) else { return Ok(None) };
        let (count, classes) = (mixture.units.len(), latent.classes);
        let own = self.layout_of(part).select(coefficients);
        let shares: Vec<_> =
            (0..count).map(|unit| Shares::new(latent, &mixture.levels, unit, &own)).collect();
        let mut lattices: Vec<_> =
            (0..count * classes).map(|_| Lattice::new(latent.normals, latent.step)).collect();
        let case = |lattices: &[Lattice], i: usize, point: Point, chance: f64| Case {
            unit: i / classes,
            class: i % classes,
            values: lattices[i].values(point),
            chance,
        };
        let (first, mut values) = (lattices[0].first_points(), vec![0.0; count]);
        let mut wanted: Vec<_> =
            (0..lattices.len()).flat_map(|i| first.iter().map(move |&at| (i, at))).collect();
        while !wanted.is_empty() {
            let cases: Vec<_> =
                wanted.iter().map(|&(i, point)| case(&lattices, i, point, 1.0)).collect();
            let found = self.case_values(part, &cases, coefficients, workspace)?;
            for ((i, point), value) in wanted.drain(..).zip(found) {
                lattices[i].record(point, value + shares[i / classes].log_chance(i % classes));
            }
            for unit in cases.chunk_by(|a, b| a.unit == b.unit).map(|own| own[0].unit) {
                let own = unit * classes..(unit + 1) * classes;
                values[unit] =
                    log_sum(lattices[own.clone()].iter().flat_map(Lattice::terms).map(|own| own.1));
                for i in own {
                    wanted.extend(
                        lattices[i]
                            .grow(values[unit], latent.tolerance)
                            .into_iter()
                            .map(|at| (i, at)),
                    );
                }
            }
        }
        if !values.iter().all(|value| value.is_finite()) {
            return Err(Error::Infeasible);
        }
        let terms = (0..lattices.len()).flat_map(|i| lattices[i].terms().map(move |own| (i, own)));
        let cases = terms.map(|(i, (point, term))| {
            case(&lattices, i, point, (term - values[i / classes]).exp())
        });
        let cases = cases.filter(|case| case.chance > DROPPED * latent.tolerance).collect();
        Ok(Some(Posterior { mixture, shares, values, cases }))
    }

    /// Adds a part's log-likelihood and its derivatives. `add` does so for a chunk, and returns
    /// what `ForwardBackward::add_to` does.
    pub(super) fn add_part(
        &self,
        part: &Part,
        (coefficients, order): (&[f64], Order),
        workspace: &mut Workspace,
        sums: &mut Sums,
        mut add: impl FnMut(&Chunk, &mut Workspace, &mut Sums) -> Result<Mat<f64>>,
    ) -> Result<()> {
        let Some(posterior) = self.posterior(part, coefficients, workspace)? else {
            return add(&self.chunks[part.chunks.start], workspace, sums).map(drop);
        };
        let cases = if order == Order::Value { &[][..] } else { &posterior.cases };
        let size = if order == Order::Second { sums.gradient.len() } else { 0 };
        let (before, mut scores) = (sums.value, Mat::zeros(size, cases.len()));
        self.each_chunk(part, cases, |chunk, uses| {
            let by_chain = add(chunk, workspace, sums)?.transpose().to_owned();
            for used in uses.iter().filter(|_| size > 0) {
                let own = by_chain.col_as_slice(used.chain);
                add_scaled(scores.col_as_slice_mut(used.case), 1.0, own);
            }
            Ok(())
        })?;
        let units = &posterior.mixture.units;
        sums.value = before
            + units
                .iter()
                .zip(&posterior.values)
                .map(|(own, value)| own.weight * value)
                .sum::<f64>();
        for case in cases {
            let weight = units[case.unit].weight * case.chance;
            posterior.shares[case.unit].add_score(case.class, weight, &mut sums.gradient);
        }
        if order == Order::Second {
            posterior.add_spread(scores, sums.half_hessian());
        }
        Ok(())
    }

    /// Every unit's likely cases, with the number of its first subject as their `unit`.
    pub fn cases(&self, coordinates: &[f64]) -> Result<Vec<Case>> {
        let coefficients = self.coordinates.expand(coordinates);
        let found = self.map_chunks(&self.parts, |part, workspace| {
            let own = self.posterior(part, &coefficients, workspace)?.expect("latent variables");
            let named =
                |case: &Case| Case { unit: own.mixture.units[case.unit].subjects[0], ..*case };
            Ok(own.cases.iter().map(named).collect::<Vec<_>>())
        })?;
        Ok(found.concat())
    }
}

impl Posterior<'_> {
    /// Adds what the Hessians of the cases lack, given their `scores` in columns.
    fn add_spread(&self, mut scores: Mat<f64>, half: &mut Mat<f64>) {
        let (mut weights, mut first) = (Vec::new(), 0);
        for cases in self.cases.chunk_by(|a, b| a.unit == b.unit) {
            let (shares, unit) = (&self.shares[cases[0].unit], &self.mixture.units[cases[0].unit]);
            for (k, case) in (first..).zip(cases) {
                shares.add_score(case.class, 1.0, scores.col_as_slice_mut(k));
            }
            let chances: Vec<f64> = cases.iter().map(|case| case.chance).collect();
            let mean = apply(scores.subcols(first, cases.len()), &chances);
            (first..first + cases.len())
                .for_each(|k| add_scaled(scores.col_as_slice_mut(k), -1.0, &mean));
            weights.extend(chances.iter().map(|chance| unit.weight * chance));
            shares.add_curvature(unit.weight, half);
            first += cases.len();
        }
        let weighted =
            Mat::from_fn(scores.nrows(), scores.ncols(), |j, k| scores[(j, k)] * weights[k]);
        add_product(half.as_mut(), scores.as_ref(), weighted.transpose(), 0.5);
    }

    /// For each subject: an equal part of their unit's log-likelihood, and of the score of its
    /// classes.
    pub fn subject_terms(&self, size: usize) -> SubjectTerms {
        let (mut values, mut scores) = (Vec::new(), Mat::zeros(0, size));
        for (cases, value) in self.cases.chunk_by(|a, b| a.unit == b.unit).zip(&self.values) {
            let subjects = &self.mixture.units[cases[0].unit].subjects;
            let (share, mut score) = (1.0 / subjects.len() as f64, vec![0.0; size]);
            for case in cases {
                self.shares[case.unit].add_score(case.class, share * case.chance, &mut score);
            }
            for &subject in subjects {
                values.push((subject, share * value));
                scores.push_row(column(&score).col(0).transpose());
            }
        }
        (values, scores)
    }
}
