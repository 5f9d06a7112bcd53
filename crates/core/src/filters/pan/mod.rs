//! surroundpan: places a source among five speakers. The panning is all in the mix; only the LFE
//! needs a processor.

mod laws;
mod lfe;
mod settings;

pub use settings::{OUTPUT_LAYOUTS, SurroundPan};
