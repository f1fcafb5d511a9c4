//! Forecasts of an illness-death process, against closed forms.

use super::*;
use crate::predict::{
    forecast, quantiles, Changes, Mixtures, OtherCoefficients, Share, Valuation, Valued,
};
use crate::states::{Diagram, Move};
use crate::Collocation;
use faer::Mat;

/// Onset, death when well and death when ill. Each log intensity has a constant, a slope in time,
/// one in the logarithm of the duration, and one in the profile's covariate, which is 0 or 1.
type Coefficients = [[f64; 4]; 3];

fn constant(rates: [f64; 3]) -> Coefficients {
    rates.map(|rate| [rate.ln(), 0.0, 0.0, 0.0])
}

/// From time 0 to 2, in this number of `cells`. Results are all nine quantities.
struct Case {
    rule: Rule,
    cells: usize,
    discount: f64,
    start: [f64; 3],
    blocked: [bool; 3],
    /// If so, onset is doubled, a known move of rate 0.2 joins death when well, death when ill has
    /// 0.1 added and a floor of 1, and time when well and onset each have the value `-time`.
    is_changed: bool,
}

const WELL: Case = Case {
    rule: Rule::Held,
    cells: 4,
    discount: 0.0,
    start: [1.0, 0.0, 0.0],
    blocked: [false; 3],
    is_changed: false,
};

/// Everyone has already `spent` this long in their state.
fn with_cohorts(spent: f64) -> Case {
    let cohorts = CohortMesh {
        rule: Collocation::new(14, 2),
        states: [0, 1].into_iter().collect(),
        ages: vec![spent],
        cohorts: [(0, 0), (1, 0), (2, 0)].repeat(2),
        overshoots: vec![0.0],
        instant: 0.0,
    };
    Case { rule: Rule::Cohorts(Box::new(cohorts)), ..WELL }
}

impl Case {
    fn batch(&self) -> NodeForecast {
        let (cells, stops) = (vec![2.0 / self.cells as f64; self.cells], vec![self.cells]);
        let nodes: Vec<[f64; 3]> = match &self.rule {
            Rule::Cohorts(mesh) => {
                let nodes = mesh.nodes(&cells, &stops).into_iter().flat_map(|crossing| crossing.1);
                nodes.map(|node| [1.0, node.offset, node.duration.ln()]).collect()
            }
            _ => (0..self.cells).map(|i| [1.0, (i as f64 + 0.5) * cells[0], 0.0]).collect(),
        };
        let by_node = Mat::from_fn(nodes.len(), 3, |i, j| nodes[i][j]);
        let by_profile = Mat::from_fn(2, 1, |i, _| i as f64);
        let (count, quantities) = if self.is_changed { (4, 12) } else { (3, 9) };
        let by_both = Mat::new();
        let moves = [(0, 1), (0, 2), (1, 2), (0, 2)].map(|(from, to)| Move { from, to });
        let given = Mat::from_fn(nodes.len(), 5, |i, j| [2.0, 0.2, 0.1, 1.0, -nodes[i][1]][j]);
        let known = |column: usize| {
            let (row_of_node, column_of_profile) = ((0..nodes.len()).collect(), vec![column; 2]);
            self.is_changed.then(|| Known { values: given.clone(), row_of_node, column_of_profile })
        };
        let valued = |of| known(4).map(|value| Valuation { of, value, rate: None });
        let spec = ForecastSpec {
            diagram: Diagram::new(3, moves[..count].to_vec()),
            transitions: 3,
            changes: vec![
                Changes { multiply: known(0), ..Changes::NONE },
                Changes::NONE,
                Changes { add: known(2), at_least: known(3), ..Changes::NONE },
                Changes { multiply: known(1), ..Changes::NONE },
            ],
            valuations: [Valued::Stay(0), Valued::Move(0)].into_iter().filter_map(valued).collect(),
            blocked: [&self.blocked[..], &[false]].concat(),
            discount: self.discount,
            counts_flows: false,
            outputs: (0..quantities).map(|quantity| vec![(quantity, 1.0)]).collect(),
        };
        NodeForecast {
            spec,
            blocks: vec![SplitBlock { by_node, by_profile, by_both, order: (0..4).collect() }],
            block_of_predictor: vec![0; 3],
            rule: self.rule.clone(),
            cells,
            stops,
            starts: Starts { values: self.start.to_vec().into(), rows: 1, profiles: 1, draws: 1 },
        }
    }

    /// The quantities of both profiles in turn.
    fn estimate(&self, coefficients: Coefficients) -> Vec<f64> {
        self.batch().estimate(&coefficients.concat(), &Monitor::default()).unwrap().concat()
    }
}

pub(in crate::predict) fn assert_near(actual: &[f64], expected: &[f64], tolerance: f64) {
    let is_near = expected.iter().zip(actual).all(|(a, b)| (a - b).abs() < tolerance);
    assert!(is_near, "{actual:?} against {expected:?}");
}

