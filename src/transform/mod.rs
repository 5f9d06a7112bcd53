//! What all elements share: formats, timestamps, draining, latency and controllers.
//!
//! An element implements [`Filter`] and calls [`define_element`].

mod caps;
mod driver;
mod engine;
mod flow;
mod path;
mod properties;
mod report;
mod sample;
mod shared;
mod subclass;
mod timeline;

pub use caps::{RawAudio, pad_templates};
pub use driver::Driver;
pub use properties::{Property, PropertyTable};
pub(crate) use subclass::define_element;

use crate::dsp::{Format, Processor, mix::Mix, speakers::Speakers};

/// An element's settings, and what follows from them.
pub trait Filter: Copy + PartialEq + Default + Send + 'static {
    /// The element's name, and that of its messages.
    const NAME: &'static str;
    const LONG_NAME: &'static str;
    const DESCRIPTION: &'static str;
    /// What the processor's events are called, if it has any. This adds the `stats` property.
    const EVENTS: Option<&'static str> = None;

    /// The settings that the processor follows while it runs.
    type Tuning;

    fn properties() -> Vec<Property<Self>>;

    /// What the sink and the source pad can ever carry.
    fn pads() -> [RawAudio; 2] {
        [RawAudio::up_to(8), RawAudio::up_to(8)]
    }

    /// The possible outputs, best first, if they are not simply like the input.
    fn outputs(&self, _input: Speakers) -> Option<Vec<Speakers>> {
        None
    }

    /// Without a processor the extract is silent, and there is no latency.
    fn processor(&self, input: Format, output: Speakers) -> Option<Box<dyn Processor<Self::Tuning>>>;

    fn tuning(&self) -> Self::Tuning;

    fn mix(&self, input: Speakers, output: Speakers) -> Mix;

    /// Why the element cannot do its job on this input. It goes on the bus, once.
    fn warning(&self, _input: Speakers) -> Option<&'static str> {
        None
    }

    fn posts_messages(&self) -> bool {
        false
    }
}
