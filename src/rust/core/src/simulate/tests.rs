//! Paths against the inverse of a known cumulative intensity, and against known chances.

use super::*;
use crate::states::Move;

/// The intensity of each transition at a moment.
struct Rates(fn(usize, &Moment) -> f64);

impl Intensities for Rates {
    fn fill(&self, moments: &[Moment], rates: &mut [f64]) -> Result<()> {
        for (place, rate) in rates.iter_mut().enumerate() {
            *rate = self.0(place / moments.len(), &moments[place % moments.len()]);
        }
        Ok(())
    }
}

/// Every move comes when the cumulative intensity reaches one.
struct Ones;

impl Draws for Ones {
    fn uniform(&self, subjects: &[usize]) -> Result<Vec<f64>> {
        Ok(vec![0.5; subjects.len()])
    }

    fn exponential(&self, subjects: &[usize]) -> Result<Vec<f64>> {
        Ok(vec![1.0; subjects.len()])
    }
}

fn diagram(moves: &[(usize, usize)]) -> Diagram {
    Diagram::new(3, moves.iter().map(|&(from, to)| Move { from, to }).collect())
}

/// One subject, who goes through three states in turn and is seen at 0, 1 and 10.
fn assert_moves_at(rates: fn(usize, &Moment) -> f64, spent: &[f64], expected: [f64; 2]) {
    let (chain, times) = (diagram(&[(0, 1), (1, 2)]), [0.0, 1.0, 10.0]);
    let paths = simulate_paths(&chain, &times, &[(0, 2, 0)], spent, &Rates(rates), &Ones).unwrap();
    assert_eq!(paths.states, times.map(|time| expected.iter().filter(|&&at| at < time).count()));
    for (actual, expected) in paths.moves.iter().zip(expected) {
        assert!((actual.time - expected).abs() < 1e-6, "{actual:?} against {expected}");
    }
}

#[test]
fn moves_come_where_the_cumulative_intensity_reaches_the_draw() {
    assert_moves_at(|_, now| now.time.exp(), &[], [2f64.ln(), 3f64.ln()]);
    assert_moves_at(|_, now| if now.time < 3.3 { 0.0 } else { 2.0 }, &[], [3.8, 4.3]);
    assert_moves_at(|_, now| [0.5, 0.25][now.row], &[], [3.0, 7.0]);
}

#[test]
fn a_duration_runs_on_from_the_start_and_begins_again_at_each_move() {
    assert_moves_at(|_, now| 2.0 * now.duration, &[0.75], [0.5, 1.5]);
    // Infinite at each entry.
    assert_moves_at(|_, now| 0.25 / now.duration.sqrt(), &[0.0], [4.0, 8.0]);
}

#[test]
fn competing_moves_are_made_in_their_proportions() {
    let count = 3 * BATCH;
    let subjects: Vec<_> = (0..count).map(|i| (2 * i, 2 * i + 1, 0)).collect();
    let (risks, times) = (diagram(&[(0, 1), (0, 2)]), [0.0, 1.0].repeat(count));
    let (rates, draws) = (Rates(|k, _| [0.9, 0.3][k]), SubjectStreams::new(1, count));
    let paths = simulate_paths(&risks, &times, &subjects, &[], &rates, &draws).unwrap();
    let left = 1.0 - (-1.2f64).exp();
    for (state, chance) in [(1, 0.75 * left), (2, 0.25 * left)] {
        let share =
            paths.states.iter().filter(|&&reached| reached == state).count() as f64 / count as f64;
        assert!((share - chance).abs() < 3.0 * (chance * (1.0 - chance) / count as f64).sqrt());
    }
}

#[test]
fn a_path_without_end_is_refused() {
    let (cycle, rates) = (diagram(&[(0, 1), (1, 0)]), Rates(|_, _| 1e9));
    let actual = simulate_paths(&cycle, &[0.0, 1.0], &[(0, 1, 0)], &[], &rates, &Ones);
    assert!(matches!(actual, Err(Error::Endless)));
}

#[test]
fn with_a_stream_each_no_path_depends_on_the_other_subjects() {
    let count = 50;
    let subjects: Vec<_> = (0..count).map(|i| (2 * i, 2 * i + 1, 0)).collect();
    let (cycle, times) = (diagram(&[(0, 1), (1, 0), (1, 2)]), [0.0, 5.0].repeat(count));
    let later_moves = |rates: fn(usize, &Moment) -> f64| {
        let draws = SubjectStreams::new(7, count);
        let paths = simulate_paths(&cycle, &times, &subjects, &[], &Rates(rates), &draws).unwrap();
        paths.moves.into_iter().filter(|step| step.row > 0).collect::<Vec<_>>()
    };
    let moves = later_moves(|_, _| 1.0);
    assert!(moves.len() > count);
    assert_eq!(moves, later_moves(|_, now| if now.row == 0 { 1e-9 } else { 1.0 }));
}
