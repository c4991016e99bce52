//! Putting finished runs back in order. Whichever thread hands in the next one delivers it, and those that wait behind it.

use std::collections::BTreeMap;
use std::io;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::Piece;
use super::split::Run;
use crate::dataset::part::PartEnd;
use crate::rdb::{Record, Result};
use crate::source::input::Input;

type Collect<'a, F> = &'a mut (dyn FnMut(Piece<'_, F>) -> Result<()> + Send);

pub(crate) struct Done<F> {
    pub(crate) run: Run,
    pub(crate) output: Vec<u8>,
    pub(crate) found: F,
}

pub(crate) struct Queue<'a, F> {
    inputs: &'a [Input],
    /// How many runs may be under way or waiting, which bounds the memory.
    room: u64,
    /// Only the thread that has the run whose turn it is takes this.
    collect: Mutex<Collect<'a, F>>,
    state: Mutex<QueueState<F>>,
    changed: Condvar,
}

struct QueueState<F> {
    turn: u64,
    waiting: BTreeMap<u64, Done<F>>,
    spare_buffers: Vec<Vec<u8>>,
    /// What follows each dump, once its last run is delivered.
    ends: Vec<Option<PartEnd>>,
    /// Once this is there, nothing more is delivered.
    outcome: Option<Result<Vec<PartEnd>>>,
}

/// Without it, the other threads would wait for ever for the run of one that has panicked.
pub(crate) struct EndOnPanic<'q, 'a, F>(&'q Queue<'a, F>);

impl<F> Drop for EndOnPanic<'_, '_, F> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.end(Err(called_off().into()));
        }
    }
}

/// Nobody sees this error, as the one that caused it comes first.
pub(crate) fn called_off() -> io::Error {
    io::Error::other("the work was called off")
}

impl<'a, F> Queue<'a, F> {
    pub(crate) fn new(inputs: &'a [Input], room: u64, collect: Collect<'a, F>) -> Self {
        let state = QueueState {
            turn: 0,
            waiting: BTreeMap::new(),
            spare_buffers: Vec::new(),
            ends: vec![None; inputs.len()],
            outcome: None,
        };
        Self { inputs, room, collect: Mutex::new(collect), state: Mutex::new(state), changed: Condvar::new() }
    }

    pub(crate) fn end_on_panic(&self) -> EndOnPanic<'_, 'a, F> {
        EndOnPanic(self)
    }

    fn end(&self, outcome: Result<Vec<PartEnd>>) {
        self.state.lock().outcome.get_or_insert(outcome);
        self.changed.notify_all();
    }

    pub(crate) fn outcome(self) -> Result<Vec<PartEnd>> {
        self.state.into_inner().outcome.unwrap_or_else(|| Err(called_off().into()))
    }

    pub(crate) fn spare_buffer(&self) -> Vec<u8> {
        self.state.lock().spare_buffers.pop().unwrap_or_default()
    }

    /// Returns false if the work has ended.
    fn await_turn(&self, number: u64) -> bool {
        let mut state = self.state.lock();
        self.changed.wait_while(&mut state, |state| state.turn < number && state.outcome.is_none());
        state.outcome.is_none()
    }

    /// Waits until a run may be started. Returns false if the work has ended.
    pub(crate) fn await_room(&self, number: u64) -> bool {
        self.await_turn((number + 1).saturating_sub(self.room))
    }

    fn deliver_start(&self, records: &mut Vec<(u64, Record)>, db: u32, output: &[u8]) -> Result<()> {
        let mut collect = self.collect.lock();
        for (at, record) in records.drain(..) {
            collect(Piece::Record(at, record))?;
        }
        if output.is_empty() { Ok(()) } else { collect(Piece::Output(db, output)) }
    }

    /// Delivers what an unfinished run has so far, once it is its turn.
    pub(crate) fn deliver_early(
        &self,
        number: u64,
        records: &mut Vec<(u64, Record)>,
        db: u32,
        output: &[u8],
    ) -> io::Result<()> {
        if !self.await_turn(number) {
            return Err(called_off());
        }
        self.deliver_start(records, db, output).map_err(|error| {
            self.end(Err(error));
            called_off()
        })
    }

    /// Returns what follows the dump, after the last run.
    fn deliver(&self, mut run: Run, output: &[u8], found: F) -> Result<Option<PartEnd>> {
        self.deliver_start(&mut run.records, run.keys.as_ref().map_or(0, |span| span.db), output)?;
        self.collect.lock()(Piece::Found(found))?;
        if let Some(span) = run.keys {
            self.inputs[run.input].release(span.last_key);
        }
        run.ending.transpose().map_err(|error| self.inputs[run.input].blame(error))
    }

    pub(crate) fn hand_in(&self, done: Done<F>) {
        let mut state = self.state.lock();
        state.waiting.insert(done.run.number, done);
        while state.outcome.is_none() {
            let turn = state.turn;
            let Some(Done { run, mut output, found }) = state.waiting.remove(&turn) else { return };
            let input = run.input;
            match MutexGuard::unlocked(&mut state, || self.deliver(run, &output, found)) {
                Ok(None) => {}
                Ok(end) => {
                    state.ends[input] = end;
                    if let Some(ends) = state.ends.iter().cloned().collect() {
                        state.outcome.get_or_insert(Ok(ends));
                    }
                }
                Err(error) => drop(state.outcome.get_or_insert(Err(error))),
            }
            if output.capacity() > 0 {
                output.clear();
                state.spare_buffers.push(output);
            }
            state.turn += 1;
            self.changed.notify_all();
        }
    }
}
