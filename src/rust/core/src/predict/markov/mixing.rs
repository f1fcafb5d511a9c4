//! Results for mixtures of profiles and of first states, at the estimate and at other coefficients.
//!
//! A result is linear in its first states and in its profiles, so no mixture is solved for itself.

use super::march::March;
use super::slopes::Directions;
use super::{Column, Solution};
use crate::lanes::{add_scaled, vectorised, Lanes, WIDTH};
use crate::predict::Starts;
use crate::{Monitor, Result};
use faer::MatRef;
use rayon::prelude::*;
use std::collections::BTreeMap;

/// The profiles are summed in so many runs, whatever the number of threads.
const RUNS: usize = 16;

/// One profile's part in a mixture.
#[derive(Debug, Clone)]
pub struct Share<'a> {
    pub mixture: usize,
    pub profile: usize,
    /// Its place among the profiles of the [`Starts`].
    pub origin: usize,
    /// One weight, or one for the estimate and then for each draw.
    pub weights: &'a [f64],
}

#[derive(Debug, Clone)]
pub struct Mixtures<'a> {
    pub count: usize,
    pub shares: Vec<Share<'a>>,
    pub starts: Starts<'a>,
}

/// Coefficients besides the estimate, with one set in each row.
#[derive(Debug, Clone, Copy)]
pub enum Coefficients<'a> {
    Anywhere(MatRef<'a, f64>),
    /// So near to the first that results are linear in them.
    Nearby(MatRef<'a, f64>),
}

impl Solution<'_> {
    /// The results by mixture, stop, starting row and output: at the estimate, and then at each draw.
    pub fn mix(
        &self,
        mixtures: &Mixtures,
        draws: Coefficients,
        monitor: &Monitor,
    ) -> Result<Vec<f64>> {
        let (Coefficients::Anywhere(rows) | Coefficients::Nearby(rows)) = draws;
        let mixer = Mixer::new(self, mixtures);
        let size = mixtures.count * mixer.size;
        let mut values = vec![0.0; (1 + rows.nrows()) * size];
        let (estimate, at_draws) = values.split_at_mut(size);
        mixer.add_all(&self.estimates, None, estimate);
        match draws {
            _ if at_draws.is_empty() => {}
            Coefficients::Anywhere(_) => mixer.solve_again(rows, at_draws, monitor)?,
            Coefficients::Nearby(_) => mixer.linearise(rows, at_draws, monitor)?,
        }
        Ok(values)
    }
}

struct Mixer<'a> {
    solution: &'a Solution<'a>,
    mixtures: &'a Mixtures<'a>,
    shares_of_profile: Vec<Vec<&'a Share<'a>>>,
    /// The number of results of one mixture.
    size: usize,
}

/// For some mixtures, the derivatives of their results by each coefficient that has any.
type Slopes = BTreeMap<(usize, usize), Vec<f64>>;

impl<'a> Mixer<'a> {
    fn new(solution: &'a Solution, mixtures: &'a Mixtures) -> Self {
        let mut shares_of_profile = vec![Vec::new(); solution.meshes.len()];
        mixtures.shares.iter().for_each(|share| shares_of_profile[share.profile].push(share));
        let size = solution.forecast.stops() * mixtures.starts.rows * solution.forecast.outputs();
        Self { solution, mixtures, shares_of_profile, size }
    }

    /// Adds a share's results, times a `factor`, to those of its mixture. They come from its
    /// profile's: `of_stop(stop)` gives those by first state and output.
    #[inline(always)]
    fn add<'b, T: 'b>(
        &self,
        (share, draw, factor): (&Share, Option<usize>, f64),
        of_stop: impl Fn(usize) -> &'b [T],
        value: impl Fn(&T) -> f64,
        target: &mut [f64],
    ) {
        let (forecast, starts) = (self.solution.forecast, &self.mixtures.starts);
        let (outputs, states) = (forecast.outputs(), forecast.tallies.diagram.states);
        let weight = share.weights[draw.map_or(0, |draw| draw + 1).min(share.weights.len() - 1)];
        for (row, chances) in starts.of(share.origin, draw).chunks_exact(states).enumerate() {
            for (first, &state) in forecast.first_states.iter().enumerate() {
                let weight = factor * weight * chances[state];
                let stops = target.chunks_exact_mut(starts.rows * outputs).enumerate();
                for (stop, sums) in stops.take_while(|_| weight != 0.0) {
                    let own = &of_stop(stop)[first * outputs..][..outputs];
                    for (sum, result) in sums[row * outputs..].iter_mut().zip(own) {
                        *sum += weight * value(result);
                    }
                }
            }
        }
    }

    /// Mixes the `results` of all profiles by the weights and first states of one draw.
    fn add_all(&self, results: &[Vec<f64>], draw: Option<usize>, target: &mut [f64]) {
        let step = results[0].len() / self.solution.forecast.stops();
        for share in &self.mixtures.shares {
            let sums = &mut target[share.mixture * self.size..][..self.size];
            self.add(
                (share, draw, 1.0),
                |stop| &results[share.profile][stop * step..],
                |&v| v,
                sums,
            );
        }
    }

