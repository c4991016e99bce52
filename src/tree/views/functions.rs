//! `.rdbfs/functions/NAME`: a function library.

use std::ops::ControlFlow;

use super::{CONTROL, ListingBatch, Target, View};
use crate::rdb::release::Release;
use crate::rdb::{self, Text};
use crate::store::{Edit, Library};
use crate::text::function::{self, Registry};
use crate::text::names;
use crate::text::scalar::BOM;
use crate::tree::call::SlowWork;
use crate::tree::inherited::InheritedMeta;
use crate::tree::node::{Node, Shape};
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::{Cause, Error, Result};

pub(crate) struct Functions;

fn library_of(scene: Scene<'_>, node: Node) -> Result<Library> {
    let Node::Function(name) = node else { return Err(Cause::IsDirectory.into()) };
    let name = scene.views().symbols.bytes(name);
    let libraries = scene.data.functions()?;
    libraries.iter().find(|library| *library.name() == *name).cloned().ok_or(Cause::Gone.into())
}

/// Fails unless the server release would load the code after the other libraries. Errors in those are ignored.
fn load_beside(content: &Text<'_>, others: &[Library], release: &'static Release) -> rdb::Result<Library> {
    let bytes = content.load()?;
    let code = bytes.strip_prefix(BOM).unwrap_or(&bytes);
    let refused = |error: rdb::Error| rdb::Error::invalid(format!("{release} would not load this library: {error}"));
    let loaded = function::load(code, release).map_err(refused)?;
    let mut registry = Registry::default();
    for other in others {
        if let Ok(other) = function::load(&other.code, release) {
            let _ = registry.add(&other);
        }
    }
    registry.add(&loaded).map_err(refused)?;
    Ok(Library::new(code.to_vec(), None))
}

impl View for Functions {
    fn child(&self, scene: Scene<'_>, _: Node, name: &[u8]) -> Result<Option<Node>> {
        let libraries = scene.data.functions()?;
        let library = libraries.iter().find(|library| names::file_name(library.name()).as_bytes() == name);
        Ok(library.map(|library| Node::Function(scene.views().symbols.of(library.name()))))
    }

    /// Symbols keep their numbers when a library is removed, so they serve as positions.
    fn list(&self, scene: Scene<'_>, _: Node, walk: &mut ListingBatch<'_>) -> Result<ControlFlow<()>> {
        let mut entries = Vec::new();
        for library in scene.data.functions()?.iter() {
            let symbol = scene.views().symbols.of(library.name());
            let name: String = names::file_name(library.name()).into();
            entries.push((u64::from(symbol) + 1, name, Node::Function(symbol), Shape::FILE));
        }
        entries.sort_by_key(|entry| entry.0);
        Ok(walk.few(entries))
    }

    fn place(&self, scene: Scene<'_>, node: Node) -> Option<(Node, String)> {
        match node {
            Node::Function(name) => {
                Some((Node::Functions, names::file_name(&scene.views().symbols.bytes(name)).into()))
            }
            _ => Some((CONTROL, "functions".into())),
        }
    }

    fn shape(&self, _: Scene<'_>, node: Node) -> Result<Shape> {
        Ok(if node == Node::Functions { Shape::DIR } else { Shape::FILE })
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        Ok(Text::Shared(library_of(scene, node)?.code))
    }

    fn is_writable(&self, _: Node) -> bool {
        true
    }

    fn target_in(&self, _: Scene<'_>, _: Node, name: &[u8]) -> Result<Target> {
        Ok(Target::new_or_old_key(&Self, 0, name.to_vec()))
    }

    fn target_of(&self, scene: Scene<'_>, node: Node) -> Result<Target> {
        let Node::Function(name) = node else { return Err(Cause::IsDirectory.into()) };
        self.target_in(scene, Node::Functions, &scene.views().symbols.bytes(name))
    }

    /// Compares the file's name with the library's. Only that tells the temporary file of `sed -i` from a new library.
    fn belongs_elsewhere(&self, target: &Target, content: &Text<'_>) -> bool {
        let start =
            if let Text::Paged(pages) = content { pages.piece_at(0) } else { content.held().unwrap_or_default() };
        function::library_name(start.strip_prefix(BOM).unwrap_or(start)).as_deref() != Some(target.name.bytes())
    }

    fn parse(&self, plan: &mut Plan<'_>, target: &Target, content: Text<'static>, _: &InheritedMeta) -> Result<Node> {
        let name = target.name.bytes();
        let data = plan.scene().data;
        if !data.format().has_functions() {
            return Err(rdb::Error::unfit(format!("{} cannot hold functions", data.format())).into());
        }
        let others: Vec<Library> = data.functions()?.iter().filter(|other| other.name() != name).cloned().collect();
        let job = SlowWork::LoadLibrary(content.clone(), others.clone());
        let release = data.format().server();
        let library = plan.call.slowly(job, move || load_beside(&content, &others, release))?;
        if library.name() != name {
            let stated = rdb::quoted(library.name());
            let why = format!("the first line names the library {stated}, so the file must have that name");
            return Err(Error::invalid(why));
        }
        plan.apply(Edit::PutLibrary(library))?;
        Ok(Node::Function(plan.scene().views().symbols.of(name)))
    }

    fn remove(&self, plan: &mut Plan<'_>, node: Node) -> Result<()> {
        let name = library_of(plan.scene(), node)?.name().to_vec();
        plan.apply(Edit::RemoveLibrary(name))?;
        Ok(())
    }

    fn undo(&self, scene: Scene<'_>, node: Node) -> Result<Option<Edit>> {
        Ok(Some(Edit::PutLibrary(library_of(scene, node)?)))
    }
}
