//! laughremove: finds an audience's laughter, which is the extract.
//!
//! `neural` runs the laughter network and opens a `gate` on its word. `room_tone` fills what the
//! mask has emptied, up to each channel's `noise_floor`. `envelope` is the classic method. Both
//! report their `events`.

mod envelope;
mod events;
mod gate;
mod neural;
mod noise_floor;
mod room_tone;
mod settings;

pub use settings::LaughRemove;
