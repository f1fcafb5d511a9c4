//! Random histories that mix every observation scheme.

use super::*;
use crate::{
    impossible_visits, Block, BySubmodel, Collocation, Columns, Diagram, Distribution, Durations,
    Grid, Initial, Link, Move, Moving, Outcome, Predictor, Predictors, Segments, StateSet,
    Stepping, TableTimes, Tabled,
};
use fastrand::Rng;

const ROWS: usize = 40;
const WIDTH: usize = 2;
const FASTEST: Options =
    Options { kernel: KernelChoice::Uniformisation, cut: Cut::Steps, aggregate: true };

struct Study {
    process: Process,
    visits: Vec<Visit>,
    matrices: [Mat<f64>; 2],
    identity: Mat<f64>,
    lengths: Vec<f64>,
    coordinates: Vec<f64>,
    /// If time runs: the segments, and the second column of each block in a table.
    running: Option<(Segments, Mat<f64>)>,
    durations: Option<Durations<'static>>,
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
    Visit { scheme, recorded, nodes: first..first + random.u32(1..=3), row, is_noisy, weight }
}

impl Study {
    fn new(seed: u64, subjects: usize, visits_each: usize, hidden: bool) -> Self {
        let mut random = Rng::with_seed(seed);
        let moves =
            |pairs: &[(usize, usize)]| pairs.iter().map(|&(from, to)| Move { from, to }).collect();
        let process = Process {
            diagram: Diagram::new(
                4,
                moves(
                    &[(0, 1), (0, 3), (1, 0), (1, 2), (2, 1), (2, 3)]
                        [..5 + usize::from(seed % 2 == 0)],
                ),
            ),
            errors: moves(&[(0, 1), (1, 0), (1, 2)]),
            initial: if hidden {
                Initial { weights: vec![1.0, 1.0, 0.5, 0.0], estimated: vec![1] }
            } else {
                Initial::default()
            },
            outcomes: Vec::new(),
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
        }
    }

