//! Decodes audio into interleaved samples that the filters take.

use ffmpeg::Packet;
use ffmpeg::codec::Context;
use ffmpeg::ffi::{self, AVSampleFormat};
use ffmpeg::{decoder, frame};

use crate::codec::{Codec, Profile};
use crate::converter::Converter;
use crate::error::{AGAIN, Error, Result};
use crate::pcm_format::PcmFormat;
use crate::raw::{Options, dictionary};
use crate::stream::StreamInfo;

/// The audio of one packet, or of a part of one.
pub struct Decoded {
    pub pcm: PcmFormat,
    pub samples: Vec<u8>,
    /// The time counts in the stream's time base.
    pub time: Option<i64>,
}

impl Decoded {
    /// Its length.
    pub fn frames(&self) -> usize {
        self.samples.len() / self.pcm.frame_bytes()
    }
}

pub struct Decoder {
    decoder: decoder::Opened,
    frame: frame::Audio,
    interleaver: Option<(PcmFormat, AVSampleFormat, Converter)>,
}

impl Decoder {
    /// Without a `stream`, the frames have to describe themselves. Without a `name`, FFmpeg picks
    /// the decoder.
    ///
    /// If it `trusts_checksums`, a frame with a wrong one is an error.
    pub fn open(
        codec: Codec,
        name: Option<&str>,
        stream: Option<&StreamInfo>,
        trusts_checksums: bool,
        options: &Options,
    ) -> Result<Self> {
        let mut context = Context::new();
        if let Some(stream) = stream {
            context.set_parameters(stream.parameters.clone())?;
            // SAFETY: the context is valid. With a time base, it takes skipped samples off the
            // timestamps.
            unsafe { (*context.as_mut_ptr()).pkt_timebase = stream.time_base.0 };
        }
        // SAFETY: the decoder is null or static.
        let usual = unsafe { ffmpeg::Codec::from_raw(ffi::avcodec_find_decoder(codec.0)) };
        let found = name
            .and_then(decoder::find_by_name)
            .or(usual)
            .ok_or(Error::DecoderNotFound)?;
        let mut decoder = context.decoder();
        if trusts_checksums {
            decoder.check(decoder::Check::CRC | decoder::Check::EXPLODE);
        }
        let decoder = decoder.open_as_with(found, dictionary(options))?;
        Ok(Self {
            decoder,
            frame: frame::Audio::empty(),
            interleaver: None,
        })
    }

    fn context(&self) -> &ffi::AVCodecContext {
        // SAFETY: the decoder owns an open context.
        unsafe { &*self.decoder.as_ptr() }
    }

    /// Returns the bit rate that the last frame states, or 0.
    pub fn bit_rate(&self) -> u32 {
        self.context().bit_rate as u32
    }

    /// How many bits of each sample are used, or 0.
    pub fn significant_bits(&self) -> u32 {
        self.context().bits_per_raw_sample as u32
    }

    /// Returns the last frame's profile.
    pub fn profile(&self) -> Profile {
        Profile {
            codec: Codec(self.context().codec_id),
            number: self.context().profile,
        }
    }

    /// Appends to `output`, which may gain frames even if this fails. No packet means the end of
    /// the stream.
    pub fn decode(&mut self, packet: Option<&Packet>, output: &mut Vec<Decoded>) -> Result<()> {
        let mut result = match packet {
            // An empty packet would mean the end too.
            Some(packet) if packet.size() == 0 => return Ok(()),
            Some(packet) => self.decoder.send_packet(packet),
            None => self.decoder.send_eof(),
        };
        loop {
            match self.decoder.receive_frame(&mut self.frame) {
                Ok(()) => output.push(self.interleaved()?),
                Err(AGAIN | Error::Eof) => return result,
                Err(error) if result.is_err() => return Err(error),
                Err(error) => result = Err(error),
            }
        }
    }

    fn interleaved(&mut self) -> Result<Decoded> {
        // SAFETY: the decoder has just filled the frame.
        let frame = unsafe { &*self.frame.as_ptr() };
        let pcm = PcmFormat::of(frame);
        let format = AVSampleFormat(frame.format);
        let converter = match &mut self.interleaver {
            Some((known_sound, known_format, converter))
                if (*known_sound, *known_format) == (pcm, format) =>
            {
                converter
            }
            stale => {
                let converter =
                    Converter::with_formats(pcm, format, pcm, pcm.depth.to_ffmpeg(false))?;
                &mut stale.insert((pcm, format, converter)).2
            }
        };
        let mut samples = Vec::new();
        // SAFETY: the converter was made for this frame's format.
        unsafe {
            converter.append(
                frame.extended_data.cast(),
                frame.nb_samples as usize,
                &mut samples,
            )?
        };
        Ok(Decoded {
            pcm,
            samples,
            time: self.frame.pts(),
        })
    }
}
