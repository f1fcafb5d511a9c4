//! Forecasts for intensities that depend on the time in a state, which control their own error.
//!
//! A batch of profiles shares a mesh. Two levels of the rule for cohorts give the error that each
//! cell adds, and the worst cells are halved. Each batch starts from the mesh of the one before.

mod groups;
mod mesh;
mod stepper;

pub use mesh::CohortMesh;
pub(super) use stepper::{CohortStepper, LiveCohorts};

use super::{FollowUp, Mixer, NodeForecast, Rule, Solver, Timeline, HELD_AT_ONCE};
use crate::refinement::TOP_LEVEL;
use crate::{Collocation, Monitor, Result};

/// The difference allowed between the level that draws take and the next, which estimates take.
const AIM: f64 = 2e-4;
/// The difference beyond which the estimate's own error may pass the accuracy that is promised.
const ALARMING: f64 = 1e-3;
/// The accuracy that is promised.
const ACCURACY: f64 = 1e-4;

/// The level of the first rule, which is one higher for a singular intensity. A forecast has few
/// cells, so it can start higher than a fit.
const FIRST_LEVEL: usize = 3;

/// Refining stops at this number of cohorts, as work grows with its square.
const MOST_COHORTS: usize = 1500;
/// The most rounds of refining.
const MOST_ROUNDS: usize = 30;
/// Cells with more than this share of the largest error are halved.
const WORST_SHARE: f64 = 1.0 / 8.0;
/// Below this error, a round that does not halve it has met a singularity, for which shorter cells
/// do little.
const SMALL_ERROR: f64 = 0.01;

/// The rough number of nodes for each pair of cells, from which memory is estimated.
const NODES_IN_PAIR: usize = 250;
/// The number of profiles in the first batch. It is small, as a first mesh may need many rounds.
const FIRST_BATCH: usize = 32;

/// Asks for the [`NodeForecast`] of some profiles.
#[derive(Debug, Clone)]
pub struct CohortRequest {
    pub profiles: Vec<usize>,
    pub edges: Vec<f64>,
    pub stops: Vec<f64>,
    pub level: usize,
    /// Whether it is for results. Otherwise it only serves to judge the mesh, and counts no flows.
    pub is_final: bool,
}

/// The [`Solver`] for a semi-Markov model. `batch` gives the design that a request asks for.
pub struct CohortSolver<F> {
    pub outputs: usize,
    pub timeline: Timeline,
    pub is_singular: bool,
    /// A number for each profile. Only profiles with the same number may share a mesh, and they
    /// have one start.
    pub kinds: Vec<usize>,
    /// The number of columns that one profile has at each node.
    pub own_columns: usize,
    /// Whether results depend on the rates or values at the very time of a stop.
    pub reads_stops: bool,
    pub batch: F,
}

/// The edges and the level of a mesh.
#[derive(Clone)]
struct Mesh {
    edges: Vec<f64>,
    level: usize,
}

impl<F: Fn(CohortRequest) -> Result<NodeForecast> + Sync> Solver for CohortSolver<F> {
    fn outputs(&self) -> usize {
        self.outputs
    }

    fn accuracy(&self) -> f64 {
        ACCURACY
    }

    fn solve(&self, follow_ups: &[FollowUp], mixer: &mut Mixer, monitor: &Monitor) -> Result<f64> {
        let mut excess_error = 0.0f64;
        for group in groups::sharing_meshes(follow_ups, &self.kinds, &self.timeline) {
            let mut mesh =
                Mesh { edges: group.edges, level: FIRST_LEVEL + usize::from(self.is_singular) };
            let (stops, mut rest) = (&follow_ups[group.profiles[0]].stops, &group.profiles[..]);
            let mut most = if rest.len() > 2 * FIRST_BATCH { FIRST_BATCH } else { rest.len() };
            while !rest.is_empty() {
                let nodes = NODES_IN_PAIR * mesh.edges.len() * (mesh.edges.len() + stops.len());
                let entries = (nodes * self.own_columns).max(mixer.mixing.size);
                let profiles;
                (profiles, rest) =
                    rest.split_at((HELD_AT_ONCE / entries).clamp(1, most.min(rest.len())));
                most = rest.len();
                let (error, levels) =
                    self.refine(&mut mesh, profiles, follow_ups, mixer.estimate, monitor)?;
                excess_error = excess_error.max(if error > ALARMING { error } else { 0.0 });
                let [coarse, fine] = levels;
                self.at_stops(fine, (&mesh, 1), profiles, stops)?
                    .add_estimates(profiles, mixer, monitor)?;
                if mixer.has_draws() {
                    self.at_stops(coarse, (&mesh, 0), profiles, stops)?
                        .add_draws(profiles, mixer, monitor)?;
                }
            }
        }
        Ok(excess_error)
    }
}

