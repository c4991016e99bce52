//! Parsing: what writing each file does to the store.

use super::content::is_text;
use super::heritage::{Heritage, OldText};
use super::lookup::STREAM_FILE;
use super::loose::What;
use super::node::{Facet, LooseId, Node};
use super::target::Target;
use super::{Error, Newline, Result, Tree};
use crate::rdb::string::canonical_integer;
use crate::rdb::{self, Data, Element, Kind, Meta, Name, Source, Text, payload, rejson, transcode, validate};
use crate::store::dataset::Found;
use crate::store::{Body, DETACHED, Edit, Key, KeyId, Library, Outcome};
use crate::text::json_parser::{self, Parser};
use crate::text::names::{self, Ident};
use crate::text::{entry, function, json_in, opaque, scalar, stream_json, time};

/// What a write did, for [`Tree::settle`] to bring the tree's own tables in line with.
pub(super) struct Written {
    pub node: Node,
    /// The key that had this name before.
    replaced: Option<Found>,
    is_converted: bool,
    /// A scratch `.stream` that arrived before `.type` said what it was.
    adopted: Option<LooseId>,
}

impl Written {
    fn of(node: Node) -> Self {
        Self { node, replaced: None, is_converted: false, adopted: None }
    }
}

fn invalid(error: rdb::Error) -> Error {
    error.as_invalid().into()
}

impl Tree {
    /// Whether more bytes could not make this content valid, or it is complete: then a write can already fail.
    pub(super) fn can_judge(&self, target: &Target, heritage: &Heritage, bytes: &[u8]) -> bool {
        let is_whole_line =
            || bytes.ends_with(b"\n") && !bytes.strip_prefix(scalar::BOM).unwrap_or(bytes).trim_ascii().is_empty();
        let is_whole_json = || !json_parser::is_unfinished(bytes);
        match target {
            Target::Element(id, _) => match self.key(*id).map(|key| key.kind()) {
                Ok(Kind::Set) => true,
                Ok(Kind::Zset) => !scalar::may_become_score(bytes),
                Ok(Kind::Stream) => is_whole_json(),
                _ => false,
            },
            Target::TypeFile(_) | Target::Expires(_) => is_whole_line(),
            Target::StreamFile(_) | Target::Key { facet: Facet::Json, .. } => is_whole_json(),
            Target::Key { facet: Facet::Value, .. } => heritage.kind == Some(Kind::Json) && is_whole_json(),
            Target::Key { .. } | Target::Function(_) => false,
        }
    }

    /// Changes the store only. Call it inside [`Tree::atomically`], and [`Tree::settle`] after that.
    pub(super) fn stage_write(
        &mut self,
        target: &Target,
        content: Text<'static>,
        heritage: &Heritage,
        outcomes: &mut Vec<Outcome>,
    ) -> Result<Written> {
        match target {
            Target::Key { db, name, facet } => {
                let mut warning = None;
                let (body, meta, held) = match facet {
                    Facet::Json => self.parse_record(&content)?,
                    Facet::Dump => self.parse_payload(&content, heritage)?,
                    _ => self.parse_key_file(content, heritage, &mut warning)?,
                };
                let replaced = self.make_way(*db, name, outcomes)?;
                let outcome =
                    self.stage(Edit::Put(Key { held, ..Key::new(*db, name.clone(), meta, body) }.into()), outcomes)?;
                outcome.warnings.extend(
                    warning.filter(|_| outcome.changed).map(|why| format!("{}: {why}", names::key_path(*db, name))),
                );
                Ok(Written { replaced, ..Written::of(Node::Key(outcome.key.ok_or_else(Error::stale)?, *facet)) })
            }
            Target::Element(id, name) => self.stage_element(*id, name, content, heritage, outcomes),
            Target::TypeFile(id) => self.stage_type(*id, scalar::parse_kind(&content.load()?)?, outcomes),
            Target::StreamFile(id) => {
                self.stage_stream(*id, &content, outcomes).map(|()| Written::of(Node::Key(*id, Facet::StreamFile)))
            }
            Target::Expires(id) => {
                self.stage(Edit::Expire(*id, time::parse(&content.load()?, time::now_ms())?), outcomes)?;
                Ok(Written::of(Node::Key(*id, Facet::Expires)))
            }
            Target::Function(name) => {
                self.stage_function(name, &content.load()?, outcomes)?;
                Ok(Written::of(Node::Function(self.inodes.symbol(name))))
            }
        }
    }

