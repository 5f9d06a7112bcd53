//! laughremove: finds an audience's laughter, which is the extract.

mod envelope;
mod events;
mod gate;
mod neural;
mod noise_floor;
mod room_tone;
mod settings;

pub use settings::LaughRemove;
