//! Deals units into parts, each of which holds the distinct chains of its units once.
//!
//! Where subjects share a schedule and their covariates, most chains recur in many units. The
//! lattice of latent values is the same for all, so each such chain is computed once at each value.

use super::super::chunk::{room, Chunk, Repeats, STEPS};
use super::super::{Likelihood, Part};
use super::membership::{self, Level};
use crate::chain::{first_identical, mix, Chains};
use crate::design::Design;
use crate::history::{Scheme, Visit};
use crate::latent::{Latent, Loading};
use crate::layout::Layout;
use crate::submodel::Submodel;
use rayon::prelude::*;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

/// A part is full once its distinct chains have so many steps, or all of its chains have the second
/// number, which bounds the memory for its cases.
const DISTINCT_STEPS: usize = 2 * STEPS;
const ALL_STEPS: usize = 32 * STEPS;

#[derive(Clone)]
pub(super) struct Unit {
    pub subjects: Vec<usize>,
    /// Those of its first subject's first visit.
    pub weight: f64,
    row: u32,
    /// Their numbers among all chains.
    chains: Vec<usize>,
}

/// One of a unit's chains, and the place in a chunk of the chain that stands for it.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub place: usize,
    pub subject: usize,
    pub weight: f64,
}

/// The units of a part.
pub(in crate::likelihood) struct Mixture {
    pub(super) units: Vec<Unit>,
    /// For each chunk, those of each unit.
    pub(super) links: Vec<Vec<Vec<Link>>>,
    /// With their columns numbered as in the part's layout.
    pub(super) loadings: Vec<Loading>,
    pub(super) levels: Vec<Level>,
}

impl Mixture {
    /// That of all its units' chains.
    pub fn weight(&self) -> f64 {
        self.links.iter().flatten().flatten().map(|link| link.weight.abs()).sum()
    }
}

/// The units of some `visits`, whose subjects are numbered from `first`.
fn units_of(latent: &Latent, visits: &[Visit], first: usize, all: &Chains) -> Vec<Unit> {
    let mut units = BTreeMap::new();
    for (subject, visit) in (first..).zip(visits.iter().filter(|own| own.scheme == Scheme::Entry)) {
        let Visit { weight, row, .. } = *visit;
        let unit = Unit { subjects: Vec::new(), weight, row, chains: Vec::new() };
        units.entry(latent.units[subject]).or_insert(unit).subjects.push(subject);
    }
    for (number, chain) in all.chains.iter().enumerate() {
        units.entry(latent.units[chain.subject]).and_modify(|own| own.chains.push(number));
    }
    units.into_values().collect()
}

/// Moves each unit up to the first that starts with the same covariates, as they may share chains.
fn gather_alike(units: &mut [Unit], design: &Design) {
    let (blocks, mut ranks) =
        (&design.model.submodels[Submodel::Intensities].blocks, HashMap::new());
    units.sort_by_cached_key(|unit| {
        let covariates = blocks.iter().flat_map(|block| block.describe(unit.row)).fold(0, mix);
        let next = ranks.len();
        *ranks.entry(covariates).or_insert(next)
    });
}

impl Likelihood {
    /// Divides the chains of some `visits` into parts of whole units.
    pub(in crate::likelihood) fn add_mixtures(
        &mut self,
        visits: &[Visit],
        all: &Chains,
        design: &Design,
        repeats: Repeats,
    ) {
        let latent = design.model.latent.as_ref().expect("latent variables");
        let mut units = units_of(latent, visits, self.subjects - all.subjects, all);
        let firsts: Vec<usize> = if self.options.aggregate {
            gather_alike(&mut units, design);
            first_identical(all, design)
        } else {
            (0..all.chains.len()).collect()
        };
        let (mut seen, mut distinct, mut total) = (BTreeSet::new(), 0, 0);
        let runs = units.chunk_by(|unit, _| {
            for &chain in &unit.chains {
                let size = room(&all.steps[all.chains[chain].steps.clone()]);
                distinct += size * usize::from(seen.insert(firsts[chain]));
                total += size;
            }
            let is_full = distinct >= DISTINCT_STEPS || total >= ALL_STEPS;
            if is_full {
                (seen, distinct, total) = (BTreeSet::new(), 0, 0);
            }
            !is_full
        });
        let build = |units: &&[Unit]| self.mixture(units, (all, &firsts), design, repeats);
        for (chunks, mixture) in runs.collect::<Vec<_>>().par_iter().map(build).collect::<Vec<_>>()
        {
            let own = self.chunks.len()..self.chunks.len() + chunks.len();
            self.parts.push(Part { chunks: own, mixture: Some(Box::new(mixture)) });
            self.chunks.extend(chunks);
        }
    }

    /// A chunk for each shape of chain, which are all in one layout. `firsts` has the chain that
    /// stands for each.
    fn mixture(
        &self,
        units: &[Unit],
        (all, firsts): (&Chains, &[usize]),
        design: &Design,
        repeats: Repeats,
    ) -> (Vec<Chunk>, Mixture) {
        let latent = design.model.latent.as_ref().expect("latent variables");
        let distinct: BTreeSet<usize> =
            units.iter().flat_map(|unit| &unit.chains).map(|&chain| firsts[chain]).collect();
        let every = || distinct.iter().map(|&chain| &all.chains[chain]);
        let steps: Vec<_> =
            every().flat_map(|own| &all.steps[own.steps.clone()]).copied().collect();
        let layout = Arc::new(Layout::of_steps(design, &steps));
        let (mut chunks, mut links) = (Vec::new(), Vec::new());
        for shape in every().map(|own| own.shape).collect::<BTreeSet<_>>() {
            let numbers: Vec<usize> =
                distinct.iter().copied().filter(|&own| all.chains[own].shape == shape).collect();
            let link = |&chain: &usize| {
                let (place, own) =
                    (numbers.binary_search(&firsts[chain]).ok()?, &all.chains[chain]);
                Some(Link { place, subject: own.subject, weight: own.weight })
            };
            let of_unit = |unit: &Unit| unit.chains.iter().filter_map(link).collect();
            links.push(units.iter().map(of_unit).collect());
            let members: Vec<_> = numbers.iter().map(|&own| all.chains[own].clone()).collect();
            let (diagram, layout) = (&self.model.process.diagram, &Some(layout.clone()));
            chunks.push(Chunk::new(&members, &all.steps, diagram, design, layout, repeats));
        }
        let placed = |own: &Loading| {
            let column = layout.place_of(&design.model, own.submodel, own.block, own.column)?;
            Some(Loading { column, ..own.clone() })
        };
        let rows: Vec<u32> = units.iter().map(|unit| unit.row).collect();
        let mixture = Mixture {
            units: units.iter().map(|own| Unit { chains: Vec::new(), ..own.clone() }).collect(),
            links,
            loadings: latent.loadings.iter().filter_map(placed).collect(),
            levels: membership::levels(latent, design, &layout, &rows),
        };
        (chunks, mixture)
    }
}
