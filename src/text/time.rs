//! Parsing and formatting times, such as expiries.

use std::time::{SystemTime, UNIX_EPOCH};

use jiff::SignedDuration;
use jiff::civil::{DateTime, datetime};
use jiff::fmt::temporal::Pieces;

use super::scalar::trimmed;
use crate::rdb::{Error, Result, quoted};

const EPOCH: DateTime = datetime(1970, 1, 1, 0, 0, 0, 0);
const NO_ZONE: &str = "it names no time zone; end the time of day with Z or an offset such as +01:00";

/// Whether `ms`, read as seconds, falls in the years 2001 to 2286. As milliseconds it is in 1970, so a server would
/// drop a key with that expiry.
pub(crate) fn looks_like_seconds(ms: i64) -> bool {
    (1_000_000_000..10_000_000_000).contains(&ms)
}

pub fn now_ms() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64)
}

/// Formats a time as RFC 3339 in UTC with milliseconds, or as `@` and Unix milliseconds outside the years 0 to 9999.
pub fn format(ms: i64) -> String {
    match EPOCH.checked_add(SignedDuration::from_millis(ms)) {
        Ok(time) if time.year() >= 0 => format!("{time:.3}Z"),
        _ => format!("@{ms}"),
    }
}

/// Formats Unix seconds as [`format`] does, but without the milliseconds.
pub(crate) fn format_seconds(seconds: i64) -> String {
    format(seconds.saturating_mul(1000)).replace(".000Z", "Z")
}

/// Parses a time with its zone, or `@MS`. The error has an explanation if only the zone is missing.
pub(crate) fn parse_moment(text: &str) -> std::result::Result<i64, Option<&'static str>> {
    let text = text.trim().to_ascii_uppercase();
    match text.strip_prefix('@') {
        Some(ms) => ms.parse().or(Err(None)),
        None => parse_time(&text).map_err(|why| (why == NO_ZONE).then_some(why)),
    }
}

/// Parses an expiry: a time, `@MS`, a duration from `now` such as `+2h`, or `never`.
pub fn parse(bytes: &[u8], now: i64) -> Result<Option<i64>> {
    let text = trimmed(bytes)?.to_ascii_uppercase();
    let ms = match text.split_at_checked(1) {
        _ if text == "NEVER" => return Ok(None),
        Some(("@", ms)) => match ms.parse() {
            Ok(ms) if looks_like_seconds(ms) => Err("after @ come Unix milliseconds, and these look like seconds"),
            ms => ms.map_err(|_| "after @ come Unix milliseconds"),
        },
        Some(("+", distance)) => parse_distance(distance)
            .and_then(|ms| now.checked_add(ms))
            .ok_or("a time from now is +, a whole number and one of ms, s, m, h, d or w, such as +90s"),
        _ if text.parse::<i64>().is_ok() => {
            Err("a bare number could be seconds or milliseconds; write @ and Unix milliseconds, or +90s")
        }
        _ => parse_time(&text),
    };
    ms.map(Some).map_err(|why| Error::invalid(format!("{} is not an expiry: {why}", quoted(bytes.trim_ascii()))))
}

/// Parses a duration in upper case, such as `90S` or `2H`, into milliseconds.
pub(crate) fn parse_distance(text: &str) -> Option<i64> {
    let (count, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let units = [("MS", 1), ("S", 1000), ("M", 60_000), ("H", 3_600_000), ("D", 86_400_000), ("W", 604_800_000)];
    let (_, unit_ms) = units.into_iter().find(|(name, _)| *name == unit.trim_start())?;
    count.parse::<i64>().ok()?.checked_mul(unit_ms)
}

fn parse_time(text: &str) -> std::result::Result<i64, &'static str> {
    const FORMS: &str = "write a time such as 2030-01-31T12:00:00Z, @MS, +90s, +2h, +7d or never";
    if let Ok(mail_style) = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text) {
        return Ok(mail_style.as_millisecond());
    }
    let zoned = text.strip_suffix("UTC").or_else(|| text.strip_suffix("GMT"));
    let text = zoned.map_or_else(|| text.to_owned(), |time| format!("{}Z", time.trim_end()));
    let text = text.replace(" +", "+").replace(" -", "-").replace(" Z", "Z");
    let pieces = Pieces::parse(&text).map_err(|_| FORMS)?;
    let (Some(time), Some(offset)) = (pieces.time(), pieces.to_numeric_offset()) else {
        return Err(NO_ZONE);
    };
    let local = pieces.date().to_datetime(time).duration_since(EPOCH);
    Ok(local.as_nanos().div_euclid(1_000_000) as i64 - i64::from(offset.seconds()) * 1000)
}
