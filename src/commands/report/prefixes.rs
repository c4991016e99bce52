//! The tree of prefixes, in bounded memory. When there is no room for a new prefix, its keys count as "other prefixes"
//! under its parent. So a crowded branch never makes the totals of another branch wrong.

use foldhash::HashMap;

use super::totals::{RankedKey, Sum, Total};
use crate::commands::segments::Prefix;
use crate::footprint::{Measure, Shares};
use crate::text::names;

/// The most prefixes at each depth. The same number again is reserved for prefixes that have only a few siblings.
const ROOM_PER_DEPTH: usize = 20_000;
const FEW_SIBLINGS: usize = 32;
const ROOT: usize = 0;
const OTHERS: &str = "(other prefixes)";

#[derive(Default)]
struct PrefixNode {
    children: HashMap<Vec<u8>, usize>,
    /// The keys with this prefix and no longer one.
    own: Sum,
    others: Sum,
    all: Sum,
}

pub(crate) struct Prefixes {
    nodes: Vec<PrefixNode>,
    nodes_per_depth: Vec<usize>,
}

impl Default for Prefixes {
    fn default() -> Self {
        Self { nodes: vec![PrefixNode::default()], nodes_per_depth: Vec::new() }
    }
}

/// A prefix, ready to be shown. Its total covers its own keys and its branches, and is named after its last segment.
pub(crate) struct Branch {
    pub(crate) total: Total,
    /// The total of the keys that have no longer prefix. Its name is empty.
    pub(crate) own: Total,
    /// The indexes in the report's list of biggest keys that belong to this prefix's own keys.
    pub(crate) ranked: Vec<usize>,
    /// The longer prefixes, with the biggest first.
    pub(crate) branches: Vec<Branch>,
}

impl Prefixes {
    fn child(&mut self, parent: usize, depth: usize, segment: &[u8]) -> Option<usize> {
        if let Some(child) = self.nodes[parent].children.get(segment) {
            return Some(*child);
        }
        if self.nodes_per_depth.len() == depth {
            self.nodes_per_depth.push(0);
        }
        let has_few_siblings = self.nodes[parent].children.len() < FEW_SIBLINGS;
        if self.nodes_per_depth[depth] >= ROOM_PER_DEPTH * (1 + usize::from(has_few_siblings)) {
            return None;
        }
        self.nodes_per_depth[depth] += 1;
        let child = self.nodes.len();
        self.nodes.push(PrefixNode::default());
        self.nodes[parent].children.insert(segment.to_vec(), child);
        Some(child)
    }

    pub(crate) fn add(&mut self, prefix: &Prefix, sum: Sum) {
        let mut at = ROOT;
        self.nodes[at].all.add(sum);
        for (depth, segment) in prefix.segments().enumerate() {
            let Some(child) = self.child(at, depth, segment) else { return self.nodes[at].others.add(sum) };
            at = child;
            self.nodes[at].all.add(sum);
        }
        self.nodes[at].own.add(sum);
    }

    /// A row for each prefix of up to `depth` segments. Each key is in one row.
    pub(crate) fn rows(&self, depth: usize, shares: Shares) -> Vec<Total> {
        let mut rows = Vec::new();
        let mut pending = vec![(ROOT, Vec::new(), 0)];
        while let Some((at, prefix, level)) = pending.pop() {
            let node = &self.nodes[at];
            let text = if prefix.is_empty() { String::new() } else { names::escape(&prefix).into_owned() };
            let name = if prefix.is_empty() { "(no prefix)".into() } else { text.clone() };
            if level == depth {
                rows.push(node.all.total(name, shares));
                continue;
            }
            rows.push(node.own.total(name, shares));
            rows.push(node.others.total(text + OTHERS, shares));
            for (segment, child) in &node.children {
                pending.push((*child, [&prefix[..], segment].concat(), level + 1));
            }
        }
        rows.retain(|row| row.keys > 0);
        rows
    }

    fn find(&self, prefix: &Prefix) -> Option<usize> {
        prefix.segments().try_fold(ROOT, |at, segment| self.nodes[at].children.get(segment).copied())
    }

    pub(crate) fn tree(&self, shares: Shares, measure: Measure, biggest: &[RankedKey]) -> Branch {
        let mut ranked: HashMap<usize, Vec<usize>> = HashMap::default();
        for (rank, key) in biggest.iter().enumerate() {
            if let Some(at) = self.find(&key.prefix) {
                ranked.entry(at).or_default().push(rank);
            }
        }
        self.branch(ROOT, String::new(), &mut Shaping { shares, measure, ranked })
    }

    /// A prefix has at most 200 segments, which bounds the recursion.
    fn branch(&self, at: usize, name: String, shaping: &mut Shaping) -> Branch {
        let node = &self.nodes[at];
        let mut branches = Vec::new();
        for (segment, child) in &node.children {
            branches.push(self.branch(*child, names::escape(segment).into(), shaping));
        }
        if node.others.keys > 0 {
            let [total, own] = [OTHERS, ""].map(|name| node.others.total(name.into(), shaping.shares));
            branches.push(Branch { total, own, ranked: Vec::new(), branches: Vec::new() });
        }
        branches.sort_by(|a, b| a.total.biggest_first(&b.total, shaping.measure));
        Branch {
            total: node.all.total(name, shaping.shares),
            own: node.own.total(String::new(), shaping.shares),
            ranked: shaping.ranked.remove(&at).unwrap_or_default(),
            branches,
        }
    }
}

struct Shaping {
    shares: Shares,
    measure: Measure,
    /// The ranks of each node's keys.
    ranked: HashMap<usize, Vec<usize>>,
}
