//! The value of a sorted set, and ranges of it.

use std::cmp::Ordering;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::Range;
use std::rc::Rc;

use foldhash::HashMap;

use super::ranked::Ranked;
use crate::aof::args::{CommandError, CommandResult};
use crate::aof::value::DecodedCollection;
use crate::rdb::element::{Visit, score_order};
use crate::rdb::{Element, Elements, Extra, Kind, Result, Value};

#[derive(Clone)]
pub(crate) struct ScoredMember {
    pub(crate) score: f64,
    pub(crate) member: Rc<[u8]>,
}

impl Ord for ScoredMember {
    fn cmp(&self, other: &Self) -> Ordering {
        score_order(self.score, other.score).then_with(|| self.member.cmp(&other.member))
    }
}

impl PartialOrd for ScoredMember {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for ScoredMember {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for ScoredMember {}

#[derive(Clone, Default)]
pub(crate) struct Zset {
    scores: HashMap<Rc<[u8]>, f64>,
    /// The members sorted by score and name. This is built when a command first needs it.
    order: Option<Ranked<ScoredMember>>,
    /// The number of neighbours in `order` whose names are out of order. It is kept from the first `BYLEX` range on.
    inversions: Option<usize>,
}

/// Returns the number of inversions that a member adds to an order that does not have it.
fn inversions_by(order: &Ranked<ScoredMember>, scored: &ScoredMember) -> usize {
    let inversions = |first: Option<&ScoredMember>, second: Option<&ScoredMember>| {
        usize::from(first.zip(second).is_some_and(|(first, second)| first.member > second.member))
    };
    let [before, after] = order.around(scored);
    inversions(before, Some(scored)) + inversions(Some(scored), after) - inversions(before, after)
}

/// Returns the ranks of the members whose `key` lies between two bounds. The keys must ascend with the ranks.
fn ranks_between<K: PartialOrd + ?Sized>(
    order: &Ranked<ScoredMember>,
    key: fn(&ScoredMember) -> &K,
    [low, high]: [Bound<&K>; 2],
) -> Range<usize> {
    let start = match low {
        Included(low) => order.rank_after(|scored| key(scored) < low),
        Excluded(low) => order.rank_after(|scored| key(scored) <= low),
        Unbounded => 0,
    };
    let end = match high {
        Included(high) => order.rank_after(|scored| key(scored) <= high),
        Excluded(high) => order.rank_after(|scored| key(scored) < high),
        Unbounded => order.len(),
    };
    start..end.max(start)
}

impl Zset {
    pub(crate) fn score(&self, member: &[u8]) -> Option<f64> {
        self.scores.get(member).copied()
    }

    /// Returns the members and their scores, in no particular order.
    pub(crate) fn members(&self) -> impl Iterator<Item = (&[u8], f64)> {
        self.scores.iter().map(|(member, score)| (&**member, *score))
    }

    pub(crate) fn put(&mut self, member: &[u8], score: f64) {
        let member = self.take(member).unwrap_or_else(|| member.into());
        if let Some(order) = &mut self.order {
            let scored = ScoredMember { score, member: member.clone() };
            self.inversions = self.inversions.map(|count| count + inversions_by(order, &scored));
            order.insert(scored);
        }
        self.scores.insert(member, score);
    }

    pub(crate) fn take(&mut self, member: &[u8]) -> Option<Rc<[u8]>> {
        let (member, score) = self.scores.remove_entry(member)?;
        // Visiting the members takes time in the table's capacity.
        if self.scores.capacity() > 64.max(8 * self.scores.len()) {
            self.scores.shrink_to_fit();
        }
        let scored = ScoredMember { score, member };
        if let Some(order) = &mut self.order {
            order.remove(&scored);
            self.inversions = self.inversions.map(|count| count - inversions_by(order, &scored));
        }
        Some(scored.member)
    }

    fn order(&mut self) -> &Ranked<ScoredMember> {
        let scored = |(member, score): (&Rc<[u8]>, &f64)| ScoredMember { score: *score, member: member.clone() };
        self.order.get_or_insert_with(|| Ranked::of(self.scores.iter().map(scored).collect()))
    }

    /// Returns the members in a range of ranks, from the lowest score up.
    pub(crate) fn by_rank(&mut self, ranks: Range<usize>) -> impl Iterator<Item = &ScoredMember> {
        self.order().range(ranks)
    }

    pub(crate) fn ranks_of_scores(&mut self, low: Bound<f64>, high: Bound<f64>) -> Range<usize> {
        ranks_between(self.order(), |scored| &scored.score, [low.as_ref(), high.as_ref()])
    }

    /// Returns the ranks of a `BYLEX` range, which is meant for sets whose members all have the same score. If the scores
    /// put the members out of name order, a server's answer depends on its encoding and on chance, so it is unknown.
    pub(crate) fn ranks_of_members(&mut self, low: Bound<&[u8]>, high: Bound<&[u8]>) -> CommandResult<Range<usize>> {
        if self.inversions.is_none() {
            let (len, order) = (self.count(), self.order());
            let neighbours = order.range(0..len).zip(order.range(1..len));
            self.inversions = Some(neighbours.filter(|(first, second)| first.member > second.member).count());
        }
        if (low, high) != (Unbounded, Unbounded) && self.inversions != Some(0) {
            return Err(CommandError::Unknown("takes a range by name of members whose scores differ"));
        }
        Ok(ranks_between(self.order(), |scored| &*scored.member, [low, high]))
    }
}

impl FromIterator<ScoredMember> for Zset {
    fn from_iter<I: IntoIterator<Item = ScoredMember>>(members: I) -> Self {
        Self { scores: members.into_iter().map(|scored| (scored.member, scored.score)).collect(), ..Self::default() }
    }
}

impl Elements for Zset {
    fn kind(&self) -> Kind {
        Kind::Zset
    }

    /// Visits the members from the highest score down. Servers write them in that order, because it loads fastest.
    fn each(&mut self, visit: Visit<'_>) -> Result<()> {
        let mut members: Vec<(&[u8], f64)> = self.members().collect();
        members.sort_unstable_by(|a, b| score_order(b.1, a.1).then_with(|| b.0.cmp(a.0)));
        members.into_iter().try_for_each(|(member, score)| visit(&Element::named(member, Value::Score(score))))
    }

    fn extra(&mut self) -> Result<Extra> {
        Ok(Extra::None)
    }
}

impl DecodedCollection for Zset {
    fn count(&self) -> usize {
        self.scores.len()
    }

    fn add(&mut self, element: &Element<'_>) -> Result<()> {
        self.scores.insert(element.name.bytes().into(), element.value.score());
        Ok(())
    }
}