    /// Returns the key that has a name which is about to be taken. A collection that goes by a scratch name
    /// loses its stored name instead, and lives on as scratch.
    pub(super) fn make_way(&mut self, db: u32, name: &[u8], outcomes: &mut Vec<Outcome>) -> Result<Option<Found>> {
        match self.data().find(db, &Ident::of_bytes(name))? {
            Some((id, key)) if key.kind().is_collection() && self.loose.shadow_of(Node::value(id)).is_some() => {
                self.stage(Edit::Move { id, db: DETACHED, name: name.to_vec() }, outcomes).map(|_| None)
            }
            found => Ok(found),
        }
    }

    /// Applies the rules on a final newline to a string, a field's value or an item.
    fn parse_string(
        &self,
        content: Text<'static>,
        heritage: &Heritage,
        warning: &mut Option<&'static str>,
    ) -> Text<'static> {
        let Some(line) = content.held().and_then(|bytes| bytes.strip_suffix(b"\n")) else { return content };
        let old = match &heritage.old_text {
            Some(OldText::Element(text)) => Some(text.clone()),
            // A value that does not decode is not one to compare with.
            Some(OldText::Key(key)) => self.data().with_data(key, |data| entry::render_key(data)).ok().flatten(),
            None => None,
        };
        let old = old.as_ref().and_then(Text::held);
        let is_integer = canonical_integer(line).is_some();
        let drops_newline = match self.options.newline {
            Newline::Text => is_text(line),
            Newline::Auto => is_integer && old.and_then(canonical_integer).is_some(),
            Newline::Raw => return content,
        };
        if drops_newline {
            if line.len() as u64 == super::content::LONGEST_TEXT {
                *warning = Some(
                    "at exactly this size, a file with a final newline may be either of two values; it was taken as text",
                );
            }
            return line.to_vec().into();
        }
        if old.is_some_and(|old| !old.ends_with(b"\n")) {
            *warning = Some(
                "the value now ends in a newline, and the old one did not; write it with printf, or mount with -o newline=text",
            );
        } else if is_integer && !heritage.exists && !heritage.is_copy {
            *warning = Some(
                "the new value is a number and a newline, which INCR refuses; write it with printf, or mount with -o newline=text",
            );
        }
        content
    }

    fn stored_body(&self, data: &mut Data<'_>) -> rdb::Result<(Body, u64)> {
        let (value, size) = transcode::store(data, self.data().format(), true)?;
        let findings = validate::whole(&value, size).map_err(rdb::Error::as_invalid)?;
        Ok((
            if findings.elements == 0 && value.kind != Kind::Stream {
                Body::Empty(value.kind)
            } else {
                Body::Stored(value)
            },
            size,
        ))
    }

    fn parse_key_file(
        &self,
        content: Text<'static>,
        heritage: &Heritage,
        warning: &mut Option<&'static str>,
    ) -> Result<(Body, Meta, u64)> {
        let meta = heritage.meta.clone();
        let mut data = match heritage.kind {
            Some(Kind::Json) => {
                let bytes = content.load()?;
                scalar::refuse_utf16(&bytes)?;
                let text = bytes.strip_prefix(scalar::BOM).unwrap_or(&bytes);
                rejson::check(text).map_err(invalid)?;
                Data::Json(crate::text::json_out::minified(text))
            }
            Some(Kind::Module) => Data::Module(opaque::parse(&content.load()?).ok_or_else(|| {
                Error::invalid("a module value is opaque: it can be read, copied, renamed and removed, but not edited")
            })?),
            _ => match content.held().filter(|_| heritage.old_text.is_none()).and_then(opaque::parse) {
                Some(module) => Data::Module(module),
                None => return Ok((Body::Text(self.parse_string(content, heritage, warning)), meta, 0)),
            },
        };
        let (body, held) = self.stored_body(&mut data)?;
        Ok((body, meta, held))
    }

    fn parse_record(&self, content: &Text<'static>) -> Result<(Body, Meta, u64)> {
        let mut parser = Parser::new(Source::memory(content.load()?.into_owned()))?;
        let json_in::Record::Key(record) = json_in::record(&mut parser)? else {
            return Err(Error::invalid("this record is not a key"));
        };
        parser.expect_end()?;
        let format = self.data().format();
        let mut meta = record.meta.clone();
        if let Some(loss) = meta.fit(format).into_iter().find(|loss| *loss != rdb::record::EVICTION_DATA) {
            return Err(Error::invalid(format!("{format} cannot hold {loss}")));
        }
        let (body, held) = record.with_data(&mut parser, |data| match data {
            Data::String(text) => Ok((Body::Text(text.detached()), 0)),
            _ => self.stored_body(data),
        })?;
        Ok((body, meta, held))
    }

    /// A payload has no expiry, so the key keeps the one that it has.
    fn parse_payload(&self, content: &Text<'static>, heritage: &Heritage) -> Result<(Body, Meta, u64)> {
        let format = self.data().format();
        let payload = payload::read(&content.load()?, format)?;
        let mut meta = heritage.meta.clone();
        if !payload.key_meta.is_empty() {
            meta.key_meta = payload.key_meta;
            meta.fit(format)
                .first()
                .map_or(Ok(()), |loss| Err(Error::invalid(format!("{format} cannot hold {loss}"))))?;
        }
        Ok((Body::Stored(transcode::adopt(&payload.value, payload.format, format)?), meta, content.size()))
    }

    fn stage_element(
        &mut self,
        id: KeyId,
        name: &Name<'static>,
        content: Text<'static>,
        heritage: &Heritage,
        outcomes: &mut Vec<Outcome>,
    ) -> Result<Written> {
        let (kind, mut warning) = (self.key(id)?.kind(), None);
        let is_string = matches!(kind, Kind::Hash | Kind::List | Kind::Array);
        let content = if is_string { self.parse_string(content, heritage, &mut warning) } else { content };
        let element =
            Element { name: name.clone(), value: entry::parse(kind, content)?, expires: heritage.meta.expires };
        let warning = warning.map(|why| {
            format!("{}: {why}", self.path_in(Node::value(id), names::element_name(name, self.options.pad).as_bytes()))
        });
        let outcome = self.stage(Edit::PutElement(id, element), outcomes)?;
        outcome.warnings.extend(warning.filter(|_| outcome.changed));
        Ok(Written::of(Node::Key(id, Facet::Element(outcome.element.ok_or_else(Error::stale)?))))
    }

    fn stage_type(&mut self, id: KeyId, kind: Kind, outcomes: &mut Vec<Outcome>) -> Result<Written> {
        let (key, written) = (self.key(id)?, Written::of(Node::Key(id, Facet::TypeFile)));
        if kind == key.kind() {
            return Ok(written);
        }
        if !kind.is_collection() {
            return Err(Error::invalid(format!("a {kind} is a file, not a directory")));
        }
        if !matches!(key.body, Body::Empty(_)) {
            return Err(Error::invalid(format!(
                "a stored {} cannot change its type; make a new directory and copy the files",
                key.kind()
            )));
        }
        let mut elements = Vec::new();
        for (element_id, element) in key.edits.slots.iter().filter_map(|(id, slot)| Some((*id, slot.now.as_ref()?))) {
            let file = names::element_name(&element.name, self.options.pad);
            let misfit = |why: String| Error::invalid(format!("the file {file} does not fit a {kind}: {why}"));
            let name = match names::parse_element(kind, file.as_bytes(), self.options.pad) {
                Some(Ident::Whole(name)) => name,
                Some(Ident::Cut(_)) => element.name.clone(),
                None => return Err(misfit(names::rule(kind, file.as_bytes(), self.options.pad))),
            };
            let value = entry::parse(kind, entry::render(&element.value)).map_err(|error| misfit(error.to_string()))?;
            elements.push((element_id, Element { name, value, expires: element.expires }));
        }
        self.stage(Edit::Convert(id, kind, elements), outcomes)?;
        let adopted = self.loose.find(Node::value(id), STREAM_FILE.as_bytes()).filter(|_| kind == Kind::Stream);
        if let Some(loose) = adopted {
            self.stage_stream(id, &self.content(Node::Loose(loose))?, outcomes)?;
        }
        Ok(Written { is_converted: true, adopted, ..written })
    }

    fn stage_stream(&mut self, id: KeyId, content: &Text<'static>, outcomes: &mut Vec<Outcome>) -> Result<()> {
        let last_id = self.data().contents(&*self.key(id)?)?.stream_meta()?.last_id;
        let meta = stream_json::parse(json_parser::document(&content.load()?)?, last_id)?;
        self.stage(Edit::SetStream(id, meta.into()), outcomes).map(drop)
    }

    fn stage_function(&mut self, name: &[u8], content: &[u8], outcomes: &mut Vec<Outcome>) -> Result<()> {
        let code = function::parse(content)?;
        let stated = function::library_name(code).unwrap_or_default();
        if stated != name {
            return Err(Error::invalid(format!(
                "the first line names the library {}, so the file must have that name",
                rdb::quoted(stated)
            )));
        }
        let mut libraries = self.data().functions()?.to_vec();
        let library = Library { code: code.to_vec().into(), stored: None };
        match libraries.iter_mut().find(|old| old.name() == name) {
            Some(old) if old.code == library.code => return Ok(()),
            Some(old) => *old = library,
            None => libraries.push(library),
        }
        let warning = format!(
            "the library {} compiles, but was not run; if it fails when a server runs it, that server refuses the dump",
            rdb::quoted(name)
        );
        self.stage(Edit::SetFunctions(libraries), outcomes).map(|outcome| outcome.warnings.push(warning))
    }

    /// Follows a committed write: whatever showed the old data now shows the new, or is gone.
    pub(super) fn settle(&mut self, written: &Written, is_exclusive: bool) {
        let Node::Key(id, facet) = written.node else { return };
        self.hidden.remove(&written.node);
        let value = if facet.is_view() { Node::value(id) } else { written.node };
        if facet != Facet::Expires {
            self.unshadow(value..=value);
        }
        if let Some((_, old)) = &written.replaced {
            if old.kind().is_collection() || self.key(id).is_ok_and(|new| new.kind().is_collection()) {
                self.retire_key(id, false);
            } else if facet.is_view() {
                self.refresh(value);
            }
        }
        if written.is_converted {
            let elements =
                self.key(id).map(|key| key.edits.slots.keys().copied().collect::<Vec<_>>()).unwrap_or_default();
            self.stale.extend(
                elements.into_iter().filter_map(|element| self.inodes.known(Node::Key(id, Facet::Element(element)))),
            );
            // A tool that created `.type` with O_EXCL will do the same with `.stream`, which must not exist then.
            let stream_file = Node::Key(id, Facet::StreamFile);
            if is_exclusive && written.adopted.is_none() {
                self.hidden.insert(stream_file)
            } else {
                self.hidden.remove(&stream_file)
            };
        }
        if let Some(loose) = written.adopted {
            let ino = self.inodes.number(Node::Loose(loose));
            self.inodes.rebind(ino, Node::Key(id, Facet::StreamFile));
            self.loose.remove(loose);
            self.stale.push(ino);
        }
    }

    /// Tells the kernel that a file changed through another path.
    pub(super) fn refresh(&mut self, node: Node) {
        if let Some(ino) = self.inodes.known(node) {
            self.inodes.touch(ino);
            self.files.drop_clean_draft(ino);
            self.stale.push(ino);
        }
    }

    /// Ends the inodes of a key's value, and if the key itself is gone, of its views.
    pub(super) fn retire_key(&mut self, id: KeyId, is_gone: bool) {
        let nodes = Node::all_of(id, false);
        self.unshadow(nodes.clone());
        self.loose.children(Node::value(id), 0).into_iter().for_each(|child| self.discard_loose(child));
        let hidden: Vec<Node> = self.hidden.range(nodes).copied().collect();
        hidden.iter().for_each(|node| _ = self.hidden.remove(node));
        self.stale.extend(self.inodes.release_key(id, is_gone));
        if is_gone {
            self.edited_at.remove(&id);
        }
    }

    /// Cuts the ties between stored nodes and the scratch entries that they were renamed to.
    pub(super) fn unshadow(&mut self, nodes: impl std::ops::RangeBounds<Node>) {
        for (node, loose) in self.loose.shadowed(nodes) {
            if matches!(self.loose.get(loose).map(|loose| &loose.what), Some(What::Alias(_))) {
                self.loose.remove(loose);
                self.stale.extend(self.inodes.release(node));
            } else {
                self.loose.update(loose, |loose| loose.shadows = None);
            }
        }
    }

    fn discard_loose(&mut self, id: LooseId) {
        self.loose.children(Node::Loose(id), 0).into_iter().for_each(|child| self.discard_loose(child));
        self.loose.remove(id);
        self.stale.extend(self.inodes.release(Node::Loose(id)));
    }
}
