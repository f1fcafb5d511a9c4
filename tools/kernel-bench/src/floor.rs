//! `floor ROWS COLUMNS THREADS` prints the median seconds that faer takes for
//! one triangle of `X'X`: the least work that a Hessian of that size needs.

use faer::linalg::matmul::triangular::{matmul, BlockStructure};
use faer::{Accum, Mat, MatRef, Par};
use rayon::prelude::*;
use std::hint::black_box;
use std::time::Instant;

fn cross_product(x: MatRef<f64>) -> Mat<f64> {
    let mut product = Mat::zeros(x.ncols(), x.ncols());
    let (lower, whole) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    matmul(&mut product, lower, Accum::Replace, x.transpose(), whole, x, whole, 1.0, Par::Seq);
    product
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let numbers: Vec<usize> =
        std::env::args().skip(1).map(|text| text.parse()).collect::<Result<_, _>>()?;
    let [rows, columns, threads] = numbers[..] else {
        return Err("usage: floor ROWS COLUMNS THREADS".into());
    };
    let parts: Vec<Mat<f64>> = (0..threads)
        .map(|_| Mat::from_fn(rows.div_ceil(threads), columns, |_, _| fastrand::f64()))
        .collect();
    let once = |_| {
        let began = Instant::now();
        black_box(
            parts.par_iter().map(|part| cross_product(part.as_ref())).reduce_with(|a, b| a + b),
        );
        began.elapsed().as_secs_f64()
    };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
    let mut seconds: Vec<f64> = pool.install(|| (0..201).map(once).collect());
    seconds.sort_by(f64::total_cmp);
    println!("{}", seconds[seconds.len() / 2]);
    Ok(())
}
