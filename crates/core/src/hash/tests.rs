use super::*;
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet};

type Model = BTreeMap<Vec<u8>, (Vec<u8>, Deadline)>;

fn at(time: Millis) -> Deadline {
    Deadline::at(time).unwrap()
}

fn contents(hash: &Hash) -> Model {
    let mut model = Model::new();
    hash.for_each(|entry| {
        assert!(model.insert(entry.field.into(), (entry.value.into(), entry.deadline)).is_none());
    });
    model
}

fn numbered(len: usize, deadline: impl Fn(usize) -> Deadline) -> Hash {
    let mut hash = Hash::new();
    for n in 0..len {
        hash.set(n.to_string().as_bytes(), b"v", Ttl::Set(deadline(n)));
    }
    hash
}

fn compare(hash: &mut Hash, model: &Model, now: Millis) {
    assert!(hash.is_sound());
    assert_eq!(&contents(hash), model);
    let live = model.values().filter(|(_, deadline)| !deadline.is_due(now)).count();
    assert_eq!(hash.is_all_due(now), live == 0);
    assert_eq!(hash.live(now).len(), live);
    let mut listed = 0;
    hash.live(now).for_each(|_, _| listed += 1);
    assert_eq!(listed, live);
    assert!(hash.is_sound());
    assert_eq!(hash.timed_len(), model.values().filter(|(_, deadline)| deadline.is_set()).count());
    assert!(model.values().all(|(_, deadline)| hash.earliest() <= *deadline));
    let mut pending: Vec<_> = model.values().map(|(_, deadline)| *deadline).collect();
    pending.retain(|deadline| deadline.is_set() && !deadline.is_due(now));
    pending.sort();
    pending.truncate(50);
    let soonest = hash.soonest(now, 50);
    assert!(soonest.iter().all(|entry| model[entry.field] == (entry.value.into(), entry.deadline)));
    assert!(soonest.iter().map(|entry| entry.deadline).eq(pending));
    if !model.is_empty() {
        let mut chunks = Vec::new();
        codec::encode(hash, |chunk| chunks.push(chunk.to_vec()));
        let mut chunks = chunks.into_iter();
        assert_eq!(&contents(&codec::decode(model.len() as u64, || chunks.next()).unwrap()), model);
        assert_eq!(chunks.next(), None);
    }
}

/// Moves every block, as the system allocator allows, and always runs out of time.
struct Restless(usize);

// SAFETY: in unit tests the global allocator is the C library's.
unsafe impl Mover for Restless {
    unsafe fn relocate(&mut self, block: NonNull<u8>) -> NonNull<u8> {
        self.0 += 1;
        // SAFETY: the block is a whole allocation, and the copy is as large.
        unsafe {
            let size = libc::malloc_usable_size(block.as_ptr().cast());
            let copy = NonNull::new(libc::malloc(size).cast()).unwrap();
            block.copy_to_nonoverlapping(copy, size);
            block.write_bytes(0xdd, size);
            libc::free(block.as_ptr().cast());
            copy
        }
    }

    fn is_out_of_time(&mut self) -> bool {
        true
    }
}

fn relocated(mut hash: Hash) -> Hash {
    let mut mover = Restless(0);
    let mut step = Some(0);
    while let Some(start) = step {
        (hash, step) = hash.relocate(start, &mut mover);
    }
    assert!(mover.0 >= hash.allocations());
    hash
}

