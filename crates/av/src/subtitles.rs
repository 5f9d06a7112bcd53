//! Rewrites text subtitles in another codec, for a container that cannot hold their own.

use ffmpeg::codec::{Context, Parameters};
use ffmpeg::{Packet, Subtitle, decoder, encoder, ffi};

use crate::codec::Codec;
use crate::error::{Error, Result, check};
use crate::raw::{padded_copy, slice};
use crate::stream::StreamInfo;

const LARGEST_SUBTITLE: usize = 1 << 16;

pub struct SubtitleConverter {
    decoder: decoder::Subtitle,
    encoder: encoder::subtitle::Encoder,
}

impl SubtitleConverter {
    /// Also returns the stream as it will be.
    pub fn new(stream: &StreamInfo, codec: Codec) -> Result<(Self, StreamInfo)> {
        let mut context = Context::from_parameters(stream.parameters.clone())?;
        // SAFETY: the context is valid.
        unsafe { (*context.as_mut_ptr()).pkt_timebase = stream.time_base.0 };
        let decoder = context.decoder().subtitle()?;

        let found = codec
            .encoder()
            .and_then(encoder::find_by_name)
            .ok_or(Error::EncoderNotFound)?;
        let mut context = Context::new_with_codec(found);
        // SAFETY: both contexts are valid, and the encoder frees its copy of the header.
        unsafe {
            let from = &*decoder.as_ptr();
            let header = slice(from.subtitle_header, from.subtitle_header_size);
            let to = &mut *context.as_mut_ptr();
            to.time_base = stream.time_base.0;
            to.subtitle_header = padded_copy(header);
            to.subtitle_header_size = if to.subtitle_header.is_null() {
                0
            } else {
                header.len() as i32
            };
        }
        let encoder = context.encoder().subtitle()?.open_as(found)?;
        let converted = StreamInfo {
            parameters: Parameters::from(&encoder),
            ..stream.clone()
        };
        Ok((Self { decoder, encoder }, converted))
    }

    /// Returns `None` for a packet that only clears the screen.
    pub fn convert(&mut self, packet: &Packet) -> Result<Option<Packet>> {
        let mut subtitle = Subtitle::new();
        self.decoder.decode(packet, &mut subtitle)?;
        let mut bytes = vec![0; LARGEST_SUBTITLE];
        let is_empty = subtitle.rects().len() == 0;
        // SAFETY: the encoder is open, the buffer has that much room, and the subtitle is not used
        // after it is freed.
        let size = unsafe {
            let encoder = self.encoder.as_mut_ptr();
            let size = match is_empty {
                true => 0,
                false => ffi::avcodec_encode_subtitle(
                    encoder,
                    bytes.as_mut_ptr(),
                    bytes.len() as i32,
                    subtitle.as_ptr(),
                ),
            };
            ffi::avsubtitle_free(subtitle.as_mut_ptr());
            check(size)? as usize
        };
        let mut converted = Packet::copy(&bytes[..size]);
        converted.set_pts(packet.pts());
        converted.set_dts(packet.pts());
        converted.set_duration(packet.duration());
        Ok((size > 0).then_some(converted))
    }
}
