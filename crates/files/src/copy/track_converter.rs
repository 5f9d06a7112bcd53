//! Converts a track whose format changes on the way, to the widest format that it ever has.

use av::{Converter, PcmFormat};
use stagehand_core::MAX_INPUT_CHANNELS;

use super::attempt::{Attempt, RestartReason};
use super::survey::TrackFormat;

pub struct TrackConverter {
    /// This is true if the rate or the number of channels has changed.
    pub has_converted: bool,
    stream: usize,
    converter: Option<(PcmFormat, Converter)>,
}

impl TrackConverter {
    pub fn new(stream: usize) -> Self {
        Self {
            has_converted: false,
            stream,
            converter: None,
        }
    }

    /// Asks for a restart if the `frame` is wider than the `track` was taken to be.
    pub fn convert(
        &mut self,
        samples: Vec<u8>,
        frame: TrackFormat,
        track: TrackFormat,
    ) -> Attempt<Vec<u8>> {
        let (new, own) = (frame.pcm, track.pcm);
        if (new.rate, new.channels, new.depth) == (own.rate, own.channels, own.depth) {
            return Ok(samples);
        }
        if new.rate > own.rate || new.channels > own.channels && new.channels <= MAX_INPUT_CHANNELS
        {
            let mut format = if new.channels >= own.channels {
                frame
            } else {
                track
            };
            format.pcm.rate = new.rate.max(own.rate);
            return Err(RestartReason::WiderAudio {
                stream: self.stream,
                format,
            }
            .into());
        }
        self.has_converted |= (new.rate, new.channels) != (own.rate, own.channels);
        let converter = match &mut self.converter {
            Some((from, converter)) if *from == new => converter,
            stale => &mut stale.insert((new, Converter::new(new, own)?)).1,
        };
        let mut converted = Vec::new();
        converter.convert(Some(&samples), &mut converted)?;
        Ok(converted)
    }
}
