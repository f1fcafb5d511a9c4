//! A model with its data: all that a likelihood is made from, whatever the grid.

use crate::block::Block;
use crate::grid::Node;
use crate::history::{Process, Scheme, Visit};
use crate::latent::Latent;
use crate::product::Clock;
use crate::states::StateSet;
use crate::submodel::{BySubmodel, Submodel};
use crate::Result;
use faer::Mat;

/// One linear predictor. The coefficients of its whitened block are
/// `shift + map * coordinates[first..]`.
#[derive(Debug, Clone)]
pub struct Predictor {
    /// Its block, among those of its submodel.
    pub block: usize,
    pub first: usize,
    pub map: Mat<f64>,
    pub shift: Vec<f64>,
}

/// The predictors of one submodel, which are evaluated on the same rows.
#[derive(Debug, Clone, Default)]
pub struct Predictors {
    pub blocks: Vec<Block>,
    pub predictors: Vec<Predictor>,
}

/// How intensities depend on the time spent in a state.
#[derive(Debug, Clone, Default)]
pub struct Durations {
    /// The states whose intensities depend on that time.
    pub states: StateSet,
    /// The time that each subject has spent in their first state, at their first visit.
    pub spent: Vec<f64>,
    /// The durations at which an intensity jumps.
    pub jumps: Vec<f64>,
    /// Whether an intensity may be infinite just after entry to its state.
    pub is_singular: bool,
    /// What stands in for the duration on a [`crate::Stepping::Shared`] mesh.
    pub crude: CrudeDurations,
}

/// Durations that are read off the records, as if no move went unseen.
#[derive(Debug, Clone, Default)]
pub struct CrudeDurations {
    /// For each row, the time for which its recorded state has lasted.
    pub at_rows: Vec<f64>,
    /// The duration in a state that has been entered since the last row.
    pub unseen: f64,
    /// The cells of durations within which an intensity is held.
    pub edges: Vec<f64>,
}

/// Times at which the interval from one row is cut, each with that row.
#[derive(Debug, Clone, Default)]
pub struct Breaks {
    /// Where a term with coefficients jumps. Every grid cuts there.
    pub terms: Vec<(usize, f64)>,
    /// Where anything else jumps, such as a life table. A shared mesh is too rough to gain by it.
    pub minor: Vec<(usize, f64)>,
    /// Where the knots of a smooth of the duration would lie, for a [`crate::Grid`] that
    /// `is_narrowed`.
    pub knots: Vec<(usize, f64)>,
}

/// For some blocks of the intensities, their untabled columns at some nodes: a matrix for each
/// block, with a row for each node.
pub type NodeColumns = Box<dyn Fn(&[usize], &[Node]) -> Result<Vec<Mat<f64>>> + Send + Sync>;

/// A process, what was seen of it, and the predictors of its parts.
pub struct Model {
    pub process: Process,
    /// The rows of the data. None may be among [`crate::impossible_visits`].
    pub visits: Vec<Visit>,
    /// The time of each row.
    pub times: Vec<f64>,
    pub submodels: BySubmodel<Predictors>,
    /// How many numbers there are to estimate.
    pub coordinates: usize,
    pub durations: Option<Durations>,
    pub latent: Option<Latent>,
    pub breaks: Breaks,
    /// The rows at whose time an intensity may be infinite.
    pub singular: Vec<usize>,
    /// Up to 255 times that divide the periods of a [`crate::Trend`].
    pub periods: Vec<f64>,
    /// Evaluates the untabled columns. It is needed if any block has them.
    pub node_columns: Option<NodeColumns>,
}

impl Model {
    /// A Markov model with no jumps, singularities or latent variables.
    pub fn new(
        process: Process,
        visits: Vec<Visit>,
        times: Vec<f64>,
        submodels: BySubmodel<Predictors>,
    ) -> Self {
        let predictors = submodels.iter().flat_map(|submodel| &submodel.predictors);
        let ends = predictors.map(|predictor| predictor.first + predictor.map.ncols());
        Self {
            coordinates: ends.max().unwrap_or(0),
            process,
            visits,
            times,
            submodels,
            durations: None,
            latent: None,
            breaks: Breaks::default(),
            singular: Vec::new(),
            periods: Vec::new(),
            node_columns: None,
        }
    }

    /// The visit that ends the interval from a row, unless merging has left that interval out.
    pub(crate) fn visit_after(&self, row: usize) -> Option<&Visit> {
        self.visit_on(row + 1).filter(|visit| visit.scheme != Scheme::Entry)
    }

    pub(crate) fn visit_on(&self, row: usize) -> Option<&Visit> {
        let place = self.visits.partition_point(|visit| (visit.row as usize) < row);
        self.visits.get(place).filter(|visit| visit.row as usize == row)
    }

    pub(crate) fn has_sparse(&self) -> bool {
        let mut blocks = self.submodels.iter().flat_map(|submodel| &submodel.blocks);
        blocks.any(|block| block.dense.len() < block.width)
    }

    pub(crate) fn clocks(&self) -> impl Iterator<Item = &Clock> {
        self.submodels[Submodel::Intensities].blocks.iter().flat_map(Block::clocks)
    }

    /// The rows and times at which a clock passes one of its [`Clock::cuts`].
    pub(crate) fn clock_breaks(&self, length: f64, parts: usize) -> Vec<(usize, f64)> {
        let mut breaks = Vec::new();
        for clock in self.clocks() {
            let cuts = clock.cuts(length, parts);
            for visit in self.visits.iter().filter(|visit| visit.scheme != Scheme::Entry) {
                let row = visit.row as usize - 1;
                let times = cuts.iter().map(|&cut| clock.time_of(row, cut));
                let inside = times.filter(|&at| self.times[row] < at && at < self.times[row + 1]);
                breaks.extend(inside.map(|time| (row, time)));
            }
        }
        breaks
    }

    pub(crate) fn periods_of(&self, times: impl Iterator<Item = f64>) -> Vec<u8> {
        let period = |time: f64| crate::Trend::period(&self.periods, time) as u8;
        if self.periods.is_empty() {
            Vec::new()
        } else {
            times.map(period).collect()
        }
    }
}
