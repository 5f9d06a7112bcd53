//! For each frame of a track, a filtered one in the same codec, or word that the old one stays.

use std::collections::VecDeque;

use anyhow::{Context, Result, bail};
use stagehand_core::{Input, duration_of};

use recode::aac::{self, RateControl};
use super::frames::Framing;
use super::statistics::Statistics;
use av::{Decoded, Decoder, Encoder, EncoderSettings, Packet, Sound};
use recode::chain::Chain;
use recode::running_chain::RunningChain;
use recode::{ac3, encoders};

/// After this many bad frames in a row, the run ends. After the second number, the user is told.
const MOST_BRIDGED_FAILURES: u32 = 8;
const FAILURES_WORTH_A_WARNING: u32 = 30;
/// After a frame of 7.1 E-AC-3, this many that look like plain 5.1 are taken to be its core.
const EXTENSION_MEMORY: u32 = 8;
const AAC_FRAME: usize = 1_024;

/// What one encoder can write.
#[derive(Clone, Copy)]
struct Format {
    framing: Framing,
    sound: Sound,
    frames: usize,
    /// For AAC, a first guess.
    bit_rate: u32,
    ac3: Option<ac3::Header>,
}

/// A frame that has gone into the filters.
struct Pending {
    /// Its first bytes, or nothing if it could not be decoded and so stays.
    header: Option<[u8; 4]>,
    bytes: usize,
    /// Of a frame that has lost its end, the bytes that came.
    cut_at: Option<usize>,
    dialnorm: Option<i64>,
}

/// From one change of format to the next.
struct Run {
    format: Format,
    filters: RunningChain,
    encoder: Encoder,
    /// The encoder's delay takes the place of the first bytes, which puts each new frame where its old one was.
    bytes_to_skip: usize,
    pending: VecDeque<Pending>,
    encoded: Vec<Packet>,
    rate_control: RateControl,
    start_time: u64,
}

pub struct Recoder {
    /// One for each frame that was pushed, in order. Nothing means that the old frame stays.
    pub outcomes: VecDeque<Option<Vec<u8>>>,
    pid: u16,
    decoder: Option<(Framing, Decoder)>,
    run: Option<Run>,
    /// The last format that no encoder could be opened for.
    refused: Option<Format>,
    failures: u32,
    frames_since_extension: u32,
    /// Nanoseconds of audio so far.
    elapsed: u64,
}

impl Recoder {
    pub fn new(pid: u16) -> Self {
        let (outcomes, frames_since_extension) = (VecDeque::new(), EXTENSION_MEMORY);
        Self { outcomes, pid, decoder: None, run: None, refused: None, failures: 0, frames_since_extension, elapsed: 0 }
    }

    /// In seconds.
    pub fn latency(&self) -> f64 {
        self.run.as_ref().map_or(0.0, |run| run.filters.latency() as f64 / f64::from(run.format.sound.rate))
    }

    pub fn push(&mut self, framing: Framing, frame: &[u8], chain: &Chain, statistics: &mut Statistics) {
        let ac3 = ac3::Header::parse(frame).filter(|_| framing.is_dolby());
        let is_plain = ac3.is_none_or(|header| header.is_plain);
        self.frames_since_extension = if is_plain { self.frames_since_extension.saturating_add(1) } else { 0 };
        if framing == Framing::OtherMpeg || self.frames_since_extension < EXTENSION_MEMORY {
            let what = if ac3.is_some() { "more than one programme of up to 5.1" } else { "MP3" };
            statistics.warn_untouched(self.pid, &format!("it is {what}"));
            self.abandon_run();
            return self.outcomes.push_back(None);
        }

        let Some((decoded, bit_rate)) = self.decode(framing, frame) else {
            return self.push_failure(frame, statistics);
        };
        self.failures = 0;
        let (sound, frames) = (decoded.sound, decoded.frames());
        let measured = (8 * frame.len() * sound.rate as usize / frames) as u32;
        let bit_rate = match framing {
            Framing::Ac3 | Framing::Eac3 => bit_rate,
            // Its decoder does not say. Every rate is a multiple of this, and a frame may have a byte of padding.
            Framing::Mp2 | Framing::OtherMpeg => (measured + 4_000) / 8_000 * 8_000,
            Framing::Adts | Framing::Latm => measured,
        };
        self.switch_to(Format { framing, sound, frames, bit_rate, ac3 }, chain, statistics);
        self.elapsed += duration_of(frames as u64, sound.rate);

        let pending = Pending {
            header: frame.first_chunk().copied(),
            bytes: frame.len(),
            cut_at: None,
            dialnorm: ac3.map(|header| header.dialnorm),
        };
        self.push_to_run(Input::Audio(&decoded.samples), pending, statistics);
    }