#[test]
fn every_rule_gives_the_closed_form_for_constant_intensities() {
    let [onset, death, later]: [f64; 3] = [0.3, 0.1, 0.7];
    let (exit, discount) = (onset + death, 0.05);
    let years = |rate: f64| (1.0 - (-2.0 * (rate + discount)).exp()) / (rate + discount);
    let well = (-2.0 * exit).exp();
    let ill = onset / (later - exit) * (well - (-2.0 * later).exp());
    let stays = [years(exit), onset / (later - exit) * (years(exit) - years(later))];
    let chances = [well, ill, 1.0 - well - ill];
    let moves = [onset * stays[0], death * stays[0], later * stays[1]];
    let expected = [chances, [stays[0], stays[1], years(0.0) - stays[0] - stays[1]], moves];
    for case in [WELL, with_cohorts(1.0)] {
        let actual = Case { discount, ..case }.estimate(constant([onset, death, later]));
        assert_near(&actual, &expected.concat(), 1e-7);
    }
}

#[test]
fn changed_rates_and_values_give_their_closed_forms() {
    let expected = WELL.estimate(constant([0.6, 0.3, 1.0]));
    let value = ((1.0 + 1.8) * (-1.8f64).exp() - 1.0) / 0.81;
    let (onsets, deaths) = (expected[6], expected[7]);
    let counts = [onsets, deaths / 3.0, expected[8], deaths * 2.0 / 3.0, value, 0.6 * value];
    for case in [Case { cells: 4000, ..WELL }, with_cohorts(1.0)] {
        let actual = Case { is_changed: true, ..case }.estimate(constant([0.3, 0.1, 0.7]));
        assert_near(&actual, &[&expected[..6], &counts].concat(), 1e-7);
    }
}

#[test]
fn cohorts_give_the_closed_form_for_a_gompertz_onset() {
    let gompertz = [[-1.0, 0.8, 0.0, 0.0], [-2.0, 0.0, 0.0, 0.0], [0.0, -0.9, 0.0, 0.0]];
    let cumulative = (-1f64).exp() * (1.6f64.exp() - 1.0) / 0.8 + 2.0 * (-2f64).exp();
    assert_near(&with_cohorts(1.0).estimate(gompertz), &[(-cumulative).exp()], 1e-9);
}

#[test]
fn a_weibull_stay_goes_on_from_the_time_already_spent() {
    let weibull = [[0.0; 4], [0.0; 4], [0.6f64.ln(), 0.0, 0.5, 0.0]];
    let actual = Case { start: [0.0, 1.0, 0.0], ..with_cohorts(1.5) }.estimate(weibull);
    let survival = (-0.4 * (3.5f64.powf(1.5) - 1.5f64.powf(1.5))).exp();
    assert_near(&actual, &[0.0, survival, 1.0 - survival], 1e-8);
}

#[test]
fn no_mass_is_lost_however_wild_the_intensities() {
    for case in [WELL, with_cohorts(0.0)] {
        let actual = case.estimate([[9.0, 3.0, -0.5, 0.0], [-4.0; 4], [400.0, 0.0, 2.0, 0.0]]);
        assert!(actual[..3].iter().all(|chance| (0.0..=1.0 + 1e-9).contains(chance)));
        assert_near(&[actual[..3].iter().sum()], &[1.0], 1e-6);
    }
}

#[test]
fn a_blocked_transition_is_never_made() {
    for case in [WELL, with_cohorts(0.0)] {
        let actual = Case { blocked: [false, true, true], ..case }.estimate(constant([0.5; 3]));
        assert_near(&actual, &[(-1f64).exp(), 1.0 - (-1f64).exp(), 0.0], 1e-8);
    }
}

#[test]
fn a_mixture_at_each_draw_is_that_of_the_estimates_there() {
    let at = |draw: usize| [[-1.0, 0.0, 0.0, 0.1 * draw as f64], [-2.0, 0.0, 0.0, 0.3], [-0.5; 4]];
    // More than one batch of lanes.
    let draws = Mat::from_fn(WIDTH + 3, 12, |draw, j| at(draw).concat()[j]);
    for case in [Case { cells: 64, ..WELL }, with_cohorts(0.5)] {
        let share = |profile, weights| Share { mixture: 0, profile, origin: 0, weights };
        let mixtures = Mixtures {
            count: 1,
            shares: vec![share(1, &[1.0][..]), share(0, &[-1.0; WIDTH + 4])],
            starts: Starts { values: vec![1.0].into(), rows: 1, profiles: 1, draws: 1 },
        };
        let solver = FixedSolver { outputs: 9, entries: 1, batch: |_: &[usize]| Ok(case.batch()) };
        let follow_up = FollowUp {
            start: 0.0,
            stops: [2.0].into(),
            jumps: vec![],
            singular_gap: None,
            slack: 1.0,
        };
        let others = OtherCoefficients { rows: draws.as_ref(), are_nearby: false };
        let (follow_ups, estimate) = (vec![follow_up; 2], at(0).concat());
        let actual =
            forecast(&solver, &follow_ups, &mixtures, (&estimate, others), &Monitor::default());
        for (draw, row) in actual.unwrap().values.chunks(9).skip(1).enumerate() {
            let each = case.estimate(at(draw));
            let differences: Vec<f64> = (0..9).map(|i| each[9 + i] - each[i]).collect();
            assert_near(row, &differences, 1e-7);
        }
    }
}

#[test]
fn quantiles_interpolate_and_keep_infinities() {
    let draws = ndarray::array![[4.0, 1.0], [1.0, f64::INFINITY], [2.0, f64::INFINITY]];
    assert_eq!(quantiles(draws.view(), [0.25, 0.75]), [[1.5, 3.0], [f64::INFINITY; 2]]);
}
