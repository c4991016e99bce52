//! The cache of files that are rendered from a whole value.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::codec::DecodedView;
use crate::index::ByteLru;
use crate::rdb::{self, Text};
use crate::store::{OverlayKey, State};
use crate::tree::Result;
use crate::tree::call::SlowWork;
use crate::tree::node::Node;
use crate::tree::scene::Scene;

const KEPT_BYTES: u64 = 16 << 20;

/// A result of rendering that the cache can hold.
pub(crate) trait Rendered: Clone + Send + Sync + 'static {
    fn weight(&self) -> u64;
}

impl Rendered for Text<'static> {
    /// A large rendering is a temporary file; it counts for a quarter of the cache.
    fn weight(&self) -> u64 {
        self.size().min(KEPT_BYTES / 4)
    }
}

impl Rendered for DecodedView {
    fn weight(&self) -> u64 {
        self.weight().max(Rendered::weight(&self.content))
    }
}

#[derive(Clone)]
struct Rendering<T> {
    /// The edited key that this was rendered from, if any. The reference is weak, so that a replaced value is freed.
    version: Option<Weak<OverlayKey>>,
    content: T,
}

#[derive(Clone)]
pub(crate) struct Renderings<T>(Arc<Mutex<ByteLru<Node, Rendering<T>>>>);

impl<T: Rendered> Default for Renderings<T> {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(ByteLru::new(KEPT_BYTES))))
    }
}

impl<T: Rendered> Renderings<T> {
    fn get(&self, node: Node, version: &Option<Weak<OverlayKey>>) -> Option<T> {
        let cached = self.0.lock().get(&node)?;
        let is_current = cached.version.as_ref().map(Weak::as_ptr) == version.as_ref().map(Weak::as_ptr);
        is_current.then_some(cached.content)
    }

    /// Renders a node's key, or takes the result from the cache. If rendering may be slow, it runs without the tree's
    /// lock.
    pub(crate) fn of(
        &self,
        scene: Scene<'_>,
        node: Node,
        may_be_slow: bool,
        render: impl FnOnce(&State, &OverlayKey) -> rdb::Result<T> + Send + 'static,
    ) -> Result<T> {
        let (id, key) = scene.key_of(node)?;
        let version = scene.data.is_edited(id).then(|| Arc::downgrade(&key));
        if let Some(content) = self.get(node, &version) {
            return Ok(content);
        }
        let (renderings, data) = (self.clone(), scene.data.clone());
        scene.call.work(may_be_slow || scene.data.is_long(id, &key), SlowWork::Render(node), move || {
            // Another call may have rendered it while this work was queued.
            if let Some(content) = renderings.get(node, &version) {
                return Ok(content);
            }
            let content = render(&data, &key)?;
            renderings.0.lock().put(node, Rendering { version, content: content.clone() }, 1024 + content.weight());
            Ok(content)
        })
    }
}

/// The content of a file that is made from a whole value.
pub(crate) fn cached(
    scene: Scene<'_>,
    node: Node,
    render: fn(&State, &OverlayKey) -> rdb::Result<Text<'static>>,
) -> Result<Text<'static>> {
    scene.views().renderings.of(scene, node, false, render)
}
