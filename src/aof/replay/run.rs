//! Running the commands of one partition.

use std::rc::Rc;
use std::sync::Arc;

use super::remarks::described;
use super::route::{CommandAction, RoutedCommand};
use super::spill::SpillBuffer;
use crate::aof::args::{Args, CommandError, CommandResult};
use crate::aof::effect::CommandSpec;
use crate::aof::keyspace::Keyspace;
use crate::aof::records::Words;
use crate::rdb::{Reader, Result, Source};

fn cause(step: &RoutedCommand<'_>, why: &str) -> Rc<str> {
    format!("{} {why}", described(step.number, step.words[0])).into()
}

fn run_step(keys: &mut Keyspace<'_>, step: &RoutedCommand<'_>) -> CommandResult {
    keys.context = step.context;
    let mut args = Args(&step.words[1..]);
    let spec = match CommandSpec::named(step.words[0]) {
        Some(spec) if step.action == CommandAction::Run => spec,
        _ => {
            let name = args.word()?;
            if step.action == CommandAction::MakeUnknownIfThere && keys.raw(name)?.is_none() {
                return Ok(());
            }
            return keys.make_unknown(name, || cause(step, "is one that rdbfs cannot compute"));
        }
    };
    let why = match (spec.run)(keys, args) {
        Err(CommandError::Unknown(why)) => why,
        outcome => return outcome,
    };
    let uses = spec.uses(args)?;
    for name in &uses.written {
        keys.make_unknown(name, || cause(step, why))?;
    }
    uses.elsewhere.map_or(Ok(()), |(_, name)| keys.elsewhere(|keys| keys.make_unknown(name, || cause(step, why))))
}

pub(crate) fn run(partition: SpillBuffer, keys: &mut Keyspace<'_>) -> Result<()> {
    let size = partition.size();
    let mut reader = Reader::new(Source::new(Arc::new(partition)), 0);
    reader.expect(size.min(64 << 10));
    while reader.offset() < size {
        let len = u32::from_le_bytes(reader.array()?);
        let mut words = Words::new();
        let step = RoutedCommand::read(reader.take(len.into())?, &mut words);
        let step = step.ok_or_else(|| std::io::Error::other("a temporary file has changed"))?;
        match run_step(keys, &step) {
            Ok(()) => {}
            Err(CommandError::Refused(why) | CommandError::Unknown(why)) => {
                keys.remarks.refuse(step.number, step.words[0], why)
            }
            Err(CommandError::Failed(error)) => return Err(error),
        }
    }
    Ok(())
}
