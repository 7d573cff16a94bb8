//! Writing a hash in the form that its deadlines, its stream rule and the target call for.

use super::losses::{Kind, Losses};
use super::options::{Options, OutputForm};
use crate::Result;
use crate::format::hash::{Field, StoredHash};
use crate::format::listpack::{BackLength, Builder};
use crate::format::module::{self, ItemWriter};
use crate::format::sink::Sink;
use crate::format::{Product, types, ziplist};
use hashttl_core::hash::{Deadline, Entry, Millis, codec};
use hashttl_core::stored_value::{self, Output, StoredRule};

/// Redis keeps a hash of up to this many fields in a listpack, unless it is configured otherwise.
const MOST_PACKED: u64 = 512;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Plain,
    /// A small plain hash.
    Ziplist,
    PackedRedis,
    Redis,
    Valkey,
    Ours,
}

impl Form {
    pub fn code(self) -> u8 {
        match self {
            Self::Plain => types::HASH,
            Self::Ziplist => types::ZIPLIST_HASH,
            Self::PackedRedis => types::REDIS_PACKED_TTL_HASH,
            Self::Redis => types::REDIS_TTL_HASH,
            Self::Valkey => types::VALKEY_TTL_HASH,
            Self::Ours => types::MODULE,
        }
    }
}

/// What a first pass finds in the fields that are to be written.
#[derive(Default)]
struct Survey {
    count: u64,
    timed: u64,
    earliest: Option<Millis>,
    latest: Millis,
    longest_text: usize,
}

impl Survey {
    fn add(&mut self, field: Field) {
        self.count += 1;
        self.longest_text = self.longest_text.max(field.name.len()).max(field.value.len());
        if let Some(deadline) = field.deadline {
            self.timed += 1;
            self.earliest = Some(self.earliest.unwrap_or(deadline).min(deadline));
            self.latest = self.latest.max(deadline);
        }
    }
}

pub struct Plan {
    pub form: Form,
    survey: Survey,
    /// The fields that are due at this time are left out.
    leaves_out_by: Option<Millis>,
    rule: Option<StoredRule>,
}

impl Plan {
    /// `None` if no field is left to write.
    pub fn of(
        hash: &StoredHash,
        key: &[u8],
        options: &Options,
        losses: &mut Losses,
    ) -> Result<Option<Self>> {
        let drops_ttls = losses.allows(Kind::FieldTtls);
        let can_stay_ours = !options.target.version.has_field_ttls() || options.keep_stream_rules;
        let may_keep_rule = can_stay_ours && !drops_ttls && !losses.allows(Kind::StreamRules);
        let mut rule = if may_keep_rule { hash.rule.clone() } else { None };
        let is_for_restore = options.form != OutputForm::File;
        if is_for_restore {
            if let Some(rule) = &mut rule {
                // No client may bring a rule in, so the server holds the fields until it has its own.
                rule.kind = stored_value::Kind::ToAwait;
            }
        }

        // A server hides the due fields of a file. But RESTORE may refuse a hash that has no others.
        let leaves_out_due = drops_ttls || (is_for_restore && rule.is_none());
        let mut survey = Survey::default();
        let mut had_ttls = false;
        hash.for_each(|field| {
            had_ttls |= field.deadline.is_some();
            if !leaves_out_due || !field.is_due(options.now) {
                survey.add(field);
            }
        })?;

        if had_ttls && hash.rule.is_some() && rule.is_none() {
            losses.add(Kind::StreamRules, key);
        }
        if had_ttls && drops_ttls {
            losses.add(Kind::FieldTtls, key);
        }
        if survey.count == 0 {
            return Ok(None);
        }

        let is_small = survey.count <= MOST_PACKED && survey.longest_text <= Builder::LONGEST_TEXT;
        let form = if survey.timed == 0 || drops_ttls {
            if is_small { Form::Ziplist } else { Form::Plain }
        } else if rule.is_some() || !options.target.version.has_field_ttls() {
            Form::Ours
        } else if options.target.version.product == Product::Valkey {
            Form::Valkey
        } else if is_small {
            Form::PackedRedis
        } else {
            Form::Redis
        };
        if survey.latest > Deadline::LATEST
            && !matches!(form, Form::Plain | Form::Ziplist | Form::Valkey)
        {
            losses.add(Kind::LateDeadlines, key);
        }
        let leaves_out_by = if leaves_out_due { Some(options.now) } else { None };
        Ok(Some(Self { form, survey, leaves_out_by, rule }))
    }

