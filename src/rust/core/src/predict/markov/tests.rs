//! Markov forecasts of an illness-death process, against closed forms and differences.

use super::*;
use crate::predict::given::tests::assert_near;
use crate::{
    forecast_waits, Changes, Diagram, Mixtures, Move, Node, OtherCoefficients, Share, Starts,
    Valuation, Valued, Waits,
};
use faer::Mat;

/// For onset, death when well and death when ill: a constant, a slope in time, and one in the
/// profile's covariate.
const GOMPERTZ: [f64; 9] = [-1.0, 0.8, 0.3, -2.0, 0.0, 0.1, 0.0, -0.9, -0.2];
const WELL: [f64; 2] = [1.0, 0.0];

/// Profile `i` has the covariate `i`, and starts at `i / 10`. Its known rate is 0.5 from time
/// `1 + i / 100`. Results are all the quantities, half a unit of time and two units after its
/// start.
fn follow_ups(solver: &MarkovSolver) -> Vec<FollowUp> {
    let follow_up = |profile: usize| {
        let start = profile as f64 / 10.0;
        let (stops, jumps) = ([start + 0.5, start + 2.0].into(), vec![jump(profile as f64)]);
        FollowUp { start, stops, jumps, singular_gap: None, slack: 1.0 }
    };
    (0..solver.by_profile.nrows()).map(follow_up).collect()
}

fn jump(profile: f64) -> f64 {
    1.0 + profile / 100.0
}

fn solver(by_profile: &Mat<f64>) -> MarkovSolver<'_> {
    let node_columns = move |blocks: &[usize], nodes: &[Node]| {
        let value = |node: &Node| match blocks[0] {
            0 => node.time,
            _ => 0.5 * f64::from(node.time >= jump(f64::from(node.row))),
        };
        Ok(vec![Mat::from_fn(nodes.len(), 1, |i, _| value(&nodes[i]))])
    };
    let moves = [(0, 1), (0, 2), (1, 2)].map(|(from, to)| Move { from, to });
    MarkovSolver {
        spec: ForecastSpec {
            diagram: Diagram::new(3, moves.to_vec()),
            transitions: 3,
            changes: vec![Changes::NONE; 3],
            valuations: Vec::new(),
            blocked: vec![false; 3],
            discount: 0.0,
            counts_flows: false,
            outputs: (0..9).map(|quantity| vec![(quantity, 1.0)]).collect(),
        },
        predictors: vec![vec![Column::Profile(0), Column::Time(0), Column::Profile(1)]; 3],
        by_profile: by_profile.as_ref(),
        node_columns: Box::new(node_columns),
        timeline: Timeline { end: 9.0, span: 9.0, margin: 1e-9, corners: vec![], has_trend: true },
        first_states: vec![0, 1],
    }
}

fn profiles(count: usize) -> Mat<f64> {
    Mat::from_fn(count, 2, |i, j| [1.0, i as f64][j])
}

/// Each profile alone, from these chances of the first states.
fn alone(count: usize, chances: &[f64]) -> Mixtures<'_> {
    let share = |profile| Share { mixture: profile, profile, origin: 0, weights: &[1.0] };
    let starts = Starts { values: chances.into(), rows: 1, profiles: 1, draws: 1 };
    Mixtures { count, shares: (0..count).map(share).collect(), starts }
}

fn each(solver: &MarkovSolver, chances: &[f64], at: (&[f64], OtherCoefficients)) -> Vec<f64> {
    let (follow_ups, monitor) = (follow_ups(solver), Monitor::default());
    let actual =
        crate::forecast(solver, &follow_ups, &alone(follow_ups.len(), chances), at, &monitor)
            .unwrap();
    assert_eq!(actual.excess_error, 0.0);
    actual.values
}

fn no_others() -> OtherCoefficients<'static> {
    OtherCoefficients { rows: MatRef::from_column_major_slice(&[], 0, 9), are_nearby: false }
}

fn estimate(solver: &MarkovSolver, chances: &[f64], at: &[f64]) -> Vec<f64> {
    each(solver, chances, (at, no_others()))
}

