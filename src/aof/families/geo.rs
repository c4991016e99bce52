//! The geo searches that store their results. `GEOADD` is not here, because servers log it as `ZADD`.

use std::ops::Bound::{Excluded, Included};

use super::geohash::{Coordinates, GEOHASHES, SearchArea};
use super::sorted_sets::target_and_source;
use super::zset::{ScoredMember, Zset};
use crate::aof::args::{Args, CommandError, CommandResult, UNKNOWN_ARGUMENTS};
use crate::aof::effect::{CommandSpec, KeyPositions, Uses};
use crate::aof::keyspace::Keyspace;

pub(crate) const COMMANDS: &[CommandSpec] = &[
    CommandSpec::new("GEOSEARCHSTORE", KeyPositions::Own(target_and_source), |keys, args| {
        GeoSearch::of_store(args)?.run(keys)
    }),
    CommandSpec::new("GEORADIUS", KeyPositions::Own(|args| GeoSearch::around_point(args)?.uses()), |keys, args| {
        GeoSearch::around_point(args)?.run(keys)
    }),
    CommandSpec::new(
        "GEORADIUSBYMEMBER",
        KeyPositions::Own(|args| GeoSearch::around_member(args)?.uses()),
        |keys, args| GeoSearch::around_member(args)?.run(keys),
    ),
];

#[derive(Default)]
struct GeoSearch<'a> {
    source: &'a [u8],
    target: Option<&'a [u8]>,
    centre: Coordinates,
    /// The member whose position is the centre of the search. If it is given, `centre` is not used.
    central_member: Option<&'a [u8]>,
    shape: Option<SearchArea>,
    /// The length of the command's unit of distance, in metres.
    unit: f64,
    count: Option<usize>,
    takes_any: bool,
    is_farthest_first: bool,
    stores_distance: bool,
}

fn point(args: &mut Args<'_>) -> CommandResult<Coordinates> {
    Some(Coordinates { lon: args.double()?, lat: args.double()? })
        .filter(|point| point.is_on_map())
        .ok_or(UNKNOWN_ARGUMENTS)
}

fn length(args: &mut Args<'_>) -> CommandResult<f64> {
    Some(args.double()?).filter(|length| *length >= 0.0).ok_or(UNKNOWN_ARGUMENTS)
}

impl<'a> GeoSearch<'a> {
    fn take_unit(&mut self, args: &mut Args<'_>) -> CommandResult<f64> {
        self.unit = match args.keyword().as_deref() {
            Some(b"M") => 1.0,
            Some(b"KM") => 1000.0,
            Some(b"FT") => 0.3048,
            Some(b"MI") => 1609.34,
            _ => return Err(UNKNOWN_ARGUMENTS),
        };
        Ok(self.unit)
    }

    fn take_circle(&mut self, args: &mut Args<'_>) -> CommandResult {
        self.shape = Some(SearchArea::Circle { radius: length(args)? * self.take_unit(args)? });
        Ok(())
    }

    fn around_point(mut args: Args<'a>) -> CommandResult<Self> {
        let mut search = Self { source: args.word()?, centre: point(&mut args)?, ..Self::default() };
        search.take_circle(&mut args)?;
        search.with_options(args)
    }

    fn around_member(mut args: Args<'a>) -> CommandResult<Self> {
        let mut search = Self { source: args.word()?, central_member: Some(args.word()?), ..Self::default() };
        // A server does not parse the radius if the source is missing. Otherwise, the lack of a shape is noticed later.
        let _ = search.take_circle(&mut Args(&[args.word()?, args.word()?]));
        search.with_options(args)
    }

    fn of_store(mut args: Args<'a>) -> CommandResult<Self> {
        Self { target: Some(args.word()?), source: args.word()?, unit: 1.0, ..Self::default() }.with_options(args)
    }

    fn with_options(mut self, mut args: Args<'a>) -> CommandResult<Self> {
        let has_target = self.target.is_some();
        while let Some(option) = args.keyword() {
            match &option[..] {
                b"STOREDIST" if has_target => self.stores_distance = true,
                b"STORE" | b"STOREDIST" if !has_target => {
                    (self.target, self.stores_distance) = (Some(args.word()?), option.ends_with(b"DIST"));
                }
                b"FROMMEMBER" => self.central_member = Some(args.word()?),
                b"FROMLONLAT" => self.centre = point(&mut args)?,
                b"BYRADIUS" => self.take_circle(&mut args)?,
                b"BYBOX" => {
                    let (width, height, unit) = (length(&mut args)?, length(&mut args)?, self.take_unit(&mut args)?);
                    self.shape = Some(SearchArea::Rectangle { width: width * unit, height: height * unit });
                }
                b"BYPOLYGON" => {
                    let (mut numbers, mut corners) = (Args(args.counted(2)?), Vec::new());
                    while !numbers.is_empty() {
                        corners.push(point(&mut numbers)?);
                    }
                    (self.centre, self.shape) = (Coordinates::amid(&corners), Some(SearchArea::Polygon(corners)));
                }
                b"COUNT" => self.count = Some(args.count()?),
                b"ANY" => self.takes_any = true,
                b"ASC" | b"DESC" => self.is_farthest_first = &option[..] == b"DESC",
                _ => return Err(UNKNOWN_ARGUMENTS),
            }
        }
        Ok(self)
    }

    fn uses(self) -> CommandResult<Uses<'a>> {
        Ok(Uses::storing(self.target.ok_or(UNKNOWN_ARGUMENTS)?, &[self.source]))
    }

    /// Returns the members inside the search area, each with its distance from the centre in metres.
    fn matches(&self, zset: &mut Zset) -> CommandResult<Vec<(f64, ScoredMember)>> {
        let shape = self.shape.as_ref().ok_or(UNKNOWN_ARGUMENTS)?;
        let centre = match self.central_member {
            Some(member) => match zset.score(member).ok_or(CommandError::Refused("its member is not there"))? {
                score if GEOHASHES.contains(&score) => Coordinates::of_score(score),
                // A server casts the score to an unsigned integer, with a result that depends on its CPU.
                _ => return Err(CommandError::Unknown("searches around a member whose score is no geohash")),
            },
            None => self.centre,
        };
        let mut found = Vec::new();
        for cell in shape.cells(centre) {
            let ranks = zset.ranks_of_scores(Included(cell.start), Excluded(cell.end));
            for scored in zset.by_rank(ranks) {
                let point = Coordinates::of_score(scored.score);
                if shape.contains(centre, point) {
                    found.push((centre.distance(point), scored.clone()));
                    if self.takes_any && self.count == Some(found.len()) {
                        return Ok(found);
                    }
                }
            }
        }
        Ok(found)
    }

    fn run(self, keys: &mut Keyspace<'_>) -> CommandResult {
        let target = self.target.ok_or(UNKNOWN_ARGUMENTS)?;
        let Some(zset) = keys.read::<Zset>(self.source)? else { return keys.remove(target) };
        let mut found = self.matches(zset)?;
        if let Some(count) = self.count.filter(|count| (1..found.len()).contains(count)) {
            found.sort_by(|a, b| if self.is_farthest_first { b.0.total_cmp(&a.0) } else { a.0.total_cmp(&b.0) });
            if found[count - 1].0 == found[count].0 {
                return Err(CommandError::Unknown("has to choose among places that are equally far"));
            }
            found.truncate(count);
        }
        let with_final_score = |(distance, scored): (f64, ScoredMember)| match self.stores_distance {
            true => ScoredMember { score: distance / self.unit, ..scored },
            false => scored,
        };
        keys.store(target, found.into_iter().map(with_final_score).collect::<Zset>())
    }
}
