//! Encodes interleaved audio that comes in pieces of any length.

use ffmpeg::codec::{Context, Parameters};
use ffmpeg::ffi::{self, AVSampleFormat};
use ffmpeg::option::Settable;
use ffmpeg::{Packet, encoder, frame};

use crate::codec::Codec;
use crate::converter::Converter;
use crate::error::{AGAIN, Error, Result, check};
use crate::pcm_format::{Depth, PcmFormat};
use crate::raw::{Options, dictionary, slice};
use crate::stream::StreamInfo;
use crate::time_base::TimeBase;

/// FFmpeg's DTS encoder holds this many frames, and some versions do not say so.
const DTS_DELAY: usize = 512;
/// Codecs that take frames of any length get this many samples.
const FREE_FRAME: usize = 4_096;

/// What an encoder is opened with.
#[derive(Clone)]
pub struct EncoderSettings {
    /// Such as "libopus".
    pub encoder: String,
    /// What is encoded. If the encoder does not take this depth, it gets the next finer one, or its
    /// finest.
    pub pcm: PcmFormat,
    /// 0 leaves these two to the encoder.
    pub bit_rate: u32,
    pub significant_bits: u32,
    pub global_header: bool,
    pub options: Options,
}

pub struct Encoder {
    encoder: encoder::audio::Encoder,
    settings: EncoderSettings,
    input: PcmFormat,
    pcm: PcmFormat,
    format: AVSampleFormat,
    converter: Converter,
    /// Lays whole frames out as the encoder wants them.
    framer: Converter,
    /// Converted, and less than a frame.
    waiting: Vec<u8>,
    frames_sent: i64,
}

impl Encoder {
    /// `input` is what will be pushed.
    pub fn open(settings: &EncoderSettings, input: PcmFormat) -> Result<Self> {
        let wanted = settings.pcm.depth;
        let finer = Depth::ALL.into_iter().filter(|&depth| depth >= wanted);
        let depths = finer.chain(Depth::ALL.into_iter().rev().filter(|&depth| depth < wanted));
        // Each version of FFmpeg has another way to list an encoder's formats, but all refuse a
        // wrong one.
        let mut attempts = depths
            .flat_map(|depth| [(depth, false), (depth, true)])
            .filter_map(|(depth, planar)| {
                Some((
                    open_as(settings, depth.to_ffmpeg(planar)).ok()?,
                    depth,
                    depth.to_ffmpeg(planar),
                ))
            });
        let (encoder, depth, format) = attempts.next().ok_or(Error::EncoderNotFound)?;
        let pcm = PcmFormat {
            depth,
            ..settings.pcm
        };
        Ok(Self {
            encoder,
            settings: settings.clone(),
            input,
            pcm,
            format,
            converter: Converter::new(input, pcm)?,
            framer: Converter::with_formats(pcm, depth.to_ffmpeg(false), pcm, format)?,
            waiting: Vec::new(),
            frames_sent: 0,
        })
    }

    /// Opens another encoder just as this one was opened.
    pub fn twin(&self) -> Result<Self> {
        Self::open(&self.settings, self.input)
    }

    /// Returns the format of what is pushed.
    pub fn input(&self) -> PcmFormat {
        self.input
    }

    fn context(&self) -> &ffi::AVCodecContext {
        // SAFETY: the encoder owns an open context.
        unsafe { &*self.encoder.as_ptr() }
    }

    /// What it writes.
    pub fn codec(&self) -> Codec {
        Codec(self.context().codec_id)
    }

    /// What it encodes, to which the input is converted.
    pub fn pcm(&self) -> PcmFormat {
        self.pcm
    }

    /// How many bits of each sample a lossless codec keeps.
    pub fn significant_bits(&self) -> u32 {
        let stated = [
            self.codec().bits_per_sample(),
            self.context().bits_per_raw_sample as u32,
        ];
        stated
            .into_iter()
            .find(|&bits| bits > 0)
            .unwrap_or(8 * self.pcm.depth.bytes() as u32)
    }

    /// How many frames of samples make a packet.
    pub fn frame_size(&self) -> usize {
        Some(self.context().frame_size as usize)
            .filter(|&size| size > 0)
            .unwrap_or(FREE_FRAME)
    }

    /// The frames that a decoder gives before the first one that was pushed.
    pub fn delay(&self) -> usize {
        self.context().initial_padding as usize + self.undeclared_delay()
    }

    fn undeclared_delay(&self) -> usize {
        if self.codec() == Codec::DTS && self.context().initial_padding == 0 {
            DTS_DELAY
        } else {
            0
        }
    }

    /// The codec's setup, for a container's header.
    pub fn extradata(&self) -> &[u8] {
        // SAFETY: the context owns that many bytes.
        unsafe { slice(self.context().extradata, self.context().extradata_size) }
    }

