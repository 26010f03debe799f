//! The opening keeps every input with the reader of SNDlib's text.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| qosroute::exercise(&[b"?SNDlib\n", bytes].concat()));
