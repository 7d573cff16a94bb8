//! Where a write comes from, and who will hear of it.

use crate::host::api::slot_import;
use crate::host::{Ctx, acl, clients, consumers, features, legacy, other_modules};
use crate::state::stats::STATS;
use redis_module::raw;

/// The id of the client that replays the AOF.
const AOF_CLIENT: u64 = u64::MAX;

#[derive(Clone, Copy)]
pub struct Caller {
    pub origin: Origin,
    /// Whether the server is certain to drop what the running command propagates.
    pub has_no_consumer: bool,
    /// Whether another module may be calling. It may have told the server to drop what this call
    /// propagates, and send its own command instead.
    pub by_module: bool,
}

impl Caller {
    pub const TIMER: Self =
        Self { origin: Origin::Primary, has_no_consumer: false, by_module: false };

    /// False where only the running command itself can be propagated safely.
    pub fn can_send_effects(self, ctx: Ctx) -> bool {
        !self.by_module || features().effects_under_modules || ctx.is_in_script()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// A client of a primary, or a timer.
    Primary,
    /// A client of a writable replica.
    Replica,
    /// The link to the primary, or to the node that a slot is imported from.
    Link,
    /// The AOF.
    Replay,
}

impl Origin {
    /// Whether its commands must be applied as they are, without a look at the clock.
    pub fn must_obey(self) -> bool {
        matches!(self, Self::Link | Self::Replay)
    }
}

impl Ctx<'_> {
    #[inline(always)]
    pub fn caller(self) -> Caller {
        let flags = self.flags();
        let by_module = !other_modules::are_absent() && self.may_be_from_module();
        let origin = if flags & raw::REDISMODULE_CTX_FLAGS_LOADING != 0 {
            Origin::Replay
        } else if flags & raw::REDISMODULE_CTX_FLAGS_REPLICATED != 0 || slot_import::must_obey(self)
        {
            Origin::Link
        } else if flags & raw::REDISMODULE_CTX_FLAGS_SLAVE == 0 {
            Origin::Primary
        } else if by_module && flags & raw::REDISMODULE_CTX_FLAGS_LUA == 0 {
            // No API tells for whom the other module acts. The server applies its writes in any
            // case, and so must we, since they may be the primary's.
            Origin::Link
        } else {
            Origin::Replica
        };
        Caller {
            origin,
            has_no_consumer: origin == Origin::Primary && consumers::are_absent(flags),
            by_module,
        }
    }

    #[inline(never)]
    fn may_be_from_module(self) -> bool {
        if self.is_replaying() {
            false
        } else if clients::is_connected(self.client_id()) {
            self.may_have_borrowed_id() && !acl::acts_for_a_user(self)
        } else if !self.is_in_script() {
            true
        } else if features().legacy {
            // 6.0 flags only the script's own client.
            features().flags_whole_scripts && !legacy::has_user(self)
        } else {
            !acl::acts_for_a_user(self)
        }
    }

    /// From 7.0 on, a module that replies from a thread leaves its caller's id on a client that the
    /// server then uses for nested calls. Those cannot block, and nor can a transaction's.
    #[inline(always)]
    pub fn may_have_borrowed_id(self) -> bool {
        const BOTH: u32 =
            raw::REDISMODULE_CTX_FLAGS_DENY_BLOCKING | raw::REDISMODULE_CTX_FLAGS_REPLICATED;
        !other_modules::are_absent()
            && !features().legacy
            && self.flags() & BOTH == raw::REDISMODULE_CTX_FLAGS_DENY_BLOCKING
    }

    /// Adds to the count of changes, on which the server's save points depend. Only propagating
    /// does that, so this propagates to nobody.
    #[inline(never)]
    pub fn count_changes(self, caller: Caller, count: usize) {
        if !caller.can_send_effects(self) {
            return;
        }
        for _ in 0..count {
            if caller.has_no_consumer {
                self.propagate_as_called();
            } else {
                self.propagate_to_nobody();
            }
        }
    }

    /// As [`Self::count_changes`], on the hosts whose own HSET counts each field.
    pub fn count_fields_set(self, caller: Caller, count: usize) {
        if features().counts_each_field_set {
            self.count_changes(caller, count);
        }
    }

    /// For a propagated command that changes something besides keys.
    pub fn pass_on_to_own_aof(self) {
        if !self.is_replaying() {
            self.propagate_own_call();
        }
    }

    /// Propagates the running command of the module's word for word, where no TTL hash may be involved.
    #[cold]
    pub fn propagate_own_call(self) {
        STATS.own_commands.add_on_main_thread(1);
        self.propagate_as_called();
    }

    /// Whether this very call comes from the AOF.
    pub fn is_replaying(self) -> bool {
        self.client_id() == AOF_CLIENT
    }

    /// Whether this very call comes from the primary or the AOF.
    pub fn is_propagated(self) -> bool {
        self.is_replaying()
            || self.is(raw::REDISMODULE_CTX_FLAGS_REPLICATED)
            || slot_import::must_obey(self)
    }
}
