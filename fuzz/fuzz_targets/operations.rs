#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| pleach_fuzz::run(pleach_fuzz::operations, input));
