//! `db0/.type/KEY`: the name of a key's type.

use super::View;
use crate::rdb::Text;
use crate::tree::Result;
use crate::tree::node::Node;
use crate::tree::scene::Scene;

pub(crate) struct TypeName;

impl View for TypeName {
    fn name(&self) -> &'static str {
        ".type"
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        Ok(format!("{}\n", scene.key_of(node)?.1.kind()).into())
    }
}
