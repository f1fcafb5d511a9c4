//! Random histories that mix every observation scheme.

use super::super::*;
use crate::{
    impossible_visits, Block, Breaks, BySubmodel, CrudeDurations, Diagram, Distribution, Durations,
    Initial, Link, Loading, Move, MovingColumns, Outcome, Predictor, Predictors, Process, StateSet,
    Stepping, Submodel, TableTimes, Tabled,
};
use fastrand::Rng;

const ROWS: usize = 40;
pub const WIDTH: usize = 2;

#[derive(Clone)]
pub struct Study {
    pub process: Process,
    pub visits: Vec<Visit>,
    /// Their rows, and the `lengths` of the intervals, recur with this `period`.
    matrices: [Mat<f64>; 2],
    lengths: Vec<f64>,
    period: usize,
    pub coordinates: Vec<f64>,
    pub grid: Grid,
    durations: Option<Durations>,
    sparse: &'static [usize],
    latent: Option<Latent>,
}

fn random_visit(random: &mut Rng, scheme: Scheme, weight: f64, hidden: bool) -> Visit {
    let recorded = match (scheme, random.usize(..4)) {
        (Scheme::Death, _) => StateSet::only(3),
        (_, 3) => [0, 1].into_iter().collect(),
        (_, state) => StateSet::only(state),
    };
    let is_noisy = hidden && scheme != Scheme::Death && random.f64() < 0.8;
    Visit { is_noisy, weight, ..Visit::new(scheme, recorded, 0) }
}

impl Study {
    pub fn new(seed: u64, subjects: usize, visits_each: usize, hidden: bool) -> Self {
        let mut random = Rng::with_seed(seed);
        let moves =
            |pairs: &[(usize, usize)]| pairs.iter().map(|&(from, to)| Move { from, to }).collect();
        let process = Process {
            diagram: Diagram::new(
                4,
                moves(
                    // The last two add to earlier ones, as a known rate does.
                    &[(0, 1), (0, 3), (1, 0), (1, 2), (2, 1), (2, 3), (0, 3), (1, 2)]
                        [..[6, 5, 8, 5][seed as usize % 4]],
                ),
            ),
            errors: moves(&[(0, 1), (1, 0), (1, 2)]),
            known_errors: vec![(Move { from: 0, to: 2 }, 0.1), (Move { from: 2, to: 1 }, 0.2)],
            initial: if hidden {
                Initial { weights: vec![1.0, 1.0, 0.5, 0.0], estimated: vec![1] }
            } else {
                Initial::default()
            },
            outcomes: Vec::new(),
            sink: None,
        };
        let mut visits = Vec::new();
        for _ in 0..subjects {
            let (weight, start) = (f64::from(random.u8(1..3)), visits.len());
            visits.push(random_visit(&mut random, Scheme::Entry, weight, hidden));
            for _ in 1..visits_each {
                let scheme = [Scheme::Panel, Scheme::Panel, Scheme::Exact][random.usize(..3)];
                visits.push(random_visit(&mut random, scheme, weight, hidden));
            }
            while let Some(&visit) = impossible_visits(&process, &visits[start..]).first() {
                visits[start + visit].scheme = Scheme::Panel;
            }
            visits.extend(
                random.bool().then(|| random_visit(&mut random, Scheme::Death, weight, hidden)),
            );
        }
        let matrices = [(); 2]
            .map(|()| Mat::from_fn(ROWS, WIDTH, |_, j| if j == 0 { 1.0 } else { random.f64() }));
        let predictors = process.diagram.moves.len() + 4;
        (0..).zip(&mut visits).for_each(|(row, visit)| visit.row = row);
        Self {
            process,
            visits,
            matrices,
            period: ROWS,
            lengths: (0..ROWS).map(|_| 0.1 + random.f64()).collect(),
            coordinates: (0..predictors * WIDTH).map(|_| -random.f64()).collect(),
            grid: Grid::new(Stepping::Held, Vec::new()),
            durations: None,
            sparse: &[],
            latent: None,
        }
    }

    /// Lets time run from 0, where every tenth subject's intensities are graded.
    pub fn running(self, stepping: Stepping, split: usize) -> Self {
        let grid = Grid { breaks: vec![1.5], split, ..Grid::new(stepping, vec![0.0, 0.3, 1.0]) };
        Self { grid, ..self }
    }

