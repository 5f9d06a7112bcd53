//! The filters as CLAP and VST3 plugins, in one library.
//!
//! An `Effect` is what either format knows of one instance: its `Parameter`s' values, its channels
//! and its saved `state`. It makes a `Renderer`, which the audio thread runs on the core's planar
//! instance. `clap` and `vst3` show the two to their hosts.
//!
//! VST3 has a shell of its own. clap-wrapper, which would make one from the CLAP plugins, offers
//! only fixed mono and stereo buses.

mod clap;
mod effect;
mod parameter;
mod renderer;
mod speakers;
mod state;
mod vst3;

pub use clap::ClapEntry;
pub use vst3::GetPluginFactory;

const VENDOR: &str = "Stagehand";

/// Returns a plugin's name in a host's menu.
fn menu_name(filter: &stagehand_core::FilterType) -> String {
    format!("{VENDOR} {}", filter.title)
}
