//! Frame counts, timestamps, latency and draining.

use gst::prelude::*;
use gst::{BufferFlags, ClockTime, event};

use crate::audio::{noise, programme};
use crate::rig::{Item, Output, Rig, Shape, cases, frames_in};

pub fn hiss(shape: Shape, frames: usize) -> Vec<f64> {
    noise(1, frames * shape.channels, 0.1)
}

fn holds_audio(case: &str) -> bool {
    !["surroundpan", "=band", "=difference"]
        .iter()
        .any(|word| case.contains(word))
}

#[track_caller]
pub fn assert_unbroken_from(output: &Output, start: ClockTime, case: &str) {
    let mut frames = 0;
    for (buffer, shape) in output.buffers() {
        assert_eq!(buffer.pts(), Some(start + shape.time(frames)), "{case}");
        assert_eq!(
            buffer.flags().contains(BufferFlags::DISCONT),
            frames == 0,
            "{case}"
        );
        frames += frames_in(buffer, shape);
        assert_eq!(
            buffer.pts().opt_add(buffer.duration()),
            Some(start + shape.time(frames)),
            "{case}"
        );
    }
}

#[test]
fn every_frame_comes_out_at_its_own_time() {
    for case in cases() {
        for frames in [1, 100, 1023, 1025, 9_000, 50_001] {
            let mut rig = Rig::new(
                case,
                Shape {
                    rate: 44_100,
                    ..Shape::usual(case)
                },
            );
            rig.jump_to(ClockTime::from_seconds(7));
            rig.push(&hiss(rig.shape, frames));
            let output = rig.finish();
            assert_eq!(output.frames(), frames, "{case}");
            assert_unbroken_from(&output, ClockTime::from_seconds(7), case);
        }
    }
}

#[test]
fn the_latency_query_gives_the_measured_hold() {
    for case in cases() {
        for rate in [
            4_000, 6_999, 7_000, 8_000, 11_025, 44_100, 48_000, 96_000, 192_000, 768_000,
        ] {
            let mut rig = Rig::new(
                case,
                Shape {
                    rate,
                    ..Shape::usual(case)
                },
            );
            rig.harness.set_upstream_latency(ClockTime::SECOND);
            let mut held = 0;
            let mut most = 0;
            for _ in 0..rate / 997 + 2 {
                rig.push(&hiss(rig.shape, 997));
                held = held + 997 - rig.take().frames();
                most = most.max(held);
            }
            let latency = rig.harness.query_latency().unwrap() - ClockTime::SECOND;
            assert_eq!(
                Some(latency),
                ClockTime::SECOND.mul_div_ceil(most as u64, rate as u64),
                "{case} at {rate}"
            );
            assert!(
                latency <= ClockTime::from_mseconds(250)
                    || case.contains("envelope")
                    || case == crate::rig::MODEL_CASE,
                "{case} at {rate}"
            );
            assert_eq!(latency.is_zero(), !holds_audio(case), "{case}");
        }
    }
}

#[test]
fn latency_is_answered_before_caps_and_announced_when_it_changes() {
    for case in [
        "laughremove",
        "centercut",
        "vocalcancel",
        "declick",
        "dehiss",
    ] {
        let mut rig = Rig::before_caps(case, Shape::STEREO);
        let guess = rig.harness.query_latency().unwrap();
        rig.harness.set_src_caps(rig.shape.caps());
        assert_eq!(rig.harness.query_latency(), Some(guess));
        assert_eq!(rig.messages(gst::MessageType::Latency).len(), 0, "{case}");
        rig.change_shape(Shape {
            rate: 11_025,
            ..rig.shape
        });
        assert_eq!(rig.messages(gst::MessageType::Latency).len(), 1, "{case}");
    }
}

