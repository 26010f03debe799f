//! The opening keeps every input with the GML reader.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| qosroute::exercise(&[b"graph [", bytes].concat()));
