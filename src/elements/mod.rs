//! One module for each element: its properties, its caps, and how it mixes its processor's extract.

pub mod centercut;
pub mod declick;
pub mod laughremove;
pub mod surroundpan;
pub mod vocalcancel;

mod common;