#[test]
fn behaves_like_a_map_of_values_and_deadlines() {
    for (seed, names, longest, persistent) in
        [(1, 4, 9, 0), (2, 100, 200, 3), (3, 280, 9, 0), (4, 3000, 40, 2), (5, 9, 9000, 1)]
    {
        let mut rng = Rng::with_seed(seed);
        let mut hash = Hash::new();
        let mut model = Model::new();
        let mut now = 0;
        for step in 0..30_000 {
            let name = rng.u32(..names);
            let field = name.to_le_bytes().repeat(name as usize % 40);
            let deadline =
                if rng.u8(..8) < persistent { Deadline::NEVER } else { at(now + rng.i64(1..3000)) };
            let old = model.get(&field).map(|(_, deadline)| *deadline);
            let shrinking = step / 5000 % 2 == 1;
            match rng.u8(..20) {
                0..10 if !shrinking || step % 8 == 0 => {
                    let value = vec![rng.u8(..); rng.usize(..longest)];
                    let ttl = if rng.u8(..8) < persistent { Ttl::Keep } else { Ttl::Set(deadline) };
                    assert_eq!(hash.set(&field, &value, ttl), old);
                    model.insert(field, (value, ttl.after(old)));
                }
                0..12 => assert_eq!(hash.remove(&field), model.remove(&field).map(|old| old.1)),
                12..16 => {
                    let allowed = rng.bool();
                    assert_eq!(hash.retime(&field, deadline, |_| allowed), old);
                    model
                        .entry(field)
                        .and_modify(|old| old.1 = if allowed { deadline } else { old.1 });
                }
                16 => {
                    let mut removed = 0;
                    let mut bytes = 0;
                    hash.remove_due(now, |Entry { field, value, .. }| {
                        assert!(bytes < Hash::BATCH_BYTES);
                        bytes += field.len() + value.len();
                        assert!(model.remove(field).unwrap().1.is_due(now));
                        removed += 1;
                    });
                    let is_full = removed == Hash::BATCH || bytes >= Hash::BATCH_BYTES;
                    assert!(is_full || !hash.earliest().is_due(now));
                }
                _ => {
                    let live = model.get(&field).filter(|(_, deadline)| !deadline.is_due(now));
                    assert_eq!(hash.value(&field, now), live.map(|(value, _)| &value[..]));
                    assert_eq!(hash.deadline(&field), old);
                    now += rng.i64(0..4);
                }
            }
            if step % (names / 20 + 7) == 0 {
                compare(&mut hash, &model, now + rng.i64(0..2) * rng.i64(0..3500));
                hash = relocated(hash.clone());
            }
        }
    }
}

#[test]
fn a_hash_is_packed_up_to_256_fields() {
    let mut hash = numbered(256, |n| at(n as Millis));
    assert!(matches!(hash.0, Encoding::Packed(_)));
    assert!(hash.len() == 256 && hash.is_sound());
    hash.set(b"one more", b"v", Ttl::CLEAR);
    assert!(matches!(hash.0, Encoding::Table(_)));
    assert!(hash.len() == 257 && hash.is_sound() && !hash.awaits_rule());
}

fn packed(hash: &Hash) -> &Packed {
    let Encoding::Packed(packed) = &hash.0 else { panic!("it is a table") };
    packed
}

/// The shortest and the longest distance that take this many bytes.
fn distances_of_width(width: usize) -> [Millis; 2] {
    let longest = Deadline::LATEST.min((1 << (8 * width)) - 1);
    [(1 << (8 * width)) >> 8, longest]
}

#[test]
fn a_small_hash_goes_from_each_width_of_distances_to_each_other() {
    let mut distances = Vec::new();
    for width in 0..=Deadline::BYTES {
        distances.extend(distances_of_width(width).map(|distance| (width, distance)));
    }
    for &(old_width, old_distance) in &distances {
        for &(new_width, new_distance) in &distances {
            // Fields 1 and 2 are the first and the last to go, and field 0 stays.
            let last = Deadline::LATEST;
            let deadlines = [Deadline::NEVER, at(last - old_distance), at(last)];
            let mut hash = numbered(3, |n| deadlines[n]);
            hash.await_rule();
            assert_eq!(packed(&hash).width(), old_width);

            let mut model = contents(&hash);
            hash.retime(b"1", at(last - new_distance), |_| true);
            model.insert(b"1".into(), (b"v".into(), at(last - new_distance)));
            compare(&mut hash, &model, 0);
            assert!(packed(&hash).width() >= new_width);

            hash.remove_due(TIMELESS, |_| panic!("no field is due"));
            compare(&mut hash, &model, 0);
            assert_eq!(packed(&hash).width(), new_width);
            assert_eq!(hash.earliest(), at(last - new_distance));
            assert!(hash.awaits_rule());
        }
    }
}

