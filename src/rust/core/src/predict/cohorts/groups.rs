//! Which profiles share a mesh for cohorts, and its first edges.
//!
//! A mesh has an edge at each jump of each of its profiles, and each edge adds cohorts to all the
//! cells that follow. So only those with nearly the same jumps, as from one birthday, share a mesh.

use crate::predict::{Course, Timeline};
use std::collections::BTreeMap;

/// A group may have so many jumps beyond the most that any one profile has.
const SPARE_JUMPS: usize = 8;

pub(super) struct Group {
    pub profiles: Vec<usize>,
    pub edges: Vec<f64>,
}

/// Only profiles of one of the `kinds` share a mesh.
pub(super) fn sharing_meshes(
    courses: &[Course],
    kinds: &[usize],
    timeline: &Timeline,
) -> Vec<Group> {
    let most = courses.iter().map(|course| course.jumps.len()).max().unwrap_or(0) + SPARE_JUMPS;
    let first_jump =
        |profile: usize| courses[profile].jumps.iter().copied().fold(f64::MAX, f64::min);
    let mut order: Vec<(usize, f64)> =
        (0..courses.len()).map(|own| (own, first_jump(own))).collect();
    order.sort_by(|a, b| kinds[a.0].cmp(&kinds[b.0]).then(a.1.total_cmp(&b.1)));
    // Rounding must not tell two jumps apart.
    let key = |time: f64| (time / timeline.margin).round().to_bits();
    let mut groups: Vec<(Vec<usize>, BTreeMap<u64, f64>)> = Vec::new();
    for (profile, _) in order {
        let own = courses[profile].jumps.iter().map(|&time| (key(time), time));
        let has_room = groups.last().is_some_and(|(profiles, jumps)| {
            let new = own.clone().filter(|(key, _)| !jumps.contains_key(key)).count();
            kinds[profiles[0]] == kinds[profile] && jumps.len() + new <= most
        });
        if !has_room {
            groups.push(Default::default());
        }
        let (profiles, jumps) = groups.last_mut().expect("a group");
        profiles.push(profile);
        jumps.extend(own);
    }
    let group = |(profiles, jumps): (Vec<usize>, BTreeMap<u64, f64>)| {
        let edges = first_edges(&courses[profiles[0]], jumps.into_values(), timeline);
        Group { profiles, edges }
    };
    groups.into_iter().map(group).collect()
}

/// Cells are few, and stops need not be edges.
fn first_edges(course: &Course, jumps: impl Iterator<Item = f64>, timeline: &Timeline) -> Vec<f64> {
    let (start, end) = (course.start, course.last_stop());
    let inner = timeline.corners_of(course).chain(jumps);
    let mut edges: Vec<f64> =
        inner.filter(|&time| start < time && time < end - timeline.margin).collect();
    edges.push(start);
    edges.sort_by(f64::total_cmp);
    edges.dedup_by(|later, earlier| *later - *earlier <= timeline.margin);
    edges.extend((end > start).then_some(end));
    edges
}
