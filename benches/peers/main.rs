//! Runs each element beside its peer on the same audio. Usage: cargo bench --bench peers [-- SHOW
//! SONG RECORD...]
//!
//! Times are CPU time, less that of the same host with `identity` or `anull`. Each is the least of
//! several rounds, and the contestants take turns, so that a busy machine slows them alike.

#[allow(dead_code)]
#[path = "../../tests/plugin/audio.rs"]
mod audio;
#[allow(dead_code)]
#[path = "../../tests/plugin/clap_host.rs"]
mod clap_host;
mod hosts;
#[allow(dead_code)]
#[path = "../../tests/plugin/rig.rs"]
mod rig;
#[allow(dead_code)]
#[path = "../../tests/plugin/vst3_host.rs"]
mod vst3_host;

use std::io::Write;
use std::process::{Command, Stdio, exit};
use std::time::Instant;

use cpu_time::ThreadTime;
use gst::prelude::*;
use rig::{Shape, defaults};

const SECONDS: usize = 30;
const RATE: usize = 48_000;
const ROUNDS: usize = 7;
const USUAL_BUFFER: usize = 1_024;
const MIX_MATRIX: &str = "audiomixmatrix in-channels=1 out-channels=5 channel-mask=0x37 \
                          matrix=\"<<(double)0.6>,<(double)0.1>,<(double)0.7>,<(double)0.3>,<(double)0.2>>\"";

/// Buffers to push, some number of times.
struct Feed {
    shape: Shape,
    buffers: Vec<gst::Buffer>,
    repeats: usize,
    /// If this is `None`, the element chooses.
    output: Option<Shape>,
}

impl Feed {
    fn new(stereo: &[f64], shape: Shape, frames: usize) -> Self {
        let samples = spread(stereo, shape.channels);
        let buffers = samples
            .chunks(frames * shape.channels)
            .map(|part| gst::Buffer::from_mut_slice(shape.encode(part)));
        Self {
            shape,
            buffers: buffers.collect(),
            repeats: 1,
            output: None,
        }
    }

    fn start(&self, element: &str) -> (gst_check::Harness, gst::Pad) {
        let mut harness =
            gst_check::Harness::with_element(&rig::make(element), Some("sink"), Some("src"));
        harness.set_drop_buffers(true);
        if let Some(output) = self.output.filter(|_| element != "identity") {
            harness.set_sink_caps(output.caps());
        }
        harness.set_src_caps(self.shape.caps());
        let pad = harness.srcpad().unwrap();
        (harness, pad)
    }

    /// Seconds of CPU for each second of audio, with the host's share.
    fn gross_cost(&self, element: &str) -> f64 {
        let (_harness, pad) = self.start(element);
        let began = ThreadTime::now();
        // Each buffer is a fresh copy, as from a decoder, so that a peer may work in place.
        for buffer in (0..self.repeats).flat_map(|_| &self.buffers) {
            pad.push(buffer.copy_deep().unwrap()).unwrap();
        }
        began.elapsed().as_secs_f64() / (SECONDS * self.repeats) as f64
    }

    fn cost(&self, element: &str) -> f64 {
        race(
            || self.gross_cost(element),
            || self.gross_cost("identity"),
            3,
        )
    }

    /// Returns the worst time as a share of the buffer's duration. Taking each buffer's best round
    /// leaves out the machine's hiccups.
    fn slowest_buffer(&self, element: &str, frames: usize) -> f64 {
        let mut times = vec![f64::MAX; self.buffers.len()];
        for _ in 0..3 {
            let (_harness, pad) = self.start(element);
            for (time, buffer) in times.iter_mut().zip(&self.buffers) {
                let began = Instant::now();
                pad.push(buffer.clone()).unwrap();
                *time = time.min(began.elapsed().as_secs_f64());
            }
        }
        audio::peak(&times) * RATE as f64 / frames as f64
    }

    fn megabytes(&self, element: &str) -> f64 {
        let run = || {
            let (_harness, pad) = self.start(element);
            for buffer in self.buffers.iter() {
                assert!(pad.push(buffer.clone()).is_ok());
            }
        };
        allocation_counter::measure(run).bytes_max as f64 / 1e6
    }
}

/// Channels beyond the first two repeat them, more quietly.
fn spread(stereo: &[f64], channels: usize) -> Vec<f64> {
    let frames = stereo.as_chunks::<2>().0.iter();
    frames
        .flat_map(|frame| (0..channels).map(|i| frame[i % 2] / (1 + i / 2) as f64))
        .collect()
}

