//! Tests on real servers, one file for each topic. `make test` gets the servers.

mod acl;
mod bad_input;
mod cases;
mod cluster;
mod commands;
mod dialects;
mod differential;
mod doctor;
mod examples;
mod expiry;
mod failover;
mod formats;
mod handover;
mod harness;
mod host_faults;
mod legacy;
mod memory;
mod persistence;
mod random_calls;
mod replication;
mod routing;
mod settings;
mod subkey_events;
mod watching;
mod workload;
