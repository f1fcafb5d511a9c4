//! Random histories that mix every observation scheme.

use super::*;
use crate::{
    impossible_visits, Block, Diagram, Family, Initial, Move, Predictor, Scheme, StateSet,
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
}

fn random_visit(random: &mut Rng, scheme: Scheme, weight: f64, hidden: bool) -> Visit {
    let first = random.u32(..ROWS as u32 - 3);
    let recorded = match (scheme, random.usize(..4)) {
        (Scheme::Death, _) => StateSet::only(3),
        (_, 3) => [0, 1].into_iter().collect(),
        (_, state) => StateSet::only(state),
    };
    let error_row = (hidden && scheme != Scheme::Death && random.f64() < 0.8).then_some(first);
    Visit { scheme, recorded, step_rows: first..first + random.u32(1..=3), error_row, weight }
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
        };
        let mut visits = Vec::new();
        for _ in 0..subjects {
            let (weight, start) = (f64::from(random.u8(1..3)), visits.len());
            visits.push(random_visit(&mut random, Scheme::Entry, weight, hidden));
            for _ in 1..visits_each {
                let scheme = [Scheme::Panel, Scheme::Panel, Scheme::Exact][random.usize(..3)];
                visits.push(random_visit(&mut random, scheme, weight, hidden));
            }
            for visit in impossible_visits(&process, &visits[start..]) {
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
        }
    }

    fn likelihood<'a>(&'a self, options: Options, monitor: &'a Monitor) -> Likelihood<'a> {
        let mut first = (0..).step_by(WIDTH);
        let moves = self.process.diagram.moves.len();
        // An odd number of transitions gets two blocks, for the other assembly.
        let families =
            [(moves, 1 + moves % 2), (3, 1), (1, 1)].map(|(predictors, blocks)| Family {
                blocks: self.matrices[..blocks]
                    .iter()
                    .map(|m| Block { matrix: m.as_ref(), whitener: self.identity.as_ref() })
                    .collect(),
                predictors: (0..predictors)
                    .map(|k| Predictor {
                        block: k % blocks,
                        first: first.next().unwrap(),
                        map: self.identity.clone(),
                        shift: vec![0.0; WIDTH],
                    })
                    .collect(),
            });
        let design =
            Design { families, lengths: &self.lengths, coordinates: self.coordinates.len() };
        Likelihood::new(&self.process, &self.visits, &design, options, monitor).unwrap()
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
fn a_history_of_5000_visits_does_not_underflow() {
    let study = Study::new(1, 1, 5000, true);
    assert!(study.evaluate(FASTEST).value > 1000.0);
    assert_derivatives_are_numerical(&study, 1e-4);
}

#[test]
fn kernels_cuts_and_aggregation_change_nothing() {
    for seed in 0..4 {
        let study = Study::new(seed, 300, 3, seed >= 2);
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
