//! `hashttl-rdb verify`: compares each key of the files with a server's. It writes nothing.

use crate::compare::{self, Difference, Wanted};
use crate::convert::Kind;
use crate::files::{self, Input};
use crate::format::reader::{Key, Record};
use crate::format::types::Type;
use crate::format::{aof_start_error, module};
use crate::selection::Selection;
use crate::server::{Deployment, Pipeline, Request, error_in};
use crate::text::{Cases, counted, key_in};
use crate::{Error, Result};
use redis::{ServerError, Value as Reply};
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

const DIFFERENCES_NAMED: usize = 10;

/// Which keys are compared, and how.
pub struct Scope {
    pub selection: Selection,
    pub to_db: Option<u64>,
    pub drop: Vec<Kind>,
}

/// What to print, and whether all is well.
pub struct Outcome {
    pub lines: Vec<String>,
    pub is_success: bool,
}

/// The keys that are not as they should be, by what is wrong with them.
#[derive(Default)]
pub(crate) struct Faults {
    by_kind: BTreeMap<String, Cases>,
    first: Vec<String>,
}

impl Faults {
    pub fn count(&self) -> u64 {
        self.by_kind.values().map(|cases| cases.count).sum()
    }

    pub fn add(&mut self, kind: &str, db: u64, name: &[u8]) {
        // An error's text may quote the key.
        const MOST_KINDS: usize = 20;
        let has_room = self.by_kind.len() < MOST_KINDS || self.by_kind.contains_key(kind);
        let kind = if has_room { kind } else { "with other errors" };
        self.by_kind.entry(kind.into()).or_default().add_key(db, name);
    }

    pub fn add_difference(&mut self, difference: Difference, request: &Request) {
        self.add(difference.kind, request.db, &request.name);
        if self.first.len() < DIFFERENCES_NAMED {
            self.first.push(format!(
                "{}: {}",
                key_in(request.db, &request.name),
                difference.detail
            ));
        }
    }

    pub fn add_error(&mut self, error: &ServerError, db: u64, name: &[u8]) {
        // After a comma, the error for an unknown command quotes its arguments.
        let text = error.details().unwrap_or_default().split(',').next().unwrap_or_default();
        let text = text.replace(char::is_control, " ");
        self.add(&format!("with the error {} {text}", error.code()), db, name);
    }

    /// Takes the replies to a request that shows a key. True if the key is as it should be.
    pub fn judge(
        &mut self,
        request: &Request,
        replies: Vec<Reply>,
        now: i64,
        dropped: &[Kind],
    ) -> bool {
        if let Some(error) = error_in(&replies) {
            self.add_error(error, request.db, &request.name);
            return false;
        }
        let compared = Request::found_in(replies)
            .and_then(|found| compare::compare(&request.wanted, found.as_ref(), now, dropped));
        let difference = match compared {
            Ok(None) => return true,
            Ok(Some(difference)) => difference,
            Err(why) => Difference { kind: "that cannot be compared", detail: why.to_string() },
        };
        self.add_difference(difference, request);
        false
    }

    pub fn lines(&self) -> Vec<String> {
        let mut lines = self.first.clone();
        for (kind, cases) in &self.by_kind {
            lines.push(format!(
                "{} {kind} {}",
                counted(cases.count, "key", "keys"),
                cases.examples()
            ));
        }
        lines
    }
}

pub(crate) struct Verification<'a> {
    deployment: &'a Deployment,
    scope: &'a Scope,
    pipeline: Pipeline<'a>,
    databases: BTreeSet<u64>,
    compared: u64,
    left_out: u64,
    pub faults: Faults,
}

impl<'a> Verification<'a> {
    pub fn new(deployment: &'a Deployment, scope: &'a Scope) -> Self {
        let pipeline = Pipeline::new(deployment);
        let databases = BTreeSet::new();
        let faults = Faults::default();
        Self { deployment, scope, pipeline, databases, compared: 0, left_out: 0, faults }
    }

    pub fn add(&mut self, record: Record) -> Result<()> {
        let Scope { selection, drop, .. } = self.scope;
        match record {
            Record::AofStart => Err(aof_start_error()),
            Record::KeydbTtl { db, key } if !drop.contains(&Kind::KeydbTtls) => {
                if selection.has(db, key)? {
                    self.faults.add(
                        "with a TTL of KeyDB's, which takes --drop keydb-ttls",
                        db,
                        key,
                    );
                }
                Ok(())
            }
            Record::Key(key) if selection.has(key.db, key.name)? => self.add_key(*key),
            _ => Ok(()),
        }
    }

    fn add_key(&mut self, key: Key) -> Result<()> {
        let is_foreign = key.value.module_id().is_some_and(|id| !module::is_ours(id));
        let is_array = key.value.kind == Type::Array;
        let drop = &self.scope.drop;
        if (is_foreign && drop.contains(&Kind::Modules))
            || (is_array && drop.contains(&Kind::Arrays))
        {
            self.left_out += 1;
            return Ok(());
        }
        let db = self.scope.to_db.unwrap_or(key.db);
        if self.databases.insert(db) && !self.deployment.has_database(db)? {
            return Err(Error::Refused(format!(
                "the server has no database {db}, for {}: say where the keys went with --to-db",
                key_in(0, key.name)
            )));
        }
        let wanted = Wanted { value: key.value, expiry: key.attributes.expiry };
        self.pipeline.send(Request { db, name: key.name.into(), wanted, restore: None })?;
        while self.pipeline.is_full() && self.take_answer()? {}
        Ok(())
    }

    /// False if there was none to take.
    fn take_answer(&mut self) -> Result<bool> {
        let Some((request, replies)) = self.pipeline.next_answer()? else { return Ok(false) };
        self.compared += 1;
        self.faults.judge(&request, replies, self.deployment.now(), &self.scope.drop);
        Ok(true)
    }

    pub fn finish(&mut self) -> Result<()> {
        while self.take_answer()? {}
        Ok(())
    }
}

pub fn verify(deployment: &Deployment, paths: &[PathBuf], scope: &Scope) -> Result<Outcome> {
    let mut verification = Verification::new(deployment, scope);
    for path in paths {
        let reader = Input::open(path).and_then(|input| input.into_reader(true));
        let read = reader.and_then(|reader| reader.for_each(|record| verification.add(record)));
        read.map_err(|error| error.at(files::shown(path)))?;
    }
    verification.finish()?;

    let Verification { faults, compared, left_out, .. } = verification;
    let mut lines = faults.lines();
    if left_out > 0 {
        lines.push(format!("Left out {}, as --drop says.", counted(left_out, "key", "keys")));
    }
    lines.extend(scope.selection.warnings());
    let verdict = match faults.count() {
        0 => "no differences".into(),
        count => counted(count, "differs", "differ"),
    };
    let keys = counted(compared, "key", "keys");
    lines.push(format!("Compared {keys} with {}: {verdict}.", deployment.name()));
    Ok(Outcome { lines, is_success: faults.count() == 0 })
}
