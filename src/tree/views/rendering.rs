//! The cache of files that are rendered from a whole value.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::rdb::{self, Text};
use crate::snapshot::ByteLru;
use crate::store::{Dataset, Key};
use crate::tree::Result;
use crate::tree::call::Job;
use crate::tree::node::Node;
use crate::tree::scene::Scene;

const KEPT_BYTES: u64 = 16 << 20;

#[derive(Clone)]
struct Rendering {
    /// The overlay's key that it was made from, if it was edited. Weak, so that a replaced value is freed.
    version: Option<Weak<Key>>,
    content: Text<'static>,
}

#[derive(Clone)]
pub struct Renderings(Arc<Mutex<ByteLru<Node, Rendering>>>);

impl Default for Renderings {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(ByteLru::new(KEPT_BYTES))))
    }
}

impl Renderings {
    fn get(&self, node: Node, version: &Option<Weak<Key>>) -> Option<Text<'static>> {
        let cached = self.0.lock().get(&node)?;
        let is_current = cached.version.as_ref().map(Weak::as_ptr) == version.as_ref().map(Weak::as_ptr);
        is_current.then_some(cached.content)
    }
}

/// What `render` makes of a node's key: from the cache, at once, or with no lock held if the key is long.
pub fn cached(
    scene: Scene<'_>,
    node: Node,
    render: fn(&Dataset, &Key) -> rdb::Result<Text<'static>>,
) -> Result<Text<'static>> {
    let (id, key) = scene.key_of(node)?;
    let version = scene.data.is_edited(id).then(|| Arc::downgrade(&key));
    let renderings = scene.views().renderings.clone();
    if let Some(content) = renderings.get(node, &version) {
        return Ok(content);
    }
    let (data, is_long) = (scene.data.clone(), scene.data.is_long(id, &key));
    scene.call.work(is_long, Job::Render(node), move || {
        // Another call may have been ahead in the queue.
        if let Some(content) = renderings.get(node, &version) {
            return Ok(content);
        }
        let content = render(&data, &key)?;
        // A large rendering is a temporary file; it counts for a quarter of the cache.
        let weight = 1024 + content.size().min(KEPT_BYTES / 4);
        renderings.0.lock().put(node, Rendering { version, content: content.clone() }, weight);
        Ok(content)
    })
}
