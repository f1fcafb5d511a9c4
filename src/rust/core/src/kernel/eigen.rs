//! The closed form of Kalbfleisch and Lawless (1985) and Kosorok and Chao
//! (1996), through `A = V diag(g) V^-1`.
//!
//! In the eigenbasis the derivative of `A` by log rate `k` is the outer
//! product `u_k w_k'`, and the first and second derivatives of `exp(A)` weight
//! it by the first and second divided differences of `exp` at the eigenvalues.
//!
//! The closed form fails for a defective `A`, and cancels when the result is small. So it answers
//! only for the lanes where its error is known to be small. Uniformisation runs if that leaves any
//! lane of a batch.

use super::{BilinearForm, Derivatives};
use crate::lanes::{Lanes, WIDTH};
use crate::linalg::{diagonalise, packed_pairs, times};
use crate::states::{Diagram, StateSet};
use faer::{c64, Mat};

/// The most that rounding error may be magnified, relative to a result.
const MOST_MAGNIFICATION: f64 = 1e5;

struct Eigensystem {
    values: Vec<c64>,
    vectors: Mat<c64>,
    inverse: Mat<c64>,
    /// Results below this are too inaccurate to use.
    smallest_result: f64,
}

impl Eigensystem {
    fn new(diagram: &Diagram, rates: &[Lanes], lane: usize) -> Option<Self> {
        let mut generator = Mat::<f64>::zeros(diagram.states, diagram.states);
        for (step, rate) in diagram.moves.iter().zip(rates) {
            generator[(step.from, step.to)] += rate.0[lane];
            generator[(step.from, step.from)] -= rate.0[lane];
        }
        let (values, vectors, inverse) = diagonalise(generator.as_ref())?;
        let size =
            |m: &Mat<c64>| m.col_iter().flat_map(|c| c.iter()).map(|z| z.norm_sqr()).sum::<f64>();
        let condition = (size(&vectors) * size(&inverse)).sqrt() / diagram.states as f64;
        let reach = values.iter().map(|value| value.norm()).fold(1.0, f64::max);
        // A second derivative passes through the eigenbasis three times.
        let smallest_result = condition.powi(3) * reach * reach / MOST_MAGNIFICATION;
        (smallest_result < 1.0).then_some(Self { values, vectors, inverse, smallest_result })
    }

    /// The vector with entry `i` equal to the sum over `j` of `term(i, j)`.
    fn sums(&self, term: impl Fn(usize, usize) -> c64) -> Vec<c64> {
        let size = self.values.len();
        (0..size).map(|i| (0..size).map(|j| term(i, j)).sum()).collect()
    }

    fn row_in_states(&self, row: &[c64]) -> Vec<c64> {
        self.sums(|state, i| row[i] * self.inverse[(i, state)])
    }

    fn column_in_states(&self, column: &[c64]) -> Vec<c64> {
        self.sums(|state, i| self.vectors[(state, i)] * column[i])
    }
}

fn real_dot(a: &[c64], b: &[c64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a * b).re).sum()
}

/// The divided difference of `exp` at up to three points, which may coincide.
fn divided_difference(points: &[c64]) -> c64 {
    let gap = |&(i, j): &(usize, usize)| (points[i] - points[j]).norm();
    let widest = packed_pairs(points.len()).max_by(|a, b| gap(a).total_cmp(&gap(b)));
    match widest {
        Some((i, j)) if gap(&(i, j)) > 0.5 => {
            let without = |left_out: usize| {
                let mut rest = points.to_vec();
                rest.remove(left_out);
                divided_difference(&rest)
            };
            (without(j) - without(i)) / (points[i] - points[j])
        }
        _ => clustered_difference(points),
    }
}

/// The divided difference of `exp` at points that are close together, by Taylor's series about the
/// first. That is the sum of `h_n / (n + order)!`, with `h_n` the complete symmetric polynomial of
/// the offsets.
fn clustered_difference(points: &[c64]) -> c64 {
    let mut complete = [c64::new(0.0, 0.0); 16];
    complete[0] = c64::new(1.0, 0.0);
    for point in &points[1..] {
        for n in 1..complete.len() {
            complete[n] += complete[n - 1] * (point - points[0]);
        }
    }
    let weights = &crate::lanes::INVERSE_FACTORIAL[points.len() - 1..];
    points[0].exp() * complete.iter().zip(weights).map(|(h, w)| h * w).sum::<c64>()
}

/// The place, lane and value of each entry of `exp(A)` that is accurate.
pub(super) fn matrix_entries(diagram: &Diagram, rates: &[Lanes]) -> Vec<(usize, usize, f64)> {
    let mut entries = Vec::new();
    for lane in 0..WIDTH {
        let Some(system) = Eigensystem::new(diagram, rates, lane) else { continue };
        for from in 0..diagram.states {
            let reachable = diagram.reachable(StateSet::only(from));
            let row = system.sums(|to, i| {
                system.vectors[(from, i)] * system.values[i].exp() * system.inverse[(i, to)]
            });
            for (to, value) in row.iter().enumerate() {
                if !reachable.contains(to) {
                    entries.push((from * diagram.states + to, lane, 0.0));
                } else if value.re > system.smallest_result {
                    entries.push((from * diagram.states + to, lane, value.re));
                }
            }
        }
    }
    entries
}