    /// Lets time run from 0, where every tenth subject's intensities are graded.
    fn running(mut self, stepping: Stepping, split: usize) -> Self {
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
    fn with_durations(self, states: &[usize], order: usize) -> Self {
        let (states, rule) = (states.iter().copied().collect(), Collocation::new(order, 2));
        let durations = Some(Durations { states, spent: &[0.25; 100], rule });
        Self { durations, ..self.running(Stepping::Cohorts, 1) }
    }

    /// Adds an outcome whose states have this many `parameters`.
    fn measured(mut self, distribution: Distribution, link: Link, parameters: usize) -> Self {
        let first = self.process.outcomes.last().map_or(0, |own| own.predictors[2].end);
        let own = |state: usize| first + state * parameters..first + (state + 1) * parameters;
        let is_count = parameters == 1 || distribution == Distribution::NegativeBinomial;
        let value = |row: usize| match (row + first) % 5 {
            _ if row == 0 => f64::NAN,
            4 => f64::NAN,
            count if is_count => count as f64,
            count => 0.1 + 0.2 * count as f64,
        };
        self.process.outcomes.push(Outcome {
            distribution,
            link,
            predictors: vec![own(0), own(1), own(2), 0..0],
            fixed: Vec::new(),
            scale_limits: [-10.0, 10.0],
            values: (0..ROWS).map(value).collect(),
            trials: vec![4.0; ROWS],
        });
        self.coordinates.extend((0..3 * parameters * WIDTH).map(|i| 0.5 + 0.2 * (i as f64).sin()));
        self
    }

    fn design(&self) -> Design<'_> {
        let mut first = (0..).step_by(WIDTH);
        let moves = self.process.diagram.moves.len();
        let moving = self.running.as_ref().map(|(_, values)| {
            Moving::new(
                self.identity.as_ref(),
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
                Submodel::Outcomes => {
                    self.process.outcomes.last().map_or((0, 0), |own| (own.predictors[2].end, 2))
                }
            };
            let block =
                |matrix| Block { matrix, whitener: self.identity.as_ref(), moving: moving.clone() };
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
            times: &[],
            periods: &[],
            coordinates: self.coordinates.len(),
        }
    }

    fn likelihood<'a>(&'a self, options: Options, monitor: &'a Monitor) -> Likelihood<'a> {
        Likelihood::new(&self.process, &self.visits, &self.design(), options, monitor).unwrap()
    }

    fn evaluate(&self, options: Options) -> Evaluation {
        self.likelihood(options, &Monitor::default()).evaluate(&self.coordinates).unwrap()
    }
}

fn assert_derivatives_are_numerical(study: &Study, tolerance: f64) {
    let monitor = Monitor::default();
    let likelihood = study.likelihood(FASTEST, &monitor);
    let found = likelihood.evaluate(&study.coordinates).unwrap();
    for j in 0..study.coordinates.len() {
        let [up, down] = [1e-5, -1e-5].map(|step| {
            let mut moved = study.coordinates.clone();
            moved[j] += step;
            likelihood.evaluate(&moved).unwrap()
        });
        assert!((found.gradient[j] - (up.value - down.value) / 2e-5).abs() < tolerance);
        for i in 0..study.coordinates.len() {
            assert!(
                (found.hessian[(i, j)] - (up.gradient[i] - down.gradient[i]) / 2e-5).abs()
                    < tolerance
            );
        }
    }
}

#[test]
fn derivatives_equal_central_differences() {
    for seed in 0..8 {
        assert_derivatives_are_numerical(&Study::new(seed, 60, 5, seed >= 4), 1e-6);
    }
}

#[test]
fn derivatives_equal_central_differences_when_time_runs() {
    for seed in 0..4 {
        for stepping in [Stepping::Nodes, Stepping::Averaged, Stepping::Magnus] {
            assert_derivatives_are_numerical(
                &Study::new(seed, 40, 4, seed >= 2).running(stepping, 1),
                1e-6,
            );
        }
    }
}

#[test]
fn derivatives_equal_central_differences_with_durations() {
    for seed in 0..4 {
        let states = &[1, 2, 0][..2 + seed as usize % 2];
        let study = Study::new(seed, 12, 4, seed >= 2).with_durations(states, 5);
        assert_derivatives_are_numerical(&study, 1e-6);
    }
}

#[test]
fn derivatives_equal_central_differences_with_outcomes() {
    let outcomes = [
        (Distribution::Gaussian, Link::Identity, 2),
        (Distribution::Gamma, Link::Inverse, 2),
        (Distribution::Poisson, Link::Sqrt, 1),
        (Distribution::Binomial, Link::Probit, 1),
        (Distribution::Binomial, Link::Cloglog, 1),
        (Distribution::NegativeBinomial, Link::Log, 2),
        (Distribution::Beta, Link::Logit, 2),
        (Distribution::Student { least_df: 3.0 }, Link::Identity, 3),
    ];
    for (seed, pair) in (0..).zip(outcomes.chunks(2)) {
        let add = |study: Study, own: &(_, _, _)| study.measured(own.0, own.1, own.2);
        let study = pair.iter().fold(Study::new(seed, 10, 4, true), add);
        let study = if seed % 2 == 0 { study } else { study.with_durations(&[1], 4) };
        assert_derivatives_are_numerical(&study, 1e-6);
    }
}

#[test]
fn cohorts_agree_with_magnus_steps_where_duration_has_no_effect() {
    for seed in 0..4 {
        let [mut markov, mut cohorts] = [(); 2].map(|()| Study::new(seed, 30, 4, seed >= 2));
        for study in [&mut markov, &mut cohorts] {
            study.coordinates.iter_mut().skip(1).step_by(WIDTH).for_each(|slope| *slope = 0.0);
        }
        let expected = markov.running(Stepping::Magnus, 64).evaluate(FASTEST);
        let found = cohorts.with_durations(&[0, 2], 14).evaluate(FASTEST);
        assert!((found.value - expected.value).abs() < 1e-6);
        assert!((found.hessian[(0, 2)] - expected.hessian[(0, 2)]).abs() < 1e-6);
    }
}

#[test]
fn magnus_steps_are_of_fourth_order() {
    let value = |stepping, split| {
        Study::new(0, 200, 4, true).running(stepping, split).evaluate(FASTEST).value
    };
    let limit = value(Stepping::Magnus, 32);
    assert!((value(Stepping::Nodes, 128) - limit).abs() < 1e-5);
    let ratio = (value(Stepping::Magnus, 2) - limit) / (value(Stepping::Magnus, 4) - limit);
    assert!((12.0..20.0).contains(&ratio), "{ratio}");
}

#[test]
fn an_audit_accounts_for_the_error_of_a_grid() {
    for seed in 0..4 {
        let [coarse, fine] = [2, 4]
            .map(|split| Study::new(seed, 200, 4, seed >= 2).running(Stepping::Magnus, split));
        let found = audit(
            &fine.process,
            &fine.visits,
            &fine.design(),
            FASTEST,
            &fine.coordinates,
            &Monitor::default(),
        )
        .unwrap();
        let expected = fine.evaluate(FASTEST);
        assert!((found.value - expected.value).abs() < 1e-9);
        assert!(found.gradient.iter().zip(&expected.gradient).all(|(a, b)| (a - b).abs() < 1e-9));
        let error: f64 = found.cells.iter().map(|cell| cell.error).sum();
        assert!((error / (expected.value - coarse.evaluate(FASTEST).value) - 1.0).abs() < 1e-3);
    }
}

#[test]
fn the_vectorised_exponential_is_the_standard_one() {
    let points: Vec<f64> = (-7000..7000).map(|i| f64::from(i) * 0.1003).collect();
    let mut found = vec![0.0; points.len()];
    crate::lanes::exponentiate(&mut found, &points);
    assert!(points.iter().zip(&found).all(|(x, y)| (y / x.exp() - 1.0).abs() < 5e-16));
    crate::lanes::exponentiate(&mut found, &[f64::NEG_INFINITY, 1e300, f64::NAN]);
    assert!(found[0] == 0.0 && found[1] == f64::INFINITY && found[2].is_nan());
}

#[test]
fn a_history_of_5000_visits_does_not_underflow() {
    let study = Study::new(1, 1, 5000, true);
    assert!(study.evaluate(FASTEST).value > 1000.0);
    assert_derivatives_are_numerical(&study, 1e-4);
}

#[test]
fn kernels_cuts_and_aggregation_change_nothing() {
    for seed in 0..8 {
        let study = Study::new(seed, 300, 3, seed % 4 >= 2);
        let study = if seed < 4 { study } else { study.running(Stepping::Magnus, 1) };
        let expected = study.evaluate(FASTEST);
        for options in [
            Options { kernel: KernelChoice::Eigendecomposition, ..FASTEST },
            Options { cut: Cut::Visits, ..FASTEST },
            Options { cut: Cut::Subjects, ..FASTEST },
            Options { aggregate: false, ..FASTEST },
        ] {
            let found = study.evaluate(options);
            assert!((found.value - expected.value).abs() < 1e-8);
            assert!((&found.hessian - &expected.hessian).norm_max() < 1e-8);
        }
    }
}

#[test]
fn identical_subjects_are_computed_once() {
    let mut study = Study::new(0, 1, 6, true);
    let monitor = Monitor::default();
    let chains = |study: &Study| {
        study
            .likelihood(FASTEST, &monitor)
            .chunks
            .iter()
            .map(|chunk| chunk.chains.len())
            .sum::<usize>()
    };
    let alone = chains(&study);
    study.visits = (0..500).flat_map(|_| study.visits.clone()).collect();
    assert_eq!(chains(&study), alone);
}

#[test]
fn threads_change_no_bit() {
    let study = Study::new(2, 2000, 4, true);
    let [one, five] = [1, 5].map(|threads| {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap()
            .install(|| study.evaluate(FASTEST))
    });
    assert!(
        one.value == five.value && one.gradient == five.gradient && one.hessian == five.hessian
    );
}

#[test]
fn overflow_is_infeasible_and_cancelling_interrupts() {
    let (study, monitor) = (Study::new(0, 20, 3, false), Monitor::default());
    let likelihood = study.likelihood(FASTEST, &monitor);
    assert_eq!(
        likelihood.evaluate(&vec![800.0; study.coordinates.len()]).unwrap_err(),
        Error::Infeasible
    );
    monitor.cancel();
    assert_eq!(likelihood.evaluate(&study.coordinates).unwrap_err(), Error::Interrupted);
}
