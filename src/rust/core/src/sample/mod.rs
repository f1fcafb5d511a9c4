//! Draws from the posterior of any [`Objective`], at fixed smoothing parameters.
//!
//! Chains move by the No-U-Turn sampler (NUTS), in the space where the normal approximation is
//! standard, so only a step size is left to tune. Trajectories may follow a cheap *surrogate* of
//! the objective. Each move is then accepted or refused by the exact one, which keeps the posterior
//! exact. That is delayed acceptance (Christen and Fox, 2005).

mod nuts;
#[cfg(test)]
mod tests;

use crate::error::feasible;
use crate::linalg::{apply, dot, moved};
use crate::{Error, Evaluation, Objective, Penalties, Result};
use faer::MatRef;
use fastrand::Rng;
use nuts::{standard_normal, Diagnostics, Point};
use rayon::prelude::*;

/// A start whose negative log posterior rises above the mode by more than twice a typical draw's,
/// plus this margin, would be slow to come down.
const START_MARGIN: f64 = 5.0;
/// The factor by which such a start is drawn towards the mode, until it is low enough.
const START_SHRINKAGE: f64 = 0.8;
/// The step that suits a normal posterior of one dimension.
const FIRST_STEP: f64 = 1.2;

/// A surrogate is given up if the exact objective refuses more than this share of its moves.
const MOST_REFUSED: f64 = 0.1;
/// The number of warm-up moves over which that share is taken.
const TRIAL_MOVES: usize = 10;

/// The posterior to draw from.
pub struct Target<'a> {
    /// From the cheapest surrogate to the exact objective, which is the last.
    pub objectives: Vec<&'a (dyn Objective + Sync)>,
    pub penalties: &'a Penalties,
    pub lambdas: &'a [f64],
    /// The mean of the normal approximation, and a square root of its covariance.
    pub mode: &'a [f64],
    pub root: MatRef<'a, f64>,
}

/// The lengths of each chain, and the mean Metropolis probability that its step aims for.
#[derive(Debug, Clone, Copy)]
pub struct Schedule {
    pub warmup: usize,
    pub draws: usize,
    pub acceptance: f64,
}

/// One chain, after its warm-up.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Sample {
    /// One draw after another.
    pub coordinates: Vec<f64>,
    pub divergences: usize,
}

/// Runs a chain for each seed. Each has its own generator, so threads change nothing.
pub fn sample(target: &Target, schedule: Schedule, seeds: &[u64]) -> Result<Vec<Sample>> {
    let at_mode = target.objectives.iter().map(|objective| objective.evaluate(target.mode));
    let at_mode = at_mode.collect::<Result<Vec<_>>>()?;
    let exact = &at_mode[at_mode.len() - 1];
    let gap = |approximate: &Evaluation| Evaluation {
        value: 0.0,
        gradient: moved(&exact.gradient, -1.0, &approximate.gradient),
        hessian: exact.hessian.plus(-1.0, &approximate.hessian),
    };
    let gaps: Vec<Evaluation> = at_mode.iter().map(gap).collect();
    let run = |&seed: &u64| Sampler::new(target, &gaps, Rng::with_seed(seed))?.run(schedule);
    seeds.par_iter().with_max_len(1).map(run).collect()
}

impl Target<'_> {
    fn coordinates(&self, position: &[f64]) -> Vec<f64> {
        moved(self.mode, 1.0, &apply(self.root, position))
    }

    /// The negative log posterior and its gradient by one of the objectives, with the `gap` that
    /// gives that objective the exact derivatives at the mode.
    fn point(&self, objective: usize, gap: &Evaluation, position: Vec<f64>) -> Result<Point> {
        let shift = apply(self.root, &position);
        let (at, bend) = (moved(self.mode, 1.0, &shift), gap.hessian.apply(&shift));
        let (value, slope) = self.objectives[objective].slope(&at)?;
        let mut slope = moved(&moved(&slope, 1.0, &gap.gradient), 1.0, &bend);
        self.penalties.add_gradient(self.lambdas, &at, &mut slope);
        let correction = dot(&moved(&gap.gradient, 0.5, &bend), &shift);
        Ok(Point {
            value: value + correction + self.penalties.value(self.lambdas, &at),
            gradient: apply(self.root.transpose(), &slope),
            position,
        })
    }

    /// The negative log posterior, which is infinite where the likelihood overflows.
    fn exact_value(&self, position: &[f64]) -> Result<f64> {
        let at = self.coordinates(position);
        let value = feasible(self.objectives[self.objectives.len() - 1].value(&at))?;
        Ok(value.unwrap_or(f64::INFINITY) + self.penalties.value(self.lambdas, &at))
    }
}