    /// Lets the intensities depend on the time in the state, which is kept for these `states`.
    pub fn with_durations(self, states: &[usize], level: usize) -> Self {
        let crude = CrudeDurations {
            at_rows: vec![0.25; self.visits.len()],
            unseen: 0.2,
            edges: vec![0.0, 0.5, 2.0],
        };
        let subjects = self.visits.iter().filter(|visit| visit.scheme == Scheme::Entry).count();
        let (states, spent) = (states.iter().copied().collect(), vec![0.25; subjects]);
        let durations =
            Some(Durations { states, spent, jumps: Vec::new(), is_singular: true, crude });
        let study = self.running(Stepping::Cohorts, 1);
        Self { durations, grid: Grid { level, wide: vec![0.5], ..study.grid.clone() }, ..study }
    }

    /// Makes this number of `copies` of a study with few rows.
    pub fn repeated(mut self, copies: usize) -> Self {
        self.period = self.visits.len();
        self.visits = (0..copies).flat_map(|_| self.visits.clone()).collect();
        (0..).zip(&mut self.visits).for_each(|(row, visit)| visit.row = row);
        self
    }

    /// Gives each living state a rate of visits, and makes every third row an unplanned one.
    pub fn visited(mut self) -> Self {
        let mut moves = self.process.diagram.moves.clone();
        moves.extend([0, 1, 2].map(|from| Move { from, to: 4 }));
        (self.process.diagram, self.process.sink) = (Diagram::new(5, moves), Some(4));
        self.process.initial.weights.extend(self.process.initial.is_modelled().then_some(0.0));
        self.coordinates.extend([-0.5, 0.2, 0.1, -0.3, -0.2, 0.4]);
        for visit in self.visits.iter_mut().step_by(3) {
            visit.is_unplanned = visit.scheme == Scheme::Panel;
        }
        self
    }

    /// Multiplies the second column of each first block by latent variables, which are shared by
    /// subjects of one weight.
    pub fn mixed(mut self, normals: usize, classes: usize) -> Self {
        let entries = self.visits.iter().filter(|visit| visit.scheme == Scheme::Entry);
        let loading = |submodel| Loading {
            submodel,
            block: 0,
            column: 1,
            by_class: [1.0, -0.5, 0.0][..classes].to_vec(),
            normals: (0..normals).collect(),
        };
        self.latent = Some(Latent {
            normals,
            classes,
            factors: vec![(0..classes).collect()],
            loadings: [Submodel::Intensities, Submodel::Errors, Submodel::Initial]
                .map(loading)
                .to_vec(),
            clusters: entries
                .enumerate()
                .map(|(i, visit)| 2 * (i % 5) + visit.weight as usize)
                .collect(),
            step: 0.6,
            tolerance: 1e-10,
        });
        self.coordinates.iter_mut().skip(1).step_by(WIDTH).for_each(|slope| *slope /= 4.0);
        self.coordinates.extend((0..(classes - 1) * WIDTH).map(|i| (i as f64).cos()));
        self
    }

    /// Makes the first column zero on most rows, and perhaps says so.
    pub fn thinned(mut self, is_sparse: bool) -> Self {
        for matrix in &mut self.matrices {
            (0..matrix.nrows()).for_each(|i| matrix[(i, 0)] = f64::from(u8::from(i % 7 == 0)));
        }
        Self { sparse: if is_sparse { &[0] } else { &[] }, ..self }
    }

