//! laughremove: finds an audience's laughter, which is the extract.

mod envelope;
mod events;
mod gate;
mod neural;
mod settings;

pub use settings::LaughRemove;
