//! Writing the records that are not keys: aux fields, libraries, templates, scripts and modules' aux records.

use super::RecordWriter;
use crate::commands::convert::findings::{ConvertWarning, Loss};
use crate::commands::convert::libraries::FunctionLibrary;
use crate::rdb::format::op;
use crate::rdb::module::Module;
use crate::rdb::record::SCRIPT_FIELD;
use crate::rdb::server::Server;
use crate::rdb::{Result, module_id};
use crate::text::lua;
use crate::text::script::ScriptId;

impl RecordWriter<'_, '_> {
    pub(super) fn preface(&mut self) -> Result<()> {
        self.out.header()?;
        if self.format().version >= 7 {
            if let Some(Server { release, version: Some(version), .. }) = &self.options.to {
                self.out.aux(release.product.version_field(), version.as_bytes())?;
            }
            for (name, value) in &self.plan.aux {
                self.out.aux(name, value)?;
            }
        }
        for aux in self.plan.module_aux.iter().filter(|aux| aux.is_before_keys()) {
            self.module_aux(aux)?;
        }
        for library in &self.plan.libraries.all {
            self.library(library)?;
        }
        if self.format().has_templates() {
            for template in self.plan.templates.values() {
                template.write(&mut self.out)?;
            }
        }
        Ok(())
    }

    fn library(&mut self, FunctionLibrary { path, code, refusal }: &FunctionLibrary) -> Result<()> {
        if !self.format().has_functions() {
            self.lose("functions", || path.clone());
            return Ok(());
        }
        if let Some(refusal) = refusal {
            let server = self.format().server().to_string();
            let example = || Some(format!("{path}: {refusal}"));
            if self.options.to.is_some() {
                self.totals.losses.add(Loss::RefusedLibraries { server }, example);
                return Ok(());
            }
            self.totals.warnings.add(ConvertWarning::RefusedLibraries { server }, example);
        }
        self.out.function(code)
    }

    /// Writes a cached script. Clients load their scripts again when needed, so losing one is only a warning.
    pub(super) fn script(&mut self, code: &[u8]) -> Result<()> {
        if self.options.live.is_some() {
            return Ok(());
        }
        let id = ScriptId::of(code);
        if self.format().version < 7 {
            self.warn(ConvertWarning::UnheldScripts { format: self.format().to_string() }, || id.path());
            return Ok(());
        }
        if !self.format().server().loads_scripts {
            let server = self.format().server();
            self.warn(ConvertWarning::IgnoredScripts { server: server.to_string() }, || id.path());
        } else if let Err(why) = lua::compile_script(code) {
            self.warn(ConvertWarning::InvalidScripts, || format!("{}: {why}", id.path()));
            return Ok(());
        }
        self.out.aux(SCRIPT_FIELD, code)
    }

    pub(super) fn module_aux(&mut self, aux: &Module) -> Result<()> {
        if self.options.live.is_some() {
            self.warn(ConvertWarning::UnsentAuxRecords, || module_id::name_of(aux.id));
            return Ok(());
        }
        if self.format().version < 9 {
            self.lose("a module's aux record", || module_id::name_of(aux.id));
            return Ok(());
        }
        if let Err(error) = self.need_module(aux.id, &|| "its aux record".into()) {
            self.totals.losses.add(Loss::AuxRecord { why: error.to_string() }, || None);
            return Ok(());
        }
        self.out.byte(op::MODULE_AUX)?;
        self.out.length(aux.id)?;
        aux.items.pieces(&mut |piece| self.out.raw(piece))
    }
}
