//! `db0/.text/KEY`: a line per element.

use super::{View, rendering};
use crate::rdb::{Spill, Text};
use crate::text::entry;
use crate::tree::Result;
use crate::tree::node::Node;
use crate::tree::scene::Scene;

pub(crate) struct TextView;

impl View for TextView {
    fn name(&self) -> &'static str {
        ".text"
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        rendering::cached(scene, node, |data, key| {
            let mut out = Spill::default();
            data.with_data(key, |value| entry::write_lines(&mut out, value))?;
            Text::from_spill(out)
        })
    }
}