#[test]
fn each_profile_has_its_own_start_and_jump() {
    let by_profile = profiles(WIDTH + 3);
    let mut solver = solver(&by_profile);
    solver.spec.changes[1].add = Some(Column::Both(0));
    solver.spec.counts_flows = true;
    for (i, actual) in estimate(&solver, &WELL, &GOMPERTZ).chunks(18).enumerate() {
        let (x, start) = (i as f64, i as f64 / 10.0);
        for (actual, end) in actual.chunks(9).zip([start + 0.5, start + 2.0]) {
            let onset = |time: f64| (-1.0 + 0.8 * time + 0.3 * x).exp();
            let added = 0.5 * (end - start.max(1.0 + x / 100.0)).max(0.0);
            let risk = (onset(end) - onset(start)) / 0.8 + (0.1 * x - 2.0).exp() * (end - start);
            let well = (-risk - added).exp();
            assert_near(&[actual[0], actual[6]], &[well, well * onset(end)], 2e-7);
        }
    }
}

#[test]
fn a_profile_s_results_do_not_depend_on_the_others() {
    let [alone, together] =
        [1, 20].map(|count| estimate(&solver(&profiles(count)), &WELL, &GOMPERTZ));
    assert_near(&alone, &together, 1e-11);
}

#[test]
fn slopes_agree_with_whole_solutions_nearby() {
    let by_profile = profiles(3);
    let draws = Mat::from_fn(10, 9, |draw, j| GOMPERTZ[j] + 1e-6 * f64::from(draw == j + 1));
    for (discount, counts_flows) in [(0.0, true), (0.1, false)] {
        let mut solver = solver(&by_profile);
        let spec = &mut solver.spec;
        (spec.discount, spec.counts_flows) = (discount, counts_flows);
        spec.changes[2].at_least = Some(Column::Both(0));
        let valued = |of, rate| Valuation { of, value: Column::Time(0), rate };
        spec.valuations = vec![valued(Valued::Move(0), None), valued(Valued::Stay(1), Some(1))];
        spec.outputs.extend([vec![(9, 1.0)], vec![(10, 1.0)]]);
        let [linear, whole] = [true, false].map(|are_nearby| {
            let others = OtherCoefficients { rows: draws.as_ref(), are_nearby };
            let actual = each(&solver, &[0.7, 0.3], (&GOMPERTZ, others));
            let first = actual[66..132].iter().cycle();
            actual[132..]
                .iter()
                .zip(first)
                .map(|(moved, first)| (moved - first) * 1e6)
                .collect::<Vec<_>>()
        });
        assert!(linear.iter().any(|slope| slope.abs() > 0.1));
        assert_near(&linear, &whole, 2e-5);
    }
}

#[test]
fn no_mass_is_lost_however_wild_the_intensities() {
    let wild = [9.0, 3.0, 0.0, -4.0, -4.0, 0.0, 400.0, 0.0, 0.0];
    let actual = estimate(&solver(&profiles(1)), &WELL, &wild);
    assert!(actual[..3].iter().all(|chance| (0.0..=1.0 + 1e-9).contains(chance)));
    assert_near(&[actual[..3].iter().sum()], &[1.0], 1e-9);
}

#[test]
fn waits_close_in_on_a_quantile_beside_a_jump() {
    let by_profile = profiles(1);
    let mut solver = solver(&by_profile);
    solver.spec.changes[1].add = Some(Column::Both(0));
    let constant = [-3.0, 0.0, 0.0, -3.0, 0.0, 0.0, 0.0, 0.0, 0.0];
    let (time, rate) = (1.0001, 2.0 * (-3f64).exp());
    let chance = (-rate * time - 0.5 * (time - 1.0)).exp();
    let (first, kept) = (vec![0.1, 0.3, 0.9, 2.7, 100.0, 200.0], vec![100.0, 200.0]);
    let question = Waits { probabilities: vec![1.0 - chance], first, kept };
    let (at, monitor) = ((&constant[..], no_others()), Monitor::default());
    let (actual, waits) =
        forecast_waits(&solver, &follow_ups(&solver), &alone(1, &WELL), at, &question, &monitor)
            .unwrap();
    let waits = &waits[0];
    let after = actual.values.iter().step_by(9).position(|&value| value <= chance).unwrap();
    assert!(waits[after - 1] < time && time <= waits[after]);
    assert!(waits[after] - waits[after - 1] < 5e-4, "{waits:?}");
}
