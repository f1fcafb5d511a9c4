//! The derivatives of a forecast by its coefficients, carried along with it (forward sensitivity).
//!
//! A step is linear in the occupancy, so the derivatives take the same step, as further rows. Each
//! then gains the step's own derivative, which is one for each move and not for each coefficient.

use super::nodes::{NodeTable, NodeValues};
use super::MarkovSolver;
use crate::lanes::{add_scaled, Lanes};
use crate::predict::occupancy::Occupancy;
use crate::predict::stepper::Stepper;
use crate::predict::Valued;
use std::ops::Range;

/// The relative step of the forward difference that gives the derivative of a step by a rate. The
/// relative error of the difference is half of it.
const RAISE: f64 = 1e-5;

/// The directions in which derivatives are carried. A predictor has one for each column that
/// changes with time, and one for all that do not.
pub(super) struct Directions {
    /// The moving column of each direction, if it has one.
    columns: Vec<Option<usize>>,
    /// The directions of the predictor of each move and valuation.
    of_rate: Vec<Range<usize>>,
    /// The direction of each coefficient.
    pub of_coefficient: Vec<usize>,
}

impl Directions {
    pub fn new(solver: &MarkovSolver, table: &NodeTable) -> Self {
        let (mut columns, mut of_coefficient, mut ranges) = (Vec::new(), Vec::new(), Vec::new());
        for predictor in &solver.predictors {
            let constant = columns.len();
            columns.push(None);
            for moving in predictor.iter().map(|&column| table.moving(column)) {
                of_coefficient.push(moving.map_or(constant, |_| columns.len()));
                columns.extend(moving.map(Some));
            }
            ranges.push(constant..columns.len());
        }
        let spec = &solver.spec;
        let of_move = |k: usize| Some(k).filter(|&k| k < spec.transitions && !spec.blocked[k]);
        let valued = spec.valuations.iter().map(|valuation| match valuation.of {
            Valued::Move(k) => of_move(k),
            _ => valuation.rate,
        });
        let predictors = (0..spec.diagram.moves.len()).map(of_move).chain(valued);
        let of_rate =
            predictors.map(|predictor| predictor.map_or(0..0, |k| ranges[k].clone())).collect();
        Self { columns, of_rate, of_coefficient }
    }

    pub fn len(&self) -> usize {
        self.columns.len()
    }
}

/// Steps an occupancy whose first rows are followed by their derivatives in each direction.
pub(super) struct SlopeStepper<'a> {
    pub directions: &'a Directions,
    moves: usize,
    /// What one step makes of the first rows: as it is, and with each rate raised.
    plain: Occupancy,
    raised: Vec<Occupancy>,
    integrals: Vec<Lanes>,
}

impl<'a> SlopeStepper<'a> {
    pub fn new(solver: &MarkovSolver, directions: &'a Directions) -> Self {
        let spec = &solver.spec;
        let plain = spec.empty(solver.first_states.len());
        Self {
            directions,
            moves: spec.diagram.moves.len(),
            raised: vec![plain.clone(); spec.rates()],
            plain,
            integrals: Lanes::zeros(spec.rates()),
        }
    }

    /// Takes a [`Stepper::step`], and carries the derivatives across it. The integral of rate `k`
    /// is the sum of its values at the `nodes`, times `weights(k)`.
    #[inline(always)]
    pub fn step(
        &mut self,
        stepper: &mut Stepper,
        (integrals, length): (&[Lanes], Lanes),
        (nodes, weights): ([&NodeValues; 3], impl Fn(usize) -> [Lanes; 3]),
        occupancy: &mut Occupancy,
    ) {
        let Directions { columns, of_rate, .. } = self.directions;
        let estimated = || (0..integrals.len()).filter(|&k| !of_rate[k].is_empty());
        // A valuation's sum is linear in its rate.
        let raise = |k: usize| if k < self.moves { integrals[k] * RAISE } else { Lanes::ONE };
        self.plain.clear();
        let size = self.plain.probability.len();
        self.plain.probability.copy_from_slice(&occupancy.probability[..size]);
        self.plain.elapsed = occupancy.elapsed;
        for k in estimated() {
            self.integrals.copy_from_slice(integrals);
            self.integrals[k] += raise(k);
            self.raised[k].copy_from(&self.plain);
            stepper.step(&self.integrals, length, &mut self.raised[k]);
        }
        stepper.step(integrals, length, &mut self.plain);
        stepper.apply(integrals, length, occupancy);
        for k in estimated() {
            for (raised, plain) in self.raised[k].parts_mut().into_iter().zip(self.plain.parts()) {
                raised.iter_mut().zip(plain).for_each(|(raised, &plain)| *raised -= plain);
            }
            let per_raise = raise(k).map(|step| if step.is_normal() { 1.0 / step } else { 0.0 });
            let weights = weights(k);
            let shares: [Lanes; 3] =
                std::array::from_fn(|n| weights[n] * nodes[n].responses[k] * per_raise);
            for direction in of_rate[k].clone() {
                let share = |n: usize| match columns[direction] {
                    Some(j) => shares[n] * nodes[n].columns[j],
                    None => shares[n],
                };
                let factor = share(0) + share(1) + share(2);
                for (all, change) in occupancy.parts_mut().into_iter().zip(self.raised[k].parts()) {
                    let derivatives = &mut all[(1 + direction) * change.len()..][..change.len()];
                    add_scaled(derivatives, factor, change);
                }
            }
        }
    }
}