    /// Adds an outcome whose states have this many `parameters`.
    pub fn measured(mut self, distribution: Distribution, link: Link, parameters: usize) -> Self {
        let first = self.process.outcomes.last().map_or(0, |outcome| outcome.predictors[2].end);
        let of_state = |state: usize| first + state * parameters..first + (state + 1) * parameters;
        let is_count = parameters == 1 || distribution == Distribution::NegativeBinomial;
        let (visits, rows) = (&self.visits, self.visits.len());
        let value = |row: usize| match (row + first) % 5 {
            _ if !visits[row].is_noisy => f64::NAN,
            4 => f64::NAN,
            count if is_count => count as f64,
            count => 0.1 + 0.2 * count as f64,
        };
        let side = |row: usize| match row % 7 {
            2 | 5 if distribution != Distribution::Binomial => (row as f64 % 7.0 - 3.5).signum(),
            _ => 0.0,
        };
        self.process.outcomes.push(Outcome {
            distribution,
            link,
            predictors: vec![of_state(0), of_state(1), of_state(2), 0..0],
            fixed: Vec::new(),
            scale_limits: [-10.0, 10.0],
            values: (0..rows).map(value).collect(),
            trials: vec![4.0; rows],
            sides: (0..rows).map(side).collect(),
        });
        self.coordinates.extend((0..3 * parameters * WIDTH).map(|i| 0.5 + 0.2 * (i as f64).sin()));
        self
    }

    pub fn model(&self) -> Model {
        let (mut first, mut now) = ((0..).step_by(WIDTH), 0.0);
        let (moves, identity) = (self.process.diagram.moves.len(), Mat::identity(WIDTH, WIDTH));
        let next = |visit: &Visit| {
            let length = self.lengths[visit.row as usize % self.period];
            now = if visit.scheme == Scheme::Entry { 0.0 } else { now + length };
            now
        };
        let times: Vec<f64> = self.visits.iter().map(next).collect();
        let matrices = self
            .matrices
            .each_ref()
            .map(|values| Mat::from_fn(times.len(), WIDTH, |i, j| values[(i % self.period, j)]));
        let table = |edges: [f64; 3]| Tabled {
            times: TableTimes { edges: edges.to_vec(), density: 400 },
            positions: vec![1],
            values: Mat::from_fn(801, 1, |i, _| (i as f64 / 50.0).sin()),
        };
        let runs = self.grid.stepping != Stepping::Held;
        let moving = |submodel: Submodel| match submodel {
            Submodel::Intensities => MovingColumns {
                by_time: runs.then(|| table([0.0, 4.0, 8.0])),
                by_duration: self.durations.as_ref().map(|_| table([-40.0, -4.0, 4.0])),
                ..Default::default()
            },
            _ => MovingColumns::default(),
        };
        let submodels = BySubmodel::from_fn(|submodel| {
            // An odd number of transitions gets two blocks, for the other assembly.
            let (predictors, blocks) = match submodel {
                Submodel::Intensities => (moves, 1 + moves % 2),
                Submodel::Errors => (3, 1),
                Submodel::Initial => (1, 1),
                Submodel::Membership => self
                    .latent
                    .as_ref()
                    .map_or((0, 0), |latent| (latent.classes - 1, latent.classes.min(2) - 1)),
                Submodel::Outcomes => self
                    .process
                    .outcomes
                    .last()
                    .map_or((0, 0), |outcome| (outcome.predictors[2].end, 2)),
            };
            let block =
                |matrix| Block::new(matrix, identity.as_ref(), self.sparse, moving(submodel));
            let predictor = |k: usize| Predictor {
                block: k % blocks,
                first: first.next().unwrap(),
                map: identity.clone(),
                shift: vec![0.0; WIDTH],
            };
            Predictors {
                blocks: matrices[..blocks].iter().map(Mat::as_ref).map(block).collect(),
                predictors: (0..predictors).map(predictor).collect(),
            }
        });
        let is_rough = runs && self.period == ROWS;
        Model {
            durations: self.durations.clone(),
            latent: self.latent.clone(),
            singular: (0..times.len())
                .filter(|&i| is_rough && times[i] == 0.0 && i % 10 == 0)
                .collect(),
            breaks: Breaks { terms: vec![(0, 0.05); usize::from(is_rough)], ..Breaks::default() },
            coordinates: self.coordinates.len(),
            ..Model::new(self.process.clone(), self.visits.clone(), times, submodels)
        }
    }

    pub fn likelihood(&self, options: Options, monitor: &Monitor) -> Likelihood {
        Likelihood::new(&self.model().into(), &self.grid, options, monitor).unwrap()
    }

    pub fn evaluate(&self, options: Options) -> Evaluation {
        self.likelihood(options, &Monitor::default()).evaluate(&self.coordinates).unwrap()
    }
}
