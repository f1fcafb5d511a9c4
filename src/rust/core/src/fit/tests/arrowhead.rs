//! Block arrowhead matrices, against the same matrices held in full.

use super::*;
use crate::fit::criteria::WorkingModel;
use crate::fit::trust::Iterate;
use fastrand::Rng;

/// Forty blocks of three, around a border of five in the middle.
fn random_arrow(random: &mut Rng, diagonal: f64) -> Mat<f64> {
    let part = |i: usize| (!(60..65).contains(&i)).then(|| (i - 5 * usize::from(i > 60)) % 40);
    let is_linked = |i, j| part(i).zip(part(j)).is_none_or(|(a, b)| a == b);
    let half =
        Mat::from_fn(125, 125, |i, j| f64::from(u8::from(is_linked(i, j))) * (random.f64() - 0.5));
    &half + half.transpose() + Mat::<f64>::identity(125, 125) * diagonal
}

fn by_entries(matrix: &Mat<f64>) -> Square {
    Square::sum_of(matrix.ncols(), |add| Square::Dense(matrix.clone()).for_each(add))
}

#[test]
fn an_arrow_is_factored_like_any_matrix() {
    let matrix = random_arrow(&mut Rng::with_seed(1), 12.0);
    let sparse = by_entries(&matrix);
    let factor = Cholesky::new(&sparse, 0.0).unwrap();
    let (root, identity) = (factor.inverse_root(), Mat::<f64>::identity(125, 125));
    assert!(factor.has_blocks());
    assert!((&matrix * factor.inverse() - &identity).norm_max() < 1e-12);
    assert!((root.transpose() * &matrix * &root - &identity).norm_max() < 1e-12);
    let solution = factor.solve(matrix.col_as_slice(7));
    assert!((0..125).all(|i| (solution[i] - identity[(i, 7)]).abs() < 1e-12));
    let values = crate::Spectrum::new(matrix.as_ref()).unwrap().values;
    assert!((factor.log_determinant() - values.iter().map(|v| v.ln()).sum::<f64>()).abs() < 1e-9);
    assert!(Cholesky::new(&sparse, -values[0] - 1e-6).is_none());
    assert!(Cholesky::new(&sparse, -values[0] + 1e-6).is_some());
}

#[test]
fn an_indefinite_arrow_is_repaired_and_keeps_its_parts() {
    let hessian = by_entries(&random_arrow(&mut Rng::with_seed(2), 0.0));
    let repaired = information::information(&hessian, &[1.0; 125], 1.0).unwrap();
    assert!(Cholesky::new(&hessian, information::LEAST_SHARE).is_none());
    assert!(Cholesky::new(&repaired, information::LEAST_SHARE).unwrap().has_blocks());
}

/// `x' H x / 2 - sum of x`.
struct Bowl(Square);

impl Objective for Bowl {
    fn evaluate(&self, x: &[f64]) -> Result<Evaluation> {
        let value = self.0.quadratic(x) / 2.0 - x.iter().sum::<f64>();
        let gradient = self.0.apply(x).iter().map(|entry| entry - 1.0).collect();
        Ok(Evaluation { value, gradient, hessian: self.0.clone() })
    }
}

#[test]
fn an_arrow_has_the_criteria_of_a_full_matrix() {
    let mut random = Rng::with_seed(3);
    let arrow = random_arrow(&mut random, 12.0);
    // Two random effects, and a smooth with two penalties in the border.
    let mut penalty = |parameter, first, rows, columns| {
        let is_sparse = rows == columns;
        let entry = |i, j| if i == j || !is_sparse { 0.5 + random.f64() } else { 0.0 };
        let root = Mat::from_fn(rows, columns, entry);
        Penalty { parameter, first, root, least_spread: 0.0, is_sparse }
    };
    let list = [(0, 0, 60, 60), (1, 61, 3, 4), (2, 61, 2, 4), (3, 65, 60, 60)]
        .map(|(parameter, first, rows, columns)| penalty(parameter, first, rows, columns));
    let penalties = Penalties { list: list.to_vec(), free: vec![true; 4], ..Default::default() };
    // The tiniest entries hide an arrow.
    let full = Square::Dense(&arrow + Mat::full(125, 125, 1e-200));
    let lambdas = [3.0, 0.7, 20.0, 9.0];
    for method in [Method::Performance, Method::FellnerSchall] {
        let [actual, expected] = [by_entries(&arrow), full.clone()].map(|hessian| {
            let point = Iterate::new(&Bowl(hessian), vec![0.1; 125]).unwrap();
            let model = WorkingModel::new(method, &penalties, &point, &lambdas, 1.0).unwrap();
            model.assess(&lambdas).unwrap().criterion
        });
        assert!((actual.value - expected.value).abs() < 1e-9);
        assert!(actual.gradient.iter().zip(&expected.gradient).all(|(a, b)| (a - b).abs() < 1e-9));
        assert!((actual.hessian - expected.hessian).norm_max() < 1e-9);
    }
}
