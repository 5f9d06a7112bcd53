//! Recognises a multiplex karaoke track: the music alone in one channel, and the singer in the
//! other, with or without that music.
//!
//! Early stereo often has its singer at one side too, but with instruments that the other side
//! lacks. So the voice network has to confirm that nothing but a voice would be lost.

use stagehand_core::{ChannelLayout, Engine, Format, Input, SampleFormat, Settings, filters};

/// The singer is waited for this long.
const LONGEST_INTRO_SECONDS: f64 = 120.0;
/// This much audio in which the channels differ is enough to judge by, and less than the second
/// figure is too little.
const ENOUGH_SECONDS: usize = 15;
const FEWEST_SECONDS: usize = 2;
/// The channels differ if this share of the power is not in both. A lossy codec leaves less.
const DIFFERENT_SHARE: f64 = 0.01;
/// What only the singer's channel has must be this much voice, and the music at most that much.
const LEAST_VOICE_IN_SINGER: f64 = 0.8;
const MOST_VOICE_IN_MUSIC: f64 = 0.15;
/// A higher correlation between those two voices means that the singer is in both channels.
const MOST_CORRELATION: f64 = 0.1;

/// Listens to a track's opening.
pub struct MultiplexDetector {
    settings: Settings,
    rate: u32,
    /// These are whole seconds in which the channels differ, and then the second that is filling.
    channels: [Vec<f32>; 2],
}

impl MultiplexDetector {
    /// Returns one if these settings leave it to vocalcancel to find the singer in stereo.
    pub fn new(settings: Settings, input: Format) -> Option<Self> {
        let applies = *settings.filter() == filters::VOCALCANCEL
            && (settings.named("method") == 0.0 || !settings.is_live())
            && settings.named("pan") == 0.0
            && !settings.is_bypassed()
            && input.channels() == 2
            && input.has_supported_rate();
        applies.then(|| Self {
            settings,
            rate: input.rate,
            channels: Default::default(),
        })
    }

    fn seconds(&self) -> usize {
        self.channels[0].len() / self.rate as usize
    }

    /// Returns how much of the track's opening it still wants to have heard in all.
    pub fn opening_seconds(&self) -> f64 {
        if self.seconds() < ENOUGH_SECONDS {
            LONGEST_INTRO_SECONDS
        } else {
            0.0
        }
    }

    /// Takes interleaved stereo.
    pub fn hear(&mut self, samples: &[f32]) {
        let second = self.rate as usize;
        for frame in samples.as_chunks::<2>().0 {
            if self.seconds() == ENOUGH_SECONDS {
                return;
            }
            for (channel, &sample) in self.channels.iter_mut().zip(frame) {
                channel.push(if sample.is_finite() { sample } else { 0.0 });
            }
            let length = self.channels[0].len();
            if length.is_multiple_of(second)
                && !differ(self.channels.each_ref().map(|all| &all[length - second..]))
            {
                self.channels
                    .iter_mut()
                    .for_each(|channel| channel.truncate(length - second));
            }
        }
    }

    /// Returns the settings that replace vocalcancel's, if this is a multiplex track.
    pub fn verdict(&self) -> Option<Settings> {
        let music =
            (0..2).find(|&music| self.seconds() >= FEWEST_SECONDS && self.is_music_alone(music))?;
        let settings = Settings::defaults(&filters::MULTIPLEX).with("music", music as f64);
        Some(
            ["level", "output"]
                .into_iter()
                .fold(settings, |settings, name| {
                    settings.with(name, self.settings.named(name))
                }),
        )
    }

    fn is_music_alone(&self, channel: usize) -> bool {
        let (music, other) = (&self.channels[channel], &self.channels[1 - channel]);
        let gain = (dot(music, other) / dot(music, music)) as f32;
        let singer: Vec<_> = other
            .iter()
            .zip(music)
            .map(|(other, music)| other - gain * music)
            .collect();
        if share_of(&self.voice_in(&singer), &singer) < LEAST_VOICE_IN_SINGER {
            return false;
        }
        let leak = self.voice_in(music);
        share_of(&leak, music) < MOST_VOICE_IN_MUSIC
            && squared_correlation(&leak, &singer) < MOST_CORRELATION.powi(2)
    }

    fn voice_in(&self, samples: &[f32]) -> Vec<f32> {
        let settings = Settings::defaults(&filters::VOCALCANCEL).with("output", 1.0);
        let format = Format {
            rate: self.rate,
            layout: ChannelLayout::MONO,
        };
        let mut engine = Engine::new(settings, format, SampleFormat::F32, format.layout)
            .expect("the default method takes mono");
        let input = Input::Audio(bytemuck::cast_slice(samples));
        let mut voice = vec![0.0; engine.output_frames(input)];
        engine.process(input, bytemuck::cast_slice_mut(&mut voice), settings, None);
        voice
    }
}

/// Returns true if both channels sound, and neither is a copy of the other.
fn differ([left, right]: [&[f32]; 2]) -> bool {
    let powers = [dot(left, left), dot(right, right)];
    powers[0].min(powers[1]) > DIFFERENT_SHARE * powers[0].max(powers[1])
        && squared_correlation(left, right) < 1.0 - DIFFERENT_SHARE
}

fn share_of(part: &[f32], whole: &[f32]) -> f64 {
    dot(part, whole) / dot(whole, &whole[..part.len()])
}

fn squared_correlation(one: &[f32], other: &[f32]) -> f64 {
    dot(one, other).powi(2) / (dot(one, one) * dot(other, other) + f64::MIN_POSITIVE)
}

fn dot(one: &[f32], other: &[f32]) -> f64 {
    one.iter().zip(other).map(|(&a, &b)| f64::from(a * b)).sum()
}
