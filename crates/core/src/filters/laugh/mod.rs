//! laughremove: finds an audience's laughter, which is the extract.
//!
//! `neural` runs the laughter network and opens a `gate` on its word. `room_tone` fills what the
//! mask has emptied, up to each channel's `noise_floor`, and `treble` spares what is too high for
//! the network. `envelope` is the classic method. Both report their `events`.

mod envelope;
mod events;
mod gate;
mod neural;
mod noise_floor;
mod room_tone;
mod settings;
mod treble;

use crate::channel_layout::ChannelLayout;
use crate::filter::{Built, Filter};
use crate::neural::laughter;
use crate::processor::{Format, Mix};
use neural::Removal;
pub use settings::LaughRemove;
use settings::Method;
use settings::Place;

impl Filter for LaughRemove {
    const NAME: &'static str = "laughremove";
    const TITLE: &'static str = "Laugh track remover";
    const TRACK_TITLE: &'static str = "No laughs";
    const DESCRIPTION: &'static str = "Takes an audience's laughter out of a show";
    const METHOD: Option<usize> = Some(Place::method as usize);
    const BYPASS: Option<usize> = Some(Place::bypass as usize);
    const EVENT_NAME: Option<&'static str> = Some("laugh");
    const OPENING_SECONDS: f64 = 10.0;

    fn latency(&self, input: Format) -> usize {
        match self.method {
            Method::Separate | Method::Duck => {
                laughter::resolution(self.latency).latency(input.rate)
            }
            Method::Envelope => envelope::latency(input, self.min_duration),
        }
    }

    fn processor(&self, input: Format, _output: ChannelLayout) -> Built<Self> {
        Ok(Some(match self.method {
            Method::Separate => Box::new(neural::processor(input, Removal::Separate, self.latency)),
            Method::Duck => Box::new(neural::processor(input, Removal::Duck, self.latency)),
            Method::Envelope => Box::new(envelope::processor(input, self.min_duration)),
        }))
    }

    fn mix(&self, input: ChannelLayout, _output: ChannelLayout) -> Mix {
        let remaining_gain = 10_f64.powf(-self.attenuation / 20.0);
        self.output.mix(input, 1.0 - remaining_gain, self.bypass)
    }
}
