//! The filters and the encoder of one track, from one change of format to the next.

use std::collections::VecDeque;

use anyhow::{Context, Result, bail};
use av::{Encoder, EncoderSettings, Packet, PcmFormat};
use recode::aac::{self, RateControl};
use recode::chain::Chain;
use recode::encoders;
use recode::metadata::Metadata;
use recode::policy::Policy;
use recode::running_chain::RunningChain;
use stagehand_core::Input;

use crate::ts::frames::Framing;

type Outcomes = VecDeque<Option<Vec<u8>>>;

/// What one encoder can write.
#[derive(Clone, Copy)]
pub struct Format {
    pub framing: Framing,
    pub pcm: PcmFormat,
    pub frames: usize,
    /// For AAC, this is only a first guess.
    pub bit_rate: u32,
    /// How many times as large the new frames are.
    pub growth: usize,
    pub metadata: Metadata,
}

/// A frame that has gone into the filters.
pub struct Pending {
    /// Its first bytes, or nothing if it could not be decoded and so stays.
    pub header: Option<[u8; 4]>,
    pub bytes: usize,
    /// If the frame has lost its end, this many bytes came.
    pub cut_at: Option<usize>,
    pub metadata: Metadata,
}

pub struct Transcoder {
    pub format: Format,
    pub filters: RunningChain,
    pub encoder_name: &'static str,
    /// The start counts in nanoseconds of the track's audio.
    pub start_time: u64,
    pub has_told_of_limiting: bool,
    encoder: Encoder,
    /// The encoder's delay takes the place of the first bytes, which puts each new frame where its
    /// old one was.
    bytes_to_skip: usize,
    pending: VecDeque<Pending>,
    encoded: Vec<Packet>,
    rate_control: RateControl,
}

impl Format {
    /// Returns true if a transcoder that was started for this format can take frames of the other.
    pub fn covers(&self, other: &Self) -> bool {
        // At 44.1 kHz, frames take turns at being a little longer.
        let has_same_rate =
            self.framing.is_aac() || self.bit_rate.abs_diff(other.bit_rate) < self.bit_rate / 32;
        let has_same_frames =
            (self.framing, self.pcm, self.frames) == (other.framing, other.pcm, other.frames);
        has_same_rate && has_same_frames && self.metadata.shares_encoder_with(&other.metadata)
    }

    fn open_encoder(&self, pcm: PcmFormat, input: PcmFormat) -> Option<(&'static str, Encoder)> {
        let channels = pcm.channels as u32;
        let needs_crc = self.metadata.mp2.is_some_and(|header| header.has_crc);
        let name =
            Policy::of(self.framing.codec()).live_encoder(self.bit_rate / channels, needs_crc)?;
        let mut settings = EncoderSettings {
            encoder: name.into(),
            pcm,
            bit_rate: self.bit_rate,
            significant_bits: 0,
            global_header: false,
            options: self.metadata.encoder_options(name, pcm.channels),
        };
        if self.framing.is_aac() {
            // The first frame may be silence, and the encoder fixes its bandwidth when it is
            // opened.
            settings.options =
                aac::encoder_options((self.bit_rate / channels).clamp(64_000, 128_000));
            settings.bit_rate = 64_000 * channels;
        }
        Some((name, encoders::open_exact(&settings, input)?))
    }
}

impl Transcoder {
    /// Opens the filters and the encoder.
    pub fn new(format: Format, chain: &Chain, start_time: u64) -> Result<Self> {
        let mut filters = RunningChain::new(chain, format.pcm)?;
        // If the codec cannot hold the filters' channels, they are mixed into its own.
        let opened = [filters.output, format.pcm]
            .into_iter()
            .find_map(|pcm| format.open_encoder(pcm, filters.output));
        let (encoder_name, encoder) = opened.context("FFmpeg cannot encode its format")?;
        filters.limit_for(&encoder);
        let has_plain_config = encoder
            .extradata()
            .get(1)
            .is_some_and(|byte| (1..=7).contains(&(byte >> 3 & 0xf)));
        if !format.frames.is_multiple_of(encoder.frame_size())
            || format.framing.is_aac() && !has_plain_config
        {
            bail!("FFmpeg cannot write frames like its own");
        }
        Ok(Self {
            format,
            bytes_to_skip: encoder.delay() * filters.output.frame_bytes(),
            filters,
            encoder_name,
            start_time,
            has_told_of_limiting: false,
            encoder,
            pending: VecDeque::new(),
            encoded: Vec::new(),
            rate_control: RateControl::default(),
        })
    }

