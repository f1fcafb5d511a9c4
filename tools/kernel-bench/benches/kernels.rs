//! The value, gradient and Hessian of 1,000 intervals, on one thread.

use criterion::{criterion_group, criterion_main, Criterion, Throughput};
use splinemsm_core::{
    Block, BySubmodel, Cut, Diagram, Grid, KernelChoice, Likelihood, Mat, Model, Monitor, Move,
    MovingColumns, Objective, Options, Predictor, Predictors, Process, Scheme, StateSet, Stepping,
    Submodel, Visit,
};

const INTERVALS: usize = 1000;
const COLUMNS: usize = 12;

/// Living states in a row, with moves both ways, and death from each.
fn ladder(states: usize) -> Vec<Move> {
    let allowed = |step: &Move| {
        step.from != states - 1 && (step.to == states - 1 || step.from.abs_diff(step.to) == 1)
    };
    (0..states * states)
        .map(|i| Move { from: i / states, to: i % states })
        .filter(allowed)
        .collect()
}

/// The visits of one subject. Each interval has this number of `steps`, between which the subject
/// is only known to be alive.
fn visits(states: usize, steps: usize, random: &mut fastrand::Rng) -> Vec<Visit> {
    let visit = |row: usize| {
        let seen = StateSet::only(random.usize(..states - 1));
        let recorded = if row % steps == 0 { seen } else { (0..states - 1).collect() };
        Visit::new(if row == 0 { Scheme::Entry } else { Scheme::Panel }, recorded, row)
    };
    (0..=INTERVALS * steps).map(visit).collect()
}

fn bench_case(
    criterion: &mut Criterion,
    name: &str,
    states: usize,
    steps: usize,
    length: f64,
    kernel: KernelChoice,
) {
    let mut random = fastrand::Rng::with_seed(1);
    let transitions = ladder(states);
    let (moves, rows) = (transitions.len(), INTERVALS * steps + 1);
    let process = Process::new(Diagram::new(states, transitions.clone()));
    let matrix = Mat::from_fn(rows, COLUMNS, |_, j| if j == 0 { 1.0 } else { random.f64() - 0.5 });
    let identity = Mat::identity(COLUMNS, COLUMNS);
    let predictor = |k| Predictor {
        block: 0,
        first: k * COLUMNS,
        map: identity.clone(),
        shift: vec![0.0; COLUMNS],
    };
    let mut submodels = BySubmodel::default();
    submodels[Submodel::Intensities] = Predictors {
        blocks: vec![Block::new(matrix.as_ref(), identity.as_ref(), &[], MovingColumns::default())],
        predictors: (0..moves).map(predictor).collect(),
    };
    let times = (0..rows).map(|row| row as f64 * length / steps as f64).collect();
    let model = Model::new(process, visits(states, steps, &mut random), times, submodels);
    // Deaths are rare, so that long intervals do not underflow.
    let start = |i: usize| match (i % COLUMNS, transitions[i / COLUMNS].to == states - 1) {
        (0, true) => -2.0 - length.ln(),
        (0, false) => -2.0,
        _ => 0.1,
    };
    let coordinates: Vec<f64> = (0..model.coordinates).map(start).collect();
    let (monitor, options) =
        (Monitor::default(), Options { kernel, cut: Cut::Steps, aggregate: false });
    let grid = Grid::new(Stepping::Held, Vec::new());
    let likelihood = Likelihood::new(&model.into(), &grid, options, &monitor).unwrap();
    let mut group = criterion.benchmark_group("evaluate");
    group.throughput(Throughput::Elements(INTERVALS as u64)).sample_size(10);
    group.bench_function(name, |bencher| {
        bencher.iter(|| likelihood.evaluate(&coordinates).unwrap())
    });
}

fn kernels(criterion: &mut Criterion) {
    use KernelChoice::{Eigendecomposition, Uniformisation};
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global().unwrap();
    bench_case(criterion, "3 states", 3, 1, 2.0, Uniformisation);
    bench_case(criterion, "5 states", 5, 1, 2.0, Uniformisation);
    bench_case(criterion, "10 states", 10, 1, 2.0, Uniformisation);
    bench_case(criterion, "5 states, 5 steps an interval", 5, 5, 2.0, Uniformisation);
    bench_case(criterion, "5 states, squaring", 5, 1, 500.0, Uniformisation);
    bench_case(criterion, "5 states, eigendecomposition", 5, 1, 2.0, Eigendecomposition);
}

criterion_group!(benches, kernels);
criterion_main!(benches);
