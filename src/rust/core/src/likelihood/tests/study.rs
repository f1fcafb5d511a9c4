//! Random histories that mix every observation scheme.

use super::super::*;
use crate::{
    impossible_visits, Block, BySubmodel, Collocation, Columns, Diagram, Distribution, Durations,
    Grid, Initial, Link, Loading, Move, Outcome, Predictor, Predictors, Segments, StateSet,
    Stepping, TableTimes, Tabled,
};
use fastrand::Rng;

const ROWS: usize = 40;
pub const WIDTH: usize = 2;

pub struct Study {
    pub process: Process,
    pub visits: Vec<Visit>,
    matrices: [Mat<f64>; 2],
    identity: Mat<f64>,
    lengths: Vec<f64>,
    pub coordinates: Vec<f64>,
    /// If time runs: the segments, and the second column of each block in a table.
    running: Option<(Segments, Mat<f64>)>,
    durations: Option<Durations<'static>>,
    sparse: &'static [usize],
    latent: Option<Latent>,
}

fn random_visit(random: &mut Rng, scheme: Scheme, weight: f64, hidden: bool) -> Visit {
    let first = random.u32(..ROWS as u32 - 3);
    let recorded = match (scheme, random.usize(..4)) {
        (Scheme::Death, _) => StateSet::only(3),
        (_, 3) => [0, 1].into_iter().collect(),
        (_, state) => StateSet::only(state),
    };
    let is_noisy = hidden && scheme != Scheme::Death && random.f64() < 0.8;
    // The first row has no measurements.
    let row = if is_noisy { first } else { 0 };
    Visit {
        scheme,
        recorded,
        nodes: first..first + random.u32(1..=3),
        row,
        is_noisy,
        is_sought: false,
        weight,
    }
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
        Self {
            process,
            visits,
            matrices,
            identity: Mat::identity(WIDTH, WIDTH),
            lengths: (0..ROWS).map(|_| random.f64()).collect(),
            coordinates: (0..predictors * WIDTH).map(|_| -random.f64()).collect(),
            running: None,
            durations: None,
            sparse: &[],
            latent: None,
        }
    }

    /// Lets time run from 0, where every tenth subject's intensities are graded.
    pub fn running(mut self, stepping: Stepping, split: usize) -> Self {
        let (mut random, mut now) = (Rng::with_seed(0), 0.0);
        let mut next = |visit: &Visit| {
            now = if visit.scheme == Scheme::Entry { 0.0 } else { now + 0.1 + random.f64() };
            now
        };
        let times: Vec<f64> = self.visits.iter().map(&mut next).collect();
        let singular: Vec<bool> = (0..times.len())
            .map(|i| times[i] == 0.0 && i % 10 == 0 && stepping != Stepping::Cohorts)
            .collect();
        let grid = Grid {
            stepping,
            edges: vec![0.0, 0.3, 1.0],
            breaks: vec![1.5],
            own_breaks: vec![(0, 0.05)],
            grading: 2.0,
            split,
        };
        let segments = Segments::new(grid, &mut self.visits, &times, &singular);
        let values = Mat::from_fn(801, 1, |i, _| (i as f64 / 50.0).sin());
        self.matrices = self
            .matrices
            .map(|m| Mat::from_fn(times.len().max(ROWS), WIDTH, |i, j| m[(i % ROWS, j)]));
        Self { running: Some((segments, values)), ..self }
    }

    /// Lets the intensities depend on the time in the state, which is kept for these `states`.
    pub fn with_durations(self, states: &[usize], order: usize) -> Self {
        let states = states.iter().copied().collect();
        let rules = vec![Collocation::new(order, 2), Collocation::new(order + 1, 2)];
        let durations =
            Some(Durations { states, spent: &[0.25; 100], rules, widths: vec![0.5], jumps: &[] });
        Self { durations, ..self.running(Stepping::Cohorts, 1) }
    }

    /// Gives each living state a rate of visits, and makes every third row an unplanned one.
    pub fn visited(mut self) -> Self {
        let mut moves = self.process.diagram.moves.clone();
        moves.extend([0, 1, 2].map(|from| Move { from, to: 4 }));
        (self.process.diagram, self.process.sink) = (Diagram::new(5, moves), Some(4));
        self.process.initial.weights.extend(self.process.initial.is_modelled().then_some(0.0));
        self.coordinates.extend([-0.5, 0.2, 0.1, -0.3, -0.2, 0.4]);
        for visit in self.visits.iter_mut().step_by(3) {
            visit.is_sought = visit.scheme == Scheme::Panel;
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
            units: entries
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
        let first = self.process.outcomes.last().map_or(0, |own| own.predictors[2].end);
        let own = |state: usize| first + state * parameters..first + (state + 1) * parameters;
        let is_count = parameters == 1 || distribution == Distribution::NegativeBinomial;
        let value = |row: usize| match (row + first) % 5 {
            _ if row == 0 => f64::NAN,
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
            predictors: vec![own(0), own(1), own(2), 0..0],
            fixed: Vec::new(),
            scale_limits: [-10.0, 10.0],
            values: (0..ROWS).map(value).collect(),
            trials: vec![4.0; ROWS],
            sides: (0..ROWS).map(side).collect(),
        });
        self.coordinates.extend((0..3 * parameters * WIDTH).map(|i| 0.5 + 0.2 * (i as f64).sin()));
        self
    }

    pub fn design(&self) -> Design<'_> {
        let mut first = (0..).step_by(WIDTH);
        let moves = self.process.diagram.moves.len();
        let moving = self.running.as_ref().map(|(_, values)| {
            (
                [&[0.0, 4.0, 8.0], &[-40.0, -4.0, 4.0]].map(|edges| Tabled {
                    times: TableTimes { edges, density: 400 },
                    columns: Columns {
                        positions: vec![
                            1;
                            usize::from(edges[0] == 0.0 || self.durations.is_some())
                        ],
                        values: values.as_ref(),
                    },
                }),
                Columns { positions: Vec::new(), values: values.subcols(0, 0) },
            )
        });
        let submodels = BySubmodel::from_fn(|submodel| {
            // An odd number of transitions gets two blocks, for the other assembly.
            let (predictors, blocks) = match submodel {
                Submodel::Intensities => (moves, 1 + moves % 2),
                Submodel::Errors => (3, 1),
                Submodel::Initial => (1, 1),
                Submodel::Membership => self
                    .latent
                    .as_ref()
                    .map_or((0, 0), |own| (own.classes - 1, own.classes.min(2) - 1)),
                Submodel::Outcomes => {
                    self.process.outcomes.last().map_or((0, 0), |own| (own.predictors[2].end, 2))
                }
            };
            let block =
                |matrix| Block::new(matrix, self.identity.as_ref(), self.sparse, moving.clone());
            let predictor = |k: usize| Predictor {
                block: k % blocks,
                first: first.next().unwrap(),
                map: self.identity.clone(),
                shift: vec![0.0; WIDTH],
            };
            Predictors {
                blocks: self.matrices[..blocks].iter().map(Mat::as_ref).map(block).collect(),
                predictors: (0..predictors).map(predictor).collect(),
            }
        });
        let timeline = match &self.running {
            Some((segments, ..)) => Timeline::Running(segments.clone()),
            None => Timeline::Held(&self.lengths),
        };
        let durations = self.durations.clone();
        Design {
            submodels,
            timeline,
            durations,
            latent: self.latent.clone(),
            times: &[],
            periods: &[],
            coordinates: self.coordinates.len(),
        }
    }

    pub fn likelihood<'a>(&'a self, options: Options, monitor: &'a Monitor) -> Likelihood<'a> {
        Likelihood::new(&self.process, &self.visits, &self.design(), options, monitor).unwrap()
    }

    pub fn evaluate(&self, options: Options) -> Evaluation {
        self.likelihood(options, &Monitor::default()).evaluate(&self.coordinates).unwrap()
    }
}
