//! Tests that need Redis 7.4 or 8.10. `make test-newer` runs them, and `make test` does not.

mod bystanders;
mod migration;
mod rdb;
mod search;
mod subkey_events;
mod upgrade;
