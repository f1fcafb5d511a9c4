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

use super::cholesky::{add_within, Cholesky};
use super::information::information;
use super::low_rank::PlusLowRank;
use super::trust::Iterate;
use super::{Method, Penalties};
use crate::linalg::{apply, dot, eigenvalues, moved, projector, times, Spectrum};
use crate::{Result, Square};
use faer::Mat;

/// The quadratic model of the likelihood about one point.
pub(super) struct WorkingModel<'a> {
    method: Method,
    penalties: &'a Penalties,
    point: &'a Iterate,
    gradient: Vec<f64>,
    pub information: Square,
    /// The smoothing parameter of each row of `B`.
    owners: Vec<usize>,
}

/// A criterion, up to a constant, with its derivatives by the log parameters.
pub(super) struct Criterion {
    pub value: f64,
    pub gradient: Vec<f64>,
    pub hessian: Mat<f64>,
}

/// A criterion at some smoothing parameters.
pub(super) struct Assessment {
    pub criterion: Criterion,
    /// The step `d` to the model's optimum.
    pub shift: Vec<f64>,
}

/// The model's optimum, in the terms of the module's comment.
struct Solution {
    shift: Vec<f64>,
    c: PlusLowRank,
    u: Vec<f64>,
    /// `log|I + S|`.
    log_determinant: f64,
}

