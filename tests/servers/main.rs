//! Tests on real servers, grouped by what they need. `make test` gets the servers.

mod clusters;
mod newer_servers;
mod peers;
mod replicas;
mod single;
mod soak;
mod tools;
mod workload;
