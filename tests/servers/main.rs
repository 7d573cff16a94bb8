//! Tests on real servers, grouped by what they need. `make test` gets the servers.

mod clusters;
mod harness;
mod newer_servers;
mod peers;
mod replicas;
mod single;
mod soak;
mod tools;
mod workload;

/// The benchmark shares the harness, so the harness's own tests stand here.
mod host_loops {
    use crate::harness::on_each;

    #[test]
    #[should_panic(expected = r#"failed on "a" and "c""#)]
    fn name_every_host_that_failed() {
        on_each(["a", "b", "c"], |host| assert_eq!(host, "b"));
    }

    #[test]
    fn fail_on_no_host_unless_one_server_was_chosen() {
        let outcome = std::panic::catch_unwind(|| on_each([""; 0], |_| ()));
        let is_chosen = std::env::var_os("HASHTTL_SERVER").is_some_and(|path| !path.is_empty());
        assert_eq!(outcome.is_ok(), is_chosen);
    }
}
