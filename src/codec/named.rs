//! The codecs that the user names for some keys, because nothing in their bytes would show them.

use std::ops::Deref;
use std::sync::Arc;

use prost_reflect::{DescriptorPool, MessageDescriptor};

use super::chain::Codec;
use super::compression::ValueCompression;
use super::external::ExternalCommand;
use super::protobuf::Schema;
use crate::text::glob::Glob;
use crate::text::java_names;

const FORMS: &str =
    "give GLOB=CODEC, where CODEC is brotli, snappy, deflate, protobuf, protobuf:DESCRIPTORS:TYPE or exec:COMMAND";

#[derive(Clone, Debug)]
pub enum NamedCodec {
    Compressed(ValueCompression),
    Base64,
    Protobuf(Schema),
    Command(ExternalCommand),
}

impl NamedCodec {
    pub(super) fn codec(&self) -> Codec {
        match self {
            Self::Compressed(compression) => compression.codec(),
            Self::Base64 => Codec::Base64,
            Self::Protobuf(_) => Codec::Protobuf,
            Self::Command(_) => Codec::Exec,
        }
    }
}

/// The codecs that are named for one key, from the outermost in. Most keys have none.
#[derive(Clone, Debug, Default)]
pub struct NamedCodecs(Option<Arc<[NamedCodec]>>);

impl Deref for NamedCodecs {
    type Target = [NamedCodec];

    #[inline]
    fn deref(&self) -> &[NamedCodec] {
        self.0.as_deref().unwrap_or_default()
    }
}

/// One `GLOB=CODEC`.
#[derive(Clone, Debug)]
pub struct DecoderRule {
    keys: Arc<Glob>,
    pub codecs: NamedCodecs,
}

fn message_type(file_and_name: &str) -> Result<MessageDescriptor, String> {
    let (path, name) = file_and_name.rsplit_once(':').ok_or(FORMS)?;
    let bytes = std::fs::read(path).map_err(|error| format!("cannot read {path}: {error}"))?;
    let pool = DescriptorPool::decode(&bytes[..]).map_err(|error| {
        format!("{path} is no whole set of descriptors ({error}); have protoc write one, with its imports")
    })?;
    pool.get_message_by_name(name).ok_or_else(|| {
        let is_meant = |message: &MessageDescriptor| name.ends_with(message.name());
        let hint = pool.all_messages().find(is_meant).map(|message| format!("; try {}", message.full_name()));
        format!("{path} has no message type {name}{}", hint.unwrap_or_default())
    })
}

fn wrapping_named(name: &str) -> Option<NamedCodec> {
    Some(match name {
        "brotli" => NamedCodec::Compressed(ValueCompression::Brotli),
        "snappy" => NamedCodec::Compressed(ValueCompression::SnappyBlock),
        "deflate" => NamedCodec::Compressed(ValueCompression::Deflate),
        "zlib" => NamedCodec::Compressed(ValueCompression::Zlib),
        "gzip" => NamedCodec::Compressed(ValueCompression::Gzip),
        "zstd" => NamedCodec::Compressed(ValueCompression::Zstd),
        "base64" => NamedCodec::Base64,
        _ => return None,
    })
}

/// Returns `None` if the text is not a list of codecs, joined by `+`.
fn codecs_in(mut text: &str) -> Result<Option<Vec<NamedCodec>>, String> {
    let mut codecs = Vec::new();
    while let Some((codec, rest)) = text.split_once('+').and_then(|(name, rest)| Some((wrapping_named(name)?, rest))) {
        codecs.push(codec);
        text = rest;
    }
    let last = match text.split_once(':') {
        Some(("exec", command)) if !command.trim().is_empty() => {
            let directory = std::env::current_dir().unwrap_or("/".into());
            Some(NamedCodec::Command(ExternalCommand { text: command.into(), directory }))
        }
        Some(("protobuf", file_and_name)) => Some(NamedCodec::Protobuf(Schema::of(message_type(file_and_name)?))),
        None if text == "protobuf" => Some(NamedCodec::Protobuf(Schema::default())),
        _ => wrapping_named(text),
    };
    Ok(last.map(|last| codecs.into_iter().chain([last]).collect()))
}

impl DecoderRule {
    pub fn parse(text: &str) -> Result<Self, String> {
        // Both a pattern and a command may hold an equals sign.
        for (at, _) in text.match_indices('=').filter(|(at, _)| *at > 0) {
            if let Some(codecs) = codecs_in(&text[at + 1..])? {
                return Ok(Self {
                    keys: Glob::new(&text.as_bytes()[..at]).into(),
                    codecs: NamedCodecs(Some(codecs.into())),
                });
            }
        }
        Err(FORMS.into())
    }

    pub(crate) fn runs_command(&self) -> bool {
        self.codecs.iter().any(|codec| matches!(codec, NamedCodec::Command(_)))
    }
}

/// Returns the codecs of the first rule that matches a key.
#[inline]
pub(crate) fn codecs_for<'r>(rules: &'r [DecoderRule], key: &[u8]) -> &'r NamedCodecs {
    static NONE: NamedCodecs = NamedCodecs(None);
    rules.iter().find(|rule| java_names::is_match(&rule.keys, key)).map_or(&NONE, |rule| &rule.codecs)
}
