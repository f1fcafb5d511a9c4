//! Paths of a process with any intensities, exactly in time.
//!
//! A subject moves when their cumulative exit intensity reaches an exponential draw (the inversion
//! method). All subjects integrate towards that point together, each with a step of their own:
//! adaptive Lobatto-Kronrod quadrature finds the steps, and Newton's method the last one. Nothing
//! is assumed of the intensities' bounds.

mod streams;
#[cfg(test)]
mod tests;

pub use streams::SubjectStreams;

use crate::grid::APART;
use crate::interpolation::TableTimes;
use crate::lanes::{exponentiate, LARGEST_PREDICTOR};
use crate::linalg::{column_of, dot};
use crate::states::Diagram;
use crate::{Error, Result};
use faer::MatRef;

/// The trial steps that a subject is allowed before their path counts as endless.
const MOST_STEPS: usize = 5000;
/// The further trial steps that are allowed for each of their rows.
const STEPS_PER_ROW: usize = 500;
/// A number that stands for zero, and leaves room to multiply by it.
const TINY: f64 = 1e-200;

/// The nodes of the seven-point Kronrod rule on [0, 1], and of the four-point Lobatto rule inside
/// it. The ends are nodes, so that a jump cannot hide, but lie just inside in case an intensity is
/// infinite there.
const NODES: [f64; 7] = [
    5e-10,
    0.091_751_709_536_136_98,
    0.276_393_202_250_021,
    0.5,
    0.723_606_797_749_979,
    0.908_248_290_463_863,
    1.0 - 5e-10,
];
/// The weights of the two rules, times `DENOMINATOR`.
const KRONROD: [f64; 7] = [77.0, 432.0, 625.0, 672.0, 625.0, 432.0, 77.0];
const LOBATTO: [f64; 7] = [245.0, 0.0, 1225.0, 0.0, 1225.0, 0.0, 245.0];
const DENOMINATOR: f64 = 2940.0;
/// The error allowed in a cumulative intensity.
const TOLERANCE: f64 = 1e-8;
/// The number of subjects whose intensities are asked for at once.
const BATCH: usize = 4096;

/// A moment in one subject's history: the row whose covariates hold, the time,
/// the state, and the time spent in it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Moment {
    pub row: usize,
    pub time: f64,
    pub state: usize,
    pub duration: f64,
}

pub trait Intensities {
    /// Fills `rates`, transition by transition, with a value for each moment. Only
    /// those out of the moment's state are read.
    fn fill(&self, moments: &[Moment], rates: &mut [f64]) -> Result<()>;
}

/// Random numbers: one for each of these subjects.
pub trait Draws {
    fn uniform(&self, subjects: &[usize]) -> Result<Vec<f64>>;
    fn exponential(&self, subjects: &[usize]) -> Result<Vec<f64>>;
}

/// Log intensities that are a constant for each row plus a curve in time. Each
/// matrix has a column for each transition.
pub struct Curves<'a> {
    pub diagram: &'a Diagram,
    pub constants: MatRef<'a, f64>,
    /// The times of the table of `curves`. If it has no edges, there are no curves.
    pub times: TableTimes,
    pub curves: MatRef<'a, f64>,
}

impl Intensities for Curves<'_> {
    fn fill(&self, moments: &[Moment], rates: &mut [f64]) -> Result<()> {
        let mut cell = 0;
        let wanted = if self.times.edges.is_empty() { &[] } else { moments };
        let stencils: Vec<_> =
            wanted.iter().map(|moment| self.times.stencil(moment.time, &mut cell)).collect();
        let mut logs = vec![0.0; moments.len()];
        for (k, rates) in rates.chunks_exact_mut(moments.len()).enumerate() {
            let (from, constants) = (self.diagram.moves[k].from, column_of(self.constants, k));
            let curve = if stencils.is_empty() { &[] } else { column_of(self.curves, k) };
            for (i, moment) in moments.iter().enumerate().filter(|(_, moment)| moment.state == from)
            {
                let trend = stencils.get(i).map_or(0.0, |stencil| stencil.apply(curve));
                logs[i] = (constants[moment.row] + trend).min(LARGEST_PREDICTOR);
            }
            exponentiate(rates, &logs);
        }
        Ok(())
    }
}

#[derive(Debug, Clone)]
pub struct Paths {
    /// The state at each row.
    pub states: Vec<usize>,
    /// Each move: the row before it, its time and the new state, in order.
    pub moves: Vec<Moment>,
}

/// One subject's path, as far as it has been simulated.
struct Walk {
    subject: usize,
    now: Moment,
    last_row: usize,
    /// The cumulative intensity still to pass before the next move.
    budget: f64,
    /// The width of the next trial step.
    width: f64,
}

