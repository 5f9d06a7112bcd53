//! Stagehand: GStreamer elements that fix what people hear, live.
//!
//! The filters themselves are in `stagehand-core`. Here, `elements` gives each its GObject type and
//! caps, and `transform` is the one `BaseTransform` under them all.
//!
//! GStreamer loads the library as a plugin. An application that links it instead calls
//! [`plugin_register_static`] after `gst::init`.

mod elements;
mod transform;

gst::plugin_define!(
    stagehand,
    env!("CARGO_PKG_DESCRIPTION"),
    plugin_init,
    env!("CARGO_PKG_VERSION"),
    "MIT/X11",
    env!("CARGO_PKG_NAME"),
    env!("STAGEHAND_PACKAGE_NAME"),
    env!("STAGEHAND_PACKAGE_ORIGIN")
);

fn plugin_init(plugin: &gst::Plugin) -> Result<(), gst::glib::BoolError> {
    #[cfg(feature = "model")]
    separator::register();
    elements::laughremove::register(plugin)?;
    elements::centercut::register(plugin)?;
    elements::vocalcancel::register(plugin)?;
    elements::surroundpan::register(plugin)?;
    elements::declick::register(plugin)?;
    elements::dehiss::register(plugin)?;
    elements::dialoguelevel::register(plugin)
}
