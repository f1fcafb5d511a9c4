//! Chunks whose chains are those of another, each with the design rows of a case.

use super::super::chunk::{room, slot_order, Chunk, Points, Sheet, STEPS};
use super::super::{Likelihood, Part};
use super::units::Link;
use crate::chain::Chain;
use crate::latent::{Case, Loading};
use crate::submodel::{BySubmodel, Submodel};
use crate::Result;
use faer::Mat;
use std::collections::HashMap;
use std::ops::Range;

/// A chain of the original at the latent values of a `case`, with the weight of all that it stands
/// for.
struct Member<'a> {
    chain: &'a Chain,
    case: &'a Case,
    weight: f64,
}

/// A `chain` of a copy is part of the likelihood of a `case`, for one `subject`.
pub(in crate::likelihood) struct Use {
    pub chain: usize,
    pub case: usize,
    pub subject: usize,
}

impl Likelihood {
    /// Calls `work` with each chunk of a part. With latent variables those are copies for these
    /// `cases`, and it is also given the uses of their chains.
    pub(in crate::likelihood) fn each_chunk(
        &self,
        part: &Part,
        cases: &[Case],
        mut work: impl FnMut(&Chunk, &[Use]) -> Result<()>,
    ) -> Result<()> {
        let Some(mixture) = &part.mixture else {
            return work(&self.chunks[part.chunks.start], &[]);
        };
        // Cohorts make their own design rows, for one case.
        let most = if self.cohorts.is_some() { 0 } else { STEPS };
        let points = point_numbers(cases);
        for (chunk, links) in self.chunks[part.chunks.clone()].iter().zip(&mixture.links) {
            let (members, mut uses) = members_of(chunk, links, cases, &points);
            let (mut later, mut first, mut size) = (&mut uses[..], 0, 0);
            for run in members.chunk_by(|member, _| {
                size += room(&chunk.steps[member.chain.steps.clone()]);
                size *= usize::from(size < most);
                size > 0
            }) {
                let (count, own) =
                    (later.partition_point(|own| own.chain < first + run.len()), later);
                let (own, rest) = own.split_at_mut(count);
                own.iter_mut().for_each(|own| own.chain -= first);
                work(&copy(chunk, run, &mixture.loadings), own)?;
                (later, first) = (rest, first + run.len());
            }
        }
        Ok(())
    }
}

/// For each case, a number that it shares with those whose latent values are the same.
fn point_numbers(cases: &[Case]) -> Vec<usize> {
    let mut numbers = HashMap::new();
    let number = |case: &Case| {
        let next = numbers.len();
        *numbers.entry((case.class, case.values.map(f64::to_bits))).or_insert(next)
    };
    cases.iter().map(number).collect()
}

/// The distinct pairs of a chain and a point that the `cases` need, and their uses in that order.
/// Those at one point are together, as their rates are alike and so cost alike.
fn members_of<'a>(
    chunk: &'a Chunk,
    links: &[Vec<Link>],
    cases: &'a [Case],
    points: &[usize],
) -> (Vec<Member<'a>>, Vec<Use>) {
    let of_case = |k: usize| links[cases[k].unit].iter().map(move |link| (k, link));
    let mut needs: Vec<(usize, &Link)> = (0..cases.len()).flat_map(of_case).collect();
    let key = |&(k, link): &(usize, &Link)| (points[k], link.place);
    needs.sort_by_key(key);
    let (mut members, mut uses) = (Vec::new(), Vec::with_capacity(needs.len()));
    for (chain, alike) in needs.chunk_by(|a, b| key(a) == key(b)).enumerate() {
        let weight = alike.iter().map(|&(k, link)| link.weight * cases[k].chance).sum();
        let (k, link) = alike[0];
        members.push(Member { chain: &chunk.chains[link.place], case: &cases[k], weight });
        uses.extend(alike.iter().map(|&(case, link)| Use { chain, case, subject: link.subject }));
    }
    (members, uses)
}

/// Rows of an original sheet, and the member that takes them.
type Run = (Range<usize>, usize);

