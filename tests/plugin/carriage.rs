//! What every element carries through besides plain samples: planes, metas, and the joins of a
//! gapless album.

use gst::ClockTime;
use gst::prelude::*;
use gst_audio::{AudioInfo, AudioLevelMeta, AudioMeta};

use crate::audio::*;
use crate::rig::{FORMATS, Output, Rig, Shape, cases, defaults};

fn planar_caps(shape: Shape) -> gst::Caps {
    let mut caps = shape.caps();
    caps.make_mut().set("layout", "non-interleaved");
    caps
}

/// Pushes the planes in reverse order, with a gap before each.
fn push_planes(rig: &mut Rig, samples: &[f64]) {
    let shape = rig.shape;
    let mut bytes = Vec::new();
    let mut offsets = vec![0; shape.channels];
    for index in (0..shape.channels).rev() {
        bytes.extend(shape.encode(&[0.9; 3]));
        offsets[index] = bytes.len();
        bytes.extend(shape.encode(&channel(samples, index, shape.channels)));
    }
    let mut buffer = gst::Buffer::from_mut_slice(bytes);
    let frames = samples.len() / shape.channels;
    let info = AudioInfo::from_caps(&planar_caps(shape)).unwrap();
    AudioMeta::add(buffer.make_mut(), &info, frames, &offsets).unwrap();
    buffer.make_mut().set_pts(rig.now());
    rig.frames += frames;
    rig.harness.push(buffer).unwrap();
}

fn samples_of_planes(output: &Output) -> Vec<f64> {
    let mut samples = Vec::new();
    for (buffer, shape) in output.buffers() {
        let frames = buffer.meta::<AudioMeta>().unwrap().samples();
        let planes = shape.decode(&buffer.map_readable().unwrap());
        samples.extend(interleave(&planes.chunks(frames).collect::<Vec<_>>()));
    }
    samples
}

#[test]
fn planes_give_the_same_samples_and_come_out_only_on_request() {
    for case in defaults() {
        for format in FORMATS {
            let shape = Shape {
                format,
                rate: 16_000,
                ..Shape::STEREO
            };
            let x = programme(shape, 0.6);
            let expected = Rig::new(case, shape).run(&x);
            for wants_planes in [false, true] {
                let mut rig = Rig::before_caps(case, shape);
                if wants_planes {
                    rig.harness
                        .set_sink_caps_str("audio/x-raw,layout=non-interleaved");
                }
                rig.harness.set_src_caps(planar_caps(shape));
                for part in x.chunks(2 * 777) {
                    push_planes(&mut rig, part);
                }
                let output = rig.finish();
                let y = if wants_planes {
                    samples_of_planes(&output)
                } else {
                    output.samples()
                };
                assert!(
                    y == expected,
                    "{case} in {format}, planes out: {wants_planes}"
                );
            }
        }
    }
}

#[test]
fn reference_timestamps_leave_with_their_audio_and_levels_do_not() {
    const AHEAD: ClockTime = ClockTime::from_seconds(1_000);
    for case in defaults()
        .into_iter()
        .chain(["laughremove bypass=true", "vocalcancel method=band"])
    {
        let mut rig = Rig::usual(case);
        let clock = gst::Caps::new_empty_simple("timestamp/x-ntp");
        let mut sent = Vec::new();
        for (number, part) in programme(rig.shape, 1.0)
            .chunks(700 * rig.shape.channels)
            .enumerate()
        {
            let time = rig.now();
            let mut buffer = rig.buffer(part);
            AudioLevelMeta::add(buffer.make_mut(), 20, true);
            if number % 3 != 1 {
                gst::ReferenceTimestampMeta::add(buffer.make_mut(), &clock, AHEAD + time, None);
                sent.push(AHEAD + time);
            }
            rig.harness.push(buffer).unwrap();
        }

        let mut received = Vec::new();
        for (buffer, _) in rig.finish().buffers() {
            assert!(buffer.meta::<AudioLevelMeta>().is_none(), "{case}");
            for meta in buffer.iter_meta::<gst::ReferenceTimestampMeta>() {
                let error = (AHEAD + buffer.pts().unwrap()).absdiff(meta.timestamp());
                assert!(error < ClockTime::USECOND, "{case}: {error}");
                received.push(meta.timestamp());
            }
        }
        assert_eq!(received, sent, "{case}");
    }
}

#[test]
fn the_tracks_of_a_gapless_album_join_without_a_click() {
    let low_notes = |hertz: f64| {
        add(
            &tone(hertz, 48_000, 72_000, 0.1),
            &tone(2.0 * hertz, 48_000, 72_000, 0.1),
        )
    };
    let centre = low_notes(262.0);
    let album = interleave(&[
        add(&centre, &low_notes(190.0)),
        add(&centre, &low_notes(340.0)),
    ]);
    // The envelope method takes a held note for a laugh, and so shows a laugh that spans a join.
    for case in cases()
        .into_iter()
        .chain(["laughremove method=envelope min-duration=100000000"])
    {
        let mut rig = Rig::new(case, Shape::STEREO);
        for (number, track) in album.chunks(2 * 24_037).enumerate() {
            rig.send(gst::event::StreamStart::new(&format!("track-{number}")));
            rig.segment(|_| {});
            rig.jump_to(ClockTime::ZERO);
            rig.push(track);
        }
        let output = rig.finish();
        let first_channel = channel(&output.samples(), 0, output.shape().channels);
        for join in [24_037, 48_074] {
            let usual = roughness(&channel(&album, 0, 2));
            assert_within(
                roughness(&first_channel[join - 600..join + 600]) / usual,
                ..2.0,
                (case, join),
            );
        }
    }
}

#[test]
fn every_installed_preset_loads_and_changes_something() {
    crate::rig::init();
    gst::Preset::set_app_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/presets")).unwrap();
    for name in defaults() {
        let values = |element: &gst::Element| {
            let specs = element.list_properties();
            let own = specs
                .iter()
                .filter(|spec| spec.owner_type() == element.type_());
            own.map(|spec| element.property_value(spec.name()).serialize().ok())
                .collect::<Vec<_>>()
        };
        let preset_names = crate::rig::make(name)
            .dynamic_cast::<gst::Preset>()
            .unwrap()
            .preset_names();
        assert!(preset_names.len() >= 2, "{name}");
        for preset in preset_names {
            let element = crate::rig::make(name);
            let defaults = values(&element);
            element
                .dynamic_cast_ref::<gst::Preset>()
                .unwrap()
                .load_preset(&preset)
                .unwrap();
            assert_ne!(values(&element), defaults, "{name} {preset}");
        }
    }
}
