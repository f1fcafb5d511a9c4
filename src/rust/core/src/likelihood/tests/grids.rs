//! The error of the likelihood in continuous time, against finer grids.

use super::*;

#[test]
fn cohorts_agree_with_magnus_steps_where_duration_has_no_effect() {
    for seed in 0..4 {
        let [mut markov, mut cohorts] = [(); 2].map(|()| Study::new(seed, 30, 4, seed >= 2));
        for study in [&mut markov, &mut cohorts] {
            study.coordinates.iter_mut().skip(1).step_by(WIDTH).for_each(|slope| *slope = 0.0);
        }
        let expected = markov.running(Stepping::Magnus, 64).evaluate(FASTEST);
        let actual = cohorts.with_durations(&[0, 2], 5).evaluate(FASTEST);
        assert!((actual.value - expected.value).abs() < 1e-6);
        assert!((actual.hessian[(0, 2)] - expected.hessian[(0, 2)]).abs() < 1e-6);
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
fn an_estimate_accounts_for_the_error_of_a_grid() {
    for seed in 0..4 {
        let [coarse, fine] = [2, 4]
            .map(|split| Study::new(seed, 200, 4, seed >= 2).running(Stepping::Magnus, split));
        let actual = estimate_error(
            &Design::new(&fine.model().into(), &fine.grid).unwrap().into(),
            FASTEST,
            &fine.coordinates,
            &Monitor::default(),
        )
        .unwrap();
        let expected = fine.evaluate(FASTEST);
        assert!((actual.value - expected.value).abs() < 1e-9);
        assert!(actual.gradient.iter().zip(&expected.gradient).all(|(a, b)| (a - b).abs() < 1e-9));
        let error: f64 = actual.cells.iter().map(|cell| cell.error).sum();
        assert!((error / (expected.value - coarse.evaluate(FASTEST).value) - 1.0).abs() < 1e-3);
    }
}

#[test]
fn cuts_at_the_ends_remove_the_error_of_fast_moves() {
    let study = with_fast_moves(Study::new(0, 40, 4, false).running(Stepping::Magnus, 2));
    // A graded segment is not cut at its end, so no row is singular here.
    let model = Arc::new(Model { singular: Vec::new(), ..study.model() });
    let estimate_with = |split, end_cuts| {
        let grid = Grid { split, end_cuts, ..study.grid.clone() };
        let design = Design::new(&model, &grid).unwrap();
        estimate_error(&design.into(), FASTEST, &study.coordinates, &Monitor::default()).unwrap()
    };
    let limit = estimate_with(256, 12).value;
    let (plain, cut) = (estimate_with(32, 0), estimate_with(32, 10));
    let (error, of_ends) = ((plain.value - limit).abs(), plain.cells.last().unwrap().error.abs());
    assert!(error > 30.0 * (cut.value - limit).abs(), "{error} {}", cut.value - limit);
    assert!((0.5..2.0).contains(&(error / of_ends)), "{error} {of_ends}");
}
