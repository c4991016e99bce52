//! The views, each of which is one kind of file in the tree and implements [`View`] in a source file of its own.
//!
//! To add a directory with a file per key, give it a [`Facet`], implement `name` and `render`, and enter it in
//! [`of_facet`] and [`IN_DB`]. To make it writable, implement `parse` too, and either `holds_whole_keys`
//! or `is_writable`, `target_in`, `target_of`, `remove` and `undo`.

mod branches;
mod by_type;
mod control;
mod dbs;
mod decoded;
pub(super) mod decoded_names;
mod dump;
mod elements;
mod expires;
mod functions;
mod json;
pub(crate) mod newline;
mod outline;
mod path_sorter;
mod per_key;
mod rendering;
mod scripts;
mod sorted_paths;
mod stream_file;
mod text;
mod type_file;
mod type_name;
mod value;

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::ops::ControlFlow;
use std::sync::Arc;

use super::inherited::InheritedMeta;
use super::long_names::LongNames;
use super::node::{ControlFile, Facet, Node, Shape, Symbol};
use super::plan::Plan;
use super::scene::Scene;
use super::{Cause, Result, Tree, TreeOptions};
use crate::index::{Answer, KeyFilter};
use crate::rdb::{Name, Text};
use crate::store::{Edit, KeyChange, KeyId, OverlayKey};
pub(crate) use dbs::has_db;
pub(crate) use decoded::shown;
pub(crate) use per_key::full_name;
pub(crate) use stream_file::STREAM_FILE;
pub(crate) use type_file::TYPE_FILE;

/// Where a file's content goes in the store, whether the file exists or is only a name so far.
#[derive(Clone)]
pub(crate) struct Target {
    pub(crate) view: &'static dyn View,
    pub(crate) db: u32,
    /// The key that must be there already, such as an element's collection.
    pub(crate) key: Option<KeyId>,
    /// The name of the key, element or library.
    pub(crate) name: Name<'static>,
}

impl Target {
    fn new_or_old_key(view: &'static dyn View, db: u32, name: Vec<u8>) -> Self {
        Self { view, db, key: None, name: Name::Bytes(name.into()) }
    }

    fn in_key(view: &'static dyn View, id: KeyId) -> Self {
        Self { view, db: 0, key: Some(id), name: Name::Index(0) }
    }

    fn key(&self) -> Result<KeyId> {
        self.key.ok_or(Cause::Gone.into())
    }
}

/// One batch of a directory listing. Positions start at 1, and edits never change them.
pub(crate) struct ListingBatch<'w> {
    /// The position after which the batch starts.
    pub(crate) from: u64,
    /// Whether shapes need their sizes and expiries.
    pub(crate) with_attrs: bool,
    pub(crate) kept: &'w mut ListingState,
    pub(crate) emit: Emit<'w>,
}

/// Receives an entry's position, name, node and shape, and breaks if there is no room for the entry.
pub(crate) type Emit<'e> = &'e mut dyn FnMut(u64, &[u8], Node, Shape) -> ControlFlow<()>;

impl ListingBatch<'_> {
    /// Emits the entries of a short list that come after `from`. Their positions must ascend.
    fn few(&mut self, entries: impl IntoIterator<Item = (u64, String, Node, Shape)>) -> ControlFlow<()> {
        for (position, name, node, shape) in entries {
            if position > self.from {
                (self.emit)(position, name.as_bytes(), node, shape)?;
            }
        }
        ControlFlow::Continue(())
    }
}

/// What an open directory keeps from its first read to its last.
#[derive(Default)]
pub(crate) struct ListingState {
    elements: Option<elements::Bookmarks>,
    dbs: Option<BTreeSet<u32>>,
}

impl ListingState {
    pub(crate) fn is_empty(&self) -> bool {
        self.elements.is_none() && self.dbs.is_none()
    }
}