/// Simulates the path of each subject. `times` are those of the rows. Each of `subjects` is a first
/// row, a last row and a first state. If intensities depend on the time in a state, each has
/// `spent` some there already. Otherwise that is empty.
pub fn simulate_paths(
    diagram: &Diagram,
    times: &[f64],
    subjects: &[(usize, usize, usize)],
    spent: &[f64],
    intensities: &dyn Intensities,
    draws: &dyn Draws,
) -> Result<Paths> {
    let start = |(subject, budget): (usize, f64)| {
        let (row, last_row, state) = subjects[subject];
        let duration = spent.get(subject).copied().unwrap_or(f64::INFINITY);
        let width = (times[last_row] - times[row]) / 4.0;
        let now = Moment { row, time: times[row], state, duration };
        Walk { subject, now, last_row, budget, width }
    };
    let everyone: Vec<usize> = (0..subjects.len()).collect();
    let mut walks: Vec<Walk> =
        draws.exponential(&everyone)?.into_iter().enumerate().map(start).collect();
    let longest = subjects.iter().map(|subject| subject.1 - subject.0).max().unwrap_or(0);
    let mut moves = Vec::new();
    for _ in 0..MOST_STEPS + STEPS_PER_ROW * longest {
        walks.retain(|walk| {
            walk.now.row < walk.last_row
                && diagram.moves.iter().any(|step| step.from == walk.now.state)
        });
        if walks.is_empty() {
            return Ok(Paths::new(subjects, moves));
        }
        let mut movers = Vec::new();
        for (number, batch) in walks.chunks_mut(BATCH).enumerate() {
            let in_batch = try_steps(diagram, times, batch, intensities)?;
            movers.extend(in_batch.into_iter().map(|(place, odds)| (number * BATCH + place, odds)));
        }
        let moving: Vec<usize> = movers.iter().map(|(place, _)| walks[*place].subject).collect();
        let (choices, budgets) = (draws.uniform(&moving)?, draws.exponential(&moving)?);
        for (((place, odds), choice), budget) in movers.into_iter().zip(choices).zip(budgets) {
            let walk = &mut walks[place];
            let step = diagram.moves[choose(&odds, choice)];
            (walk.now.state, walk.budget) = (step.to, budget);
            // A move from a state to itself is a visit, and the stay goes on.
            if !spent.is_empty() && step.to != step.from {
                walk.now.duration = 0.0;
            }
            moves.push(walk.now);
        }
        for walk in &mut walks {
            walk.now.row += usize::from(walk.now.time >= times[walk.now.row + 1]);
        }
    }
    Err(Error::Endless)
}

/// Takes one trial step for each walk, none past its next row. Returns the places of
/// those that now move, with the odds of each transition.
fn try_steps(
    diagram: &Diagram,
    times: &[f64],
    walks: &mut [Walk],
    intensities: &dyn Intensities,
) -> Result<Vec<(usize, Vec<f64>)>> {
    let nodes = |walk: &Walk| {
        let width = walk.width.min(times[walk.now.row + 1] - walk.now.time);
        let Moment { time, duration, .. } = walk.now;
        NODES.map(|share| Moment {
            time: time + width * share,
            duration: duration + width * share,
            ..walk.now
        })
    };
    let moments: Vec<Moment> = walks.iter().flat_map(nodes).collect();
    let mut rates = vec![0.0; moments.len() * diagram.moves.len()];
    intensities.fill(&moments, &mut rates)?;
    let mut movers = Vec::new();
    for (place, walk) in walks.iter_mut().enumerate() {
        let state = walk.now.state;
        let rate = |k: usize, node: usize| {
            if diagram.moves[k].from == state {
                rates[k * moments.len() + place * NODES.len() + node]
            } else {
                0.0
            }
        };
        let exits =
            std::array::from_fn(|node| (0..diagram.moves.len()).map(|k| rate(k, node)).sum());
        if walk.advance(&exits, times[walk.now.row + 1]) {
            // The first node decides only if every intensity has just fallen to zero.
            movers.push((
                place,
                (0..diagram.moves.len()).map(|k| rate(k, 6) + TINY * rate(k, 0)).collect(),
            ));
        }
    }
    Ok(movers)
}

impl Walk {
    /// Takes the step or shortens it, given the exit intensity at its nodes.
    /// Returns whether it ends in a move.
    fn advance(&mut self, exits: &[f64; 7], until: f64) -> bool {
        let room = until - self.now.time;
        let width = self.width.min(room);
        let integral = dot(exits, &KRONROD) / DENOMINATOR * width;
        let error = (integral - dot(exits, &LOBATTO) / DENOMINATOR * width).abs();
        // A step cannot be shorter than the spacing of the floating-point times.
        let least = (APART * self.now.time.abs().min(self.now.duration)).max(TINY);
        let accurate = error < TOLERANCE || width <= least;
        let excess = integral - self.budget;
        let moves = accurate
            && integral > 0.0
            && (excess.abs() < TOLERANCE || excess > 0.0 && width <= least);
        let newton = width - excess / exits[6];
        let next = if !accurate {
            width / 4.0
        } else if excess < 0.0 || moves {
            self.budget -= integral;
            self.now.duration += width;
            self.now.time = if width >= room { until } else { self.now.time + width };
            (2.0 * self.width).min(-excess / exits[6])
        } else if newton > 0.0 && newton.is_finite() {
            newton
        } else {
            width * self.budget / integral
        };
        self.width = if moves { (until - self.now.time).max(width) } else { next.max(least) };
        moves
    }
}

/// The outcome that a `uniform` number picks, in proportion to the odds.
fn choose(odds: &[f64], uniform: f64) -> usize {
    let (target, mut sum) = (uniform * odds.iter().sum::<f64>(), 0.0);
    let passed = odds.iter().take_while(|&odds| {
        sum += odds;
        sum < target
    });
    passed.count().min(odds.len() - 1)
}

impl Paths {
    fn new(subjects: &[(usize, usize, usize)], mut moves: Vec<Moment>) -> Self {
        moves.sort_by_key(|step| step.row);
        let (mut states, mut ahead) = (Vec::new(), moves.iter().peekable());
        for &(first, last, mut state) in subjects {
            for row in first..=last {
                states.push(state);
                while let Some(step) = ahead.next_if(|step| step.row == row) {
                    state = step.state;
                }
            }
        }
        Self { states, moves }
    }
}
