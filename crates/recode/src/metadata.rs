//! What a track's frames tell a receiver beside the sound: gathered from the old ones, and put into
//! the new.

use av::{Codec, Options};

use crate::policy::TWOLAME;
use crate::{aac, dolby, mp2};

/// It describes the last frame that was observed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Metadata {
    pub dolby: Option<dolby::Information>,
    pub mp2: Option<mp2::Header>,
    reference_level: aac::ReferenceLevel,
    /// The filters bring speech to this many LUFS, whatever the old frames say.
    speech_loudness: Option<f32>,
}

impl Metadata {
    /// Makes dialnorm and AAC's reference level state this loudness from now on, if there is one.
    pub fn with_speech_loudness(mut self, lufs: Option<f32>) -> Self {
        self.speech_loudness = lufs;
        if let Some(lufs) = lufs {
            self.reference_level.replace(lufs);
            if let Some(dolby) = &mut self.dolby {
                dolby.dialnorm = dialnorm(lufs);
                dolby.second_dialnorm = dolby.second_dialnorm.and(Some(dolby.dialnorm));
            }
        }
        self
    }

    /// Takes each frame in turn.
    pub fn observe(&mut self, codec: Codec, frame: &[u8]) {
        match codec.unwrapped() {
            Codec::AC3 | Codec::EAC3 => {
                self.dolby = dolby::Information::parse(frame).or(self.dolby)
            }
            Codec::MP2 => self.mp2 = mp2::Header::parse(frame).or(self.mp2),
            Codec::AAC => self.reference_level.observe(frame),
            _ => {}
        }
        *self = self.with_speech_loudness(self.speech_loudness);
    }

    /// Returns true if the headers of Dolby or MP2 say that each channel is a programme of its own.
    pub fn is_dual_mono(&self) -> bool {
        self.dolby
            .is_some_and(|dolby| dolby.second_dialnorm.is_some())
            || self.mp2.is_some_and(|header| header.is_dual_channel)
    }

    /// Returns the metadata of one channel of dual mono, as a track of its own.
    pub fn of_channel(mut self, channel: usize) -> Self {
        if let Some(dolby) = &mut self.dolby {
            let second = dolby.second_dialnorm.take();
            dolby.dialnorm = second.filter(|_| channel == 1).unwrap_or(dolby.dialnorm);
        }
        if let Some(header) = &mut self.mp2 {
            header.is_dual_channel = false;
        }
        self
    }

    /// Returns true if an encoder that was opened for these can go on to write the others.
    pub fn shares_encoder_with(&self, other: &Self) -> bool {
        let has_same_dolby = self
            .dolby
            .zip(other.dolby)
            .is_none_or(|(own, other)| own.shares_encoder_with(&other));
        has_same_dolby && self.mp2 == other.mp2
    }

    /// Returns options for the encoder of this name, writing this many channels.
    pub fn encoder_options(&self, encoder: &str, channels: usize) -> Options {
        let options = match av::codec_of_encoder(encoder) {
            Some(Codec::AC3 | Codec::EAC3) => {
                let own = self
                    .speech_loudness
                    .map(|lufs| vec![("dialnorm", dialnorm(lufs).to_string())]);
                self.dolby
                    .map(|dolby| dolby.encoder_options(channels))
                    .or(own)
            }
            _ if encoder == TWOLAME => self.mp2.map(|header| header.encoder_options(channels)),
            _ => None,
        };
        options.unwrap_or_default()
    }

    /// A new frame of `codec`, with what its encoder could not put in. AAC comes without its
    /// wrapping.
    pub fn completed(&self, codec: Codec, frame: &[u8]) -> Vec<u8> {
        match codec {
            Codec::AAC => self.reference_level.added_to(frame),
            Codec::MP2 => {
                let mut frame = frame.to_vec();
                let is_unprotected =
                    mp2::Header::parse(&frame).is_some_and(|header| !header.has_crc);
                if is_unprotected && self.mp2.is_some_and(|header| header.is_dual_channel) {
                    mp2::mark_as_dual_channel(&mut frame);
                }
                frame
            }
            _ => frame.to_vec(),
        }
    }

    /// What the encoder of this name cannot keep, each to follow "loses".
    pub fn losses(&self, encoder: &str) -> Vec<&'static str> {
        let codec = av::codec_of_encoder(encoder);
        let mut losses = self.dolby.map(|dolby| dolby.losses()).unwrap_or_default();
        if self.mp2.is_some_and(|header| header.has_crc)
            && codec == Some(Codec::MP2)
            && encoder != TWOLAME
        {
            losses.push("its CRC, since this FFmpeg has no TwoLAME");
        }
        if self.reference_level.is_known() && codec != Some(Codec::AAC) {
            losses.push("its AAC reference level");
        }
        losses
    }
}

/// Dolby's field has whole decibels, down to -31.
fn dialnorm(lufs: f32) -> i64 {
    (lufs.round() as i64).clamp(-31, -1)
}