#[test]
fn a_small_hash_keeps_deadlines_at_any_distance_from_each_other() {
    let mut changes_of_width = BTreeSet::new();
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let names = [2, 3, 5, 40][seed as usize % 4];
        let middle = Deadline::LATEST / 2;
        let mut hash = Hash::new();
        let mut model = Model::new();
        for _ in 0..1000 {
            let field = vec![rng.u8(..names)];
            let reach = distances_of_width(rng.usize(..=Deadline::BYTES))[1] / 2;
            let mut deadline = at(middle + rng.i64(-reach..=reach));
            if rng.u8(..5) == 0 {
                deadline = Deadline::NEVER;
            }
            let width_before = packed(&hash).width();
            match rng.u8(..10) {
                0..4 => {
                    let value = vec![rng.u8(..); rng.usize(..200)];
                    hash.set(&field, &value, Ttl::Set(deadline));
                    model.insert(field, (value, deadline));
                }
                4..7 => {
                    hash.retime(&field, deadline, |_| true);
                    model.entry(field).and_modify(|old| old.1 = deadline);
                }
                7 => assert_eq!(hash.remove(&field), model.remove(&field).map(|old| old.1)),
                8 => {
                    hash.remove_due(middle - reach, |_| ());
                    model.retain(|_, (_, deadline)| !deadline.is_due(middle - reach));
                }
                _ => {
                    let place = hash.as_raw();
                    let earliest = model.values().map(|(_, deadline)| *deadline).min();
                    assert_eq!(hash.exact_earliest(), earliest.unwrap_or(Deadline::NEVER));
                    assert_eq!(hash.as_raw(), place);
                }
            }
            changes_of_width.insert((width_before, packed(&hash).width()));
            compare(&mut hash, &model, middle);
        }
    }
    assert_eq!(changes_of_width.len(), (Deadline::BYTES + 1).pow(2));
}

#[test]
fn a_lone_deadline_slides_without_taking_an_equal_one_along() {
    let mut hash = numbered(200, |n| if n == 7 { at(100) } else { Deadline::NEVER });
    for time in [5000, 3, Deadline::LATEST] {
        assert!(packed(&hash).is_lone());
        hash.retime(b"7", at(time), |_| true);
        assert_eq!(hash.deadline(b"7"), Some(at(time)));
        assert_eq!(hash.earliest(), at(time));
    }

    hash.retime(b"8", at(Deadline::LATEST), |_| true);
    assert!(!packed(&hash).is_lone());
    hash.set(b"7", b"w", Ttl::Set(at(9)));
    assert_eq!(hash.deadline(b"7"), Some(at(9)));
    assert_eq!(hash.deadline(b"8"), Some(at(Deadline::LATEST)));

    hash.remove_due(9, |_| ());
    assert!(packed(&hash).is_lone());
    assert!(hash.len() == 199 && hash.is_sound());
}

#[test]
fn a_scan_sees_every_field_that_stays_while_the_hash_grows_and_shrinks() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let mut hash = numbered(2000, |_| Deadline::NEVER);
        let mut unseen: BTreeSet<_> = contents(&hash).into_keys().collect();
        let mut cursor = 0;
        loop {
            cursor = hash.scan(cursor, 17, 0, |field, _| _ = unseen.remove(field));
            if cursor == 0 {
                break;
            }
            for _ in 0..60 {
                let field = rng.u32(..3000).to_string().into_bytes();
                if rng.u64(..20) < seed {
                    hash.set(&field, b"w", Ttl::CLEAR);
                } else {
                    hash.remove(&field);
                    unseen.remove(&field);
                }
            }
        }
        assert_eq!(unseen, BTreeSet::new());
    }
}

#[test]
fn samples_hold_live_fields_only_and_reach_them_all() {
    fastrand::seed(1);
    for (len, due) in [(10, 5), (300, 30), (300, 290), (300, 300)] {
        let mut hash = numbered(len, |n| at(if n < due { 1 } else { 9 }));
        let live: BTreeSet<_> = (due..len).map(|n| n.to_string().into_bytes()).collect();
        let mut seen = BTreeSet::new();
        hash.live(5).sample_repeating(10_000, |(field, _)| _ = seen.insert(field.to_vec()));
        assert_eq!(seen, live);
        for count in [0, 3, 200, usize::MAX] {
            let mut seen = BTreeSet::new();
            hash.live(5).sample_distinct(count, |(field, _)| assert!(seen.insert(field.to_vec())));
            assert_eq!(seen.len(), count.min(live.len()));
            assert!(seen.is_subset(&live));
        }
    }
}