#[test]
fn held_audio_leaves_before_whatever_ends_a_run() {
    type Trigger = fn(&mut Rig);
    let triggers: [(&str, Trigger); 11] = [
        ("end", |rig| rig.send(event::Eos::new())),
        ("segment", |rig| {
            rig.segment(|segment| segment.set_base(ClockTime::SECOND))
        }),
        ("segment done", |rig| {
            rig.send(event::SegmentDone::new(rig.now()))
        }),
        ("stream start", |rig| {
            rig.send(event::StreamStart::new("next"))
        }),
        ("group done", |rig| {
            rig.send(event::StreamGroupDone::new(gst::GroupId::next()))
        }),
        ("long gap", |rig| {
            rig.send(
                event::Gap::builder(rig.now())
                    .duration(ClockTime::SECOND)
                    .build(),
            )
        }),
        ("open gap", |rig| {
            rig.send(event::Gap::builder(rig.now()).build())
        }),
        ("caps", |rig| {
            rig.change_shape(Shape {
                rate: 32_000,
                ..rig.shape
            })
        }),
        ("jump back", |rig| {
            rig.jump_to(rig.now() - ClockTime::from_mseconds(10));
            rig.push_flagged(&[], BufferFlags::DISCONT);
        }),
        ("jump", |rig| {
            rig.jump_to(rig.now() + ClockTime::from_mseconds(110));
            rig.push_flagged(&[], BufferFlags::empty());
        }),
        ("drain query", |rig| {
            _ = rig
                .harness
                .srcpad()
                .unwrap()
                .peer_query(&mut gst::query::Drain::new())
        }),
    ];
    for case in cases() {
        for (name, trigger) in triggers {
            let mut rig = Rig::usual(case);
            rig.push(&hiss(rig.shape, 15_000));
            let before = rig.take().frames();
            trigger(&mut rig);
            let after = rig.take();
            assert_eq!(before + after.frames(), 15_000, "{case}, {name}");
            assert!(
                after
                    .0
                    .is_sorted_by_key(|item| matches!(item, Item::Event(_))),
                "{case}, {name}"
            );
            assert!(
                after.buffers().all(|(_, shape)| shape.rate == 48_000),
                "{case}, {name}"
            );
            assert!(
                after
                    .buffers()
                    .all(|(buffer, shape)| frames_in(buffer, shape) <= 1_024),
                "{case}, {name}"
            );
        }
    }
}

#[test]
fn the_position_counts_drained_audio() {
    for case in cases() {
        let mut rig = Rig::usual(case);
        rig.segment(|segment| segment.set_time(ClockTime::from_seconds(5)));
        rig.run(&hiss(rig.shape, 48_000));
        let position = rig
            .element
            .static_pad("src")
            .unwrap()
            .query_position::<ClockTime>();
        assert_eq!(position, Some(ClockTime::from_seconds(6)), "{case}");
    }
}

#[test]
fn a_failed_drain_is_an_error_and_the_end_still_goes_on() {
    use gst::FlowError::{Eos, Error, Flushing, NotLinked, NotNegotiated};
    for case in cases().into_iter().filter(|case| holds_audio(case)) {
        for (failure, errors) in [
            (NotNegotiated, 1),
            (Error, 1),
            (NotLinked, 1),
            (Flushing, 0),
            (Eos, 0),
        ] {
            for group_done_first in [false, true] {
                let mut rig = Rig::usual(case);
                rig.push(&hiss(rig.shape, 1_000));
                rig.harness.sinkpad().unwrap().add_probe(
                    gst::PadProbeType::BUFFER,
                    move |_, info| {
                        info.flow_res = Err(failure);
                        gst::PadProbeReturn::Handled
                    },
                );
                if group_done_first {
                    rig.send(event::StreamGroupDone::new(gst::GroupId::next()));
                }
                let output = rig.finish();
                assert!(
                    matches!(output.0.last(), Some(Item::Event(last)) if last.type_() == gst::EventType::Eos)
                );
                assert_eq!(
                    rig.messages(gst::MessageType::Error).len(),
                    errors,
                    "{case}, {failure:?}"
                );
            }
        }
    }
}

#[test]
fn tags_and_markers_keep_their_place_and_break_no_run() {
    for case in cases() {
        let shape = Shape::usual(case);
        let x = programme(shape, 1.0);
        let mut rig = Rig::usual(case);
        let places = [0, 100, 20_000, 20_000, 47_999, 48_000];
        for place in places {
            rig.push(&x[rig.frames * shape.channels..place * shape.channels]);
            rig.send(event::Caps::new(&shape.caps()));
            rig.send(event::Tag::new(gst::TagList::new()));
            rig.send(event::CustomDownstream::new(gst::Structure::new_empty(
                "marker",
            )));
        }
        let output = rig.finish();
        assert_eq!(output.places_of(gst::EventType::Tag), places, "{case}");
        assert_eq!(
            output.places_of(gst::EventType::CustomDownstream),
            places,
            "{case}"
        );
        assert_unbroken_from(&output, ClockTime::ZERO, case);
        assert!(output.samples() == Rig::usual(case).run(&x), "{case}");
    }
}

