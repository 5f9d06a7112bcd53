//! GObject enum types for settings that are a choice.
//!
//! glib's bindings register an enum only from a derive, which would state every choice a second
//! time.

#![expect(
    unsafe_code,
    reason = "there is no safe binding for an enum that is known only as data"
)]

use gst::glib::translate::{IntoGlib, ToGlibPtr, from_glib, from_glib_none};
use gst::glib::{self, gobject_ffi};
use gst::prelude::PluginApiExt;
use stagehand_core::{Choice, Setting};

/// Registers the type, unless another element has.
fn enum_type(name: &str, choices: &[Choice]) -> glib::Type {
    glib::Type::from_name(name).unwrap_or_else(|| {
        let values = choices
            .iter()
            .zip(0..)
            .map(|(choice, value)| gobject_ffi::GEnumValue {
                value,
                value_name: choice.description.to_glib_full(),
                value_nick: choice.name.to_glib_full(),
            });
        let end = gobject_ffi::GEnumValue {
            value: 0,
            value_name: std::ptr::null(),
            value_nick: std::ptr::null(),
        };
        let table = values.chain([end]).collect::<Vec<_>>().leak();
        // SAFETY: the table ends in a null entry, and neither it nor its strings are ever freed.
        let type_: glib::Type = unsafe {
            from_glib(gobject_ffi::g_enum_register_static(
                name.to_glib_none().0,
                table.as_ptr(),
            ))
        };
        // GStreamer's documentation lists the values only of types with this mark.
        type_.mark_as_plugin_api(gst::PluginAPIFlags::empty());
        type_
    })
}

/// An enum property, whose type is registered on first use.
pub fn param_spec(
    type_name: &str,
    setting: &Setting,
    choices: &[Choice],
    flags: glib::ParamFlags,
) -> glib::ParamSpec {
    let type_ = enum_type(type_name, choices);
    // SAFETY: the type is an enum that has the value 0, and GLib copies the strings.
    unsafe {
        from_glib_none(gobject_ffi::g_param_spec_enum(
            setting.name.to_glib_none().0,
            setting.label.to_glib_none().0,
            setting.description.to_glib_none().0,
            type_.into_glib(),
            0,
            flags.into_glib(),
        ))
    }
}