/// A kind of file, together with the directories that hold only that kind.
///
/// The default methods implement a read-only directory in a db that has a file per key.
pub(crate) trait View: Sync {
    /// The name of the view's directory, or of its single file in a collection.
    fn name(&self) -> &'static str {
        ""
    }

    /// Whether the view is a single file in a collection, such as `.type`.
    fn is_one_file(&self) -> bool {
        false
    }

    /// Whether a key has a file here.
    fn applies(&self, _key: &OverlayKey) -> bool {
        true
    }

    /// The part of [`View::applies`] that the index can check without reading a key.
    fn filter(&self) -> KeyFilter {
        KeyFilter::default()
    }

    fn child(&self, scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Option<Node>> {
        per_key::child(scene, dir, name, |key| self.applies(key))
    }

    fn list(&self, scene: Scene<'_>, dir: Node, walk: &mut ListingBatch<'_>) -> Result<ControlFlow<()>> {
        per_key::list(scene, dir, self.filter(), walk, |_| Shape::FILE, |_| Ok(Shape::FILE))
    }

    fn place(&self, scene: Scene<'_>, node: Node) -> Option<(Node, String)> {
        per_key::place(scene, node, self.name())
    }

    fn shape(&self, scene: Scene<'_>, node: Node) -> Result<Shape> {
        per_key::shape(scene, node, Shape::FILE)
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>>;

    /// Whether each file holds a whole key, so that writing the file sets the key and removing the file deletes it.
    fn holds_whole_keys(&self) -> bool {
        false
    }

    fn is_writable(&self, _node: Node) -> bool {
        self.holds_whole_keys()
    }

    /// Where a file of this name would go. Fails if the name does not fit.
    fn target_in(&self, scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Target> {
        if self.holds_whole_keys() { per_key::target_in(scene, dir, name) } else { Err(Cause::ReadOnlyView.into()) }
    }

    fn target_of(&self, scene: Scene<'_>, node: Node) -> Result<Target> {
        if !self.holds_whole_keys() {
            return Err(Cause::ReadOnlyView.into());
        }
        let (_, key) = scene.key_of(node)?;
        Ok(Target::new_or_old_key(of(node), key.db, key.name.clone()))
    }

    /// Whether names here must have a certain form or exist already, which rules out a temporary file's random name.
    fn has_fixed_names(&self, _scene: Scene<'_>, _dir: Node) -> bool {
        false
    }

    /// Whether this content is meant for another name, which confirms that a file that looks temporary really is.
    fn belongs_elsewhere(&self, _target: &Target, _content: &Text<'_>) -> bool {
        false
    }

    /// Whether these bytes are complete, or no further bytes could make them valid. If so, a write can fail at once.
    fn is_decided(&self, _scene: Scene<'_>, _target: &Target, _inherited: &InheritedMeta, _bytes: &[u8]) -> bool {
        false
    }

    /// Makes the edits that the content stands for, and returns the file that then holds it.
    fn parse(&self, _: &mut Plan<'_>, _: &Target, _content: Text<'static>, _: &InheritedMeta) -> Result<Node> {
        Err(Cause::ReadOnlyView.into())
    }

    fn remove(&self, plan: &mut Plan<'_>, node: Node) -> Result<()> {
        match node {
            Node::Key(id, _) if self.holds_whole_keys() => plan.apply(Edit::Remove(id)).map(drop),
            _ => Err(Cause::ReadOnlyView.into()),
        }
    }

    /// The edit that would restore the file's current value after a removal or another write.
    fn undo(&self, scene: Scene<'_>, node: Node) -> Result<Option<Edit>> {
        self.holds_whole_keys().then(|| scene.key_of(node).map(|(id, key)| Edit::Restore(id, key))).transpose()
    }

    /// The metadata that the file keeps when it gets new content.
    fn inherited(&self, scene: Scene<'_>, node: Node) -> Result<InheritedMeta> {
        match node {
            Node::Key(id, _) if self.holds_whole_keys() => Ok(InheritedMeta::of_key(&*scene.key(id)?)),
            _ => Ok(InheritedMeta::default()),
        }
    }
}

/// The facets that have a directory in each db.
const IN_DB: [Facet; 8] =
    [Facet::Decoded, Facet::Type, Facet::Expires, Facet::Json, Facet::Dump, Facet::Text, Facet::TypeLink, Facet::Leaf];

fn of_facet(facet: Facet) -> &'static dyn View {
    match facet {
        Facet::Value => &value::ValueView,
        Facet::TypeFile => &type_file::TypeFile,
        Facet::StreamFile => &stream_file::StreamFile,
        Facet::Element(_) => &elements::ElementsView,
        Facet::Decoded | Facet::DecodedDir | Facet::DecodedElement(_) => &decoded::Decoded,
        Facet::Type => &type_name::TypeName,
        Facet::Expires => &expires::Expires,
        Facet::Json => &json::JsonView,
        Facet::Dump => &dump::DumpView,
        Facet::Text => &text::TextView,
        Facet::TypeLink => &by_type::ByType,
        Facet::Leaf | Facet::InnerLeaf => &branches::Branches,
    }
}

/// The view that a stored node belongs to.
pub(crate) fn of(node: Node) -> &'static dyn View {
    match node {
        Node::Key(_, facet) | Node::View(_, facet) => of_facet(facet),
        Node::ByType(..) => &by_type::ByType,
        Node::Branch(..) | Node::StoredBranch(..) => &branches::Branches,
        Node::Control(_) => &control::Control,
        Node::Functions | Node::Function(_) => &functions::Functions,
        Node::Scripts | Node::Script(_) => &scripts::Scripts,
        Node::Root | Node::Db(_) | Node::Unstored(_) => &dbs::Dbs,
    }
}

