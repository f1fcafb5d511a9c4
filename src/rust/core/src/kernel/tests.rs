//! Seeded property tests of both kernels, over random generators.

use super::*;
use crate::lanes::WIDTH;
use crate::linalg::packed_pairs;
use crate::states::Move;
use faer::Mat;
use fastrand::Rng;

const KERNELS: [KernelChoice; 2] = [KernelChoice::Uniformisation, KernelChoice::Eigendecomposition];

/// Scaling and squaring of `exp(A) - I`, which shares nothing with the kernels.
fn reference_exponential(diagram: &Diagram, rates: &[Lanes], lane: usize) -> Mat<f64> {
    let mut scaled = Mat::<f64>::zeros(diagram.states, diagram.states);
    for (step, rate) in diagram.moves.iter().zip(rates) {
        scaled[(step.from, step.to)] = rate.0[lane] / 2f64.powi(24);
        scaled[(step.from, step.from)] -= rate.0[lane] / 2f64.powi(24);
    }
    let (mut term, mut excess) = (scaled.clone(), scaled.clone());
    for n in 2..14 {
        term = &term * &scaled / f64::from(n);
        excess += &term;
    }
    for _ in 0..24 {
        excess = &excess * &excess + 2.0 * &excess;
    }
    excess + Mat::<f64>::identity(diagram.states, diagram.states)
}

/// Any diagram of 2 to 8 states. Every third is a line or a ring with equal
/// rates, whose eigenvalues are repeated and defective, or complex.
fn random_case(seed: u64) -> (Diagram, BilinearForm) {
    let mut random = Rng::with_seed(seed);
    let states = random.usize(2..=8);
    let (is_regular, is_ring) = (seed % 3 == 0, random.bool());
    let pairs = (0..states * states).map(|i| Move { from: i / states, to: i % states });
    let moves = pairs.filter(|step| match (is_regular, step.to == step.from + 1) {
        (_, true) => true,
        (true, false) => is_ring && step.from == states - 1 && step.to == 0,
        (false, false) => step.from != step.to && random.f64() < 0.4,
    });
    let diagram = Diagram::new(states, moves.collect());
    let mut form = BilinearForm::new(&diagram);
    let size = 10f64.powf([-10.0, -4.0, -1.0, 0.0, 0.0, 1.0, 2.0, 4.0][random.usize(..8)]);
    for rate in &mut form.rates {
        *rate = Lanes::from_fn(|_| {
            size * if is_regular { 1.0 } else { 10f64.powf(-2.0 * random.f64()) }
        });
    }
    for entry in form.left.iter_mut().chain(&mut form.right) {
        *entry = Lanes::from_fn(|_| random.f64());
    }
    (diagram, form)
}

fn differentiate(diagram: &Diagram, form: &BilinearForm, choice: KernelChoice) -> Derivatives {
    let mut actual = Derivatives::new(diagram);
    Kernel::new(diagram, choice).differentiate(form, Tangents::Both, &mut actual);
    actual
}

#[track_caller]
fn assert_close(actual: Lanes, expected: Lanes, tolerance: f64, seed: u64) {
    let close = (0..WIDTH).all(|lane| (actual.0[lane] - expected.0[lane]).abs() < tolerance);
    assert!(close, "seed {seed}: {actual:?} is not {expected:?}");
}

#[test]
fn matrices_and_values_equal_an_independent_exponential() {
    for (seed, choice) in (0..300).flat_map(|seed| KERNELS.map(|choice| (seed, choice))) {
        let (diagram, form) = random_case(seed);
        let expected: Vec<_> =
            (0..WIDTH).map(|lane| reference_exponential(&diagram, &form.rates, lane)).collect();
        let mut value = Lanes::ZERO;
        for (i, &entry) in Kernel::new(&diagram, choice).matrix(&form.rates).iter().enumerate() {
            let (from, to) = (i / diagram.states, i % diagram.states);
            let reference = Lanes::from_fn(|lane| expected[lane][(from, to)]);
            assert_close(entry, reference, 1e-11, seed);
            value += form.left[from] * reference * form.right[to];
        }
        assert_close(differentiate(&diagram, &form, choice).value, value, 1e-10, seed);
    }
}

#[test]
fn derivatives_equal_central_differences() {
    const STEP: f64 = 1e-5;
    for (seed, choice) in (0..60).flat_map(|seed| KERNELS.map(|choice| (seed, choice))) {
        let (diagram, form) = random_case(seed);
        let (actual, moves) = (differentiate(&diagram, &form, choice), diagram.moves.len());
        for k in 0..moves {
            let [up, down] = [STEP, -STEP].map(|step| {
                let mut moved = form.clone();
                moved.rates[k] = moved.rates[k] * step.exp();
                differentiate(&diagram, &moved, KernelChoice::Uniformisation)
            });
            let slope = |up: Lanes, down: Lanes| (up - down) * (0.5 / STEP);
            assert_close(actual.gradient[k], slope(up.value, down.value), 1e-8, seed);
            for l in 0..=k {
                assert_close(
                    actual.hessian[packed(k, l)],
                    slope(up.gradient[l], down.gradient[l]),
                    1e-8,
                    seed,
                );
            }
            let mut through_backward = Lanes::ZERO;
            for state in 0..diagram.states {
                let expected = slope(up.forward[state], down.forward[state]);
                assert_close(actual.forward_tangent[state * moves + k], expected, 1e-8, seed);
                through_backward += form.left[state] * actual.backward_tangent[state * moves + k];
            }
            assert_close(through_backward, actual.gradient[k], 1e-10, seed);
        }
    }
}

