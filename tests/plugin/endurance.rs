//! Long streams, many instances and many restarts. `scripts/endure` runs these at full length.

use gst::ClockTime;
use gst::prelude::*;

use crate::audio::{assert_within, programme};
use crate::rig::{Rig, Shape, defaults, init};

pub fn is_long_run() -> bool {
    std::env::var_os("STAGEHAND_ENDURE").is_some()
}

/// Runs the calling test in a process of its own, where memory and live objects are its alone.
fn alone(variables: &[(&str, &str)], test: impl FnOnce()) {
    if std::env::var_os("STAGEHAND_ALONE").is_some() {
        return test();
    }
    let mut command = std::process::Command::new(std::env::current_exe().unwrap());
    command.args([
        "--exact",
        "--nocapture",
        std::thread::current().name().unwrap(),
    ]);
    let done = command
        .env("STAGEHAND_ALONE", "1")
        .envs(variables.iter().copied())
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&done.stdout);
    assert!(
        said.contains("1 passed"),
        "{said}{}",
        String::from_utf8_lossy(&done.stderr)
    );
    for line in said.lines().filter(|line| line.contains(" MB")) {
        println!("{line}");
    }
}

fn resident_megabytes() -> f64 {
    memory_stats::memory_stats().unwrap().physical_mem as f64 / 1e6
}

#[test]
fn a_long_stream_neither_grows_nor_drifts() {
    alone(&[], || {
        let loops = if is_long_run() { 24 * 3_600 / 4 } else { 45 };
        for case in defaults() {
            let mut rig = Rig::new(
                case,
                Shape {
                    rate: 44_100,
                    ..Shape::usual(case)
                },
            );
            let x = programme(rig.shape, 4.0);
            let buffers: Vec<_> = x
                .chunks(1_764 * rig.shape.channels)
                .map(|part| rig.buffer(part))
                .collect();
            let mut frames = 0;
            let mut settled = 0.0;
            for turn in 0..loops {
                for buffer in &buffers {
                    let mut buffer = buffer.copy();
                    let time = buffer.pts().unwrap() + ClockTime::from_seconds(4 * turn);
                    buffer.make_mut().set_pts(time);
                    rig.harness.push(buffer).unwrap();
                }
                frames += rig.take().frames() as u64;
                if turn == 5 {
                    settled = resident_megabytes();
                }
            }
            let growth = resident_megabytes() - settled;
            rig.jump_to(ClockTime::from_seconds(4 * loops));
            rig.push(&x);
            let tail = rig.finish();
            println!(
                "{case}: grew by {growth:.2} MB in {:.1} hours",
                loops as f64 / 900.0
            );
            assert_eq!(
                frames + tail.frames() as u64,
                (loops + 1) * 4 * 44_100,
                "{case}"
            );
            assert_eq!(
                tail.end(),
                ClockTime::from_seconds(4 * (loops + 1)),
                "{case}"
            );
            assert_within(growth, ..4.0, case);
        }
    });
}

#[test]
fn a_hundred_instances_do_not_disturb_each_other() {
    let inputs = defaults()
        .map(|case| programme(Shape::usual(case), if is_long_run() { 20.0 } else { 1.0 }));
    let expected: Vec<_> = defaults()
        .iter()
        .zip(&inputs)
        .map(|(case, x)| Rig::usual(case).run(x))
        .collect();
    let cases = defaults();
    let all_made = std::sync::Barrier::new(100);
    std::thread::scope(|scope| {
        for ((case, x), expected) in cases.iter().zip(&inputs).zip(&expected).cycle().take(100) {
            scope.spawn(|| {
                let mut rig = Rig::usual(case);
                all_made.wait();
                assert!(rig.run(x) == *expected, "{}", *case);
            });
        }
    });
}

#[test]
fn starting_and_stopping_leaks_nothing() {
    alone(
        &[("GST_TRACERS", "leaks"), ("MALLOC_ARENA_MAX", "1")],
        || {
            init();
            let tracer = gst::active_tracers()
                .into_iter()
                .next()
                .expect("GStreamer's leaks tracer");
            let cycle = |number: usize| {
                let chain = "laughremove post-messages=true ! centercut ! vocalcancel ! declick ! dehiss ! dialoguelevel \
                         ! centercut mode=center ! surroundpan";
                let source = "audiotestsrc wave=ticks num-buffers=40 ! audio/x-raw,channels=2";
                let pipeline =
                    gst::parse::launch(&format!("{source} ! {chain} ! fakesink")).unwrap();
                // Every other start is stopped with audio still held.
                for awaited in [gst::MessageType::AsyncDone, gst::MessageType::Eos] {
                    pipeline.set_state(gst::State::Playing).unwrap();
                    let message = pipeline
                        .bus()
                        .unwrap()
                        .timed_pop_filtered(ClockTime::NONE, &[awaited, gst::MessageType::Error]);
                    assert_eq!(message.unwrap().type_(), awaited, "cycle {number}");
                    pipeline.set_state(gst::State::Null).unwrap();
                }
            };
            (0..5).for_each(cycle);
            let megabytes = resident_megabytes();
            (0..if is_long_run() { 1_000 } else { 15 }).for_each(cycle);
            println!(
                "restarts: grew by {:.2} MB",
                resident_megabytes() - megabytes
            );
            assert_within(resident_megabytes() - megabytes, ..8.0, "growth in MB");

            // The report takes over a reference to each object, so it must not be dropped.
            let report = std::mem::ManuallyDrop::new(
                tracer.emit_by_name::<gst::Structure>("get-live-objects", &[]),
            );
            for entry in report
                .get::<gst::ListRef>("live-objects-list")
                .unwrap()
                .iter()
            {
                let object = format!(
                    "{:?}",
                    entry.get::<&gst::StructureRef>().unwrap().value("object")
                );
                // The registry keeps the first two, and the source's thread lets go of its task a
                // moment late.
                assert!(
                    ["GstPlugin", "GstElementFactory", "GstTask"]
                        .iter()
                        .any(|kind| object.contains(kind)),
                    "{object}"
                );
            }
        },
    );
}
