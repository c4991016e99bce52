//! The value of a sorted set, and ranges of it.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::Range;
use std::rc::Rc;

use foldhash::HashMap;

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
    order: Option<BTreeSet<ScoredMember>>,
}

pub(crate) type MemberRange<'a> = Box<dyn DoubleEndedIterator<Item = &'a ScoredMember> + 'a>;

fn nothing<'a>() -> MemberRange<'a> {
    Box::new(std::iter::empty())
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
            order.insert(ScoredMember { score, member: member.clone() });
        }
        self.scores.insert(member, score);
    }

    pub(crate) fn take(&mut self, member: &[u8]) -> Option<Rc<[u8]>> {
        let (member, score) = self.scores.remove_entry(member)?;
        let scored = ScoredMember { score, member };
        if let Some(order) = &mut self.order {
            order.remove(&scored);
        }
        Some(scored.member)
    }

    pub(crate) fn in_order(&mut self) -> &BTreeSet<ScoredMember> {
        let scored = |(member, score): (&Rc<[u8]>, &f64)| ScoredMember { score: *score, member: member.clone() };
        self.order.get_or_insert_with(|| self.scores.iter().map(scored).collect())
    }

    /// Returns the members in a range of ranks, in no particular order. It walks to them from the nearer end of the
    /// set.
    pub(crate) fn by_rank(&mut self, ranks: Range<usize>) -> Vec<ScoredMember> {
        let order = self.in_order();
        let after = order.len() - ranks.end;
        if ranks.is_empty() {
            Vec::new()
        } else if ranks.start <= after {
            order.iter().skip(ranks.start).take(ranks.len()).cloned().collect()
        } else {
            order.iter().rev().skip(after).take(ranks.len()).cloned().collect()
        }
    }

    fn between(&mut self, low: Bound<ScoredMember>, high: Bound<ScoredMember>) -> MemberRange<'_> {
        match (&low, &high) {
            (Included(low), Included(high)) if low > high => nothing(),
            (Excluded(low), Included(high) | Excluded(high)) | (Included(low), Excluded(high)) if low >= high => {
                nothing()
            }
            _ => Box::new(self.in_order().range((low, high))),
        }
    }

    pub(crate) fn by_score(&mut self, low: Bound<f64>, high: Bound<f64>) -> MemberRange<'_> {
        let first_with = |score: f64| ScoredMember { score, member: Rc::default() };
        let low = match low {
            Excluded(f64::INFINITY) => return nothing(),
            Excluded(score) => Included(first_with(score.next_up())),
            other => other.map(first_with),
        };
        let high = match high {
            Included(f64::INFINITY) => Unbounded,
            Included(score) => Excluded(first_with(score.next_up())),
            other => other.map(first_with),
        };
        self.between(low, high)
    }

    /// Returns a `BYLEX` range, which is meant for sets whose members all have the same score. If the scores put the
    /// members out of name order, a server's answer depends on its encoding and on chance, so the result is unknown.
    pub(crate) fn by_member<'a>(
        &'a mut self,
        low: Bound<&'a [u8]>,
        high: Bound<&'a [u8]>,
    ) -> CommandResult<MemberRange<'a>> {
        let order = self.in_order();
        let (Some(first), Some(last)) = (order.first(), order.last()) else { return Ok(nothing()) };
        if first.score == last.score {
            let score = first.score;
            let scored = |member: &[u8]| ScoredMember { score, member: member.into() };
            return Ok(self.between(low.map(scored), high.map(scored)));
        }
        if (low, high) != (Unbounded, Unbounded) && !order.iter().is_sorted_by_key(|scored| &scored.member) {
            return Err(CommandError::Unknown("takes a range by name of members whose scores differ"));
        }
        let is_within =
            move |scored: &&'a ScoredMember| std::ops::RangeBounds::<[u8]>::contains(&(low, high), &*scored.member);
        Ok(Box::new(self.in_order().iter().filter(is_within)))
    }
}

impl FromIterator<ScoredMember> for Zset {
    fn from_iter<I: IntoIterator<Item = ScoredMember>>(members: I) -> Self {
        Self { scores: members.into_iter().map(|scored| (scored.member, scored.score)).collect(), order: None }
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