    /// `stream`, with this encoder's parameters in place of its own.
    pub fn describe(&self, stream: &StreamInfo) -> Result<StreamInfo> {
        let parameters = Parameters::from(&self.encoder);
        Ok(StreamInfo {
            parameters,
            time_base: TimeBase::one_in(self.pcm.rate),
            ..stream.clone()
        })
    }

    /// Changes an option that the encoder reads anew for each frame.
    pub fn set_option(&mut self, name: &str, value: &str) -> Result<()> {
        self.encoder.set_str(name, value)
    }

    /// A packet's time counts frames from the first one that was pushed, so the first times are
    /// negative.
    pub fn push(&mut self, samples: &[u8], packets: &mut Vec<Packet>) -> Result<()> {
        self.converter.convert(Some(samples), &mut self.waiting)?;
        let frame_bytes = self.frame_size() * self.pcm.frame_bytes();
        self.encode_waiting(self.waiting.len() / frame_bytes * frame_bytes, packets)
    }

    /// Brings out the last packets.
    pub fn finish(&mut self, packets: &mut Vec<Packet>) -> Result<()> {
        self.converter.convert(None, &mut self.waiting)?;
        // Zeros bring out the audio that the encoder does not know it holds.
        self.waiting.resize(
            self.waiting.len() + self.undeclared_delay() * self.pcm.frame_bytes(),
            0,
        );
        self.encode_waiting(self.waiting.len(), packets)?;
        self.encoder.send_eof()?;
        self.receive(packets)
    }

    fn encode_waiting(&mut self, bytes: usize, packets: &mut Vec<Packet>) -> Result<()> {
        let mut waiting = std::mem::take(&mut self.waiting);
        for samples in waiting[..bytes].chunks(self.frame_size() * self.pcm.frame_bytes()) {
            let frame = self.frame_of(samples)?;
            self.encoder.send_frame(&frame)?;
            self.receive(packets)?;
        }
        waiting.drain(..bytes);
        self.waiting = waiting;
        Ok(())
    }

    fn frame_of(&mut self, samples: &[u8]) -> Result<frame::Audio> {
        let mut frame = frame::Audio::empty();
        let frames = samples.len() / self.pcm.frame_bytes();
        // SAFETY: the frame gets room for these samples, in the format that the framer writes.
        unsafe {
            let raw = &mut *frame.as_mut_ptr();
            raw.format = self.format.0;
            raw.sample_rate = self.pcm.rate as i32;
            raw.nb_samples = frames as i32;
            raw.ch_layout = self.pcm.ffmpeg_layout();
            raw.pts = self.frames_sent;
            check(ffi::av_frame_get_buffer(raw, 0))?;
            self.framer.convert_planes(
                [samples.as_ptr()].as_ptr(),
                frames,
                raw.extended_data,
                frames,
            )?;
        }
        self.frames_sent += frames as i64;
        Ok(frame)
    }

    fn receive(&mut self, packets: &mut Vec<Packet>) -> Result<()> {
        loop {
            let mut packet = Packet::empty();
            match self.encoder.receive_packet(&mut packet) {
                Ok(()) => {}
                Err(AGAIN | Error::Eof) => return Ok(()),
                Err(error) => return Err(error),
            }
            packet.set_pts(
                packet
                    .pts()
                    .map(|time| time - self.undeclared_delay() as i64),
            );
            packet.set_dts(packet.pts());
            packets.push(packet);
        }
    }
}

fn open_as(settings: &EncoderSettings, format: AVSampleFormat) -> Result<encoder::audio::Encoder> {
    let codec = encoder::find_by_name(&settings.encoder).ok_or(Error::EncoderNotFound)?;
    let mut context = Context::new_with_codec(codec);
    // SAFETY: the context is valid, and a layout with a mask owns no memory.
    let raw = unsafe { &mut *context.as_mut_ptr() };
    raw.sample_fmt = format;
    raw.sample_rate = settings.pcm.rate as i32;
    raw.ch_layout = settings.pcm.ffmpeg_layout();
    raw.time_base = TimeBase::one_in(settings.pcm.rate).0;
    raw.strict_std_compliance = ffi::FF_COMPLIANCE_EXPERIMENTAL;
    if format == AVSampleFormat::S32 || format == AVSampleFormat::S32P {
        raw.bits_per_raw_sample = settings.significant_bits as i32;
    }
    if settings.bit_rate > 0 {
        raw.bit_rate = settings.bit_rate.into();
    }
    if settings.global_header {
        raw.flags |= ffi::AV_CODEC_FLAG_GLOBAL_HEADER as i32;
    }
    context
        .encoder()
        .audio()?
        .open_as_with(codec, dictionary(&settings.options))
}
