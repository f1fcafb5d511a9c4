//! Which profiles share a mesh for cohorts, and its first edges.
//!
//! A mesh has an edge at each jump of each of its profiles, and each edge adds cohorts to all the
//! cells that follow. So only those with nearly the same jumps, as from one birthday, share a mesh.

use crate::predict::{FollowUp, Timeline};
use std::collections::BTreeMap;

/// The number of jumps that a group may have beyond the most that any one profile has.
const SPARE_JUMPS: usize = 8;

pub(super) struct Group {
    pub profiles: Vec<usize>,
    pub edges: Vec<f64>,
}

/// Groups the profiles that can share a mesh. Only those with the same number in `kinds` do.
pub(super) fn sharing_meshes(
    follow_ups: &[FollowUp],
    kinds: &[usize],
    timeline: &Timeline,
) -> Vec<Group> {
    let most =
        follow_ups.iter().map(|follow_up| follow_up.jumps.len()).max().unwrap_or(0) + SPARE_JUMPS;
    let first_jump =
        |profile: usize| follow_ups[profile].jumps.iter().copied().fold(f64::MAX, f64::min);
    let mut order: Vec<(usize, f64)> =
        (0..follow_ups.len()).map(|profile| (profile, first_jump(profile))).collect();
    order.sort_by(|a, b| kinds[a.0].cmp(&kinds[b.0]).then(a.1.total_cmp(&b.1)));
    // Rounding must not tell two jumps apart.
    let key = |time: f64| (time / timeline.margin).round().to_bits();
    let mut groups: Vec<(Vec<usize>, BTreeMap<u64, f64>)> = Vec::new();
    for (profile, _) in order {
        let new_jumps = follow_ups[profile].jumps.iter().map(|&time| (key(time), time));
        let has_room = groups.last().is_some_and(|(profiles, jumps)| {
            let new = new_jumps.clone().filter(|(key, _)| !jumps.contains_key(key)).count();
            kinds[profiles[0]] == kinds[profile] && jumps.len() + new <= most
        });
        if !has_room {
            groups.push(Default::default());
        }
        let (profiles, jumps) = groups.last_mut().expect("a group");
        profiles.push(profile);
        jumps.extend(new_jumps);
    }
    let group = |(profiles, jumps): (Vec<usize>, BTreeMap<u64, f64>)| {
        let edges = first_edges(&follow_ups[profiles[0]], jumps.into_values(), timeline);
        Group { profiles, edges }
    };
    groups.into_iter().map(group).collect()
}

/// The edges of a group's first mesh: its start, corners, jumps and end. Cells are few, as stops
/// need not be edges.
fn first_edges(
    follow_up: &FollowUp,
    jumps: impl Iterator<Item = f64>,
    timeline: &Timeline,
) -> Vec<f64> {
    let (start, end) = (follow_up.start, follow_up.last_stop());
    let inner = timeline.corners_of(follow_up).chain(jumps);
    let mut edges: Vec<f64> =
        inner.filter(|&time| start < time && time < end - timeline.margin).collect();
    edges.push(start);
    edges.sort_by(f64::total_cmp);
    edges.dedup_by(|later, earlier| *later - *earlier <= timeline.margin);
    edges.extend((end > start).then_some(end));
    edges
}
