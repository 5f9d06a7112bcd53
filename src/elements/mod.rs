//! One module for each element: its GObject type, and the channels that its pads can carry. Each
//! opens with the comment that hotdoc, GStreamer's documentation tool, makes the element's page from.

pub mod centercut;
pub mod declick;
pub mod dehiss;
pub mod dialoguelevel;
pub mod laughremove;
pub mod surroundpan;
pub mod vocalcancel;
