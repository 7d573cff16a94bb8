//! Timers as a server finds them after downtime.

use crate::data::VALUE;
use testkit::{Server, now_ms};

/// Loads hashes under `job:` whose fields have random deadlines in the last hour. The timer is off.
pub fn load(server: &Server, hashes: usize, each: usize) {
    let mut client = server.client();
    client.ok("FLUSHALL; HASHTTL.CONFIG SET active-expire no");
    // On a host with field TTLs, only a hash under a rule is the module's.
    client.ok("HSETEX job:model EX 900 FIELDS 1 f v");
    let model: Vec<u8> = client.get("DUMP job:model");
    client.ok("DEL job:model");

    // Only a payload can bring deadlines that have passed, and not deliver them at once.
    let hour_start = now_ms() - 3_600_000;
    for hash in 0..hashes {
        let mut chunk = Vec::new();
        for n in 0..each {
            chunk.extend([12, VALUE.len() as u8]);
            chunk.extend(format!("{n:012}{VALUE}").bytes());
            chunk.extend(&(hour_start + fastrand::i64(0..3_600_000)).to_le_bytes()[..6]);
        }
        let payload = payload_like(&model, each, &chunk);
        let key = format!("job:{hash}");
        client.call(&[b"RESTORE", key.as_bytes(), b"0", &payload]).extract_error().unwrap();
    }
}

/// A DUMP of `count` records in the encoding of docs/formats.md, with the frame of `model`.
fn payload_like(model: &[u8], count: usize, records: &[u8]) -> Vec<u8> {
    const UNSIGNED: u8 = 2;
    const STRING: u8 = 5;
    const LONG_LENGTH: u8 = 0x80;
    let mut payload = model[..10].to_vec();
    for (opcode, number) in [(UNSIGNED, count), (STRING, records.len())] {
        payload.extend([opcode, LONG_LENGTH]);
        payload.extend((number as u32).to_be_bytes());
    }
    payload.extend(records);
    payload.extend(&model[model.len() - 11..model.len() - 8]);
    payload.extend(crc::Crc::<u64>::new(&crc::CRC_64_REDIS).checksum(&payload).to_le_bytes());
    payload
}
