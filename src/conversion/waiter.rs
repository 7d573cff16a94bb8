//! A call that waits for a copy.
//!
//! The timer runs it as a nested call, whether or not its client is still there. So the server
//! itself checks it again, for the user's rules, the role and `min-replicas-to-write`.

use super::slices::Unblocked;
use crate::host::{Blocked, Ctx, OwnedStr, Reply, Str, acl, clients, users::User};
use hashttl_core::error::{Error, Result};
use std::ffi::CStr;

/// Dropping it lets the client go on, and so it must be answered first, unless the server has.
pub struct Waiter {
    pub client: u64,
    /// Whether the server has ended the wait.
    pub is_detached: bool,
    blocked: Blocked,
    user: Option<OwnedStr>,
    resp3: bool,
    command: &'static CStr,
    args: Vec<OwnedStr>,
}

impl Waiter {
    /// Blocks the running command, which must not have replied.
    pub fn new(ctx: Ctx, command: &'static CStr, args: &[&Str]) -> Self {
        Self {
            client: ctx.client_id(),
            is_detached: false,
            user: acl::caller_name(ctx),
            resp3: ctx.speaks_resp3(),
            command,
            args: args.iter().map(|word| OwnedStr::new(word.bytes())).collect(),
            blocked: ctx.block::<Unblocked>(),
        }
    }

    pub fn has_gone(&self) -> bool {
        !clients::is_connected(self.client)
    }

    /// Whether the server has answered the call with an error of its own.
    pub fn was_refused(&self) -> bool {
        self.is_detached && !self.has_gone()
    }

    /// Whether this is one of the words after the key, and so perhaps a field of the call's.
    pub fn mentions(&self, word: &[u8]) -> bool {
        self.args.iter().skip(1).any(|own| own.bytes() == word)
    }

    pub fn run(self, ctx: Ctx) {
        match self.call(ctx) {
            Ok(reply) => self.blocked.answer(move |client| client.reply_with(reply.root())),
            Err(error) => self.refuse(error),
        }
    }

    fn call(&self, ctx: Ctx) -> Result<Reply> {
        let args = OwnedStr::borrow_all(&self.args);
        let denied = Error::Denied(self.command.to_str().unwrap_or_default());
        let Some(user) = self.user.as_ref().and_then(|name| User::named(name.bytes())) else {
            return Err(denied);
        };
        if !user.is_allowed(self.command.to_bytes(), args) {
            return Err(denied);
        }
        if !ctx.serves(args[0]) {
            return Err(Error::Interrupted);
        }
        // The reply has to outlive the timer's context, so the call goes through the detached one.
        let server = Ctx::detached();
        let reply =
            server.in_db(ctx.db(), || server.call_for(&user, self.resp3, self.command, args));
        reply.flatten().ok_or(Error::Interrupted)
    }

    pub fn refuse(self, error: Error) {
        self.blocked.answer(move |client| client.reply_error(&error.line("")));
    }
}
