//! `hashttl-rdb convert`. A value that the target can read as it is stored is copied, and any other is
//! written in a plainer form.

mod hash;
mod losses;
mod options;
mod output;
mod stream;
mod summary;
mod unpack;

pub use losses::Kind;
pub use options::{Options, OutputForm};

use crate::format::hash::StoredHash;
use crate::format::listpack::{self, BackLength};
use crate::format::reader::{Key, Reader, Record};
use crate::format::sink::Sink;
use crate::format::source::Source;
use crate::format::types::{self, HashForm, Type};
use crate::format::{Product, module, opcode};
use crate::text::counted;
use crate::{Error, Result};
use losses::{Cases, Losses};
use output::Output;
use std::io::{BufRead, Write};
use stream::Stream;
use summary::Summary;

/// With the first three, a replica that started from the result would resume its primary's stream,
/// although its data differs. The last has the sizes of a cluster node's slots.
const DROPPED_AUX: [&[u8]; 4] = [b"repl-id", b"repl-offset", b"repl-stream-db", b"slot-info"];

/// Returns the lines of a summary. After an error, what has been written must be thrown away.
pub fn convert(
    reader: Reader<impl BufRead>,
    writer: impl Write,
    options: &Options,
) -> Result<Vec<String>> {
    let mut conversion = Conversion {
        options,
        output: Output::new(writer, options.form, options.target.version),
        db: 0,
        losses: Losses::new(&options.drop),
        unspellable: Cases::default(),
        summary: Summary::default(),
    };
    // It reads on after a loss, to count them all.
    reader.for_each(|record| conversion.add(record))?;
    conversion.finish()
}

struct Conversion<'a, W> {
    options: &'a Options,
    output: Output<W>,
    db: u64,
    losses: Losses,
    /// The streams for which we would have to know the target's back-length.
    unspellable: Cases,
    summary: Summary,
}

