//! One move of the No-U-Turn sampler (Hoffman and Gelman, 2014), with the
//! multinomial choice along the trajectory of Betancourt (2017).
//!
//! The mass matrix is the identity: the caller's space is already standardised.

use crate::error::feasible;
use crate::linalg::{add_scaled, dot, log_sum, moved};
use crate::Result;
use fastrand::Rng;

/// The most times that a trajectory is doubled: the maximum tree depth.
const MOST_DOUBLINGS: usize = 10;
/// A step that gains this much energy is a divergence: it has left the trajectory that it stood
/// for.
const DIVERGENT_ENERGY: f64 = 1000.0;

/// A position, with the negative log density there and its gradient.
#[derive(Debug, Clone)]
pub(super) struct Point {
    pub position: Vec<f64>,
    pub value: f64,
    pub gradient: Vec<f64>,
}

/// Finds the point at a position, or fails with [`crate::Error::Infeasible`].
pub(super) type Density<'a> = &'a dyn Fn(Vec<f64>) -> Result<Point>;

/// The number of leapfrog steps in a move, and how they went.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Diagnostics {
    pub steps: usize,
    /// The sum of the steps' Metropolis probabilities.
    pub acceptance: f64,
    pub diverged: bool,
}

#[derive(Clone)]
struct Particle {
    point: Point,
    momentum: Vec<f64>,
}

/// A stretch of a trajectory.
struct Tree {
    /// The end that is joined to the rest, and the end that grows.
    near: Particle,
    far: Particle,
    momentum_sum: Vec<f64>,
    log_weight: f64,
    chosen: Point,
}

struct Trajectory<'a> {
    density: Density<'a>,
    rng: &'a mut Rng,
    first_energy: f64,
    diagnostics: Diagnostics,
}

/// A standard normal draw, by the Box-Muller transform.
pub(super) fn standard_normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

/// The next point of a chain. The move is reversible for the `density`.
pub(super) fn transition(
    density: Density,
    from: &Point,
    step: f64,
    rng: &mut Rng,
) -> Result<(Point, Diagnostics)> {
    let momentum = from.position.iter().map(|_| standard_normal(rng)).collect();
    let start = Particle { point: from.clone(), momentum };
    let mut trajectory = Trajectory {
        density,
        rng,
        first_energy: start.energy(),
        diagnostics: Diagnostics::default(),
    };
    let (mut whole, mut step) = (Tree::leaf(start, 0.0), step);
    for depth in 0..MOST_DOUBLINGS {
        if trajectory.rng.bool() {
            std::mem::swap(&mut whole.near, &mut whole.far);
            step = -step;
        }
        let Some(next) = trajectory.grow(&whole.far, step, depth)? else { break };
        // Favouring the new half takes a chain further.
        let takes_next = trajectory.rng.f64().ln() < next.log_weight - whole.log_weight;
        if !whole.join(next, takes_next) {
            break;
        }
    }
    Ok((whole.chosen, trajectory.diagnostics))
}

impl Particle {
    fn energy(&self) -> f64 {
        self.point.value + dot(&self.momentum, &self.momentum) / 2.0
    }

    fn leapfrog(&self, density: Density, step: f64) -> Result<Self> {
        let mut momentum = moved(&self.momentum, -step / 2.0, &self.point.gradient);
        let point = density(moved(&self.point.position, step, &momentum))?;
        add_scaled(&mut momentum, -step / 2.0, &point.gradient);
        Ok(Self { point, momentum })
    }
}

impl Trajectory<'_> {
    /// Builds a tree of `2^depth` leapfrog steps on from a particle. `None` if they turn back or
    /// diverge.
    fn grow(&mut self, from: &Particle, step: f64, depth: usize) -> Result<Option<Tree>> {
        if depth == 0 {
            return self.step(from, step);
        }
        let Some(mut tree) = self.grow(from, step, depth - 1)? else { return Ok(None) };
        let Some(next) = self.grow(&tree.far, step, depth - 1)? else { return Ok(None) };
        let share = next.log_weight - log_sum([tree.log_weight, next.log_weight]);
        let takes_next = self.rng.f64().ln() < share;
        Ok(tree.join(next, takes_next).then_some(tree))
    }

    fn step(&mut self, from: &Particle, step: f64) -> Result<Option<Tree>> {
        self.diagnostics.steps += 1;
        let reached = feasible(from.leapfrog(self.density, step))?;
        let leaf = reached
            .map(|particle| (self.first_energy - particle.energy(), particle))
            .filter(|(log_weight, _)| *log_weight > -DIVERGENT_ENERGY)
            .map(|(log_weight, particle)| Tree::leaf(particle, log_weight));
        match &leaf {
            Some(leaf) => self.diagnostics.acceptance += leaf.log_weight.exp().min(1.0),
            None => self.diagnostics.diverged = true,
        }
        Ok(leaf)
    }
}

impl Tree {
    fn leaf(particle: Particle, log_weight: f64) -> Self {
        Self {
            momentum_sum: particle.momentum.clone(),
            chosen: particle.point.clone(),
            near: particle.clone(),
            far: particle,
            log_weight,
        }
    }

    /// Adds the `next` stretch at the far end, and says whether the whole still heads away.
    fn join(&mut self, next: Self, takes_next: bool) -> bool {
        let heads_away = |ends: [&Particle; 2], part: &[f64], more: &[f64]| {
            let sum = moved(part, 1.0, more);
            ends.iter().all(|end| dot(&end.momentum, &sum) > 0.0)
        };
        // The last two catch a turn that falls across the join.
        let goes_on = heads_away([&self.near, &next.far], &self.momentum_sum, &next.momentum_sum)
            && heads_away([&self.near, &next.near], &self.momentum_sum, &next.near.momentum)
            && heads_away([&self.far, &next.far], &next.momentum_sum, &self.far.momentum);
        add_scaled(&mut self.momentum_sum, 1.0, &next.momentum_sum);
        self.log_weight = log_sum([self.log_weight, next.log_weight]);
        self.far = next.far;
        if takes_next {
            self.chosen = next.chosen;
        }
        goes_on
    }
}