fn race(mut contestant: impl FnMut() -> f64, mut host: impl FnMut() -> f64, rounds: usize) -> f64 {
    let [best, base] = (0..rounds).fold([f64::MAX; 2], |best, _| {
        [best[0].min(contestant()), best[1].min(host())]
    });
    best - base
}

fn ffmpeg_cost(stereo: &[f64], filter: &str) -> f64 {
    let mut command = Command::new("ffmpeg");
    command
        .args("-nostats -benchmark -filter_threads 1 -f f32le -ar 48000 -ac 2 -i - -af".split(' '));
    command
        .arg(format!("asetnsamples={USUAL_BUFFER},{filter}"))
        .args("-c:a pcm_f32le -f null -".split(' '));
    let mut child = command
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("FFmpeg is installed");
    child
        .stdin
        .take()
        .unwrap()
        .write_all(&Shape::STEREO.encode(stereo))
        .unwrap();
    let log = String::from_utf8(child.wait_with_output().unwrap().stderr).unwrap();
    let seconds = |key| {
        log.split_once(key)
            .unwrap()
            .1
            .split_once('s')
            .unwrap()
            .0
            .parse::<f64>()
            .unwrap()
    };
    (seconds("utime=") + seconds("stime=")) / SECONDS as f64
}

fn nnnoiseless_cost(stereo: &[f64]) -> f64 {
    const FRAME: usize = nnnoiseless::DenoiseState::FRAME_SIZE;
    let planes = [0, 1].map(|index| {
        audio::channel(stereo, index, 2)
            .iter()
            .map(|x| *x as f32 * 32_768.0)
            .collect::<Vec<_>>()
    });
    let began = ThreadTime::now();
    for plane in planes {
        let mut state = nnnoiseless::DenoiseState::new();
        let mut output = [0.0; FRAME];
        for frame in plane.chunks_exact(FRAME) {
            std::hint::black_box(state.process_frame(&mut output, frame));
        }
    }
    began.elapsed().as_secs_f64() / SECONDS as f64
}

fn compare(element: &str, peer: &str, stereo: &[f64]) {
    if !is_chosen(element) {
        return;
    }
    let feed = Feed::new(stereo, Shape::usual(element), USUAL_BUFFER);
    let mut best = [f64::MAX; 4];
    // A round of the cheapest elements lasts a few milliseconds, which one hiccup can spoil.
    let is_element = peer.starts_with("audio");
    let rounds = if is_element { 20 * ROUNDS } else { ROUNDS };
    for round in 0..rounds {
        let (theirs, their_host) = match peer {
            // The slow peers are steady, and need fewer rounds.
            "nnnoiseless" | "adeclick" | "loudnorm" if round > 2 => (f64::MAX, f64::MAX),
            "nnnoiseless" => (nnnoiseless_cost(stereo), 0.0),
            _ if is_element => (feed.gross_cost(peer), feed.gross_cost("identity")),
            _ => (ffmpeg_cost(stereo, peer), ffmpeg_cost(stereo, "anull")),
        };
        let costs = [
            feed.gross_cost(element),
            feed.gross_cost("identity"),
            theirs,
            their_host,
        ];
        best = std::array::from_fn(|i| best[i].min(costs[i]));
    }
    let ours = best[0] - best[1];
    let theirs = best[2] - best[3];
    let name = peer.split(' ').next().unwrap();
    println!(
        "| {element} | {:.0} | {name} | {:.0} | {:.2} |",
        1.0 / ours,
        1.0 / theirs,
        theirs / ours
    );
}

