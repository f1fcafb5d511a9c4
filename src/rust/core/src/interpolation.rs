//! Cubic interpolation in a table of smooth functions of time.

/// The times of a table: each cell between the `edges` is divided into `density`
/// equal parts, at least three.
#[derive(Debug, Clone)]
pub struct TableTimes {
    pub edges: Vec<f64>,
    pub density: usize,
}

/// Four adjacent entries of a table, and their weights in an interpolation.
#[derive(Clone, Copy)]
pub(crate) struct Stencil {
    pub first: usize,
    pub weights: [f64; 4],
}

impl TableTimes {
    /// The weights of cubic Lagrange interpolation at a `time`. The search for its cell starts from
    /// `cell`, which is then updated.
    #[inline(always)]
    pub(crate) fn stencil(&self, time: f64, cell: &mut usize) -> Stencil {
        let edges = &self.edges[..];
        if !(edges[*cell]..=edges[*cell + 1]).contains(&time) {
            *cell = edges[1..edges.len() - 1].partition_point(|&edge| edge <= time);
        }
        let place = (time - edges[*cell]) / (edges[*cell + 1] - edges[*cell]) * self.density as f64;
        let first = ((place - 1.0) as usize).min(self.density - 3);
        let a = place - first as f64;
        let (b, c, d) = (a - 1.0, a - 2.0, a - 3.0);
        let weights =
            [b * c * d * (-1.0 / 6.0), a * c * d * 0.5, a * b * d * -0.5, a * b * c * (1.0 / 6.0)];
        Stencil { first: *cell * self.density + first, weights }
    }
}

impl Stencil {
    #[inline(always)]
    pub fn apply(&self, column: &[f64]) -> f64 {
        let (values, weights) = (&column[self.first..self.first + 4], self.weights);
        (weights[0] * values[0] + weights[1] * values[1])
            + (weights[2] * values[2] + weights[3] * values[3])
    }
}