/// The lanes of a `form` for which the closed form is accurate, each in its eigenbasis.
pub(super) fn accurate_lanes(diagram: &Diagram, form: &BilinearForm) -> Vec<Rotated> {
    let rotated = |lane: usize| {
        Rotated::new(Eigensystem::new(diagram, &form.rates, lane)?, diagram, form, lane)
    };
    (0..WIDTH).filter_map(rotated).collect()
}

/// One lane of a [`BilinearForm`], in the eigenbasis.
pub(super) struct Rotated {
    lane: usize,
    system: Eigensystem,
    left: Vec<c64>,
    right: Vec<c64>,
    /// `a' exp(A)`.
    forward: Vec<c64>,
    u: Vec<Vec<c64>>,
    w: Vec<Vec<c64>>,
}

impl Rotated {
    fn new(
        system: Eigensystem,
        diagram: &Diagram,
        form: &BilinearForm,
        lane: usize,
    ) -> Option<Self> {
        let left = system.sums(|i, state| system.vectors[(state, i)] * form.left[state].0[lane]);
        let right = system.sums(|i, state| system.inverse[(i, state)] * form.right[state].0[lane]);
        let forward: Vec<c64> = left.iter().zip(&system.values).map(|(a, g)| a * g.exp()).collect();
        let total = |vector: &[Lanes]| vector.iter().map(|entry| entry.0[lane]).sum::<f64>();
        let least = system.smallest_result * total(&form.left) * total(&form.right);
        let (mut u, mut w) = (Vec::new(), Vec::new());
        for (step, rate) in diagram.moves.iter().zip(&form.rates) {
            let states = 0..diagram.states;
            u.push(states.clone().map(|i| system.inverse[(i, step.from)] * rate.0[lane]).collect());
            w.push(
                states
                    .map(|i| system.vectors[(step.to, i)] - system.vectors[(step.from, i)])
                    .collect(),
            );
        }
        (real_dot(&forward, &right) > least).then_some(Self {
            lane,
            system,
            left,
            right,
            forward,
            u,
            w,
        })
    }

    /// Writes this lane of every field of `out`.
    pub(super) fn write(&self, out: &mut Derivatives) {
        self.write_first_order(self.lane, out);
        self.write_hessian(self.lane, out);
    }

    fn write_first_order(&self, lane: usize, out: &mut Derivatives) {
        let (system, moves) = (&self.system, self.u.len());
        let size = system.values.len();
        let first = Mat::from_fn(size, size, |i, j| {
            divided_difference(&[system.values[i], system.values[j]])
        });
        out.value.0[lane] = real_dot(&self.forward, &self.right);
        for (entry, value) in out.forward.iter_mut().zip(system.row_in_states(&self.forward)) {
            entry.0[lane] = value.re;
        }
        for (k, (u, w)) in self.u.iter().zip(&self.w).enumerate() {
            let row = system.sums(|j, i| self.left[i] * u[i] * first[(i, j)] * w[j]);
            let column = system.sums(|i, j| u[i] * first[(i, j)] * w[j] * self.right[j]);
            out.gradient[k].0[lane] = real_dot(&row, &self.right);
            let (row, column) = (system.row_in_states(&row), system.column_in_states(&column));
            for state in 0..size {
                out.forward_tangent[state * moves + k].0[lane] = row[state].re;
                out.backward_tangent[state * moves + k].0[lane] = column[state].re;
            }
        }
    }

    fn write_hessian(&self, lane: usize, out: &mut Derivatives) {
        let (system, moves) = (&self.system, self.u.len());
        let g = &system.values;
        let entering: Vec<_> = self.u.iter().map(|u| times(&self.left, u)).collect();
        let leaving: Vec<_> = self.w.iter().map(|w| times(w, &self.right)).collect();
        let mut cross = Mat::<f64>::zeros(moves, moves);
        for middle in 0..g.len() {
            let second =
                Mat::from_fn(g.len(), g.len(), |i, j| divided_difference(&[g[i], g[middle], g[j]]));
            for k in 0..moves {
                let row = system.sums(|j, i| entering[k][i] * second[(i, j)] * self.w[k][middle]);
                for l in 0..moves {
                    let through: c64 = row.iter().zip(&leaving[l]).map(|(a, b)| a * b).sum();
                    cross[(k, l)] += (through * self.u[l][middle]).re;
                }
            }
        }
        for (entry, (k, l)) in out.hessian.iter_mut().zip(packed_pairs(moves)) {
            let diagonal = if k == l { out.gradient[k].0[lane] } else { 0.0 };
            entry.0[lane] = cross[(k, l)] + cross[(l, k)] + diagonal;
        }
    }
}