    /// For a frame of `bytes` of which only the start has come. Silence takes its place in the filters.
    pub fn push_lost(&mut self, start: &[u8], bytes: usize, statistics: &mut Statistics) {
        let frames = self.run.as_ref().map_or(0, |run| run.format.frames);
        let pending =
            Pending { header: start.first_chunk().copied(), bytes, cut_at: Some(start.len()), dialnorm: None };
        self.push_to_run(Input::Silence(frames), pending, statistics);
    }

    fn decode(&mut self, framing: Framing, frame: &[u8]) -> Option<(Decoded, u32)> {
        if self.decoder.as_ref().is_none_or(|(own, _)| *own != framing) {
            self.decoder = Some((framing, Decoder::named(decoder_name(framing)).ok()?));
        }
        let (decoder, mut frames) = (&mut self.decoder.as_mut()?.1, Vec::new());
        decoder.decode(Some(&Packet::copy(frame)), &mut frames).ok()?;
        // ADTS may hold several blocks in a frame.
        let joined = frames.into_iter().reduce(|mut all, next| {
            all.samples.extend(next.samples);
            all
        });
        Some((joined.filter(|all| all.frames() > 0)?, decoder.bit_rate()))
    }

    /// Silence takes the frame's place in the filters, which keeps its neighbours in theirs.
    fn push_failure(&mut self, frame: &[u8], statistics: &mut Statistics) {
        statistics.undecodable_frames += 1;
        self.failures += 1;
        if self.failures.is_multiple_of(MOST_BRIDGED_FAILURES) {
            self.flush(statistics);
            self.decoder = None;
        }
        if self.failures == FAILURES_WORTH_A_WARNING {
            statistics.warn_untouched(self.pid, "it cannot be decoded");
        }
        let frames = self.run.as_ref().map_or(0, |run| run.format.frames);
        self.push_to_run(
            Input::Silence(frames),
            Pending { header: None, bytes: frame.len(), cut_at: None, dialnorm: None },
            statistics,
        );
    }

    fn switch_to(&mut self, format: Format, chain: &Chain, statistics: &mut Statistics) {
        let current = self.run.as_ref().map(|run| run.format).or(self.refused);
        if current.is_some_and(|current| current.covers(&format)) {
            return;
        }
        self.flush(statistics);
        self.refused = None;
        match Run::new(format, chain, self.elapsed) {
            Ok(run) => {
                statistics.say_once(format!("filtering {} (PID {:#x})", caps_name(format.framing), self.pid));
                run.filters
                    .warnings
                    .iter()
                    .for_each(|warning| statistics.say_once(format!("PID {:#x}: {warning}", self.pid)));
                if format.is_he_aac() {
                    statistics.say_once(format!(
                        "PID {:#x} is HE-AAC, and leaves as plain AAC at twice the bit rate",
                        self.pid
                    ));
                }
                self.run = Some(run);
            }
            Err(reason) => {
                statistics.warn_untouched(self.pid, &reason.to_string());
                self.refused = Some(format);
            }
        }
    }