/// The state of one chain.
struct Sampler<'a> {
    target: &'a Target<'a>,
    gaps: &'a [Evaluation],
    rng: Rng,
    /// The number of the objective that trajectories follow.
    surrogate: usize,
    /// The current point, as that objective evaluates it.
    point: Point,
    /// The exact negative log posterior there.
    exact_value: f64,
}

impl<'a> Sampler<'a> {
    /// Starts from a draw of the normal approximation, so that chains that agree have mixed.
    fn new(target: &'a Target<'a>, gaps: &'a [Evaluation], mut rng: Rng) -> Result<Self> {
        let size = target.root.ncols();
        let mut position: Vec<f64> = (0..size).map(|_| standard_normal(&mut rng)).collect();
        let ceiling = target.exact_value(&vec![0.0; size])? + size as f64 + START_MARGIN;
        while target.exact_value(&position)? > ceiling {
            position.iter_mut().for_each(|entry| *entry *= START_SHRINKAGE);
        }
        let exact_value = target.exact_value(&position)?;
        let point = Point { position, value: exact_value, gradient: Vec::new() };
        let mut sampler = Self { target, gaps, rng, surrogate: 0, exact_value, point };
        sampler.follow(0)?;
        Ok(sampler)
    }

    /// Takes the first objective, from this `surrogate` on, that is finite here.
    fn follow(&mut self, surrogate: usize) -> Result<()> {
        match self.target.point(surrogate, &self.gaps[surrogate], self.point.position.clone()) {
            Err(Error::Infeasible) if surrogate + 1 < self.gaps.len() => {
                self.follow(surrogate + 1)?
            }
            result => (self.surrogate, self.point) = (surrogate, result?),
        }
        Ok(())
    }

    /// Makes one move. Also returns the chance that the exact objective refused it.
    fn advance(&mut self, step: f64) -> Result<(Diagnostics, f64)> {
        let (target, gaps, surrogate) = (self.target, self.gaps, self.surrogate);
        let density = |position| target.point(surrogate, &gaps[surrogate], position);
        let (proposal, diagnostics) = nuts::transition(&density, &self.point, step, &mut self.rng)?;
        let is_exact = surrogate + 1 == gaps.len();
        let exact_value =
            if is_exact { proposal.value } else { target.exact_value(&proposal.position)? };
        let chance = ((self.exact_value - self.point.value) - (exact_value - proposal.value)).exp();
        if self.rng.f64() < chance {
            (self.point, self.exact_value) = (proposal, exact_value);
        }
        Ok((diagnostics, 1.0 - chance.min(1.0)))
    }

    /// Chooses the surrogate, and returns the step size.
    fn warm_up(&mut self, schedule: Schedule) -> Result<f64> {
        // The step that suits a normal posterior falls with the fourth root of its dimension.
        let mut log_step = (FIRST_STEP * (self.point.position.len() as f64).powf(-0.25)).ln();
        let (mut later_steps, mut refused) = (0.0, 0.0);
        let settling = schedule.warmup / 3;
        for number in 0..schedule.warmup {
            let (diagnostics, chance) = self.advance(log_step.exp())?;
            // Robbins and Monro's search, whose later steps are averaged.
            let miss = diagnostics.acceptance / diagnostics.steps as f64 - schedule.acceptance;
            log_step += miss / (1.0 - schedule.acceptance).sqrt() / (number as f64 + 4.0).sqrt();
            later_steps += if number >= settling { log_step } else { 0.0 };
            refused += chance / TRIAL_MOVES as f64;
            if refused > MOST_REFUSED && self.surrogate + 1 < self.gaps.len() {
                self.follow(self.surrogate + 1)?;
            }
            if refused > MOST_REFUSED || (number + 1) % TRIAL_MOVES == 0 {
                refused = 0.0;
            }
        }
        Ok((later_steps / (schedule.warmup - settling) as f64).exp())
    }

    fn run(mut self, schedule: Schedule) -> Result<Sample> {
        let (step, mut sample) = (self.warm_up(schedule)?, Sample::default());
        for _ in 0..schedule.draws {
            let (diagnostics, _) = self.advance(step)?;
            sample.coordinates.extend(self.target.coordinates(&self.point.position));
            sample.divergences += usize::from(diagnostics.diverged);
        }
        Ok(sample)
    }
}
