use super::*;
use crate::{Evaluation, Mat};

/// Independent Poisson counts on their log rates, each with an exposure of one. Under a flat prior
/// a rate has a gamma posterior, whose mean and variance are its count.
struct Counts(Vec<f64>);

impl Objective for Counts {
    fn evaluate(&self, logs: &[f64]) -> Result<Evaluation> {
        let terms = || logs.iter().zip(&self.0);
        Ok(Evaluation {
            value: terms().map(|(log, count)| log.exp() - count * log).sum(),
            gradient: terms().map(|(log, count)| log.exp() - count).collect(),
            hessian: crate::Square::zeros(3),
        })
    }
}

/// A multiple of an objective: a surrogate of the wrong width, which no Hessian betrays.
struct Stretched<'a>(&'a Counts, f64);

impl Objective for Stretched<'_> {
    fn evaluate(&self, logs: &[f64]) -> Result<Evaluation> {
        let mut evaluation = self.0.evaluate(logs)?;
        evaluation.value *= self.1;
        evaluation.gradient.iter_mut().for_each(|entry| *entry *= self.1);
        Ok(evaluation)
    }
}

const COUNTS: [f64; 3] = [2.0, 5.0, 40.0];

fn chains(stretches: &[f64], draws: usize) -> Vec<Sample> {
    let counts = Counts(COUNTS.to_vec());
    let surrogates: Vec<_> = stretches.iter().map(|&factor| Stretched(&counts, factor)).collect();
    let mut objectives: Vec<&(dyn Objective + Sync)> = Vec::new();
    objectives.extend(surrogates.iter().map(|surrogate| surrogate as &(dyn Objective + Sync)));
    objectives.push(&counts);
    let root = Mat::from_fn(3, 3, |i, j| if i == j { COUNTS[i].powf(-0.5) } else { 0.0 });
    let target = Target {
        objectives,
        penalties: &Penalties::default(),
        lambdas: &[],
        mode: &COUNTS.map(f64::ln),
        root: root.as_ref(),
    };
    sample(&target, Schedule { warmup: 60, draws, acceptance: 0.8 }, &[1, 2, 3, 4]).unwrap()
}

#[test]
fn draws_have_the_gamma_moments_whatever_surrogate_they_follow() {
    for stretches in [&[][..], &[0.9], &[0.2, 1.1]] {
        let chains = chains(stretches, 25_000);
        for (j, count) in COUNTS.into_iter().enumerate() {
            let logs = chains.iter().flat_map(|chain| chain.coordinates.iter().skip(j).step_by(3));
            let gaps: Vec<f64> = logs.map(|log| (log.exp() - count) / count.sqrt()).collect();
            let mean = gaps.iter().sum::<f64>() / gaps.len() as f64;
            let variance = dot(&gaps, &gaps) / gaps.len() as f64;
            assert!(mean.abs() < 0.015 && (variance - 1.0).abs() < 0.03, "{mean} {variance}");
        }
    }
}

#[test]
fn threads_change_no_draw() {
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| chains(&[0.9], 50))
    };
    assert_eq!(on(1), on(3));
    assert_ne!(on(1)[0], on(1)[1]);
}