    fn push_to_run(&mut self, input: Input<'_>, pending: Pending, statistics: &mut Statistics) {
        let Some(run) = &mut self.run else { return self.outcomes.push_back(None) };
        run.rate_control.allow(pending.bytes * run.format.growth());
        run.pending.push_back(pending);
        let filtered = run.filters.push(input);
        let result = run.encode(&filtered, &mut self.outcomes);
        statistics.report(run.filters.findings.drain(..), run.start_time);
        if run.filters.limiting().is_some() {
            statistics.say_once(format!("PID {:#x}: lowering the highest peaks, so that it does not clip", self.pid));
        }
        if result.is_err() {
            statistics.warn_untouched(self.pid, "its encoder failed");
            self.abandon_run();
        }
    }

    /// Gives every frame its outcome.
    pub fn flush(&mut self, statistics: &mut Statistics) {
        if let Some(run) = &mut self.run {
            let tail = run.filters.drain();
            if run.encode(&tail, &mut self.outcomes).and_then(|()| run.encoder.finish(&mut run.encoded)).is_ok() {
                run.deliver(&mut self.outcomes);
            }
            statistics.report(run.filters.findings.drain(..), run.start_time);
        }
        self.abandon_run();
    }

    /// Frees the decoder, which a track that has gone has no use for.
    pub fn retire(&mut self) {
        self.decoder = None;
    }

    fn abandon_run(&mut self) {
        self.outcomes.extend(self.run.take().into_iter().flat_map(|run| run.pending).map(|_| None));
    }
}

impl Format {
    fn covers(&self, other: &Self) -> bool {
        // At 44.1 kHz, frames take turns at being a little longer.
        let has_same_rate = self.framing.is_aac() || self.bit_rate.abs_diff(other.bit_rate) < self.bit_rate / 32;
        has_same_rate && (self.framing, self.sound, self.frames) == (other.framing, other.sound, other.frames)
    }

    fn is_he_aac(&self) -> bool {
        self.framing.is_aac() && self.frames == 2 * AAC_FRAME
    }

    /// FFmpeg writes only plain AAC, which needs twice the bits for the same sound.
    fn growth(&self) -> usize {
        if self.is_he_aac() { 2 } else { 1 }
    }

    fn encoder_settings(&self, sound: Sound) -> EncoderSettings {
        let channels = sound.channels as u32;
        let (encoder, bit_rate, options) = match self.framing {
            Framing::Ac3 => ("ac3", self.bit_rate, self.ac3.map(|header| header.encoder_options()).unwrap_or_default()),
            Framing::Eac3 => {
                ("eac3", self.bit_rate, self.ac3.map(|header| header.encoder_options()).unwrap_or_default())
            }
            // FFmpeg's own encoder is much quicker, but has no model of the ear, which low bit rates need.
            Framing::Mp2 if self.bit_rate < 96_000 * channels && av::codec_of_encoder("libtwolame").is_some() => {
                ("libtwolame", self.bit_rate, Vec::new())
            }
            Framing::Mp2 | Framing::OtherMpeg => ("mp2", self.bit_rate, Vec::new()),
            Framing::Adts | Framing::Latm => {
                // The first frame may be silence, and the encoder fixes its bandwidth when it is opened.
                let per_channel = (self.bit_rate / channels).clamp(64_000, 128_000);
                ("aac", 64_000 * channels, aac::encoder_options(per_channel))
            }
        };
        EncoderSettings { encoder: encoder.into(), sound, bit_rate, significant_bits: 0, global_header: false, options }
    }
}

impl Run {
    fn new(format: Format, chain: &Chain, start_time: u64) -> Result<Self> {
        let filters = RunningChain::new(chain, format.sound)?;
        // If the codec cannot hold the filters' channels, they are mixed into its own.
        let open = |sound| encoders::open_exact(&format.encoder_settings(sound), filters.output);
        let encoder = open(filters.output).or_else(|| open(format.sound)).context("FFmpeg cannot encode its format")?;
        let has_plain_config = encoder.extradata().get(1).is_some_and(|byte| (1..=7).contains(&(byte >> 3 & 0xf)));
        if !format.frames.is_multiple_of(encoder.frame_size()) || format.framing.is_aac() && !has_plain_config {
            bail!("FFmpeg cannot write frames like its own");
        }
        let bytes_to_skip = encoder.delay() * filters.output.frame_bytes();
        let (pending, encoded, rate_control) = Default::default();
        Ok(Self { format, filters, encoder, bytes_to_skip, pending, encoded, rate_control, start_time })
    }

