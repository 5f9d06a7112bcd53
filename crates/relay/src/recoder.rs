//! For each frame of a track, a filtered one in the same codec, or word that the old one stays.

use std::collections::VecDeque;

use av::{Decoded, Decoder, Packet, channels};
use recode::chain::Chain;
use recode::metadata::Metadata;
use recode::policy::{self, Policy};
use recode::{aac, dolby};
use stagehand_core::{Input, duration_of};

use crate::statistics::Statistics;
use crate::transcoder::{Format, Pending, Transcoder};
use crate::ts::frames::Framing;

/// After this many bad frames in a row, the transcoder ends. After the second number, the user is
/// told.
const MOST_BRIDGED_FAILURES: u32 = 8;
const FAILURES_WORTH_A_WARNING: u32 = 30;
/// After a frame of 7.1 E-AC-3, this many that look like plain 5.1 are taken to be its core.
const EXTENSION_MEMORY: u32 = 8;

pub struct Recoder {
    /// One for each frame that was pushed, in order. Nothing means that the old frame stays.
    pub outcomes: VecDeque<Option<Vec<u8>>>,
    pid: u16,
    decoder: Option<(Framing, Decoder)>,
    metadata: Metadata,
    /// This is true if AAC that is stated to be mono has turned out to have parametric stereo.
    has_parametric_stereo: bool,
    transcoder: Option<Transcoder>,
    /// The last format that no encoder could be opened for.
    refused: Option<Format>,
    failures: u32,
    frames_since_extension: u32,
    /// Nanoseconds of audio so far.
    elapsed: u64,
}

impl Recoder {
    /// `pid` is for messages.
    pub fn new(pid: u16) -> Self {
        Self {
            outcomes: VecDeque::new(),
            pid,
            decoder: None,
            metadata: Metadata::default(),
            has_parametric_stereo: false,
            transcoder: None,
            refused: None,
            failures: 0,
            frames_since_extension: EXTENSION_MEMORY,
            elapsed: 0,
        }
    }

    /// Returns the latency in seconds.
    pub fn latency(&self) -> f64 {
        self.transcoder.as_ref().map_or(0.0, Transcoder::latency)
    }

    /// Takes one old frame. Its outcome follows when the filters let it go.
    pub fn push(
        &mut self,
        framing: Framing,
        frame: &[u8],
        chain: &Chain,
        statistics: &mut Statistics,
    ) {
        let is_plain = !framing.is_dolby()
            || dolby::Header::parse(frame).is_none_or(|header| header.is_plain());
        self.frames_since_extension = if is_plain {
            self.frames_since_extension.saturating_add(1)
        } else {
            0
        };
        if framing == Framing::OtherMpeg {
            return self.keep("it is MP3", statistics);
        }
        if self.frames_since_extension < EXTENSION_MEMORY {
            return self.keep("it is more than one programme of up to 5.1", statistics);
        }
        let Some(mut decoded) = self.decode(framing, frame) else {
            return self.push_failure(frame, statistics);
        };
        self.failures = 0;
        let profile = self.decoder.as_ref().map(|(_, decoder)| decoder.profile());
        if framing.is_aac()
            && decoded.pcm.channels == 2
            && profile.is_some_and(|profile| aac::is_dual_mono(frame, profile.is_he_aac()))
        {
            return self.keep("it is dual mono AAC", statistics);
        }
        if framing.is_aac() {
            self.restore_mono(frame, &mut decoded);
        }

        self.metadata = self.metadata.with_speech_loudness(chain.speech_loudness());
        let known = self.metadata;
        self.metadata.observe(framing.codec(), frame);
        let is_new_format =
            self.switch_to(self.format_of(framing, frame, &decoded), chain, statistics);
        if let Some(transcoder) = self
            .transcoder
            .as_ref()
            .filter(|_| is_new_format || known != self.metadata)
        {
            for loss in self.metadata.losses(transcoder.encoder_name) {
                statistics.warn_once(&format!("PID {:#x} loses {loss}", self.pid));
            }
        }
        self.elapsed += duration_of(decoded.frames() as u64, decoded.pcm.rate);
        let pending = Pending {
            header: frame.first_chunk().copied(),
            bytes: frame.len(),
            cut_at: None,
            metadata: self.metadata,
        };
        self.transcode(Input::Audio(&decoded.samples), pending, statistics);
    }

    /// Takes a frame of `bytes` of which only the start has come. Silence takes its place in the
    /// filters.
    pub fn push_lost(&mut self, start: &[u8], bytes: usize, statistics: &mut Statistics) {
        let header = start.first_chunk().copied();
        self.push_silence(
            Pending {
                header,
                bytes,
                cut_at: Some(start.len()),
                metadata: self.metadata,
            },
            statistics,
        );
    }

    fn keep(&mut self, reason: &str, statistics: &mut Statistics) {
        statistics.warn_untouched(self.pid, reason);
        self.abandon_transcoder();
        self.outcomes.push_back(None);
    }

    fn decode(&mut self, framing: Framing, frame: &[u8]) -> Option<Decoded> {
        if self.decoder.as_ref().is_none_or(|(own, _)| *own != framing) {
            self.decoder = Some((framing, Policy::of(framing.codec()).live_decoder().ok()?));
            self.metadata = Metadata::default();
        }
        let (_, decoder) = self.decoder.as_mut()?;
        let mut blocks = Vec::new();
        decoder
            .decode(Some(&Packet::copy(frame)), &mut blocks)
            .ok()?;
        // ADTS may hold several blocks in a frame.
        let joined = blocks.into_iter().reduce(|mut all, next| {
            all.samples.extend(next.samples);
            all
        });
        joined.filter(|all| all.frames() > 0)
    }

