//! A verdict is about the caller's own user, as that is now.

use crate::harness::Host;
use crate::single::acl::user;

/// Row D1.
#[test]
fn another_modules_user_administers_by_its_own_rules() {
    for host in Host::each() {
        let server = host.config().with_neighbour().start();
        server.client().ok("ACL SETUSER alice on ~* +@all; ACL SETUSER bob on");
        let mut weak = server.client();
        weak.ok("NEIGHBOUR.OWN alice on ~* +@all -@admin");
        for call in ["ACL SETUSER bob +get", "HASHTTL.ADMIN SETUSER bob +get", "CONFIG REWRITE"] {
            weak.expect_error(call, "NOPERM");
        }
        assert!(!server.client().run("ACL GETUSER bob").contains("+get"));

        for name in ["bob", "unlisted"] {
            let mut strong = server.client();
            strong.ok(&format!("NEIGHBOUR.OWN {name} on ~* +@all"));
            strong.check("ACL SETUSER carol on -> +OK\n CONFIG REWRITE -> +OK");
        }
    }
}

/// Row D2.
#[test]
fn the_twin_of_select_is_disabled_with_it() {
    for host in Host::since(7, 0) {
        let server = host.config().disable("SELECT").start();
        let mut client = user(&server, "~* +@all");
        client.expect_error("HASHTTL.SELECT 1", "select");
        assert!(client.run("CLIENT INFO").contains(" db=0 "));
    }
}
