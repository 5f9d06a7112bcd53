//! Rewrites text subtitles in another codec, for a container that cannot hold their own.

use ffmpeg::codec::packet::Ref;
use ffmpeg::codec::{Context, Parameters};
use ffmpeg::ffi;

use super::{Codec, Error, Packet, Result, StreamInfo, check};

const LARGEST_SUBTITLE: usize = 1 << 16;

pub struct SubtitleConverter {
    decoder: Context,
    encoder: Context,
}

impl SubtitleConverter {
    /// Also returns the stream as it will be.
    pub fn new(stream: &StreamInfo, codec: Codec) -> Result<(Self, StreamInfo)> {
        let (mut decoder, mut parameters) = (Context::from_parameters(stream.parameters.clone())?, Parameters::new());
        // SAFETY: the contexts are valid, the codecs null or static, and the encoder frees its copy of the header.
        let encoder = unsafe {
            let from = &mut *decoder.as_mut_ptr();
            from.pkt_timebase = stream.time_base.0;
            check(ffi::avcodec_open2(from, ffi::avcodec_find_decoder(from.codec_id), std::ptr::null_mut()))?;

            let found = ffmpeg::Codec::from_raw(ffi::avcodec_find_encoder(codec.0)).ok_or(Error::EncoderNotFound)?;
            let mut encoder = Context::new_with_codec(found);
            let to = &mut *encoder.as_mut_ptr();
            to.time_base = stream.time_base.0;
            to.subtitle_header = ffi::av_strdup(from.subtitle_header.cast()).cast();
            to.subtitle_header_size = from.subtitle_header_size;
            check(ffi::avcodec_open2(to, found.as_ptr(), std::ptr::null_mut()))?;
            check(ffi::avcodec_parameters_from_context(parameters.as_mut_ptr(), to))?;
            encoder
        };
        Ok((Self { decoder, encoder }, StreamInfo { parameters, ..stream.clone() }))
    }

    /// Nothing for a packet that only clears the screen.
    pub fn convert(&mut self, packet: &Packet) -> Result<Option<Packet>> {
        let (mut bytes, mut is_decoded) = (vec![0; LARGEST_SUBTITLE], 0);
        // SAFETY: both contexts are open, all zeros are an empty subtitle, and the subtitle is freed.
        let size = unsafe {
            let (mut subtitle, decoder) = (std::mem::zeroed::<ffi::AVSubtitle>(), self.decoder.as_mut_ptr());
            check(ffi::avcodec_decode_subtitle2(
                decoder,
                &raw mut subtitle,
                &raw mut is_decoded,
                packet.as_ptr().cast_mut(),
            ))?;
            let size = match subtitle.num_rects {
                0 => 0,
                _ => ffi::avcodec_encode_subtitle(
                    self.encoder.as_mut_ptr(),
                    bytes.as_mut_ptr(),
                    bytes.len() as i32,
                    &raw const subtitle,
                ),
            };
            ffi::avsubtitle_free(&raw mut subtitle);
            check(size)? as usize
        };
        let mut converted = Packet::copy(&bytes[..size]);
        converted.set_pts(packet.pts());
        converted.set_dts(packet.pts());
        converted.set_duration(packet.duration());
        Ok((size > 0).then_some(converted))
    }
}