/// The view whose files a directory lists, or `None` for a scratch directory.
pub(crate) fn inside(dir: Node) -> Option<&'static dyn View> {
    match dir {
        Node::Db(_) => Some(&value::ValueView),
        Node::Key(_, Facet::Value) => Some(&elements::ElementsView),
        Node::Key(_, Facet::DecodedDir) => Some(&decoded::Decoded),
        Node::Unstored(_) | Node::Key(..) => None,
        _ => Some(of(dir)),
    }
}

/// The view that a name in a directory belongs to.
pub(crate) fn of_name(scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Option<&'static dyn View>> {
    if let Node::Key(id, Facet::Value) = dir {
        for view in [Facet::TypeFile, Facet::StreamFile].map(of_facet) {
            if name == view.name().as_bytes() && view.applies(&*scene.key(id)?) {
                return Ok(Some(view));
            }
        }
    }
    Ok(inside(dir))
}

/// The files that describe a collection, `.type` and `.stream`. They come first in its listing.
pub(crate) fn describing(id: KeyId, key: &OverlayKey) -> impl Iterator<Item = (&'static str, Node)> {
    let facets = [Facet::TypeFile, Facet::StreamFile].into_iter().filter(|facet| of_facet(*facet).applies(key));
    facets.map(move |facet| (of_facet(facet).name(), Node::Key(id, facet)))
}

/// The facet whose directory in a db has this name.
pub(crate) fn facet_named(name: &[u8]) -> Option<Facet> {
    IN_DB.into_iter().find(|facet| of_facet(*facet).name().as_bytes() == name)
}

/// Assigns numbers to byte strings, so that a [`Node`] can refer to a name and still be `Copy`.
#[derive(Default)]
pub(crate) struct Symbols(RefCell<SymbolTable>);

#[derive(Default)]
struct SymbolTable {
    strings: Vec<Arc<[u8]>>,
    numbers: HashMap<Arc<[u8]>, Symbol>,
}

impl Symbols {
    fn of(&self, bytes: &[u8]) -> Symbol {
        let table = &mut *self.0.borrow_mut();
        if let Some(symbol) = table.numbers.get(bytes) {
            return *symbol;
        }
        let (symbol, bytes) = (table.strings.len() as Symbol, Arc::<[u8]>::from(bytes));
        table.strings.push(bytes.clone());
        table.numbers.insert(bytes, symbol);
        symbol
    }

    fn bytes(&self, symbol: Symbol) -> Arc<[u8]> {
        self.0.borrow().strings.get(symbol as usize).cloned().unwrap_or_default()
    }
}

type StatusText = Box<dyn Fn(&Tree) -> String + Send>;

/// The settings and caches of the views. None of this is user data, so a read may change it.
pub(crate) struct Views {
    pub(crate) options: TreeOptions,
    pub(crate) long_names: Arc<LongNames>,
    pub(crate) status: Option<StatusText>,
    symbols: Symbols,
    renderings: rendering::Renderings<Text<'static>>,
    decodings: decoded::Decodings,
    outlines: branches::Outlines,
}

impl Views {
    pub(crate) fn new(options: TreeOptions) -> Self {
        Self {
            options,
            long_names: Arc::default(),
            status: None,
            symbols: Symbols::default(),
            renderings: rendering::Renderings::default(),
            decodings: decoded::Decodings::default(),
            outlines: branches::Outlines::default(),
        }
    }

    pub(crate) fn follow(&mut self, changes: &[KeyChange]) {
        self.outlines.follow(changes, &self.options);
    }
}

/// The result of a callback that the store calls, which cannot return the tree's errors.
type Visited = Answer<ControlFlow<()>>;

const CONTROL: Node = Node::Control(ControlFile::Dir);
