#![no_main]

use std::hint::black_box;

use recode::dolby::{Header, Information};

libfuzzer_sys::fuzz_target!(|frame: &[u8]| {
    black_box(Header::parse(frame));
    if let Some(information) = Information::parse(frame) {
        assert!(information.shares_encoder_with(&information));
        for channels in 1..=6 {
            black_box(information.encoder_options(channels));
        }
        black_box(information.losses());
    }
});
