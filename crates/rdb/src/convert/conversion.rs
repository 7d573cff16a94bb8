//! What becomes of each record of a file.

use super::functions::{self, OnRedis};
use super::losses::{Kind, Losses};
use super::options::{Options, OutputForm};
use super::output::Output;
use super::stream::Stream;
use super::summary::Summary;
use super::{hash, repack};
use crate::Result;
use crate::format::hash::StoredHash;
use crate::format::listpack::{self, BackLength};
use crate::format::reader::{Key, Record};
use crate::format::source::string;
use crate::format::types::{self, HashForm, Type};
use crate::format::{Product, aof_start_error, collections, module, opcode};
use crate::text::{Cases, counted};
use hashttl_core::syntax::is;

/// These aux fields describe the file, or hold the scripts of Redis 6.
const KEPT_AUX: [&str; 8] = [
    "redis-ver",
    "valkey-ver",
    "redis-bits",
    "ctime",
    "used-mem",
    "aof-base",
    "aof-preamble",
    "lua",
];
/// With the first three, a replica that started from the result would resume its primary's stream,
/// although its data differs. Then come the sizes of a cluster node's slots, and KeyDB's bookkeeping.
const DROPPED_AUX: [&str; 7] = [
    "repl-id",
    "repl-offset",
    "repl-stream-db",
    "slot-info",
    "repl-masters",
    "mvcc-tstamp",
    "keydb-subexpire-when",
];

pub struct Conversion<'a> {
    options: &'a Options,
    db: u64,
    is_from_valkey: bool,
    losses: Losses,
    /// The streams for which we would have to know the target's back-length.
    unspellable: Cases,
    pub summary: Summary,
}

impl<'a> Conversion<'a> {
    pub fn new(options: &'a Options) -> Self {
        let losses = Losses::new(&options.drop);
        let (unspellable, summary) = Default::default();
        Self { options, db: 0, is_from_valkey: false, losses, unspellable, summary }
    }

    fn is_file(&self) -> bool {
        self.options.form == OutputForm::File
    }

    pub fn add(&mut self, record: Record, out: &mut impl Output) -> Result<()> {
        let selection = &self.options.selection;
        match record {
            Record::Key(key) => {
                if selection.has(key.db, key.name)? {
                    self.add_key(&key, out)?;
                }
            }
            Record::AofStart => return Err(aof_start_error()),
            Record::KeydbTtl { db, key } => {
                if selection.has(db, key)? {
                    self.losses.add(Kind::KeydbTtls, key);
                }
            }
            Record::Aux { name, value } => self.add_aux(&name, &value, out),
            // Whoever restores some keys into a live server wants nothing else changed there.
            _ if !self.is_file() && !selection.is_everything() => {}
            Record::Function { code } => self.add_function(&code, out)?,
            Record::ModuleState { id, stored } => self.add_module_state(id, stored, out),
            Record::SlotImport(stored) => self.add_slot_import(stored, out)?,
            _ if !self.is_file() => {}
            Record::Select(db) => {
                self.db = db;
                if selection.has_db(db) {
                    out.put(&[opcode::SELECT]);
                    out.put_length(db);
                }
            }
            Record::DbSizes(stored) => {
                if selection.has_db(self.db) && !selection.has_patterns() {
                    copy(opcode::DB_SIZES, stored, out);
                }
            }
        }
        Ok(())
    }

    /// A server may act on a field that we do not know, so such a one is left out, and named.
    fn add_aux(&mut self, name: &[u8], value: &[u8], out: &mut impl Output) {
        self.is_from_valkey |= is(name, "valkey-ver");
        if KEPT_AUX.iter().any(|kept| is(name, kept)) {
            if self.is_file() {
                out.put(&[opcode::AUX]);
                out.put_string(name);
                out.put_string(value);
            }
        } else if !DROPPED_AUX.iter().any(|dropped| is(name, dropped)) {
            self.summary.unknown_aux.add(name);
        }
    }

    fn add_function(&mut self, code: &[u8], out: &mut impl Output) -> Result<()> {
        let target = self.options.target;
        let mut verdict = OnRedis::Works;
        if self.is_from_valkey && !target.is_valkey() {
            verdict = functions::on_redis(code);
        }
        let is_possible = target.version.has_functions() && verdict != OnRedis::CannotLoad;
        if !is_possible || self.losses.allows(Kind::Functions) {
            self.losses.add(Kind::Functions, functions::first_line(code));
            return Ok(());
        }
        if verdict == OnRedis::MayFail {
            self.summary.doubtful_functions.add(functions::first_line(code));
        }
        out.add_function(code)
    }

