//! The filters. Each folder has one's settings, with the mix that they ask for, and its
//! methods.

mod center;
mod common;
mod declick;
mod dehiss;
mod downmix;
mod flaws;
mod fold;
mod laugh;
mod level;
mod multiplex;
mod pan;
mod vocal;
mod voice;

use crate::filter::FilterType;
use crate::setting::Typed;

pub use pan::OUTPUT_LAYOUTS as SURROUNDPAN_LAYOUTS;

/// Defines a static for each filter, and what follows from their list.
macro_rules! filters {
    ($($name:ident: $settings:ty,)*) => {
        $(pub static $name: FilterType = FilterType::of::<$settings>();)*

        /// Every filter. Hosts number them by their place, so new ones go at the end.
        pub static ALL: [&FilterType; [$(stringify!($name)),*].len()] = [$(&$name),*];

        /// `Settings` has room for the longest list, so that copying it allocates nothing.
        pub const MOST_SETTINGS: usize = {
            let mut most = 0;
            $(if most < <$settings>::SETTINGS.len() {
                most = <$settings>::SETTINGS.len();
            })*
            most
        };
    };
}

/// Only the command has these. They are no elements, so they are not in the list.
pub static MULTIPLEX: FilterType = FilterType::of::<multiplex::Multiplex>();
pub static MONO_FOLD: FilterType = FilterType::of::<fold::MonoFold>();
pub static STEREO_DOWNMIX: FilterType = FilterType::of::<downmix::StereoDownmix>();

filters! {
    LAUGHREMOVE: laugh::LaughRemove,
    CENTERCUT: center::CenterCut,
    VOCALCANCEL: vocal::VocalCancel,
    SURROUNDPAN: pan::SurroundPan,
    DECLICK: declick::Declick,
    DEHISS: dehiss::Dehiss,
    DIALOGUELEVEL: level::DialogueLevel,
}
