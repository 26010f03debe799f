//! Any format and encoding. What opens as no other format is read as a table.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| qosroute::exercise(bytes));
