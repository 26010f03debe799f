//! The opening keeps every input with the Repetita reader.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| qosroute::exercise(&[b"NODES 2\n", bytes].concat()));
