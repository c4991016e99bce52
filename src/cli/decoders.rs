//! The argument that names the codecs of some keys.

use clap::Args;

use crate::codec::DecoderRule;

#[derive(Args, Clone, Default)]
pub(crate) struct DecoderArguments {
    /// Decode the values of these keys with brotli, snappy, deflate, protobuf, protobuf:DESCRIPTORS:TYPE or exec:COMMAND; may be repeated
    #[arg(long = "decoder", value_name = "GLOB=CODEC", value_parser = DecoderRule::parse)]
    pub(crate) rules: Vec<DecoderRule>,
}

impl DecoderArguments {
    /// Naming a codec asks for decoding.
    pub(crate) fn are_given(&self) -> bool {
        !self.rules.is_empty()
    }
}
