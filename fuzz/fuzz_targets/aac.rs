#![no_main]

use std::hint::black_box;

use av::Codec;
use recode::aac;
use recode::metadata::Metadata;

libfuzzer_sys::fuzz_target!(|frame: &[u8]| {
    black_box((aac::stated_channels(frame), aac::is_dual_mono(frame, false)));
    let mut metadata = Metadata::default();
    // A reference level is believed only when it comes again.
    for _ in 0..4 {
        metadata.observe(Codec::AAC, frame);
    }
    // Zeros after the last element are padding, and may go.
    let unpadded = frame
        .iter()
        .rposition(|&byte| byte != 0)
        .map_or(0, |last| last + 1);
    assert!(metadata.completed(Codec::AAC, frame).len() >= unpadded);
});
