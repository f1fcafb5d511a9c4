//! The chances of the classes before the data: a multinomial logit for each factor.

use crate::design::Design;
use crate::latent::Latent;
use crate::layout::Layout;
use crate::linalg::{add_product, add_scaled, column, dot, log_sum};
use crate::submodel::Submodel;
use faer::Mat;

/// The predictor of one level of a factor.
pub(super) struct Level {
    factor: usize,
    level: usize,
    /// Its first stacked position, and its design with a column for each cluster.
    start: usize,
    rows: Mat<f64>,
}

/// The predictor of every level but the first of each factor, for the clusters at these design
/// `rows`.
pub(super) fn levels(
    latent: &Latent,
    design: &Design,
    layout: &Layout,
    rows: &[u32],
) -> Vec<Level> {
    let of_factor = |(factor, by_class): (usize, &Vec<usize>)| {
        (1..=by_class.iter().copied().max().unwrap_or(0)).map(move |level| (factor, level))
    };
    let names: Vec<_> = latent.factors.iter().enumerate().flat_map(of_factor).collect();
    let mut levels = Vec::new();
    for group in layout.groups_of(Submodel::Membership) {
        let block =
            design.model.submodels[Submodel::Membership].blocks[group.block].gather(rows, &[]);
        levels.extend(group.members.iter().map(|&(number, start)| {
            let (factor, level) = names[number];
            Level { factor, level, start, rows: block.transpose().to_owned() }
        }));
    }
    levels
}

/// One cluster's prior chances of each level.
pub(super) struct Shares<'a> {
    latent: &'a Latent,
    levels: &'a [Level],
    cluster: usize,
    logits: Vec<f64>,
    /// For each factor, the logarithm of the sum of its odds.
    totals: Vec<f64>,
}

impl<'a> Shares<'a> {
    pub fn new(
        latent: &'a Latent,
        levels: &'a [Level],
        cluster: usize,
        coefficients: &[f64],
    ) -> Self {
        let logit = |level: &Level| {
            dot(
                level.rows.col_as_slice(cluster),
                &coefficients[level.start..][..level.rows.nrows()],
            )
        };
        let logits: Vec<f64> = levels.iter().map(logit).collect();
        let total = |factor: usize| {
            let of_factor = levels.iter().zip(&logits).filter(move |pair| pair.0.factor == factor);
            log_sum(of_factor.map(|pair| *pair.1).chain([0.0]))
        };
        let totals = (0..latent.factors.len()).map(total).collect();
        Self { latent, levels, cluster, logits, totals }
    }

    fn is_in(&self, level: &Level, class: usize) -> bool {
        self.latent.factors[level.factor][class] == level.level
    }

    fn each(&self) -> impl Iterator<Item = (&Level, f64, &[f64])> {
        self.levels.iter().zip(&self.logits).map(|(level, logit)| {
            (
                level,
                (logit - self.totals[level.factor]).exp(),
                level.rows.col_as_slice(self.cluster),
            )
        })
    }

    /// The log prior chance of a class.
    pub fn log_chance(&self, class: usize) -> f64 {
        let of_class =
            self.levels.iter().zip(&self.logits).filter(|pair| self.is_in(pair.0, class));
        of_class.map(|pair| pair.1).sum::<f64>() - self.totals.iter().sum::<f64>()
    }

    /// Adds the gradient of [`Self::log_chance`], times a `weight`.
    pub fn add_score(&self, class: usize, weight: f64, target: &mut [f64]) {
        for (level, share, row) in self.each() {
            let slope = f64::from(u8::from(self.is_in(level, class))) - share;
            add_scaled(&mut target[level.start..][..row.len()], weight * slope, row);
        }
    }

    /// Adds half the Hessian of [`Self::log_chance`], which is the same in every class.
    pub fn add_curvature(&self, weight: f64, half: &mut Mat<f64>) {
        for (level, share, row) in self.each() {
            for (other, theirs, across) in
                self.each().filter(|other| other.0.factor == level.factor)
            {
                let curvature = share * (theirs - f64::from(u8::from(level.level == other.level)));
                let target = half.submatrix_mut(level.start, other.start, row.len(), across.len());
                add_product(
                    target,
                    column(row),
                    column(across).transpose(),
                    weight * curvature / 2.0,
                );
            }
        }
    }
}
