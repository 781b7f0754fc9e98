#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| hivesync_testkit::hostile::requests(bytes));