fn profile(element: &str, stereo: &[f64]) {
    let shape = Shape::usual(element);
    let speed = |feed: Feed| format!("{:.0}", 1.0 / feed.cost(element));
    let usual = |x: &[f64]| Feed::new(x, shape, USUAL_BUFFER);
    let dying: Vec<f64> = stereo
        .iter()
        .enumerate()
        .map(|(i, x)| x * 10_f64.powf(-46.0 * i as f64 / stereo.len() as f64))
        .collect();
    let cells = [
        speed(usual(stereo)),
        speed(Feed::new(
            stereo,
            Shape {
                format: gst_audio::AUDIO_FORMAT_S16,
                ..shape
            },
            USUAL_BUFFER,
        )),
        if shape.channels == 1 {
            "-".into()
        } else {
            speed(Feed::new(stereo, Shape::SURROUND, USUAL_BUFFER))
        },
        speed(Feed::new(stereo, shape, 128)),
        speed(Feed {
            repeats: 10,
            ..usual(stereo)
        }),
        speed(usual(&vec![0.0; stereo.len()])),
        speed(usual(&dying)),
        speed(usual(&crackle(stereo.len(), 60))),
        format!(
            "{:.1}%",
            100.0 * usual(stereo).slowest_buffer(element, USUAL_BUFFER)
        ),
        format!(
            "{:.1}%",
            100.0 * Feed::new(stereo, shape, 128).slowest_buffer(element, 128)
        ),
        format!("{:.2}", usual(stereo).megabytes(element)),
    ];
    println!("| {element} | {} |", cells.join(" | "));
}

/// Hiss with a spike every `spacing` frames on average.
fn crackle(len: usize, spacing: usize) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(1);
    audio::noise(1, len, 1e-3)
        .iter()
        .map(|x| {
            if random.usize(..spacing) == 0 {
                300.0 * x
            } else {
                *x
            }
        })
        .collect()
}

fn decode(path: &str) -> Vec<f64> {
    let output = format!("-t {SECONDS} -ar {RATE} -ac 2 -f f64le -");
    let done = Command::new("ffmpeg")
        .args(["-v", "error", "-i", &format!("file:{path}")])
        .args(output.split(' '))
        .output();
    let bytes = done.map(|done| done.stdout).unwrap_or_default();
    if bytes.is_empty() {
        eprintln!("FFmpeg cannot read audio from {path}");
        exit(1);
    }
    bytes
        .as_chunks()
        .0
        .iter()
        .map(|&bytes| f64::from_le_bytes(bytes))
        .collect()
}

/// `ONLY=declick` in the environment leaves the other elements out.
fn is_chosen(element: &str) -> bool {
    std::env::var("ONLY").map_or(true, |only| element.starts_with(&only))
}

fn main() {
    rig::init();
    let paths: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| argument != "--bench")
        .collect();
    let material = match paths.len() {
        0 => {
            let programme = audio::programme(Shape::STEREO, 5.0);
            let record = audio::add(&programme, &crackle(programme.len(), 2_000));
            vec![programme.clone(), programme, record]
        }
        1 | 2 => {
            eprintln!("give no files, or a show, a song and at least one record");
            exit(1);
        }
        _ => paths.iter().map(|path| decode(path)).collect(),
    };
    let repeated = |x: Vec<f64>| x.into_iter().cycle().take(2 * RATE * SECONDS).collect();
    let material: Vec<Vec<f64>> = material.into_iter().map(repeated).collect();
    let (show, song, records) = (&material[0], &material[1], &material[2..]);
    let record = &records[0];

    println!(
        "| element | times real time | peer | times real time | ratio |\n|---|---|---|---|---|"
    );
    compare("laughremove", "afftdn", show);
    compare("laughremove", "nnnoiseless", show);
    compare("laughremove low-latency=true", "nnnoiseless", show);
    compare("centercut", "dialoguenhance", song);
    compare("vocalcancel", "dialoguenhance", song);
    compare("centercut method=dialogue", "dialoguenhance", song);
    compare("vocalcancel method=band", "audiokaraoke", song);
    compare("surroundpan azimuth=50", MIX_MATRIX, song);
    for record in records {
        compare("declick", "adeclick", record);
    }
    compare("dehiss", "afftdn", record);
    compare("dialoguelevel", "loudnorm", show);

    println!(
        "\n| element | F32 | S16 | 5.1 | 128 frames | ten times as long | silence | dying tail \
         | dense spikes | slowest 1024 | slowest 128 | MB |"
    );
    println!("{}|", "|---".repeat(12));
    let material = [show, song, song, song, record, record, show];
    let chosen = || {
        defaults()
            .into_iter()
            .zip(material)
            .filter(|(element, _)| is_chosen(element))
    };
    for (element, x) in chosen() {
        profile(element, x);
    }

    println!("\n| filter | channels | element | LADSPA | CLAP | VST3 | slowest 128 |");
    println!("{}|", "|---".repeat(7));
    for (element, x) in chosen() {
        hosts::compare(element, x);
    }
}