    /// Returns the latency in seconds.
    pub fn latency(&self) -> f64 {
        self.filters.latency() as f64 / f64::from(self.format.pcm.rate)
    }

    /// How many frames have no outcome yet.
    pub fn pending_frames(&self) -> usize {
        self.pending.len()
    }

    /// Takes one frame's audio, and adds the outcomes that are ready.
    pub fn push(
        &mut self,
        input: Input<'_>,
        pending: Pending,
        outcomes: &mut Outcomes,
    ) -> av::Result<()> {
        self.rate_control.allow(pending.bytes * self.format.growth);
        self.pending.push_back(pending);
        let filtered = self.filters.push(input);
        self.encode(&filtered, outcomes)
    }

    /// Adds the outcomes of all that it still holds.
    pub fn finish(&mut self, outcomes: &mut Outcomes) -> av::Result<()> {
        let tail = self.filters.drain();
        self.encode(&tail, outcomes)?;
        self.encoder.finish(&mut self.encoded)?;
        self.deliver(outcomes);
        Ok(())
    }

    fn encode(&mut self, samples: &[u8], outcomes: &mut Outcomes) -> av::Result<()> {
        let skipped = self.bytes_to_skip.min(samples.len());
        self.bytes_to_skip -= skipped;
        for samples in
            samples[skipped..].chunks(self.format.frames * self.filters.output.frame_bytes())
        {
            if let Some(dolby) = self.pending.front().and_then(|frame| frame.metadata.dolby) {
                self.encoder
                    .set_option("dialnorm", &dolby.dialnorm.to_string())?;
            }
            if self.format.framing.is_aac() {
                let frames_per_second = f64::from(self.format.pcm.rate) / self.format.frames as f64;
                let bit_rate =
                    (8.0 * self.rate_control.bytes_to_ask_for() * frames_per_second) as usize;
                // Quiet input costs few bits, and the sound that follows it must not start from
                // that.
                let least = 16_000 * self.encoder.pcm().channels;
                self.encoder
                    .set_option("b", &bit_rate.max(least).to_string())?;
            }
            self.encoder.push(samples, &mut self.encoded)?;
            self.deliver(outcomes);
        }
        Ok(())
    }

    fn deliver(&mut self, outcomes: &mut Outcomes) {
        let packets_per_frame = self.format.frames / self.encoder.frame_size();
        while self.encoded.len() >= packets_per_frame
            && let Some(pending) = self.pending.pop_front()
        {
            let packets: Vec<_> = self.encoded.drain(..packets_per_frame).collect();
            let Some(header) = pending.header else {
                outcomes.push_back(None);
                continue;
            };
            let mut frame = Vec::new();
            for packet in packets {
                let completed = pending
                    .metadata
                    .completed(self.encoder.codec(), packet.data().unwrap_or_default());
                frame.extend(self.wrapped(header, completed));
            }
            frame.truncate(pending.cut_at.unwrap_or(usize::MAX));
            self.rate_control
                .spend(frame.len(), pending.bytes * self.format.growth);
            outcomes.push_back(Some(frame));
        }
    }

    fn wrapped(&self, old_header: [u8; 4], frame: Vec<u8>) -> Vec<u8> {
        let config = self
            .encoder
            .extradata()
            .first_chunk()
            .copied()
            .unwrap_or_default();
        match self.format.framing {
            Framing::Adts => aac::adts(config, &old_header, &frame),
            Framing::Latm => aac::latm(config, &frame),
            _ => frame,
        }
    }
}
