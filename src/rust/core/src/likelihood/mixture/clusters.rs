//! Deals clusters into summands, each of which holds the distinct chains of its clusters once.
//!
//! Where subjects share a schedule and their covariates, most chains recur in many clusters. The
//! lattice of latent values is the same for all, so each such chain is computed once at each value.

use super::super::chunk::{room, Chunk, Repeats, STEPS};
use super::super::{Likelihood, Summand};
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

/// A summand is full once its distinct chains have this many steps.
const DISTINCT_STEPS: usize = 2 * STEPS;
/// A summand is also full once all its chains have this many steps, which bounds the memory for its
/// nodes.
const ALL_STEPS: usize = 32 * STEPS;

/// Subjects who share the values of the latent variables.
#[derive(Clone)]
pub(super) struct Cluster {
    pub subjects: Vec<usize>,
    /// The weight and the row of its first subject's first visit.
    pub weight: f64,
    row: u32,
    /// The numbers of its chains, among all chains.
    chains: Vec<usize>,
}

/// One of a cluster's chains, and the place in a chunk of the chain that stands for it.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub place: usize,
    pub subject: usize,
    pub weight: f64,
}

/// The clusters of a summand.
pub(in crate::likelihood) struct Mixture {
    pub(super) clusters: Vec<Cluster>,
    /// The links of each chunk, cluster by cluster.
    pub(super) links: Vec<Vec<Vec<Link>>>,
    /// The model's loadings, with their columns numbered as in the summand's layout.
    pub(super) loadings: Vec<Loading>,
    pub(super) levels: Vec<Level>,
}

impl Mixture {
    /// The total absolute weight of all its clusters' chains.
    pub fn weight(&self) -> f64 {
        self.links.iter().flatten().flatten().map(|link| link.weight.abs()).sum()
    }
}

/// The clusters of some `visits`, whose subjects are numbered from `first`.
fn clusters_of(latent: &Latent, visits: &[Visit], first: usize, all: &Chains) -> Vec<Cluster> {
    let mut clusters = BTreeMap::new();
    for (subject, visit) in
        (first..).zip(visits.iter().filter(|visit| visit.scheme == Scheme::Entry))
    {
        let Visit { weight, row, .. } = *visit;
        let cluster = Cluster { subjects: Vec::new(), weight, row, chains: Vec::new() };
        clusters.entry(latent.clusters[subject]).or_insert(cluster).subjects.push(subject);
    }
    for (number, chain) in all.chains.iter().enumerate() {
        clusters
            .entry(latent.clusters[chain.subject])
            .and_modify(|cluster| cluster.chains.push(number));
    }
    clusters.into_values().collect()
}

/// Moves each cluster up to the first that starts with the same covariates, as they may share
/// chains.
fn gather_alike(clusters: &mut [Cluster], design: &Design) {
    let (blocks, mut ranks) =
        (&design.model.submodels[Submodel::Intensities].blocks, HashMap::new());
    clusters.sort_by_cached_key(|cluster| {
        let covariates = blocks.iter().flat_map(|block| block.describe(cluster.row)).fold(0, mix);
        let next = ranks.len();
        *ranks.entry(covariates).or_insert(next)
    });
}

impl Likelihood {
    /// Divides the chains of some `visits` into summands of whole clusters.
    pub(in crate::likelihood) fn add_mixtures(
        &mut self,
        visits: &[Visit],
        all: &Chains,
        design: &Design,
        repeats: Repeats,
    ) {
        let latent = design.model.latent.as_ref().expect("latent variables");
        let mut clusters = clusters_of(latent, visits, self.subjects - all.subjects, all);
        let firsts: Vec<usize> = if self.options.aggregate {
            gather_alike(&mut clusters, design);
            first_identical(all, design)
        } else {
            (0..all.chains.len()).collect()
        };
        let (mut seen, mut distinct, mut total) = (BTreeSet::new(), 0, 0);
        let runs = clusters.chunk_by(|cluster, _| {
            for &chain in &cluster.chains {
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
        let build = |clusters: &&[Cluster]| self.mixture(clusters, (all, &firsts), design, repeats);
        for (chunks, mixture) in runs.collect::<Vec<_>>().par_iter().map(build).collect::<Vec<_>>()
        {
            let range = self.chunks.len()..self.chunks.len() + chunks.len();
            self.summands.push(Summand { chunks: range, mixture: Some(Box::new(mixture)) });
            self.chunks.extend(chunks);
        }
    }

    /// The chunks and the mixture of some `clusters`. There is a chunk for each kind of chain, and
    /// all have one layout. `firsts` has the chain that stands for each.
    fn mixture(
        &self,
        clusters: &[Cluster],
        (all, firsts): (&Chains, &[usize]),
        design: &Design,
        repeats: Repeats,
    ) -> (Vec<Chunk>, Mixture) {
        let latent = design.model.latent.as_ref().expect("latent variables");
        let distinct: BTreeSet<usize> = clusters
            .iter()
            .flat_map(|cluster| &cluster.chains)
            .map(|&chain| firsts[chain])
            .collect();
        let every = || distinct.iter().map(|&chain| &all.chains[chain]);
        let steps: Vec<_> =
            every().flat_map(|chain| &all.steps[chain.steps.clone()]).copied().collect();
        let layout = Arc::new(Layout::of_steps(design, &steps));
        let (mut chunks, mut links) = (Vec::new(), Vec::new());
        for kind in every().map(|chain| chain.kind).collect::<BTreeSet<_>>() {
            let numbers: Vec<usize> = distinct
                .iter()
                .copied()
                .filter(|&number| all.chains[number].kind == kind)
                .collect();
            let link = |&chain: &usize| {
                let (place, original) =
                    (numbers.binary_search(&firsts[chain]).ok()?, &all.chains[chain]);
                Some(Link { place, subject: original.subject, weight: original.weight })
            };
            let of_cluster = |cluster: &Cluster| cluster.chains.iter().filter_map(link).collect();
            links.push(clusters.iter().map(of_cluster).collect());
            let members: Vec<_> =
                numbers.iter().map(|&number| all.chains[number].clone()).collect();
            let (diagram, layout) = (&self.model.process.diagram, &Some(layout.clone()));
            chunks.push(Chunk::new(&members, &all.steps, diagram, design, layout, repeats));
        }
        let placed = |loading: &Loading| {
            let column =
                layout.place_of(&design.model, loading.submodel, loading.block, loading.column)?;
            Some(Loading { column, ..loading.clone() })
        };
        let rows: Vec<u32> = clusters.iter().map(|cluster| cluster.row).collect();
        let mixture = Mixture {
            clusters: clusters
                .iter()
                .map(|cluster| Cluster { chains: Vec::new(), ..cluster.clone() })
                .collect(),
            links,
            loadings: latent.loadings.iter().filter_map(placed).collect(),
            levels: membership::levels(latent, design, &layout, &rows),
        };
        (chunks, mixture)
    }
}
