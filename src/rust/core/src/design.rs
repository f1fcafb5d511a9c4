//! A model laid on a grid: the nodes of each interval, and the design rows there.

use crate::collocation::Collocation;
use crate::grid::{Grid, Intervals, Node, Segments, Stepping, Timeline};
use crate::history::{Scheme, Visit};
use crate::likelihood::cohort_nodes;
use crate::model::Model;
use crate::shared_mesh;
use crate::submodel::Submodel;
use crate::{Error, Result};
use faer::Mat;
use std::sync::Arc;

/// The number of nodes at which untabled columns are asked for at once, which bounds the caller's
/// memory.
const NODES_AT_ONCE: usize = 1 << 18;
/// The most values of untabled columns that may be held: 8 GB.
const MOST_ENTRIES: usize = 1_000_000_000;

/// Refinement stops short of a grid that is larger than this. It leaves room for a finer grid
/// that checks it.
const AFFORDABLE: Size = Size { steps: 1e7, cohort_nodes: 2e8, entries: 2.5e8 };

pub(crate) struct Design {
    pub model: Arc<Model>,
    /// The model's visits, each with its nodes on this grid.
    pub visits: Vec<Visit>,
    pub timeline: Timeline,
    /// The collocation rules for cohorts, or none without cohorts. A segment takes the first, and
    /// one rule later for each of the grid's `wide` widths that it exceeds.
    pub rules: Vec<Collocation>,
    /// For each block of the intensities, its untabled columns at every node.
    by_node: Vec<Mat<f64>>,
    /// Whether the mesh is shared, and some clock is held constant on a mesh of its own.
    holds_clocks: bool,
}

/// The work and memory that a grid needs.
#[derive(Debug, Clone, Copy, Default)]
pub struct Size {
    /// The number of distinct nodes in the grid's segments.
    pub steps: f64,
    /// The number of nodes of all cohorts, each of which is a time and a duration.
    pub cohort_nodes: f64,
    /// The number of design matrix entries that are held at once.
    pub entries: f64,
}

impl Size {
    pub(crate) fn is_affordable(self) -> bool {
        self.steps <= AFFORDABLE.steps
            && self.cohort_nodes <= AFFORDABLE.cohort_nodes
            && self.entries <= AFFORDABLE.entries
    }
}

impl Design {
    pub fn new(model: &Arc<Model>, grid: &Grid) -> Result<Self> {
        let mut design = Self::without_columns(model, grid);
        let blocks = &model.submodels[Submodel::Intensities].blocks;
        let Timeline::Running(segments) = &design.timeline else {
            assert!(!blocks.iter().any(|block| block.moves()), "columns that move need a grid");
            return Ok(design);
        };
        let untabled: Vec<usize> =
            (0..blocks.len()).filter(|&b| blocks[b].untabled() > 0).collect();
        // On a shared mesh, the duration at a node depends on the state that a block is for.
        let is_apart = grid.stepping == Stepping::Shared && model.durations.is_some();
        let mut by_node = vec![Mat::new(); blocks.len()];
        for group in untabled.chunk_by(|_, _| !is_apart) {
            let nodes = match grid.stepping {
                Stepping::Shared => shared_mesh::untabled_nodes(model, segments, group[0]),
                Stepping::Cohorts => {
                    check_entries(model, cohort_nodes(&design, false).0)?;
                    cohort_nodes(&design, true).1
                }
                _ => segments.nodes().collect(),
            };
            for (&block, columns) in group.iter().zip(untabled_columns(model, group, &nodes)?) {
                by_node[block] = columns;
            }
        }
        design.by_node = by_node;
        Ok(design)
    }

    fn without_columns(model: &Arc<Model>, grid: &Grid) -> Self {
        let mut visits = model.visits.clone();
        let timeline = if grid.stepping == Stepping::Held {
            for visit in &mut visits {
                visit.nodes = visit.row - u32::from(visit.scheme != Scheme::Entry)..visit.row;
            }
            Timeline::Held(model.times.windows(2).map(|pair| pair[1] - pair[0]).collect())
        } else {
            Timeline::Running(Intervals::new(model, grid).segments(&mut visits))
        };
        let rules = match (&model.durations, grid.stepping) {
            (Some(durations), Stepping::Cohorts) => (grid.level..=grid.level + grid.wide.len())
                .map(|level| Collocation::of_level(level, durations.is_singular))
                .collect(),
            (None, Stepping::Cohorts) => panic!("cohorts need durations"),
            (None, _) | (_, Stepping::Shared) => Vec::new(),
            (Some(_), _) => panic!("durations need cohorts"),
        };
        let holds_clocks = grid.stepping == Stepping::Shared
            && model.clocks().any(|clock| !clock.edges.is_empty());
        Self { model: model.clone(), visits, timeline, rules, by_node: Vec::new(), holds_clocks }
    }