#[test]
fn a_scan_of_a_quiet_hash_sees_each_field_once_and_old_cursors_start_anew() {
    let hash = numbered(3000, |_| Deadline::NEVER);
    for (count, start) in [(1, 0), (10, 12_345), (1000, (1 << 40) + 1500), (usize::MAX, u64::MAX)] {
        let mut seen = BTreeSet::new();
        let mut cursor = start;
        while seen.is_empty() || cursor != 0 {
            let before = seen.len();
            cursor = hash.scan(cursor, count, 0, |field, _| assert!(seen.insert(field)));
            assert!(seen.len() - before <= count.saturating_add(1));
            assert!(cursor == 0 || is_own_cursor(cursor));
        }
        assert_eq!(seen.len(), 3000);
    }
}

#[test]
fn every_live_field_is_as_likely_as_any_other() {
    const DRAWS: usize = 400;
    fastrand::seed(2);
    for live in [2, 50, 700] {
        let mut hash = numbered(700, |n| if n < live { Deadline::NEVER } else { at(1) });
        let mut hits = BTreeMap::<Vec<u8>, usize>::new();
        for _ in 0..live * DRAWS {
            hash.live(5)
                .sample_repeating(1, |(field, _)| *hits.entry(field.into()).or_default() += 1);
        }
        assert_eq!(hits.len(), live);
        // Seven standard deviations. Segments differ in length by a factor of two and more.
        assert!(hits.values().all(|hits| hits.abs_diff(DRAWS) < 140), "{hits:?}");
    }
}

#[test]
fn counting_leaves_only_the_segments_with_live_fields_to_look_at() {
    let mut hash = numbered(20_000, |n| at(if n == 0 { 9 } else { 1 }));
    for (now, live, segments) in [(5, 1, 1), (6, 1, 1), (0, 20_000, 1000), (9, 0, 0)] {
        assert_eq!(hash.live(now).len(), live);
        let Encoding::Table(tagged) = &hash.0 else { panic!("it is packed") };
        assert!(tagged.table.schedule.future.len().abs_diff(segments) <= segments / 100);
        assert!(hash.is_sound());
    }
}

#[test]
fn memory_follows_the_fields_down() {
    let mut hash = numbered(20_000, |n| at(n as Millis));
    let full = hash.memory();
    while hash.earliest().is_due(17_999) {
        hash.remove_due(17_999, |_| ());
    }
    assert_eq!(hash.len(), 2000);
    assert!(hash.memory() < full / 8);
}

#[test]
fn a_value_that_grows_by_the_room_of_its_deadline_cannot_outgrow_the_small_encoding() {
    let mut hash = numbered(2, |_| at(1));
    for len in (0..70_000).step_by(Deadline::BYTES) {
        hash.set(b"0", &vec![7; len], Ttl::CLEAR);
        hash.retime(b"0", at(Deadline::LATEST), |_| true);
        assert!(hash.is_sound(), "{len}");
    }
    assert!(matches!(hash.0, Encoding::Table(_)));
}

fn decode(count: u64, chunks: &[&[u8]]) -> Result<Model, &'static str> {
    let mut chunks = chunks.iter();
    codec::decode(count, || chunks.next()).map(|hash| contents(&hash))
}