    fn encode(&mut self, samples: &[u8], outcomes: &mut VecDeque<Option<Vec<u8>>>) -> av::Result<()> {
        let skipped = self.bytes_to_skip.min(samples.len());
        self.bytes_to_skip -= skipped;
        for samples in samples[skipped..].chunks(self.format.frames * self.filters.output.frame_bytes()) {
            if let Some(dialnorm) = self.pending.front().and_then(|frame| frame.dialnorm) {
                self.encoder.set_option("dialnorm", dialnorm)?;
            }
            if self.format.framing.is_aac() {
                let frames_per_second = f64::from(self.format.sound.rate) / self.format.frames as f64;
                let bit_rate = (8.0 * self.rate_control.bytes_to_ask_for() * frames_per_second) as i64;
                // Quiet input costs few bits, and the sound that follows it must not start from that.
                self.encoder.set_option("b", bit_rate.max(16_000 * self.encoder.sound().channels as i64))?;
            }
            self.encoder.push(samples, &mut self.encoded)?;
            self.deliver(outcomes);
        }
        Ok(())
    }

    fn deliver(&mut self, outcomes: &mut VecDeque<Option<Vec<u8>>>) {
        let packets_per_frame = self.format.frames / self.encoder.frame_size();
        while self.encoded.len() >= packets_per_frame
            && let Some(Pending { header, bytes, cut_at, .. }) = self.pending.pop_front()
        {
            let packets: Vec<_> = self.encoded.drain(..packets_per_frame).collect();
            let wrap = |header: [u8; 4]| {
                let frames = packets.iter().map(|packet| self.wrapped(header, packet.data().unwrap_or_default()));
                let mut joined = frames.collect::<Vec<_>>().concat();
                joined.truncate(cut_at.unwrap_or(usize::MAX));
                joined
            };
            let outcome = header.map(wrap);
            outcome.iter().for_each(|frame| self.rate_control.spend(frame.len(), bytes * self.format.growth()));
            outcomes.push_back(outcome);
        }
    }

    fn wrapped(&self, old_header: [u8; 4], frame: &[u8]) -> Vec<u8> {
        const MODE: u8 = 0xc0;
        const TWO_MONO_CHANNELS: u8 = 0x80;
        let config = self.encoder.extradata().first_chunk().copied().unwrap_or_default();
        match self.format.framing {
            Framing::Adts => aac::adts(config, &old_header, frame),
            Framing::Latm => aac::latm(config, frame),
            // Two languages are coded just as stereo is, and a receiver must go on playing only one.
            Framing::Mp2
                if old_header[3] & MODE == TWO_MONO_CHANNELS && frame.get(3).is_some_and(|byte| byte & MODE == 0) =>
            {
                [&frame[..3], &[frame[3] | TWO_MONO_CHANNELS], &frame[4..]].concat()
            }
            _ => frame.into(),
        }
    }
}

fn decoder_name(framing: Framing) -> &'static str {
    match framing {
        // The default decoder rounds to 16 bits, and is slower.
        Framing::Mp2 | Framing::OtherMpeg => "mp2float",
        Framing::Ac3 => "ac3",
        Framing::Eac3 => "eac3",
        Framing::Adts => "aac",
        Framing::Latm => "aac_latm",
    }
}

/// As GStreamer names the codec.
fn caps_name(framing: Framing) -> &'static str {
    match framing {
        Framing::Ac3 => "audio/x-ac3",
        Framing::Eac3 => "audio/x-eac3",
        _ => "audio/mpeg",
    }
}