    /// How many fields it writes with a TTL.
    pub fn timed(&self) -> u64 {
        if matches!(self.form, Form::Plain | Form::Ziplist) { 0 } else { self.survey.timed }
    }

    pub fn write(&self, hash: &StoredHash, out: &mut impl Sink) -> Result<()> {
        match self.form {
            Form::Plain => {
                out.put_length(self.survey.count);
                self.for_each(hash, |field| {
                    out.put_string(field.name);
                    out.put_string(field.value);
                })
            }
            Form::Ziplist => {
                let mut builder = ziplist::Builder::default();
                self.for_each(hash, |field| {
                    builder.push(field.name);
                    builder.push(field.value);
                })?;
                out.put_string(&builder.finish()?);
                Ok(())
            }
            Form::Valkey => {
                out.put_length(self.survey.count);
                self.for_each(hash, |field| {
                    out.put_string(field.name);
                    out.put_string(field.value);
                    out.put_millis(field.deadline.unwrap_or(-1));
                })
            }
            Form::Redis => self.write_for_redis(hash, out),
            Form::PackedRedis => self.write_packed_for_redis(hash, out),
            Form::Ours => self.write_ours(hash, out),
        }
    }

    fn for_each(&self, hash: &StoredHash, mut visit: impl FnMut(Field)) -> Result<()> {
        hash.for_each(|field| {
            if !self.leaves_out_by.is_some_and(|now| field.is_due(now)) {
                visit(field);
            }
        })
    }

    fn base_time(&self) -> Millis {
        for_redis(self.survey.earliest.unwrap_or(Deadline::LATEST))
    }

    fn write_for_redis(&self, hash: &StoredHash, out: &mut impl Sink) -> Result<()> {
        let base = self.base_time();
        out.put_millis(base);
        out.put_length(self.survey.count);
        self.for_each(hash, |field| {
            match field.deadline {
                Some(deadline) => out.put_length((for_redis(deadline) - base + 1) as u64),
                None => out.put_length(0),
            }
            out.put_string(field.name);
            out.put_string(field.value);
        })
    }

    /// Redis expects the fields in the order of their deadlines, and those without one last.
    fn write_packed_for_redis(&self, hash: &StoredHash, out: &mut impl Sink) -> Result<()> {
        let mut texts = Vec::with_capacity(1024);
        let mut fields = Vec::new();
        self.for_each(hash, |field| {
            let start = texts.len();
            texts.extend_from_slice(field.name);
            let middle = texts.len();
            texts.extend_from_slice(field.value);
            fields.push((field.deadline, start..middle, middle..texts.len()));
        })?;
        fields.sort_by_key(|(deadline, ..)| (deadline.is_none(), *deadline));

        // The entries are too short for the spelling to matter.
        let mut builder = Builder::new(BackLength::Long);
        for (deadline, name, value) in fields {
            builder.push_text(&texts[name]);
            builder.push_text(&texts[value]);
            builder.push_integer(deadline.map_or(0, for_redis));
        }
        out.put_millis(self.base_time());
        out.put_string(&builder.finish()?);
        Ok(())
    }

    fn write_ours(&self, hash: &StoredHash, out: &mut impl Sink) -> Result<()> {
        out.put_length(module::OUR_ID);
        let mut items = ItemWriter(out);
        stored_value::write_head(&mut items, self.survey.count, self.rule.as_ref());
        let mut chunk = Vec::new();
        self.for_each(hash, |field| {
            let deadline = match field.deadline {
                Some(time) => Deadline::at(time).unwrap_or(Deadline::LAST),
                None => Deadline::NEVER,
            };
            codec::push_record(
                &mut chunk,
                Entry { field: field.name, value: field.value, deadline },
            );
            if chunk.len() >= codec::CHUNK {
                items.save_bytes(&chunk);
                chunk.clear();
            }
        })?;
        if !chunk.is_empty() {
            items.save_bytes(&chunk);
        }
        out.put_length(module::END);
        Ok(())
    }
}

/// Redis would take a deadline of 0 for none.
fn for_redis(deadline: Millis) -> Millis {
    deadline.clamp(1, Deadline::LATEST)
}
