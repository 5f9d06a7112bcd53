//! The five filters. Each folder has one's settings, with the mix that they ask for, and its
//! methods.

mod center;
mod common;
mod declick;
mod flaws;
mod laugh;
mod pan;
mod vocal;
mod voice;

use crate::channel_layout::ChannelLayout;
use crate::filter::FilterType;
use crate::filter::Settings;

pub use pan::OUTPUT_LAYOUTS as SURROUNDPAN_LAYOUTS;

pub static LAUGHREMOVE: FilterType = FilterType::of::<laugh::LaughRemove>();
pub static CENTERCUT: FilterType = FilterType::of::<center::CenterCut>();
pub static VOCALCANCEL: FilterType = FilterType::of::<vocal::VocalCancel>();
pub static SURROUNDPAN: FilterType = FilterType::of::<pan::SurroundPan>();
pub static DECLICK: FilterType = FilterType::of::<declick::Declick>();
pub static ALL: [&FilterType; 5] = [
    &LAUGHREMOVE,
    &CENTERCUT,
    &VOCALCANCEL,
    &SURROUNDPAN,
    &DECLICK,
];

impl Settings {
    /// For a host whose channels are fixed: the nearest settings under which centercut's output has
    /// the input's.
    pub fn keeping_channels(mut self, input: ChannelLayout) -> Self {
        if self.filter() == &CENTERCUT {
            center::keep_channels(&mut self, input);
        }
        self
    }
}
