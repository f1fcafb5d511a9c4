//! The two smoothing criteria, on a quadratic model of the likelihood.
//!
//! The model has gradient `g` and information `I` at the current coefficients
//! `x`, both with the prior's added. For smoothing parameters `exp(rho)` its optimum is
//! `b = x + d`, with `(I + S) d = -(g + S x)`. Both criteria add to the deviance `2 g'd + d'I d`:
//!
//! ```text
//! Performance     2 tr((I + S)^-1 I)
//! FellnerSchall   b'S b + log|I + S| - log|S|
//! ```
//!
//! The second is stationary exactly where the Fellner-Schall update stands
//! still, so Newton's method on it reaches that point in a few steps.
//!
//! Derivatives by `rho` are sums over blocks of `C = B (I + S)^-1 B'` and
//! `u = B b`, where `B` stacks the roots of the weighted penalties.

use super::cholesky::Cholesky;
use super::information::information;
use super::trust::Iterate;
use super::{Method, Penalties, Penalty};
use crate::linalg::{
    apply, dot, eigenvalues, moved, product, projector, quadratic, submatrix, Spectrum,
};
use crate::sparse::congruent;
use crate::{Evaluation, Result};
use faer::Mat;

pub(super) struct WorkingModel<'a> {
    method: Method,
    penalties: &'a Penalties,
    point: &'a Iterate,
    gradient: Vec<f64>,
    pub information: Mat<f64>,
    /// The smoothing parameter of each row of `B`.
    owners: Vec<usize>,
}

/// A criterion at some smoothing parameters.
pub(super) struct Assessment {
    pub criterion: Evaluation,
    /// `d`.
    pub shift: Vec<f64>,
}

/// The model's optimum, in the terms of the module's comment.
struct Solution {
    shift: Vec<f64>,
    roots: Vec<Mat<f64>>,
    c: Mat<f64>,
    u: Vec<f64>,
    /// `log|I + S|`.
    log_determinant: f64,
}

/// The Laplace criterion as one parameter alone changes: the eigenvalues of its
/// blocks of `C` and `B S^-1 B'`, and `u` along the eigenvectors of the first.
#[derive(Default)]
pub(super) struct Section {
    shrinkage: Vec<f64>,
    ownership: Vec<f64>,
    u: Vec<f64>,
    /// For a spread, whose prior is part of the criterion: see [`Penalties::spread_distance`].
    spread: Option<f64>,
}

impl Section {
    /// The change in the criterion when `step` is added to the log parameter.
    pub fn change(&self, step: f64) -> f64 {
        let factor = step.exp();
        let scaled = |share: f64| 1.0 - share.clamp(0.0, 1.0) + factor * share.clamp(0.0, 1.0);
        let fitted = self.shrinkage.iter().zip(&self.u);
        fitted.map(|(&c, u)| u * u * (factor - 1.0) / scaled(c) + scaled(c).ln()).sum::<f64>()
            - self.ownership.iter().map(|&e| scaled(e).ln()).sum::<f64>()
            + self.spread.map_or(0.0, |z| 2.0 * ((z + step / 2.0).cosh() / z.cosh()).ln())
    }
}

impl<'a> WorkingModel<'a> {
    pub fn new(
        method: Method,
        penalties: &'a Penalties,
        point: &'a Iterate,
        lambdas: &[f64],
        unit: f64,
    ) -> Result<Self> {
        let rows = |penalty: &Penalty| std::iter::repeat_n(penalty.parameter, penalty.root.nrows());
        let owners = penalties.list.iter().flat_map(rows).collect();
        let mut gradient = point.evaluation.gradient.clone();
        penalties.prior.add_gradient(&point.coordinates, &mut gradient);
        let ridge = penalties.ridge(lambdas, gradient.len());
        Ok(Self {
            gradient,
            method,
            penalties,
            point,
            information: penalties.prior.plus_precision(information(
                &point.evaluation.hessian,
                &ridge,
                unit,
            )?),
            owners,
        })
    }

    /// `None` where rounding leaves `I + S` indefinite.
    fn solve(&self, lambdas: &[f64]) -> Option<Solution> {
        let penalised = self.penalties.added_to(self.information.clone(), lambdas);
        let factor = Cholesky::new(penalised.as_ref(), 0.0)?;
        let mut shift = factor.solve(&self.point.penalised_gradient(self.penalties, lambdas));
        shift.iter_mut().for_each(|entry| *entry = -*entry);
        let optimum = moved(&self.point.coordinates, 1.0, &shift);

        let roots: Vec<Mat<f64>> =
            self.penalties.list.iter().map(|p| &p.root * lambdas[p.parameter].sqrt()).collect();
        let images = self
            .penalties
            .list
            .iter()
            .zip(&roots)
            .map(|(p, root)| apply(root.as_ref(), &optimum[p.range()]));
        let u: Vec<f64> = images.flatten().collect();
        let patches = self.penalties.list.iter().zip(&roots).scan(0, |column, (own, root)| {
            Some((own.first, std::mem::replace(column, *column + root.nrows()), root.transpose()))
        });
        let c = congruent(factor.inverse().as_ref(), &patches.collect::<Vec<_>>(), u.len());
        Some(Solution { shift, roots, c, u, log_determinant: factor.log_determinant() })
    }