    pub fn has_cohorts(&self) -> bool {
        !self.rules.is_empty()
    }

    pub fn segments(&self) -> &Segments {
        let Timeline::Running(segments) = &self.timeline else { panic!("time does not run") };
        segments
    }

    /// The whitened rows of one block of the intensities at some nodes, which have these `numbers`.
    pub fn gather_nodes(
        &self,
        block: usize,
        (numbers, nodes): (&[u32], &[Node]),
        sparse: &[usize],
    ) -> Mat<f64> {
        let timed = (self.model.durations.is_some() && !self.has_cohorts()).then(|| {
            shared_mesh::with_durations(&self.model, self.segments(), block, (numbers, nodes))
        });
        let nodes = timed.as_deref().unwrap_or(nodes);
        let columns = &self.model.submodels[Submodel::Intensities].blocks[block];
        let middles: Option<Vec<f64>> =
            numbers.iter().map(|&number| self.held_middle(number)).collect();
        columns.gather_nodes((numbers, nodes), &self.by_node[block], middles.as_deref(), sparse)
    }

    /// The middle of a node's segment, if that decides where any clock is held.
    pub fn held_middle(&self, number: u32) -> Option<f64> {
        self.holds_clocks.then(|| {
            let segment = self.segments().segment_of(number);
            (segment.start + segment.end) / 2.0
        })
    }

    pub fn has_untabled(&self) -> bool {
        self.by_node.iter().any(|values| values.ncols() > 0)
    }

    /// The untabled columns of all blocks, at one node.
    pub fn untabled_at(&self, number: u32) -> impl Iterator<Item = f64> + '_ {
        let row = move |values: &'_ Mat<f64>, j: usize| values[(number as usize, j)];
        self.by_node.iter().flat_map(move |values| (0..values.ncols()).map(move |j| row(values, j)))
    }
}

fn check_entries(model: &Model, nodes: usize) -> Result<()> {
    let blocks = &model.submodels[Submodel::Intensities].blocks;
    let entries = nodes * blocks.iter().map(|block| block.untabled()).sum::<usize>();
    if entries > MOST_ENTRIES {
        return Err(Error::TooLarge { entries, most: MOST_ENTRIES });
    }
    Ok(())
}

fn untabled_columns(model: &Model, blocks: &[usize], nodes: &[Node]) -> Result<Vec<Mat<f64>>> {
    check_entries(model, nodes.len())?;
    let evaluate = model.node_columns.as_ref().expect("untabled columns need `node_columns`");
    let width = |block: usize| model.submodels[Submodel::Intensities].blocks[block].untabled();
    let mut all: Vec<_> = blocks.iter().map(|&b| Mat::zeros(nodes.len(), width(b))).collect();
    for (first, some) in (0..).step_by(NODES_AT_ONCE).zip(nodes.chunks(NODES_AT_ONCE)) {
        for (whole, part) in all.iter_mut().zip(evaluate(blocks, some)?) {
            whole.subrows_mut(first, some.len()).copy_from(part);
        }
    }
    Ok(all)
}

/// The work and memory that a likelihood on this grid would need. A split grid serves only for an
/// error estimate, which holds its untabled columns and few of its other design rows.
pub fn size(model: &Arc<Model>, grid: &Grid) -> Size {
    if grid.stepping == Stepping::Held {
        return Size::default();
    }
    let segments = Intervals::new(model, grid).count_segments();
    let mut size = Size { steps: 2.0 * segments, ..Size::default() };
    let blocks = &model.submodels[Submodel::Intensities].blocks;
    let dense: f64 = blocks.iter().map(|block| block.dense.len() as f64).sum();
    let untabled: f64 = blocks.iter().map(|block| block.untabled() as f64).sum();
    let split = grid.split as f64;
    size.entries = (size.steps * dense).max(2.0 * size.steps * split * untabled);
    size.steps *= (split / 4.0).max(1.0);
    if grid.stepping == Stepping::Cohorts && size.steps <= 2.0 * AFFORDABLE.steps {
        size.cohort_nodes = cohort_nodes(&Design::without_columns(model, grid), false).0 as f64;
        size.entries = size.entries.max(size.cohort_nodes * untabled);
    }
    size
}

/// The nodes of a grid without cohorts, in order.
pub fn nodes(model: &Arc<Model>, grid: &Grid) -> Vec<Node> {
    Design::without_columns(model, grid).segments().nodes().collect()
}