impl<F: Fn(CohortRequest) -> Result<NodeForecast>> CohortSolver<F> {
    fn ask(
        &self,
        (mesh, higher): (&Mesh, usize),
        profiles: &[usize],
        stops: Option<&[f64]>,
    ) -> Result<NodeForecast> {
        (self.batch)(CohortRequest {
            profiles: profiles.to_vec(),
            edges: mesh.edges.clone(),
            stops: stops.unwrap_or(&mesh.edges).to_vec(),
            level: mesh.level + higher,
            is_final: stops.is_some(),
        })
    }

    /// The forecast with these `stops`. Only a stop within a cell adds nodes, so the one that
    /// `judged` the mesh may serve.
    fn at_stops(
        &self,
        judged: Option<NodeForecast>,
        mesh: (&Mesh, usize),
        profiles: &[usize],
        stops: &[f64],
    ) -> Result<NodeForecast> {
        let places = stops.iter().map(|stop| mesh.0.edges.iter().position(|edge| edge == stop));
        match judged.filter(|_| !self.reads_stops).zip(places.collect::<Option<Vec<_>>>()) {
            Some((mut forecast, places)) => {
                if let Rule::Cohorts(mesh) = &mut forecast.rule {
                    mesh.overshoots = vec![0.0; places.len()];
                }
                Ok(NodeForecast { stops: places, ..forecast })
            }
            None => self.ask(mesh, profiles, Some(stops)),
        }
    }

    /// Refines a `mesh`. Returns its error, and the forecasts at its level and the next that show
    /// it.
    fn refine(
        &self,
        mesh: &mut Mesh,
        profiles: &[usize],
        follow_ups: &[FollowUp],
        coefficients: &[f64],
        monitor: &Monitor,
    ) -> Result<(f64, [Option<NodeForecast>; 2])> {
        let (mut before, mut rounds) = (f64::INFINITY, 1..MOST_ROUNDS);
        while mesh.edges.len() > 1 {
            let mut levels =
                [self.ask((mesh, 0), profiles, None)?, self.ask((mesh, 1), profiles, None)?];
            let slacks = profiles.iter().map(|&profile| follow_ups[profile].slack);
            let errors = self.errors(&mut levels, slacks, coefficients, monitor)?;
            let error: f64 = errors.iter().sum();
            let cohorts = mesh.edges.len() * Collocation::order_of_level(mesh.level + 1);
            if error <= AIM || cohorts > MOST_COHORTS || rounds.next().is_none() {
                return Ok((error, levels.map(Some)));
            }
            if error > before / 2.0 && error < SMALL_ERROR && mesh.level + 1 < TOP_LEVEL {
                (mesh.level, before) = (mesh.level + 1, f64::INFINITY);
                continue;
            }
            let limit = WORST_SHARE * errors.iter().copied().fold(0.0, f64::max);
            let worst = mesh.edges.windows(2).zip(&errors).filter(|(_, &error)| error > limit);
            let middles: Vec<f64> =
                worst.map(|(cell, _)| cell[0] + (cell[1] - cell[0]) / 2.0).collect();
            mesh.edges.extend(middles);
            mesh.edges.sort_by(f64::total_cmp);
            mesh.edges.dedup();
            before = error;
        }
        Ok((0.0, [None, None]))
    }

    /// How much each cell changes the difference between two `levels`, in any probability or
    /// result.
    fn errors(
        &self,
        levels: &mut [NodeForecast; 2],
        slacks: impl Iterator<Item = f64>,
        coefficients: &[f64],
        monitor: &Monitor,
    ) -> Result<Vec<f64>> {
        let (states, cells) = (levels[0].spec.diagram.states, levels[0].cells.len());
        let mut estimate = |level: usize| {
            let forecast = &mut levels[level];
            forecast.spec.outputs.extend((0..states).map(|state| vec![(state, 1.0)]));
            let results = forecast.estimate(coefficients, monitor);
            forecast.spec.outputs.truncate(self.outputs);
            results
        };
        let (coarse, fine) = (estimate(0)?, estimate(1)?);
        let is_time = |terms: &Vec<(usize, f64)>| terms.iter().any(|term| term.0 / states == 1);
        let outputs = levels[0].spec.outputs.iter();
        let scales = outputs.map(|terms| if is_time(terms) { self.timeline.span } else { 1.0 });
        let scales: Vec<f64> = scales.chain(vec![1.0; states]).collect();
        let mut errors = vec![0.0f64; cells];
        for ((coarse, fine), slack) in coarse.iter().zip(&fine).zip(slacks) {
            let gap =
                |i: usize| (coarse[i] - fine[i]) / fine[i].abs().max(scales[i % scales.len()]);
            let size = fine.len() / (cells + 1);
            for i in 0..cells * size {
                let change = (gap(i + size) - gap(i)).abs() / slack;
                errors[i / size] = errors[i / size].max(if change.is_nan() { 1.0 } else { change });
            }
        }
        Ok(errors)
    }
}
