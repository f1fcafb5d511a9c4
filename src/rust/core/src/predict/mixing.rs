//! Results for mixtures of profiles and of first states, at the estimate and at other coefficients.
//!
//! A result is linear in its first states and in its profiles, so no mixture is solved for itself.

use crate::lanes::{add_scaled, vectorised, Lanes, WIDTH};
use crate::Result;
use faer::MatRef;
use rayon::prelude::*;
use std::borrow::Cow;
use std::collections::BTreeMap;

/// Distributions to start from: by state, which varies fastest, row, profile and
/// draw. One profile or draw stands for all. Otherwise the first draw is the estimate.
#[derive(Debug, Clone)]
pub struct Starts<'a> {
    pub values: Cow<'a, [f64]>,
    pub rows: usize,
    pub profiles: usize,
    pub draws: usize,
}

impl Starts<'_> {
    /// All the rows for a profile, at the estimate or a draw.
    pub(super) fn of(&self, profile: usize, draw: Option<usize>) -> &[f64] {
        let size = self.values.len() / (self.profiles * self.draws);
        let draw = draw.map_or(0, |draw| (draw + 1).min(self.draws - 1));
        &self.values[(draw * self.profiles + profile.min(self.profiles - 1)) * size..][..size]
    }
}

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
    /// Their states are the first states from which the solver follows each profile.
    pub starts: Starts<'a>,
}

/// Coefficients besides the estimate, with one set in each row.
#[derive(Debug, Clone, Copy)]
pub struct OtherCoefficients<'a> {
    pub rows: MatRef<'a, f64>,
    /// Whether they are so near to the first that results are linear in them.
    pub are_nearby: bool,
}

/// Follows one profile of a batch again, with a draw in each lane.
pub(super) trait Replay {
    /// Sets the numbers of the draws, and their coefficients.
    fn choose(&mut self, draws: [usize; WIDTH], coefficients: Vec<Lanes>);
    /// The results by stop, first state and output.
    fn replay(&mut self, place: usize) -> Result<&[Lanes]>;
}

/// The derivatives of some mixtures' results, by mixture and by each coefficient that has any.
pub(super) type Slopes = BTreeMap<(usize, usize), Vec<f64>>;

/// Which profiles and first states go into which mixtures, and with what weights.
pub(super) struct MixingWeights<'a> {
    starts: &'a Starts<'a>,
    pub shares_of_profile: Vec<Vec<&'a Share<'a>>>,
    outputs: usize,
    /// The number of results of one mixture.
    pub size: usize,
}

impl MixingWeights<'_> {
    /// Adds a share's results at a draw, times a `factor`, to those of its mixture. They come from
    /// its profile's, which are by first state and output, and `step` apart from stop to stop.
    #[inline(always)]
    pub fn add<T>(
        &self,
        (share, draw, factor): (&Share, Option<usize>, f64),
        (results, step): (&[T], usize),
        value: impl Fn(&T) -> f64,
        target: &mut [f64],
    ) {
        let (rows, outputs) = (self.starts.rows, self.outputs);
        let weight = share.weights[draw.map_or(0, |draw| draw + 1).min(share.weights.len() - 1)];
        let chances = self.starts.of(share.origin, draw);
        for (row, chances) in chances.chunks_exact(chances.len() / rows).enumerate() {
            for (first, &chance) in chances.iter().enumerate() {
                let weight = factor * weight * chance;
                let stops = target.chunks_exact_mut(rows * outputs).enumerate();
                for (stop, sums) in stops.take_while(|_| weight != 0.0) {
                    let of_stop = &results[stop * step + first * outputs..][..outputs];
                    for (sum, result) in sums[row * outputs..].iter_mut().zip(of_stop) {
                        *sum += weight * value(result);
                    }
                }
            }
        }
    }

    /// Adds all of a profile's shares at one draw.
    #[inline(always)]
    fn add_profile<T>(
        &self,
        (profile, draw): (usize, Option<usize>),
        results: &[T],
        value: impl Fn(&T) -> f64,
        target: &mut [f64],
    ) {
        let step = results.len() / (self.size / (self.starts.rows * self.outputs));
        for share in &self.shares_of_profile[profile] {
            let sums = &mut target[share.mixture * self.size..][..self.size];
            self.add((share, draw, 1.0), (results, step), &value, sums);
        }
    }
}