    /// Each lane follows one profile at a draw of its own.
    fn solve_again(&self, draws: MatRef<f64>, values: &mut [f64], monitor: &Monitor) -> Result<()> {
        let Solution { forecast, table, meshes, .. } = self.solution;
        let all = self.mixtures.count * self.size;
        values.par_chunks_mut(WIDTH * all).enumerate().try_for_each_init(
            || March::new(forecast, table, monitor),
            |march, (batch, values)| {
                let draw = |lane: usize| (batch * WIDTH + lane).min(draws.nrows() - 1);
                let coefficients: Vec<Lanes> =
                    draws.col_iter().map(|own| Lanes::from_fn(|lane| own[draw(lane)])).collect();
                for (profile, shares) in self.shares_of_profile.iter().enumerate() {
                    let results = march.replay([profile; WIDTH], meshes, |j| coefficients[j])?;
                    let step = results.len() / forecast.stops();
                    for (lane, values) in values.chunks_exact_mut(all).enumerate() {
                        for share in shares {
                            self.add(
                                (share, Some(draw(lane)), 1.0),
                                |stop| &results[stop * step..],
                                |own| own.0[lane],
                                &mut values[share.mixture * self.size..][..self.size],
                            );
                        }
                    }
                }
                Ok(())
            },
        )
    }

    /// Each lane follows a profile of its own at the first draw, with its derivatives.
    fn linearise(&self, draws: MatRef<f64>, values: &mut [f64], monitor: &Monitor) -> Result<()> {
        let directions = Directions::new(self.solution.forecast, &self.solution.table);
        let profiles: Vec<usize> = (0..self.solution.meshes.len()).collect();
        let runs = profiles.par_chunks(profiles.len().div_ceil(RUNS).next_multiple_of(WIDTH));
        let runs = runs.map(|run| self.slopes_of(run, &directions, draws, monitor));
        let (mut results, mut slopes) = (Vec::new(), Slopes::new());
        for (own_results, own_slopes) in runs.collect::<Result<Vec<_>>>()? {
            results.extend(own_results);
            for (key, own) in own_slopes {
                slopes.entry(key).and_modify(|sums| add_scaled(sums, 1.0, &own)).or_insert(own);
            }
        }
        let all = self.mixtures.count * self.size;
        let varies = self.mixtures.starts.draws > 1
            || self.mixtures.shares.iter().any(|share| share.weights.len() > 1);
        let mut first = vec![0.0; all];
        self.add_all(&results, Some(0), &mut first);
        let slopes: Vec<_> = slopes.into_iter().collect();
        values.par_chunks_mut(all).enumerate().try_for_each(|(draw, values)| {
            // The changes are summed first, as they are far smaller than the results.
            let steps: Vec<f64> = draws.col_iter().map(|own| own[draw] - own[0]).collect();
            vectorised(
                #[inline(always)]
                || {
                    for ((mixture, j), own) in slopes.iter().filter(|own| steps[own.0 .1] != 0.0) {
                        add_scaled(&mut values[mixture * self.size..][..self.size], steps[*j], own);
                    }
                },
            );
            if varies {
                let mut own = vec![0.0; all];
                self.add_all(&results, Some(draw), &mut own);
                add_scaled(values, 1.0, &own);
            } else {
                add_scaled(values, 1.0, &first);
            }
            monitor.check()
        })
    }

    /// The results of some `profiles` at the first of the `draws`, and their part in the slopes.
    fn slopes_of(
        &self,
        profiles: &[usize],
        directions: &Directions,
        draws: MatRef<f64>,
        monitor: &Monitor,
    ) -> Result<(Vec<Vec<f64>>, Slopes)> {
        let Solution { forecast, table, meshes, .. } = self.solution;
        let mut march = March::new(forecast, table, monitor).with_slopes(directions);
        let (mut values, mut slopes) = (Vec::new(), Slopes::new());
        let size = forecast.first_states.len() * forecast.outputs();
        let step = (1 + directions.len()) * size;
        for batch in profiles.chunks(WIDTH) {
            let lanes = std::array::from_fn(|lane| batch[lane.min(batch.len() - 1)]);
            let results = march.replay(lanes, meshes, |j| Lanes::splat(draws[(0, j)]))?;
            for (lane, &profile) in batch.iter().enumerate() {
                let own = results.chunks_exact(step).flat_map(|own| &own[..size]);
                values.push(own.map(|own| own.0[lane]).collect());
                for (j, &column) in forecast.predictors.iter().flatten().enumerate() {
                    let factor = match column {
                        Column::Profile(column) => forecast.by_profile[(profile, column)],
                        _ => 1.0,
                    };
                    let first = (1 + directions.of_coefficient[j]) * size;
                    for share in self.shares_of_profile[profile].iter().filter(|_| factor != 0.0) {
                        self.add(
                            (share, Some(0), factor),
                            |stop| &results[stop * step + first..],
                            |own| own.0[lane],
                            slopes
                                .entry((share.mixture, j))
                                .or_insert_with(|| vec![0.0; self.size]),
                        );
                    }
                }
            }
        }
        Ok((values, slopes))
    }
}
