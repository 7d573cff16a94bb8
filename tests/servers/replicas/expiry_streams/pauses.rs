//! A pause or a shutdown may begin just as the timer has woken a worker.

use super::start;
use testkit::{Client, Host, now_ms, on_each, outlast, show};

const READ: &str = "XREADGROUP GROUP workers w BLOCK 0 STREAMS due >";

/// The frozen replica makes the shutdown wait, in a pause.
#[test]
fn a_shutdown_with_blocked_workers_is_clean() {
    on_each(Host::each(), |host| {
        for _ in 0..3 {
            let config = host.config().with("hz 500");
            let (mut primary, replica) = start(config, "");
            let mut client = primary.client();
            client.ok("XGROUP CREATE due workers 0 MKSTREAM");
            let begin = now_ms() + 50;
            client
                .load((0..900).map(|n| format!("HSETEX job:h PXAT {} FIELDS 1 {n} v", begin + n)));
            std::thread::scope(|scope| {
                for _ in 0..4 {
                    let mut worker = primary.client();
                    scope.spawn(move || while worker.attempt(&[READ.into()]).is_ok() {});
                }
                outlast(100);
                replica.freeze();
                scope.spawn(|| {
                    outlast(100);
                    replica.signal(libc::SIGCONT);
                });
                primary.shut_down();
            });
        }
    });
}

/// DEBUG SLEEP makes the WAIT end, and the field fall due, in one turn of the event loop.
#[test]
fn a_pause_that_begins_in_the_turn_of_a_delivery() {
    on_each(Host::since(6, 2), |host| {
        let (primary, _replica) = start(host.config(), "");
        let [mut client, mut worker, mut pauser]: [Client; 3] = [(); 3].map(|()| primary.client());
        client.ok("XGROUP CREATE due workers 0 MKSTREAM");
        worker.send(READ);
        pauser.send_all(&["SET a 1", "WAIT 2 300", "CLIENT PAUSE 100 WRITE"]);
        client.await_number("blocked_clients", 2);
        client.send_all(&["HSETEX job:h PX 100 FIELDS 1 f v", "DEBUG SLEEP 0.4"]);
        let reply = show(&worker.receive());
        assert!(reply.contains("'field', 'f'"), "{reply}");
    });
}
