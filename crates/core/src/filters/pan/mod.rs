//! Placing a source among five speakers.

mod laws;
mod lfe;

pub use laws::{Law, Ring, SPEAKERS, spread};
pub use lfe::LfeSend;