/// The `loadings` give each column's place in the layout of the `original`.
fn copy(original: &Chunk, members: &[Member], loadings: &[Loading]) -> Chunk {
    let (mut chains, mut steps, mut sources) = (Vec::new(), Vec::new(), Vec::new());
    for (member, &Member { chain, weight, .. }) in members.iter().enumerate() {
        let own = steps.len()..steps.len() + chain.steps.len();
        chains.push(Chain { steps: own, weight, ..*chain });
        steps.extend_from_slice(&original.steps[chain.steps.clone()]);
        sources.extend(chain.steps.clone().map(|step| (original.slots[step] as usize, member)));
    }
    let mut slots = vec![0; steps.len()];
    let sheets = BySubmodel::from_fn(|submodel| {
        let sheet = &original.sheets[submodel];
        let (order, evolving) =
            slot_order(if sheet.steps.is_empty() { &[] } else { &steps }, submodel);
        (0..).zip(&order).for_each(|(slot, &step)| slots[step as usize] = slot);
        let (runs, bounds) = runs_of(sheet, order.iter().map(|&step| sources[step as usize]));
        let mut blocks: Vec<_> = sheet.blocks.iter().map(|block| stacked(block, &runs)).collect();
        for loading in loadings.iter().filter(|own| own.submodel == submodel) {
            let mut column = blocks[loading.block].col_as_slice_mut(loading.column).iter_mut();
            for (rows, member) in &runs {
                let factor = loading.in_case(members[*member].case);
                column.by_ref().take(rows.len()).for_each(|entry| *entry *= factor);
            }
        }
        let weights =
            |(rows, member): &Run| std::iter::repeat_n(chains[*member].weight, rows.len());
        Sheet {
            uses: sheet.uses.iter().map(|&used| used && !order.is_empty()).collect(),
            weights: Some(runs.iter().flat_map(weights).collect()),
            periods: if sheet.periods.is_empty() {
                Vec::new()
            } else {
                picked(&sheet.periods, &runs)
            },
            points: (sheet.points.as_ref())
                .map(|own| Points { bounds, log_weights: picked(&own.log_weights, &runs) }),
            steps: order,
            evolving,
            blocks,
        }
    });
    let of_first = |own: &Loading| (own.block, own.column, own.in_case(members[0].case));
    let scales = loadings.iter().filter(|own| own.submodel == Submodel::Intensities).map(of_first);
    let (shape, layout) = (original.shape, original.layout.clone());
    let rarities = sources.iter().map(|source| members[source.1].case.rarity()).collect();
    Chunk { shape, layout, chains, steps, slots, sheets, scales: Some(scales.collect()), rarities }
}

/// The rows of some slots and their members, and where each slot's then start.
fn runs_of(sheet: &Sheet, slots: impl Iterator<Item = (usize, usize)>) -> (Vec<Run>, Vec<u32>) {
    let (mut runs, mut bounds) = (Vec::<Run>::new(), vec![0]);
    for (slot, member) in slots {
        let rows = sheet.rows_of(slot);
        bounds.push(bounds[bounds.len() - 1] + rows.len() as u32);
        match runs.last_mut() {
            Some(last) if (last.0.end, last.1) == (rows.start, member) => last.0.end = rows.end,
            _ => runs.push((rows, member)),
        }
    }
    (runs, bounds)
}

fn picked<T: Copy>(values: &[T], runs: &[Run]) -> Vec<T> {
    runs.iter().flat_map(|run| &values[run.0.clone()]).copied().collect()
}

fn stacked(block: &Mat<f64>, runs: &[Run]) -> Mat<f64> {
    let mut copy = Mat::zeros(runs.iter().map(|run| run.0.len()).sum(), block.ncols());
    for j in 0..block.ncols() {
        let (source, mut rest) = (block.col_as_slice(j), copy.col_as_slice_mut(j));
        for (rows, _) in runs {
            let target;
            (target, rest) = rest.split_at_mut(rows.len());
            target.copy_from_slice(&source[rows.clone()]);
        }
    }
    copy
}
