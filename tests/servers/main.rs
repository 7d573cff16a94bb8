//! Tests on real servers, one file for each topic. `make test` gets the servers.

mod differential;
mod harness;
mod random_calls;