impl<W: Write> Conversion<'_, W> {
    fn is_file(&self) -> bool {
        self.options.form == OutputForm::File
    }

    fn add(&mut self, record: Record) -> Result<()> {
        let selection = &self.options.selection;
        match record {
            Record::Key(key) => {
                if selection.has(key.db, key.name)? {
                    self.add_key(&key)?;
                }
            }
            // Whoever restores some keys into a live server wants nothing else changed there.
            _ if !self.is_file() && !selection.is_everything() => {}
            Record::Function { code } => self.add_function(&code),
            Record::ModuleState { id, stored } => self.add_module_state(id, stored),
            Record::SlotImport(mut stored) => {
                if self.is_file() && self.options.target.version.product == Product::Valkey {
                    self.copy(opcode::SLOT_IMPORT, stored);
                } else {
                    self.losses.add(Kind::SlotImports, &stored.owned_string()?);
                }
            }
            _ if !self.is_file() => {}
            Record::Aux { name, value } => {
                if !DROPPED_AUX.contains(&&name[..]) {
                    self.output.put(&[opcode::AUX]);
                    self.output.put_string(&name);
                    self.output.put_string(&value);
                }
            }
            Record::Select(db) => {
                self.db = db;
                if selection.has_db(db) {
                    self.output.put(&[opcode::SELECT]);
                    self.output.put_length(db);
                }
            }
            Record::DbSizes(stored) => {
                if selection.has_db(self.db) && selection.pattern.is_none() {
                    self.copy(opcode::DB_SIZES, stored);
                }
            }
        }
        self.output.check()
    }

    fn copy(&mut self, opcode: u8, stored: &[u8]) {
        self.output.put(&[opcode]);
        self.output.put(stored);
    }

    fn add_function(&mut self, code: &[u8]) {
        if !self.options.target.version.has_functions() || self.losses.allows(Kind::Functions) {
            // The first line names the library.
            let first_line = code.split(|byte| *byte == b'\n').next().unwrap_or_default();
            self.losses.add(Kind::Functions, first_line);
            return;
        }
        match self.options.form {
            OutputForm::File => {
                self.output.put(&[opcode::FUNCTION]);
                self.output.put_string(code);
            }
            OutputForm::Commands { replace: true } => {
                self.output.command(&[b"FUNCTION", b"LOAD", b"REPLACE", code]);
            }
            OutputForm::Commands { replace: false } => {
                self.output.command(&[b"FUNCTION", b"LOAD", code]);
            }
        }
    }

    fn add_module_state(&mut self, id: u64, stored: &[u8]) {
        if !self.is_file() || self.losses.allows(Kind::ModuleState) {
            self.losses.add(Kind::ModuleState, module::name(id).as_bytes());
        } else {
            self.summary.other_modules.insert(id);
            self.copy(opcode::MODULE_STATE, stored);
        }
    }

    fn add_key(&mut self, key: &Key) -> Result<()> {
        // With REPLACE, restoring an expired key would delete the one that exists.
        if !self.is_file() && key.attributes.expiry.is_some_and(|time| time <= self.options.now) {
            self.summary.expired_keys += 1;
            return Ok(());
        }
        if let Some(hash) = key.value.hash()? {
            return self.add_hash(key, &hash);
        }
        let version = self.options.target.version;
        if let (Some(layout), Type::Stream(kind)) = (&key.value.stream, key.value.kind) {
            let kind = kind.min(version.stream_type());
            return self.add_stream(key, &Stream { body: key.value.body(), layout, kind });
        }

        let body = key.value.body();
        match key.value.kind {
            Type::NodeList if !version.has_listpacks() || unpack::list_is_ambiguous(body)? => {
                self.write_key(key, types::LIST, |out| unpack::write_list(body, out))
            }
            Type::PackedSortedSet if !version.has_listpacks() || listpack::is_ambiguous(body)? => {
                self.write_key(key, types::SORTED_SET, |out| unpack::write_sorted_set(body, out))
            }
            Type::PackedSet if !version.has_packed_sets() || listpack::is_ambiguous(body)? => {
                self.write_key(key, types::SET, |out| unpack::write_set(body, out))
            }
            Type::Array if !version.has_arrays() || self.losses.allows(Kind::Arrays) => {
                self.losses.add(Kind::Arrays, key.name);
                Ok(())
            }
            Type::Module if self.losses.allows(Kind::Modules) => {
                self.losses.add(Kind::Modules, key.name);
                Ok(())
            }
            _ => {
                self.summary.other_modules.extend(key.value.module_id());
                self.copy_key(key)
            }
        }
    }

    fn add_hash(&mut self, key: &Key, stored: &StoredHash) -> Result<()> {
        let is_readable = match key.value.kind {
            Type::Hash(HashForm::Plain | HashForm::Zipmap | HashForm::Ziplist) => true,
            Type::Hash(HashForm::Packed) => {
                self.options.target.version.has_listpacks()
                    && !listpack::is_ambiguous(key.value.body())?
            }
            _ => false,
        };
        if is_readable {
            return self.copy_key(key);
        }

        let Some(plan) = hash::Plan::of(stored, key.name, self.options, &mut self.losses)? else {
            self.summary.expired_keys += 1;
            return Ok(());
        };
        if plan.timed() > 0 {
            self.summary.ttl_hashes += 1;
            self.summary.timed_fields += plan.timed();
        }
        if plan.form == hash::Form::Ours {
            self.summary.hashes_of_ours += 1;
        }
        self.write_key(key, plan.form.code(), |out| plan.write(stored, out))
    }

    fn add_stream(&mut self, key: &Key, stream: &Stream) -> Result<()> {
        if stream.loses_idempotency() {
            self.losses.add(Kind::StreamIdempotency, key.name);
        }
        if stream.loses_released_entries() {
            self.losses.add(Kind::ReleasedEntries, key.name);
        }
        let spelling = self.options.target.back_length;
        if spelling.is_none() && stream.is_ambiguous()? {
            self.unspellable.add(key.name);
        }
        let spelling = spelling.unwrap_or(BackLength::Long);
        self.write_key(key, stream.kind as u8, |out| stream.write(spelling, out))
    }

    fn copy_key(&mut self, key: &Key) -> Result<()> {
        self.write_key(key, key.value.code, |out| {
            out.put(key.value.body());
            Ok(())
        })
    }

    fn write_key(
        &mut self,
        key: &Key,
        code: u8,
        write_value: impl FnOnce(&mut Output<W>) -> Result<()>,
    ) -> Result<()> {
        let keeps_metadata = self.is_file()
            && self.options.target.version.has_key_metadata()
            && !self.losses.allows(Kind::ModuleState);
        if key.attributes.metadata.is_some() && !keeps_metadata {
            self.losses.add(Kind::ModuleState, key.name);
        }
        self.output.begin_key(key, code, keeps_metadata);
        write_value(&mut self.output)?;
        self.output.end_key(key);
        self.summary.keys += 1;
        Ok(())
    }

    fn finish(self) -> Result<Vec<String>> {
        let target = self.options.target.name;
        let mut refusals = self.losses.refusals();
        if self.unspellable.count > 0 {
            refusals.push(format!(
                "{} {} with an entry whose size servers spell in two ways, and crash on the other: \
                 say which {target} wants with --back-length long or short",
                counted(self.unspellable.count, "stream", "streams"),
                self.unspellable.examples(),
            ));
        }
        if !refusals.is_empty() {
            let lines = refusals.join("\n  ");
            return Err(Error::Refused(format!("the output for {target} cannot hold\n  {lines}")));
        }
        self.output.finish()?;
        let mut lines = self.summary.lines(target);
        lines.extend(self.losses.summary());
        Ok(lines)
    }
}