#[test]
fn a_flush_drops_a_waiting_marker_but_not_a_tag() {
    let mut rig = Rig::usual("laughremove");
    rig.push(&hiss(rig.shape, 1_000));
    rig.send(event::Tag::new(gst::TagList::new()));
    rig.send(event::CustomDownstream::new(gst::Structure::new_empty(
        "marker",
    )));
    rig.flush();
    let output = rig.finish();
    assert_eq!(output.places_of(gst::EventType::Tag), [0]);
    assert!(
        output
            .places_of(gst::EventType::CustomDownstream)
            .is_empty()
    );
}

#[test]
fn nothing_survives_a_flush_a_stop_or_a_change_of_caps() {
    for case in cases() {
        let x = programme(Shape::usual(case), 1.0);
        let expected = Rig::usual(case).run(&x);
        for how in ["flush", "stop", "caps"] {
            let mut rig = Rig::new(
                case,
                Shape {
                    rate: if how == "caps" { 22_050 } else { 48_000 },
                    ..Shape::usual(case)
                },
            );
            rig.jump_to(ClockTime::from_seconds(60));
            rig.push(&x[..x.len() * 3 / 4]);
            match how {
                "flush" => rig.flush(),
                "caps" => rig.change_shape(Shape::usual(case)),
                _ => {
                    rig.element.set_state(gst::State::Ready).unwrap();
                    rig.element.set_state(gst::State::Playing).unwrap();
                    rig.send(event::StreamStart::new("again"));
                    rig.change_shape(rig.shape);
                    rig.segment(|_| {});
                }
            }
            rig.take();
            rig.jump_to(ClockTime::SECOND);
            rig.push(&x);
            let output = rig.finish();
            assert_unbroken_from(&output, ClockTime::SECOND, case);
            assert!(output.samples() == expected, "{case} after {how}");
        }
    }
}

#[test]
fn in_reverse_each_buffer_comes_out_whole_and_runs_are_never_joined() {
    for case in cases() {
        // Decoders flag no buffer, and demuxers the first of each run.
        for (milliseconds, per_run, flags) in [
            (20, 1, BufferFlags::empty()),
            (400, 1, BufferFlags::DISCONT),
            (100, 4, BufferFlags::DISCONT),
        ] {
            let mut rig = Rig::usual(case);
            let buffer = hiss(rig.shape, 48 * milliseconds as usize);
            rig.segment(|segment| {
                segment.set_rate(-1.0);
                segment.set_stop(ClockTime::from_seconds(2));
            });
            let starts: Vec<u64> = (0..3)
                .rev()
                .flat_map(|run| run * per_run..(run + 1) * per_run)
                .collect();
            for &start in &starts {
                rig.jump_to(ClockTime::from_mseconds(start * milliseconds));
                rig.push_flagged(
                    &buffer,
                    if start % per_run == 0 {
                        flags
                    } else {
                        BufferFlags::empty()
                    },
                );
            }
            let output = rig.finish();
            let times: Vec<u64> = output
                .buffers()
                .map(|(buffer, _)| buffer.pts().unwrap().mseconds() / milliseconds)
                .collect();
            assert_eq!(times, starts, "{case}");
            assert!(
                output.samples()
                    == Rig::usual(case)
                        .run(&buffer.repeat(per_run as usize))
                        .repeat(3),
                "{case}"
            );
        }
    }
}

#[test]
fn times_in_a_bytes_segment_are_kept() {
    for case in cases() {
        let mut rig = Rig::usual(case);
        rig.send(event::Segment::new(&gst::FormattedSegment::<
            gst::format::Bytes,
        >::new()));
        rig.jump_to(ClockTime::from_seconds(5));
        rig.push(&hiss(rig.shape, 5_000));
        assert_unbroken_from(&rig.finish(), ClockTime::from_seconds(5), case);
    }
}

#[test]
fn raw_bytes_without_times_may_split_frames() {
    for case in cases() {
        let mut rig = Rig::usual(case);
        let x = programme(rig.shape, 0.5);
        rig.send(event::Segment::new(&gst::FormattedSegment::<
            gst::format::Bytes,
        >::new()));
        for bytes in rig.shape.encode(&x).chunks(1_001) {
            let whole = gst::Buffer::from_slice([&[0], bytes].concat());
            rig.harness
                .push(whole.copy_region(gst::BUFFER_COPY_ALL, 1..).unwrap())
                .unwrap();
        }
        let output = rig.finish();
        assert_unbroken_from(&output, ClockTime::ZERO, case);
        assert!(output.samples() == Rig::usual(case).run(&x), "{case}");
    }
}
