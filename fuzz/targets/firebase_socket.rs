#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| larchdb::fuzzing::firebase_socket(input));