/// A cross-section of the Laplace criterion, along one smoothing parameter. It holds the
/// eigenvalues of that parameter's blocks of `C` (`shrinkage`) and of `B S^-1 B'` (`ownership`),
/// and `u` along the eigenvectors of the first.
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
            owners: penalties.owners(),
        })
    }

    /// The model's optimum for these smoothing parameters. `None` where rounding leaves `I + S`
    /// indefinite.
    fn solve(&self, lambdas: &[f64]) -> Option<Solution> {
        let penalty = self.penalties.matrix(lambdas, self.gradient.len());
        let factor = Cholesky::new(&self.information.plus(1.0, &penalty), 0.0)?;
        let mut shift = factor.solve(&self.point.penalised_gradient(self.penalties, lambdas));
        shift.iter_mut().for_each(|entry| *entry = -*entry);
        let optimum = moved(&self.point.coordinates, 1.0, &shift);

        let factors: Vec<f64> = self.owners.iter().map(|&owner| lambdas[owner].sqrt()).collect();
        let images =
            self.penalties.list.iter().map(|p| apply(p.root.as_ref(), &optimum[p.range()]));
        let u = times(&images.flatten().collect::<Vec<_>>(), &factors);
        let c = factor.factored_inverse().congruent(&self.penalties.stacked_roots(), &factors);
        Some(Solution { shift, c, u, log_determinant: factor.log_determinant() })
    }

    pub fn assess(&self, lambdas: &[f64]) -> Option<Assessment> {
        let Solution { shift, c, u, log_determinant } = self.solve(lambdas)?;
        let mut criterion = match self.method {
            Method::Performance => self.prediction_error(&c, &u),
            Method::FellnerSchall => self.laplace(&c, &u, lambdas, log_determinant),
        };
        criterion.value += 2.0 * dot(&self.gradient, &shift) + self.information.quadratic(&shift);
        // Minus twice the log prior of a spread at the distance `z` is `2 log cosh z`.
        for j in 0..lambdas.len() {
            let Some(z) = self.penalties.spread_distance(j, lambdas) else { continue };
            criterion.value += 2.0 * z.cosh().ln();
            criterion.gradient[j] += z.tanh();
            criterion.hessian[(j, j)] += 0.5 / z.cosh().powi(2);
        }
        criterion.value.is_finite().then_some(Assessment { criterion, shift })
    }

    /// One section for each smoothing parameter. That of a wide random effect is left flat, as
    /// the information does not hold far from its penalty.
    pub fn sections(&self, lambdas: &[f64]) -> Result<Vec<Section>> {
        let Some(Solution { c, u, .. }) = self.solve(lambdas) else { return Ok(Vec::new()) };
        let (e, _) = self.penalty_projector(lambdas);
        let section = |parameter: usize| {
            let rows: Vec<usize> = (0..u.len()).filter(|&a| self.owners[a] == parameter).collect();
            if rows.is_empty() || self.penalties.is_wide(parameter) {
                return Ok(Section::default());
            }
            let spread = self.penalties.spread_distance(parameter, lambdas);
            let shrinkage = Spectrum::new(c.block(&rows).as_ref())?;
            let ownership = eigenvalues(e.block(&rows).as_ref())?;
            let u = apply(
                shrinkage.vectors.transpose(),
                &rows.iter().map(|&a| u[a]).collect::<Vec<_>>(),
            );
            Ok(Section { shrinkage: shrinkage.values, ownership, u, spread })
        };
        (0..lambdas.len()).map(section).collect()
    }

    /// The `Performance` criterion, without the deviance.
    fn prediction_error(&self, c: &PlusLowRank, u: &[f64]) -> Criterion {
        let (d, v) = (c.less_square(), c.apply(u));
        let mixed = self.sums(c, &PlusLowRank::outer(&v, u));
        let curvatures = self.sums(&d, &PlusLowRank::outer(u, u)) + self.sums(&d, c) * 2.0
            - (&mixed + mixed.transpose());
        self.collect(
            -2.0 * (0..u.len()).map(|a| c.entry(a, a)).sum::<f64>(),
            |a| 2.0 * (v[a] * u[a] - d.entry(a, a)),
            curvatures * 2.0,
        )
    }

    /// The `FellnerSchall` criterion, without the deviance.
    fn laplace(
        &self,
        c: &PlusLowRank,
        u: &[f64],
        lambdas: &[f64],
        log_determinant: f64,
    ) -> Criterion {
        let (e, log_penalty) = self.penalty_projector(lambdas);
        self.collect(
            dot(u, u) + log_determinant - log_penalty,
            |a| u[a] * u[a] + c.entry(a, a) - e.entry(a, a),
            self.sums(&e, &e) - self.sums(c, c) - self.sums(c, &PlusLowRank::outer(u, u)) * 2.0,
        )
    }

    /// `B S^-1 B'`, and `log|S|` up to a constant, over the penalised coordinates, term by term.
    fn penalty_projector(&self, lambdas: &[f64]) -> (PlusLowRank, f64) {
        let (mut first, mut log_determinant) = (0, 0.0);
        let whole = Square::sum_of(self.owners.len(), |add| {
            for term in self.penalties.list.chunk_by(|a, b| a.first == b.first) {
                let count: usize = term.iter().map(|penalty| penalty.root.nrows()).sum();
                let rows: Vec<usize> = (first..first + count).collect();
                first += count;
                if let [only] = term {
                    rows.iter().for_each(|&a| add((a, a, 1.0)));
                    log_determinant += count as f64 * lambdas[only.parameter].ln();
                    continue;
                }
                let mut stacked = Mat::zeros(0, term[0].root.ncols());
                for penalty in term {
                    let factor = lambdas[penalty.parameter].sqrt();
                    penalty
                        .root
                        .row_iter()
                        .for_each(|row| stacked.push_row((row * factor).as_ref()));
                }
                let (block, of_term) = projector(stacked.as_ref());
                add_within(add, &rows, &block);
                log_determinant += of_term;
            }
        });
        (whole.into(), log_determinant)
    }

    /// The products of the entries of two matrices, summed by the parameters of row and column.
    fn sums(&self, x: &PlusLowRank, y: &PlusLowRank) -> Mat<f64> {
        x.summed_products(y, &self.owners, self.penalties.free.len())
    }

    /// Sums the `slope` of each row of `B` by smoothing parameter. That gradient
    /// recurs on the Hessian's diagonal, as derivatives are by logarithms.
    fn collect(
        &self,
        value: f64,
        slope: impl Fn(usize) -> f64,
        mut hessian: Mat<f64>,
    ) -> Criterion {
        let mut gradient = vec![0.0; hessian.ncols()];
        self.owners.iter().enumerate().for_each(|(a, &k)| gradient[k] += slope(a));
        gradient.iter().enumerate().for_each(|(k, slope)| hessian[(k, k)] += slope);
        Criterion { value, gradient, hessian }
    }
}
