//! The values of `java.time`, as text in ISO 8601.

use crate::codec::chain::Codec;
use crate::codec::datum::ParseCursor;
use crate::text::time;

const OFFSET_IN_SECONDS: i8 = 127;
const ZONE_REGION: i8 = 7;

/// Returns the digits after the seconds, in groups of three.
fn fraction(nanoseconds: u32) -> String {
    match nanoseconds {
        0 => String::new(),
        _ if nanoseconds.is_multiple_of(1_000_000) => format!(".{:03}", nanoseconds / 1_000_000),
        _ if nanoseconds.is_multiple_of(1000) => format!(".{:06}", nanoseconds / 1000),
        _ => format!(".{nanoseconds:09}"),
    }
}

pub(super) fn instant(seconds: i64, nanoseconds: u32) -> Option<String> {
    Some(format!("{}{}Z", time::format_seconds(seconds).strip_suffix('Z')?, fraction(nanoseconds)))
}

struct TimeReader<'a>(ParseCursor<'a>);

impl TimeReader<'_> {
    fn byte(&mut self) -> Option<i8> {
        Some(self.0.byte().ok()? as i8)
    }

    fn int(&mut self) -> Option<i32> {
        Some(self.0.big_endian(4).ok()? as i32)
    }

    fn seconds(&mut self) -> Option<(i64, u32)> {
        Some((self.0.big_endian(8).ok()? as i64, self.int()? as u32))
    }

    fn date(&mut self) -> Option<String> {
        Some(format!("{:04}-{:02}-{:02}", self.int()?, self.byte()?, self.byte()?))
    }

    /// A time leaves out the zeros at its end, and inverts the bits of the last part that it has.
    fn time(&mut self) -> Option<String> {
        let (mut parts, mut is_short) = ([0; 3], false);
        for part in &mut parts {
            let byte = self.byte()?;
            is_short = byte < 0;
            *part = if is_short { !byte } else { byte };
            if is_short {
                break;
            }
        }
        let ([hour, minute, second], nanoseconds) = (parts, if is_short { 0 } else { self.int()? });
        Some(format!("{hour:02}:{minute:02}:{second:02}{}", fraction(nanoseconds as u32)))
    }

    fn date_and_time(&mut self) -> Option<String> {
        Some(format!("{}T{}", self.date()?, self.time()?))
    }

    fn offset(&mut self) -> Option<String> {
        let seconds = match self.byte()? {
            0 => return Some("Z".into()),
            OFFSET_IN_SECONDS => self.int()?,
            quarters => i32::from(quarters) * 900,
        };
        let (sign, size) = (if seconds < 0 { '-' } else { '+' }, seconds.unsigned_abs());
        let rest = if size % 60 == 0 { String::new() } else { format!(":{:02}", size % 60) };
        Some(format!("{sign}{:02}:{:02}{rest}", size / 3600, size / 60 % 60))
    }

    fn region(&mut self) -> Option<String> {
        String::from_utf8(self.0.counted(2).ok()?.into()).ok()
    }

    fn duration(&mut self) -> Option<String> {
        let (seconds, nanoseconds) = self.seconds()?;
        let total = i128::from(seconds) * 1_000_000_000 + i128::from(nanoseconds);
        let (sign, size) = (if total < 0 { "-" } else { "" }, total.unsigned_abs());
        Some(format!("PT{sign}{}{}S", size / 1_000_000_000, fraction((size % 1_000_000_000) as u32)))
    }
}

/// Reads the data of a `java.time.Ser`, whose first byte says which class it stands for.
pub(super) fn text_of(data: &[u8]) -> Option<String> {
    let mut reader = TimeReader(ParseCursor::new(data, Codec::Java));
    let text = match reader.byte()? {
        1 => reader.duration()?,
        2 => reader.seconds().and_then(|(seconds, nanoseconds)| instant(seconds, nanoseconds))?,
        3 => reader.date()?,
        4 => reader.time()?,
        5 => reader.date_and_time()?,
        6 => {
            let moment = reader.date_and_time()? + &reader.offset()?;
            if reader.byte()? == ZONE_REGION {
                format!("{moment}[{}]", reader.region()?)
            } else {
                reader.offset().and(Some(moment))?
            }
        }
        ZONE_REGION => reader.region()?,
        8 => reader.offset()?,
        9 => reader.time()? + &reader.offset()?,
        10 => reader.date_and_time()? + &reader.offset()?,
        11 => reader.int()?.to_string(),
        12 => format!("{:04}-{:02}", reader.int()?, reader.byte()?),
        13 => format!("--{:02}-{:02}", reader.byte()?, reader.byte()?),
        14 => format!("P{}Y{}M{}D", reader.int()?, reader.int()?, reader.int()?),
        _ => return None,
    };
    reader.0.rest.is_empty().then_some(text)
}
