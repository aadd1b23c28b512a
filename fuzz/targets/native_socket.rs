#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| larchdb::fuzzing::native_socket(input));
