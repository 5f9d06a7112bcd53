//! Stagehand: GStreamer elements that fix what people hear, live.
//!
//! GStreamer loads the library as a plugin. An application that links it instead calls
//! [`plugin_register_static`] after `gst::init`.

#![deny(unsafe_code)]

mod dsp;
mod elements;
mod stream;

fn plugin_init(plugin: &gst::Plugin) -> Result<(), gst::glib::BoolError> {
    elements::laughremove::register(plugin)?;
    elements::centercut::register(plugin)?;
    elements::vocalcancel::register(plugin)?;
    elements::surroundpan::register(plugin)?;
    elements::declick::register(plugin)
}

gst::plugin_define!(
    stagehand,
    env!("CARGO_PKG_DESCRIPTION"),
    plugin_init,
    env!("CARGO_PKG_VERSION"),
    "MIT/X11",
    env!("CARGO_PKG_NAME"),
    "Stagehand",
    "Unknown package origin"
);
