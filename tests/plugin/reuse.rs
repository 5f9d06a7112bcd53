//! Filtering in place: which input buffers hold their own output, and that nothing else shows it.

use gst::prelude::*;

use crate::audio::*;
use crate::rig::{Rig, Shape, cases};

const FRAMES: usize = 700;
const BAND: &str = "vocalcancel method=band";

fn address(buffer: &gst::BufferRef) -> *const u8 {
    buffer.map_readable().unwrap().as_ptr()
}

#[test]
fn a_buffer_that_nobody_else_holds_is_reused() {
    let mut rig = Rig::usual(BAND);
    let buffer = rig.buffer(&noise(1, 2 * FRAMES, 0.1));
    let sent = address(&buffer);
    rig.harness.push(buffer).unwrap();
    let output = rig.finish();
    assert_eq!(address(output.buffers().next().unwrap().0), sent);
}

#[test]
fn shared_buffers_stay_as_they_were_and_give_the_same_samples() {
    for case in cases() {
        let mut rig = Rig::usual(case);
        let shape = rig.shape;
        let x = programme(shape, 0.6);
        for (number, part) in x.chunks(FRAMES * shape.channels).enumerate() {
            let kept = rig.buffer(part);
            // A clone shares the buffer, and a copy only its memory.
            let sent = if number % 2 == 0 {
                kept.clone()
            } else {
                kept.copy()
            };
            rig.harness.push(sent).unwrap();
            assert!(
                *kept.map_readable().unwrap() == *shape.encode(part),
                "{case}"
            );
        }
        assert!(rig.finish().samples() == Rig::usual(case).run(&x), "{case}");
    }
}

#[test]
fn older_audio_does_not_leave_with_a_newer_buffers_labels() {
    let mut rig = Rig::usual("centercut");
    for part in programme(Shape::STEREO, 0.6).chunks(2 * FRAMES) {
        let mut buffer = rig.buffer(part);
        let time = buffer.pts();
        let labelled = buffer.make_mut();
        labelled.set_flags(gst::BufferFlags::DISCONT | gst::BufferFlags::MARKER);
        labelled.set_dts(time);
        labelled.set_offset_end(7);
        rig.harness.push(buffer).unwrap();
    }
    for (buffer, _) in rig.finish().buffers().skip(1) {
        assert_eq!(buffer.flags(), gst::BufferFlags::empty());
        assert_eq!(buffer.dts(), None);
        assert_eq!(buffer.offset_end(), gst::format::Buffers::OFFSET_NONE);
    }
}

#[test]
fn a_pool_gets_its_buffer_back_while_downstream_holds_the_output() {
    let mut rig = Rig::usual(BAND);
    let bytes = rig.shape.encode(&noise(1, 2 * FRAMES, 0.1));
    let pool = gst::BufferPool::new();
    let mut config = pool.config();
    config.set_params(None, bytes.len() as u32, 1, 1);
    pool.set_config(config).unwrap();
    pool.set_active(true).unwrap();

    let at_once = gst::BufferPoolAcquireParams::with_flags(gst::BufferPoolAcquireFlags::DONTWAIT);
    for _ in 0..3 {
        let mut buffer = pool.acquire_buffer(Some(&at_once)).unwrap();
        buffer.make_mut().copy_from_slice(0, &bytes).unwrap();
        rig.harness.push(buffer).unwrap();
    }
    assert_eq!(rig.finish().samples().len(), 3 * 2 * FRAMES);
}