#[test]
fn the_closed_form_is_used_and_agrees_with_the_series() {
    let mut used = 0;
    for seed in 0..200 {
        let (diagram, form) = random_case(seed);
        let series = differentiate(&diagram, &form, KernelChoice::Uniformisation);
        let mut closed = series.clone();
        let lanes = eigen::accurate_lanes(&diagram, &form);
        lanes.iter().for_each(|lane| lane.write(&mut closed));
        used += lanes.len();
        for (pair, _) in packed_pairs(diagram.moves.len()).enumerate() {
            assert_close(closed.hessian[pair], series.hessian[pair], 1e-10, seed);
        }
    }
    assert!(used > 200 * WIDTH / 3, "only {used} lanes used the closed form");
}

/// A line of `states` with every rate `x`, from its first state to its last but one.
fn poisson_case(states: usize, x: f64) -> (Diagram, BilinearForm) {
    let diagram = Diagram::new(states, (1..states).map(|to| Move { from: to - 1, to }).collect());
    let mut form = BilinearForm::new(&diagram);
    form.rates.fill(Lanes::splat(x));
    (form.left[0], form.right[states - 2]) = (Lanes::ONE, Lanes::ONE);
    (diagram, form)
}

#[test]
fn tiny_probabilities_keep_their_relative_accuracy() {
    for (x, choice) in
        [1e-10, 1e-3, 1.0, 20.0, 600.0].into_iter().flat_map(|x| KERNELS.map(|choice| (x, choice)))
    {
        let (diagram, form) = poisson_case(8, x);
        let actual = differentiate(&diagram, &form, choice);
        let expected = (-x).exp() * x.powi(6) / 720.0;
        assert_close(actual.value * (1.0 / expected), Lanes::ONE, 1e-11, 0);
        let total = actual.gradient.iter().fold(Lanes::ZERO, |sum, &slope| sum + slope);
        assert_close(total / actual.value, Lanes::splat(6.0 - x), 1e-9, 0);
    }
}

#[test]
fn a_defective_generator_falls_back_on_the_series() {
    let (diagram, form) = poisson_case(3, 0.7);
    assert!(eigen::accurate_lanes(&diagram, &form).is_empty());
}

#[test]
fn the_discounted_integral_equals_its_closed_form() {
    for (rate, discount) in [(0.3, 0.0), (0.3, 0.2), (80.0, 0.5), (1e-9, 30.0)] {
        let (diagram, form) = poisson_case(2, rate);
        let mut exponential = Exponential::new(&diagram, Accuracy::Absolute);
        exponential.compute(&form.rates, Some(Lanes::splat(discount)));
        let mean = |x: f64| if x == 0.0 { 1.0 } else { -(-x).exp_m1() / x };
        assert_close(exponential.integral[0], Lanes::splat(mean(rate + discount)), 1e-11, 0);
        assert_close(
            exponential.integral[1],
            Lanes::splat(mean(discount) - mean(rate + discount)),
            1e-11,
            0,
        );
    }
}

/// The occupancies sum to the value, and the chance of each state changes by its net inflow: each
/// move's gradient is its expected count less its rate times the occupancy of its origin.
#[test]
fn occupancies_balance_the_flows() {
    for seed in 0..200 {
        let (diagram, form) = random_case(seed);
        let actual = differentiate(&diagram, &form, KernelChoice::Uniformisation);
        let mut kernel = Kernel::new(&diagram, KernelChoice::Uniformisation);
        let occupancy = kernel.occupancy(&form, &mut Derivatives::new(&diagram));
        assert_close(occupancy.iter().fold(Lanes::ZERO, |a, &b| a + b), actual.value, 1e-9, seed);
        let mut change = crate::linalg::times(&actual.forward, &form.right);
        for (state, row) in kernel.matrix(&form.rates).chunks_exact(diagram.states).enumerate() {
            change[state] -= form.left[state] * crate::lanes::dot(row, &form.right);
        }
        for (k, step) in diagram.moves.iter().enumerate() {
            let count = actual.gradient[k] + form.rates[k] * occupancy[step.from];
            change[step.to] -= count;
            change[step.from] += count;
        }
        change.into_iter().for_each(|left| assert_close(left, Lanes::ZERO, 1e-6, seed));
    }
}
