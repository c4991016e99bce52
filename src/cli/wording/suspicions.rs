//! The sentences for the doubts of a nightly check.

use std::fmt;

use crate::cli::command::nightly::Suspicion;
use crate::commands::report::shrinkage::Shrinkage;
use crate::failure::input_name;
use crate::text::scalar::{counted, size_text};
use crate::text::time::format_seconds;

impl fmt::Display for Suspicion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooOld(saved) => {
                write!(f, "its data is from {}, which is older than --max-age allows", format_seconds(*saved))
            }
            Self::Uncompared(old) => write!(
                f,
                "it could not be compared with {old}; give one whole backup, or the folder that holds this one"
            ),
            Self::Undated => f.write_str("it does not say when it was saved, so its age is unknown"),
            Self::Shrunk(Shrinkage { prefix, is_of_bytes, old, new }, earlier) => {
                let what = prefix.as_ref().map_or("the whole".into(), |prefix| format!("the prefix {prefix}"));
                let percent = 100.0 * (old - new) as f64 / *old as f64;
                let [old, new] =
                    [*old, *new].map(|amount| if *is_of_bytes { size_text(amount) } else { counted(amount, "key") });
                write!(f, "{what} has shrunk by {percent:.1}% since {}, from {old} to {new}", input_name(earlier))
            }
        }
    }
}
