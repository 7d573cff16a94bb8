#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| hashttl_fuzz::rules(data));
