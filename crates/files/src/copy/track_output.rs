//! Where a filtered track goes: its output stream, and the encoders that the writer gets for it.

use av::{Encoder, EncoderSettings, PcmFormat};
use recode::encoders;
use recode::metadata::Metadata;
use recode::parallel_encoder::ParallelEncoder;

use super::attempt::Attempt;
use super::survey::TrackFormat;
use super::writer::{EncoderSession, Item};

/// Takes what is to be written.
pub type Sink<'a> = &'a mut dyn FnMut(Item) -> Attempt<()>;

pub struct TrackOutput {
    pub stream: usize,
    /// The first encoder was opened with these.
    pub settings: EncoderSettings,
    /// An encoder waits here until the first frame gives its time.
    pub encoder: Option<Encoder>,
    pub replaces_priming: bool,
    /// These say if a change of channels gets a new encoder, and if that keeps the bit rate.
    pub follows_channels: bool,
    pub keeps_bit_rate: bool,
    /// What the old frames told a receiver and the new ones do not.
    pub losses: Vec<&'static str>,
}

impl TrackOutput {
    /// Hands the waiting encoder to the writer. `start` counts in nanoseconds.
    pub fn start(&mut self, start: i64, metadata: Metadata, send: Sink<'_>) -> Attempt<()> {
        let Some(encoder) = self.encoder.take() else {
            return Ok(());
        };
        self.note_losses(metadata);
        // A later encoder's delay would be a gap in the track.
        let replaces_priming = std::mem::replace(&mut self.replaces_priming, true);
        let session = Box::new(EncoderSession {
            encoder: ParallelEncoder::new(encoder)?,
            start,
            replaces_priming,
            metadata,
        });
        send(Item::EncoderSession {
            output: self.stream,
            session,
        })
    }

    /// Opens an encoder for the filters' output after a change of channels, if the codec has one.
    pub fn encoder_for(&self, format: TrackFormat, pcm: PcmFormat) -> Option<Encoder> {
        let settings = EncoderSettings {
            pcm,
            bit_rate: if self.keeps_bit_rate {
                self.settings.bit_rate
            } else {
                format.bit_rate
            },
            options: format
                .metadata
                .encoder_options(&self.settings.encoder, pcm.channels),
            ..self.settings.clone()
        };
        encoders::open_exact(&settings, pcm)
    }

    /// The new metadata applies after this many more frames.
    pub fn change_metadata(
        &mut self,
        metadata: Metadata,
        after_frames: usize,
        send: Sink<'_>,
    ) -> Attempt<()> {
        self.note_losses(metadata);
        send(Item::Metadata {
            output: self.stream,
            after_frames,
            metadata: Box::new(metadata),
        })
    }

    fn note_losses(&mut self, metadata: Metadata) {
        for loss in metadata.losses(&self.settings.encoder) {
            if !self.losses.contains(&loss) {
                self.losses.push(loss);
            }
        }
    }
}