    pub fn assess(&self, lambdas: &[f64]) -> Option<Assessment> {
        let Solution { shift, roots, c, u, log_determinant } = self.solve(lambdas)?;
        let mut criterion = match self.method {
            Method::Performance => self.prediction_error(&c, &u),
            Method::FellnerSchall => self.laplace(&c, &u, &roots, log_determinant),
        };
        criterion.value +=
            2.0 * dot(&self.gradient, &shift) + quadratic(self.information.as_ref(), &shift);
        self.penalties.add_spread_priors(lambdas, &mut criterion);
        criterion.value.is_finite().then_some(Assessment { criterion, shift })
    }

    /// One section for each smoothing parameter. That of a wide random effect is left flat, as
    /// the information does not hold far from its penalty.
    pub fn sections(&self, lambdas: &[f64]) -> Result<Vec<Section>> {
        let Some(Solution { roots, c, u, .. }) = self.solve(lambdas) else { return Ok(Vec::new()) };
        let (e, _) = self.penalty_projector(&roots);
        let section = |parameter: usize| {
            let own: Vec<usize> = (0..u.len()).filter(|&a| self.owners[a] == parameter).collect();
            if own.is_empty() || self.penalties.is_wide(parameter) {
                return Ok(Section::default());
            }
            let spread = self.penalties.spread_distance(parameter, lambdas);
            let shrinkage = Spectrum::new(submatrix(c.as_ref(), &own, &own).as_ref())?;
            let ownership = eigenvalues(submatrix(e.as_ref(), &own, &own).as_ref())?;
            let u = apply(
                shrinkage.vectors.transpose(),
                &own.iter().map(|&a| u[a]).collect::<Vec<_>>(),
            );
            Ok(Section { shrinkage: shrinkage.values, ownership, u, spread })
        };
        (0..lambdas.len()).map(section).collect()
    }

    fn prediction_error(&self, c: &Mat<f64>, u: &[f64]) -> Evaluation {
        let d = c - product(c.as_ref(), c.as_ref());
        let v = apply(c.as_ref(), u);
        self.collect(
            -2.0 * c.diagonal().column_vector().sum(),
            |a| 2.0 * (v[a] * u[a] - d[(a, a)]),
            |a, b| {
                2.0 * d[(a, b)] * (u[a] * u[b] + 2.0 * c[(a, b)])
                    - 2.0 * c[(a, b)] * (v[a] * u[b] + u[a] * v[b])
            },
        )
    }

    fn laplace(
        &self,
        c: &Mat<f64>,
        u: &[f64],
        roots: &[Mat<f64>],
        log_determinant: f64,
    ) -> Evaluation {
        let (e, log_penalty) = self.penalty_projector(roots);
        self.collect(
            dot(u, u) + log_determinant - log_penalty,
            |a| u[a] * u[a] + c[(a, a)] - e[(a, a)],
            |a, b| e[(a, b)] * e[(a, b)] - c[(a, b)] * (2.0 * u[a] * u[b] + c[(a, b)]),
        )
    }

    /// `B S^-1 B'` and `log|S|`, over the penalised coordinates, term by term.
    fn penalty_projector(&self, roots: &[Mat<f64>]) -> (Mat<f64>, f64) {
        let mut whole = Mat::zeros(self.owners.len(), self.owners.len());
        let (mut row, mut log_determinant, mut roots) = (0, 0.0, roots.iter());
        for term in self.penalties.list.chunk_by(|a, b| a.first == b.first) {
            let mut stacked = Mat::zeros(0, term[0].root.ncols());
            for root in roots.by_ref().take(term.len()) {
                let first = stacked.nrows();
                stacked
                    .resize_with(first + root.nrows(), root.ncols(), |i, j| root[(i - first, j)]);
            }
            let (block, own) = projector(stacked.as_ref());
            whole.submatrix_mut(row, row, block.nrows(), block.nrows()).copy_from(&block);
            (row, log_determinant) = (row + block.nrows(), log_determinant + own);
        }
        (whole, log_determinant)
    }

    /// Sums the parts of the rows of `B` by smoothing parameter. The gradient
    /// recurs on the Hessian's diagonal, as derivatives are by logarithms.
    fn collect(
        &self,
        value: f64,
        slope: impl Fn(usize) -> f64,
        curvature: impl Fn(usize, usize) -> f64,
    ) -> Evaluation {
        let count = self.penalties.free.len();
        let (mut gradient, mut hessian) = (vec![0.0; count], Mat::zeros(count, count));
        for (b, &k) in self.owners.iter().enumerate() {
            gradient[k] += slope(b);
            let column = hessian.col_as_slice_mut(k);
            column[k] += slope(b);
            let mut first = 0;
            for run in self.owners.chunk_by(|a, b| a == b) {
                column[run[0]] += (first..first + run.len()).map(|a| curvature(a, b)).sum::<f64>();
                first += run.len();
            }
        }
        Evaluation { value, gradient, hessian }
    }
}
