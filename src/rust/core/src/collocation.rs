//! The Gauss-Legendre collocation rule by which a stay in a state is followed across a segment.
//!
//! An intensity may be infinite just after entry to its state, so integrands are singular at both
//! ends of a segment. A change of variable therefore concentrates the nodes at the ends: they are
//! mapped through the distribution function of Beta(`power`, `power`).

use faer::Mat;

/// A rule on `[0, 1]`, with what is needed to integrate and interpolate on it.
#[derive(Debug, Clone)]
pub struct Collocation {
    /// The nodes, which are symmetric: `1 - places[i]` is the `i`th from the end.
    pub(crate) places: Vec<f64>,
    pub(crate) weights: Vec<f64>,
    /// Row `l` gives the integral up to node `l` from the terms of the whole sum.
    pub(crate) partial: Mat<f64>,
    /// A stay that starts at node `i` has nodes of its own, over the rest of the segment. Column
    /// `i * order + l` has the Lagrange weights that interpolate, from the segment's nodes, at the
    /// `l`th node of that stay.
    pub(crate) interpolation: Mat<f64>,
}

/// Rules that are each several times as accurate as the one before: the number of nodes, and the
/// `power` if no intensity is singular, and if one is.
const LEVELS: [(usize, [usize; 2]); 10] = [
    (4, [1, 2]),
    (6, [1, 2]),
    (8, [2, 3]),
    (11, [2, 3]),
    (15, [2, 4]),
    (20, [2, 4]),
    (27, [2, 5]),
    (36, [2, 6]),
    (48, [2, 6]),
    (64, [2, 6]),
];

impl Collocation {
    /// The rule of one of the `LEVELS`. They count from one, and any beyond the tenth is the tenth.
    pub fn of_level(level: usize, is_singular: bool) -> Self {
        Self::new(
            Self::order_of_level(level),
            LEVELS[level.min(LEVELS.len()) - 1].1[usize::from(is_singular)],
        )
    }

    /// The number of nodes in the rule of a level.
    pub fn order_of_level(level: usize) -> usize {
        LEVELS[level.min(LEVELS.len()) - 1].0
    }

    pub fn new(order: usize, power: usize) -> Self {
        let (nodes, plain) = gauss_legendre(order);
        let places: Vec<f64> = nodes.iter().map(|&node| beta_cdf(node, power)).collect();
        let weights = nodes.iter().zip(&plain).map(|(&x, w)| w * beta_density(x, power)).collect();
        let partial = Mat::from_fn(order, order, |l, m| {
            let term = |(&x, w): (&f64, &f64)| w * lagrange(&nodes, m, x * nodes[l]);
            nodes.iter().zip(&plain).map(term).sum::<f64>() * nodes[l] / plain[m]
        });
        // By symmetry, as distances from the end lose nothing to rounding.
        let from_end = |pair: usize| {
            beta_quantile(
                places[order - 1 - pair / order] * places[order - 1 - pair % order],
                power,
            )
        };
        let from_end: Vec<f64> = (0..order * order).map(from_end).collect();
        let interpolation = Mat::from_fn(order, order * order, |k, pair| {
            lagrange(&nodes, order - 1 - k, from_end[pair])
        });
        Self { places, weights, partial, interpolation }
    }

    #[inline(always)]
    pub(crate) fn order(&self) -> usize {
        self.places.len()
    }

    /// The share of a segment that lies after node `i`.
    #[inline(always)]
    pub(crate) fn rest(&self, i: usize) -> f64 {
        self.places[self.order() - 1 - i]
    }

    /// The nodes in a segment of this `width`: first of the stays that have these
    /// `ages` at its start, and then, if `fresh`, of those that start at each node.
    pub(crate) fn points<'a>(
        &'a self,
        width: f64,
        ages: &'a [f64],
        fresh: bool,
    ) -> impl Iterator<Item = Point> + 'a {
        let old = ages.iter().map(move |&age| (0.0, width, age));
        let new = (0..self.order() * usize::from(fresh))
            .map(move |i| (width * self.places[i], width * self.rest(i), 0.0));
        old.chain(new).flat_map(move |(start, length, age)| {
            self.places.iter().zip(&self.weights).map(move |(place, weight)| Point {
                offset: start + length * place,
                duration: age + length * place,
                weight: length * weight,
            })
        })
    }

    /// The ages, at the end of the segment, of the stays that [`Self::points`] lists.
    pub(crate) fn aged(&self, width: f64, ages: &[f64], fresh: bool) -> Vec<f64> {
        let new = (0..self.order() * usize::from(fresh)).map(|i| width * self.rest(i));
        ages.iter().map(|age| age + width).chain(new).collect()
    }
}

/// A node of one stay.
#[derive(Debug, Clone, Copy)]
pub struct Point {
    /// The time since the start of the segment, and since the start of the stay.
    pub offset: f64,
    pub duration: f64,
    pub weight: f64,
}

/// The Gauss-Legendre nodes and weights on `[0, 1]`, by Newton's method on Legendre's polynomial.
fn gauss_legendre(order: usize) -> (Vec<f64>, Vec<f64>) {
    let n = order as f64;
    let value_and_slope = |x: f64| {
        let (lower, value) = (1..order).fold((1.0, x), |(lower, value), k| {
            let k = k as f64;
            (value, ((2.0 * k + 1.0) * x * value - k * lower) / (k + 1.0))
        });
        (value, n * (x * value - lower) / (x * x - 1.0))
    };
    let root = |i: usize| {
        let guess = -(std::f64::consts::PI * (i as f64 + 0.75) / (n + 0.5)).cos();
        let x = (0..8).fold(guess, |x, _| x - value_and_slope(x).0 / value_and_slope(x).1);
        ((1.0 + x) / 2.0, 1.0 / ((1.0 - x * x) * value_and_slope(x).1.powi(2)))
    };
    (0..order).map(root).unzip()
}

/// The Lagrange basis polynomial of node `m`, at `x`.
fn lagrange(nodes: &[f64], m: usize, x: f64) -> f64 {
    let others = (0..nodes.len()).filter(|&k| k != m);
    others.map(|k| (x - nodes[k]) / (nodes[m] - nodes[k])).product()
}

fn binomial(n: usize, k: usize) -> f64 {
    (0..k).map(|i| (n - i) as f64 / (i + 1) as f64).product()
}

/// The distribution function of Beta(`power`, `power`), as a binomial tail.
fn beta_cdf(x: f64, power: usize) -> f64 {
    let n = 2 * power - 1;
    (power..=n).map(|k| binomial(n, k) * x.powi(k as i32) * (1.0 - x).powi((n - k) as i32)).sum()
}

fn beta_density(x: f64, power: usize) -> f64 {
    binomial(2 * power - 1, power) * power as f64 * (x * (1.0 - x)).powi(power as i32 - 1)
}

/// The inverse of [`beta_cdf`], by bisection.
fn beta_quantile(place: f64, power: usize) -> f64 {
    let halve = |(low, high): (f64, f64), _| {
        let middle = (low + high) / 2.0;
        if beta_cdf(middle, power) < place {
            (middle, high)
        } else {
            (low, middle)
        }
    };
    (0..56).fold((0.0, 1.0), halve).1
}