#[test]
fn corrupt_stored_values_are_refused() {
    let record = b"\x01\x01fv\x05\0\0\0\0\0";
    assert_eq!(decode(1, &[record]), Ok(Model::from([(b"f".into(), (b"v".into(), at(5)))])));
    for cut in 0..record.len() {
        assert_eq!(decode(1, &[&record[..cut]]), Err("a field is cut short"));
    }
    assert_eq!(decode(0, &[]), Err("its field count is impossible"));
    assert_eq!(decode(u64::MAX, &[record]), Err("its field count is impossible"));
    assert_eq!(decode(4_000_000_000, &[record]), Err("it ends before its last field"));
    assert_eq!(decode(2, &[record, record]), Err("a field appears twice"));
    assert_eq!(decode(2, &[&record.repeat(2)]), Err("a field appears twice"));
    assert_eq!(decode(1, &[&record.repeat(2)]), Err("it has more fields than it announces"));
    assert_eq!(decode(1, &[b"\x01\x01fv\0\0\0\0\0\x40"]), Err("a deadline is out of range"));
    let mut many = Vec::new();
    codec::encode(&numbered(500, |_| at(5)), |chunk| many.extend(chunk));
    assert_eq!(decode(501, &[&many, b"\x02\x0177v\x05\0\0\0\0\0"]), Err("a field appears twice"));
    assert_eq!(decode(1, &[&[0xff; 40]]), Err("a field is cut short"));
}

fn numbered_pairs(len: usize) -> impl Iterator<Item = (Vec<u8>, Vec<u8>)> {
    (0..len).map(|n: usize| (n.to_string().into_bytes(), vec![7; n % 200]))
}

#[test]
fn a_builder_takes_repeats_long_values_and_a_wrong_size() {
    for (announced, len) in [
        (5, 5),
        (5, 300),
        (256, 256),
        (257, 257),
        (12_000, 12_000),
        (300, 9000),
        (9000, 3),
        (300, 22),
    ] {
        let [mut whole, mut abandoned] = [(); 2].map(|()| Builder::new(announced));
        for (field, value) in numbered_pairs(len).chain(numbered_pairs(len).step_by(3)) {
            whole.add(&field, &value);
            abandoned.add(&field, &value);
        }
        abandoned.step();
        // The values make 256 fields too large for the small encoding.
        assert_eq!(abandoned.free_piece(), announced >= 256 || len >= 256);
        while abandoned.free_piece() {}
        let mut hash = whole.finish();
        let model =
            numbered_pairs(len).map(|(field, value)| (field, (value, Deadline::NEVER))).collect();
        compare(&mut hash, &model, 0);
        if let Encoding::Table(tagged) = &hash.0 {
            let segments = tagged.table.segments.len();
            assert!(segments <= 2 || table::LOAD.contains(&(len / segments)), "{segments}");
        }
    }
}

#[test]
fn the_earliest_fields_go_first_whether_or_not_they_were_counted() {
    let mut rng = Rng::with_seed(21);
    for (len, span) in [(100, 50), (3000, 5), (3000, 100_000)] {
        let times: Vec<_> = (0..len).map(|_| rng.i64(1..span)).collect();
        let mut hash = numbered(len, |n| at(times[n]));
        hash.live(span / 2);
        let mut order = Vec::new();
        while !hash.is_empty() {
            if let Encoding::Table(tagged) = &hash.0 {
                let (first, next) = tagged.table.first_and_next_deadline().unwrap();
                let mut others = tagged.table.entries().filter(|entry| entry.field != first.field);
                assert!(first.deadline <= next && others.all(|entry| next <= entry.deadline));
            }
            let mut batch = Vec::new();
            hash.remove_earliest(span, |entry| batch.push(entry.deadline));
            batch.sort();
            order.extend(batch);
            assert!(hash.is_sound());
        }
        assert!(order.len() == len && order.is_sorted());
    }
}

#[test]
fn due_fields_are_counted_exactly_in_a_small_hash_and_roughly_in_a_large_one() {
    assert_eq!(numbered(3000, |n| at(n as Millis)).estimate_due(99), 100);
    let large = numbered(50_000, |n| at(n as Millis));
    assert!(large.estimate_due(24_999).abs_diff(25_000) < 4000);
    assert!(large.estimate_due(0) > 0);
    assert_eq!(large.estimate_due(50_000), 50_000);
}

#[test]
fn a_panic_during_a_removal_frees_no_field_that_stays() {
    let mut hash = Hash::new();
    let long = [b'x'; 300];
    for n in 0..1000_u32 {
        hash.set(&n.to_be_bytes(), &long, Ttl::Set(at(5)));
    }
    let before = contents(&hash);
    let mut seen = 0;
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
        hash.remove_earliest(9, |_| {
            seen += 1;
            assert!(seen < 3);
        })
    }));
    assert!(outcome.is_err() && contents(&hash) == before);
}
