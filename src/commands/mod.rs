//! The commands: one file for each family, and `table` for what the server is told about them.

mod admin;
mod doctor;
mod field_ttl;
mod hsetex;
mod key_ttl;
mod keys;
mod listing;
mod read;
mod rules;
mod signatures;
mod spec;
mod stream;
mod table;
mod write;

pub use doctor::log_problems;
pub use spec::{Route, fits_arity};

use crate::error::{Error, Result};
use crate::hash::Millis;
use crate::host::acl::{self, Native, Verdict};
use crate::host::command::{self, Dispatch};
use crate::host::{Ctx, Key, KeyKind, Open, OwnedStr, Reply, Shape, Str, clock, features};
use crate::keyspace::{Reader, Writer};
use crate::stats;
use spec::{Name, Spec};
use table::COMMANDS;

/// One call of a command, whose arity the server has checked.
pub struct Call<'a> {
    ctx: Ctx<'a>,
    spec: &'static Spec,
    name: Name,
    /// The words after the command's name. The first is the key, if there is one.
    args: &'a [&'a Str],
}

impl<'a> Call<'a> {
    #[inline]
    fn key(&self) -> &'a Str {
        self.args[0]
    }

    /// The words after the key.
    #[inline]
    fn rest(&self) -> &'a [&'a Str] {
        &self.args[1..]
    }

    #[inline(always)]
    fn reader(&self) -> Result<Reader<'a>> {
        let reader = Reader::open(self.ctx, self.key())?;
        self.count_if_needless(&reader);
        Ok(reader)
    }

    #[inline(always)]
    fn writer(&self) -> Result<Writer<'a>> {
        self.writer_at(clock::now(self.ctx))
    }

    #[inline(always)]
    fn writer_at(&self, now: Millis) -> Result<Writer<'a>> {
        let writer = Writer::open(self.ctx, self.key(), now)?;
        self.count_if_needless(&writer);
        Ok(writer)
    }

    #[inline]
    fn count_if_needless(&self, key: &Reader) {
        if key.ttl_hash().is_none() && self.name == Name::Twin && !self.spec.is_provided() {
            stats::ROUTED_PLAIN.add(1);
        }
    }

    /// Lets the native command answer.
    fn delegate(&self, shape: Shape) -> Result<()> {
        let answered = self.ctx.delegate(self.spec.name, self.args, shape);
        answered.then_some(()).ok_or_else(|| self.unavailable())
    }

    /// Runs the native command with other arguments.
    fn ask_native(&self, args: &[&Str]) -> Result<Reply> {
        self.ctx.call(self.spec.name, args).ok_or_else(|| self.unavailable())
    }

    fn unavailable(&self) -> Error {
        Error::Unavailable(self.spec.label())
    }

    fn verdict(&self, native: Native) -> Verdict {
        let running = self.spec.registered_name(self.name);
        match self.args.first() {
            Some(key) => acl::verdict(self.ctx, running, native, key),
            None => acl::verdict(self.ctx, running, native, &OwnedStr::new(b"")),
        }
    }

    /// Fails if the caller is denied `native`. One that is renamed away denies nobody.
    fn require(&self, native: Native) -> Result<()> {
        match self.verdict(native) {
            Verdict::Denied => Err(Error::Denied(native.name.to_str().unwrap_or_default())),
            Verdict::Allowed | Verdict::Unknown => Ok(()),
        }
    }

    #[cold]
    fn authorize(&self, number: usize) -> Result<()> {
        let itself = (self.name == Name::Twin).then(|| self.spec.as_native());
        match itself.map(|native| self.verdict(native)) {
            Some(Verdict::Denied) => return Err(Error::Denied(self.spec.label())),
            Some(Verdict::Unknown) => return Err(self.unavailable()),
            Some(Verdict::Allowed) | None => {}
        }
        self.spec.also_needs().try_for_each(|native| self.require(native))?;
        acl::remember(self.ctx, number, itself.into_iter().chain(self.spec.also_needs()));
        Ok(())
    }

    /// On a host with field TTLs of its own, only the server knows what is in its hashes.
    /// True if it answered.
    #[cold]
    fn leave_to_host(&self) -> Result<bool> {
        if self.name != Name::Twin || !matches!(self.spec.twin, Some(Route::ByKey | Route::Hsetex))
        {
            return Ok(false);
        }
        let kind = Key::open(self.ctx, self.key(), Open::Peek).kind();
        if kind == KeyKind::TtlHash {
            return Ok(false);
        }
        match self.delegate(Shape::Flat) {
            // The cluster refuses a nested call for a missing key in a migrating slot.
            Err(_) if kind == KeyKind::Missing => Ok(false),
            answered => answered.map(|()| {
                stats::ROUTED_PLAIN.add(1);
                true
            }),
        }
    }

    #[inline]
    fn run(&self, number: usize) -> Result<()> {
        if !acl::is_cleared(self.ctx, number) {
            self.authorize(number)?;
        }
        if features().field_ttls && self.leave_to_host()? {
            return Ok(());
        }
        (self.spec.run)(self)
    }
}

struct Dispatcher;

/// Each command of the table has two numbers: for its own name, and for its twin.
const NAMES: [Name; 2] = [Name::Own, Name::Twin];
const _: () = assert!(COMMANDS.len() * NAMES.len() <= command::MAX_COMMANDS);

impl Dispatch for Dispatcher {
    #[inline(never)]
    fn dispatch(number: usize, ctx: Ctx, words: &[&Str]) {
        let call =
            Call { ctx, spec: &COMMANDS[number / 2], name: NAMES[number % 2], args: &words[1..] };
        // The AOF of 6.x is replayed without a check of the arity.
        let outcome = if call.spec.accepts(call.name, words.len()) {
            call.run(number)
        } else {
            Err(Error::Arity)
        };
        if let Err(error) = outcome {
            ctx.reply_error(&error.line(call.spec.label()));
        }
    }
}

pub fn register(ctx: Ctx) -> std::result::Result<(), String> {
    let every_name = COMMANDS.iter().flat_map(|spec| NAMES.map(|name| (spec, name)));
    for (number, (spec, name)) in every_name.enumerate().filter(|(_, (spec, name))| spec.has(*name))
    {
        spec.with_registration(name, |registration| {
            command::register::<Dispatcher>(ctx, number, registration)
        })?;
    }
    Ok(())
}

/// The commands that the filter has to send to their twins on this host.
pub fn routed() -> impl Iterator<Item = (&'static Spec, Route)> {
    COMMANDS.iter().filter_map(|spec| Some((spec, spec.route()?)))
}