/// Sums the results of profiles, as a solver finds them.
pub struct Mixer<'a> {
    pub(super) mixing: MixingWeights<'a>,
    pub(super) estimate: &'a [f64],
    pub(super) draws: OtherCoefficients<'a>,
    /// The results of all mixtures at the estimate, and then at each draw.
    values: Vec<f64>,
    /// The number of those results for one set of coefficients.
    all: usize,
}

impl<'a> Mixer<'a> {
    pub(super) fn new(
        mixtures: &'a Mixtures,
        [profiles, stops, outputs]: [usize; 3],
        estimate: &'a [f64],
        draws: OtherCoefficients<'a>,
    ) -> Self {
        let mut shares_of_profile = vec![Vec::new(); profiles];
        mixtures.shares.iter().for_each(|share| shares_of_profile[share.profile].push(share));
        let size = stops * mixtures.starts.rows * outputs;
        let mixing = MixingWeights { starts: &mixtures.starts, shares_of_profile, outputs, size };
        let all = mixtures.count * size;
        Self { mixing, estimate, draws, values: vec![0.0; (1 + draws.rows.nrows()) * all], all }
    }

    pub(super) fn into_values(self) -> Vec<f64> {
        self.values
    }

    pub(super) fn has_draws(&self) -> bool {
        self.draws.rows.nrows() > 0
    }

    /// Adds one profile's results at the estimate: by stop, first state and output.
    pub(super) fn add_estimate(&mut self, profile: usize, results: &[f64]) {
        self.mixing.add_profile((profile, None), results, |&result| result, &mut self.values);
    }

    /// Adds the results of a batch of `profiles` at every draw, by solving for each.
    pub(super) fn add_draws<R: Replay>(
        &mut self,
        profiles: &[usize],
        new_replay: impl Fn() -> R + Send + Sync,
    ) -> Result<()> {
        let (mixing, all, draws) = (&self.mixing, self.all, self.draws.rows);
        let batches = self.values[all..].par_chunks_mut(WIDTH * all).enumerate();
        batches.try_for_each_init(new_replay, |replay, (batch, values)| {
            let numbers = std::array::from_fn(|lane| (batch * WIDTH + lane).min(draws.nrows() - 1));
            replay.choose(
                numbers,
                draws.col_iter().map(|column| Lanes(numbers.map(|n| column[n]))).collect(),
            );
            for (place, &profile) in profiles.iter().enumerate() {
                let results = replay.replay(place)?;
                for (lane, values) in values.chunks_exact_mut(all).enumerate() {
                    mixing.add_profile(
                        (profile, Some(numbers[lane])),
                        results,
                        |result| result.0[lane],
                        values,
                    );
                }
            }
            Ok(())
        })
    }

    /// Adds the results of a batch of `profiles` at nearby draws, by linear extrapolation from
    /// their `results` at the first draw and their `slopes`.
    pub(super) fn add_linearised(
        &mut self,
        profiles: &[usize],
        results: &[Vec<f64>],
        slopes: &Slopes,
    ) {
        let (mixing, all, draws) = (&self.mixing, self.all, self.draws.rows);
        let mixed = |draw: usize| {
            let mut sums = vec![0.0; all];
            for (&profile, of_profile) in profiles.iter().zip(results) {
                mixing.add_profile((profile, Some(draw)), of_profile, |&result| result, &mut sums);
            }
            sums
        };
        let mut shares = profiles.iter().flat_map(|&profile| &mixing.shares_of_profile[profile]);
        let varies = mixing.starts.draws > 1 || shares.any(|share| share.weights.len() > 1);
        let first = mixed(0);
        self.values[all..].par_chunks_mut(all).enumerate().for_each(|(draw, values)| {
            // The changes come first, as they are far smaller than the results.
            let steps: Vec<f64> = draws.col_iter().map(|column| column[draw] - column[0]).collect();
            vectorised(
                #[inline(always)]
                || {
                    for (&(mixture, j), slope) in
                        slopes.iter().filter(|entry| steps[entry.0 .1] != 0.0)
                    {
                        add_scaled(
                            &mut values[mixture * mixing.size..][..mixing.size],
                            steps[j],
                            slope,
                        );
                    }
                },
            );
            add_scaled(
                values,
                1.0,
                &if varies { Cow::from(mixed(draw)) } else { Cow::from(&first) },
            );
        });
    }
}