    /// FFmpeg gives mono HE-AAC as two equal channels, in case parametric stereo follows.
    fn restore_mono(&mut self, frame: &[u8], decoded: &mut Decoded) {
        // LOAS need not repeat its configuration.
        let was_mono = self
            .transcoder
            .as_ref()
            .is_some_and(|transcoder| transcoder.format.pcm.channels == 1);
        let is_stated_mono = aac::stated_channels(frame).map_or(was_mono, |channels| channels == 1);
        if !is_stated_mono || decoded.pcm.channels != 2 || self.has_parametric_stereo {
            return;
        }
        let bytes = decoded.pcm.depth.bytes();
        let pairs = decoded
            .samples
            .chunks_exact(2 * bytes)
            .map(|pair| pair.split_at(bytes));
        self.has_parametric_stereo = pairs.clone().any(|(left, right)| left != right);
        if !self.has_parametric_stereo {
            decoded.samples = pairs.flat_map(|(left, _)| left).copied().collect();
            decoded.pcm = decoded.pcm.with_mask(channels::MONO);
        }
    }

    fn format_of(&self, framing: Framing, frame: &[u8], decoded: &Decoded) -> Format {
        let decoder = self.decoder.as_ref().map(|(_, decoder)| decoder);
        let measured = (8 * frame.len() * decoded.pcm.rate as usize / decoded.frames()) as u32;
        let bit_rate = match framing {
            Framing::Ac3 | Framing::Eac3 => decoder.map_or(measured, Decoder::bit_rate),
            // Its decoder does not say. Every rate is a multiple of this, and a frame may have a
            // byte of padding.
            Framing::Mp2 | Framing::OtherMpeg => (measured + 4_000) / 8_000 * 8_000,
            Framing::Adts | Framing::Latm => measured,
        };
        Format {
            framing,
            pcm: decoded.pcm,
            frames: decoded.frames(),
            bit_rate,
            growth: decoder.map_or(1, |decoder| policy::growth(decoder.profile())) as usize,
            metadata: self.metadata,
        }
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
        self.push_silence(
            Pending {
                header: None,
                bytes: frame.len(),
                cut_at: None,
                metadata: self.metadata,
            },
            statistics,
        );
    }

    fn push_silence(&mut self, pending: Pending, statistics: &mut Statistics) {
        let frames = self
            .transcoder
            .as_ref()
            .map_or(0, |transcoder| transcoder.format.frames);
        self.transcode(Input::Silence(frames), pending, statistics);
    }

    /// Returns whether the format is a new one.
    fn switch_to(&mut self, format: Format, chain: &Chain, statistics: &mut Statistics) -> bool {
        let current = self
            .transcoder
            .as_ref()
            .map(|transcoder| transcoder.format)
            .or(self.refused);
        if current.is_some_and(|current| current.covers(&format)) {
            return false;
        }
        self.flush(statistics);
        self.refused = None;
        let pid = self.pid;
        match Transcoder::new(format, chain, self.elapsed) {
            Ok(transcoder) => {
                statistics.note_once(&format!(
                    "filtering {} (PID {pid:#x})",
                    caps_name(format.framing)
                ));
                for warning in &transcoder.filters.warnings {
                    statistics.warn_once(&format!("PID {pid:#x}: {warning}"));
                }
                if format.growth > 1 {
                    statistics.note_once(&format!(
                        "PID {pid:#x} is HE-AAC, and leaves as plain AAC at twice the bit rate"
                    ));
                }
                self.transcoder = Some(transcoder);
            }
            Err(reason) => {
                statistics.warn_untouched(pid, &reason.to_string());
                self.refused = Some(format);
            }
        }
        true
    }

    fn transcode(&mut self, input: Input<'_>, pending: Pending, statistics: &mut Statistics) {
        let Some(transcoder) = &mut self.transcoder else {
            return self.outcomes.push_back(None);
        };
        let result = transcoder.push(input, pending, &mut self.outcomes);
        statistics.report(transcoder.filters.findings.drain(..), transcoder.start_time);
        if !transcoder.has_told_of_limiting && transcoder.filters.limiting().is_some() {
            transcoder.has_told_of_limiting = true;
            statistics.note_once(&format!(
                "PID {:#x}: lowering the highest peaks, so that it does not clip",
                self.pid
            ));
        }
        if result.is_err() {
            statistics.warn_untouched(self.pid, "its encoder failed");
            self.abandon_transcoder();
        }
    }

    /// Gives every frame its outcome.
    pub fn flush(&mut self, statistics: &mut Statistics) {
        if let Some(transcoder) = &mut self.transcoder {
            if transcoder.finish(&mut self.outcomes).is_err() {
                statistics.warn_untouched(self.pid, "its encoder failed");
            }
            statistics.report(transcoder.filters.findings.drain(..), transcoder.start_time);
        }
        self.abandon_transcoder();
    }

    /// Frees the decoder, which a track that has gone has no use for.
    pub fn retire(&mut self) {
        self.decoder = None;
    }

    fn abandon_transcoder(&mut self) {
        let unfinished = self
            .transcoder
            .take()
            .map_or(0, |transcoder| transcoder.pending_frames());
        self.outcomes.extend(std::iter::repeat_n(None, unfinished));
    }
}

/// Returns GStreamer's name for the codec.
fn caps_name(framing: Framing) -> &'static str {
    match framing {
        Framing::Ac3 => "audio/x-ac3",
        Framing::Eac3 => "audio/x-eac3",
        _ => "audio/mpeg",
    }
}