    fn add_slot_import(&mut self, stored: &[u8], out: &mut impl Output) -> Result<()> {
        let name = string(&mut &*stored)?;
        let is_possible = self.is_file() && self.options.target.version.product == Product::Valkey;
        if !is_possible || self.losses.allows(Kind::SlotImports) {
            self.losses.add(Kind::SlotImports, &name);
        } else {
            self.summary.has_slot_import = true;
            copy(opcode::SLOT_IMPORT, stored, out);
        }
        Ok(())
    }

    fn add_module_state(&mut self, id: u64, stored: &[u8], out: &mut impl Output) {
        if !self.is_file() || self.losses.allows(Kind::ModuleState) {
            self.losses.add(Kind::ModuleState, module::name(id).as_bytes());
        } else {
            self.summary.other_modules.entry(id).or_default();
            copy(opcode::MODULE_STATE, stored, out);
        }
    }

    fn add_key(&mut self, key: &Key, out: &mut impl Output) -> Result<()> {
        if key.value.is_empty() {
            self.summary.empty_keys.add(key.name);
            return Ok(());
        }
        // With REPLACE, restoring an expired key would delete the one that exists.
        if !self.is_file() && key.attributes.expiry.is_some_and(|time| time <= self.options.now) {
            self.summary.expired_keys += 1;
            return Ok(());
        }
        if let Some(hash) = key.value.hash()? {
            return self.add_hash(key, &hash, out);
        }
        let version = self.options.target.version;
        if let (Some(layout), Type::Stream(kind)) = (&key.value.stream, key.value.kind) {
            let kind = kind.min(version.stream_type());
            return self.add_stream(key, &Stream { body: key.value.body(), layout, kind }, out);
        }

        let value = &key.value;
        let body = value.body();
        match value.kind {
            Type::NodeList if !version.has_listpacks() || collections::list_is_ambiguous(body)? => {
                let code = types::ZIPLIST_NODE_LIST;
                self.write_key(key, code, out, |out| repack::write_list(value, out))
            }
            Type::PackedSortedSet if !version.has_listpacks() || listpack::is_ambiguous(body)? => {
                let code = types::ZIPLIST_SORTED_SET;
                self.write_key(key, code, out, |out| repack::write_sorted_set(value, out))
            }
            Type::PackedSet if !version.has_packed_sets() || listpack::is_ambiguous(body)? => {
                self.write_key(key, types::SET, out, |out| repack::write_plain_set(value, out))
            }
            Type::Set if version.has_packed_sets() && repack::is_small_set(value)? => {
                let code = types::PACKED_SET;
                self.write_key(key, code, out, |out| repack::write_packed_set(value, out))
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
                if let Some(id) = key.value.module_id() {
                    self.summary.other_modules.entry(id).or_default().add(key.name);
                }
                self.copy_key(key, out)
            }
        }
    }

    fn add_hash(&mut self, key: &Key, stored: &StoredHash, out: &mut impl Output) -> Result<()> {
        let is_readable = match key.value.kind {
            Type::Hash(HashForm::Plain | HashForm::Zipmap | HashForm::Ziplist) => true,
            Type::Hash(HashForm::Packed) => {
                self.options.target.version.has_listpacks()
                    && !listpack::is_ambiguous(key.value.body())?
            }
            _ => false,
        };
        if is_readable {
            return self.copy_key(key, out);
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
            self.summary.hashes_of_ours.add(key.name);
        }
        self.write_key(key, plan.form.code(), out, |out| plan.write(stored, out))
    }

    fn add_stream(&mut self, key: &Key, stream: &Stream, out: &mut impl Output) -> Result<()> {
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
        self.write_key(key, stream.kind as u8, out, |out| stream.write(spelling, out))
    }

    fn copy_key(&mut self, key: &Key, out: &mut impl Output) -> Result<()> {
        self.write_key(key, key.value.code, out, |out| {
            out.put(key.value.body());
            Ok(())
        })
    }

    fn write_key<O: Output>(
        &mut self,
        key: &Key,
        code: u8,
        out: &mut O,
        write_value: impl FnOnce(&mut O) -> Result<()>,
    ) -> Result<()> {
        let keeps_metadata = self.is_file()
            && self.options.target.version.has_key_metadata()
            && !self.losses.allows(Kind::ModuleState);
        if key.attributes.metadata.is_some() && !keeps_metadata {
            self.losses.add(Kind::ModuleState, key.name);
        }
        out.begin_key(key, code, keeps_metadata);
        write_value(out)?;
        out.end_key(key)?;
        self.summary.keys += 1;
        Ok(())
    }

    /// A line for each thing that the target cannot hold, with the way on.
    pub fn refusals(&self) -> Vec<String> {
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
        refusals
    }

    /// The lines of the summary that say what was left out, or needs a look.
    pub fn remarks(&self) -> Vec<String> {
        [self.summary.remarks(), self.losses.summary(), self.options.selection.warnings()].concat()
    }
}

fn copy(opcode: u8, stored: &[u8], out: &mut impl Output) {
    out.put(&[opcode]);
    out.put(stored);
}
