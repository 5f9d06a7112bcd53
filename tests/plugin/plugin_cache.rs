//! Describes the plugin as `gst-hotdoc-plugins-scanner` does, which Debian does not package.

use gst::glib;
use gst::prelude::*;
use serde_json::{Map, Value, json};

use crate::rig::{defaults, make};

fn caps_text(caps: &gst::Caps) -> String {
    let structure_text = |structure: &gst::StructureRef| {
        let fields = structure.iter().map(|(name, value)| {
            let text = value.serialize().unwrap();
            let untyped = text.replace("(string)", "");
            format!(
                "{:>15}: {}\n",
                name.as_str(),
                if name == "format" {
                    &untyped
                } else {
                    text.as_str()
                }
            )
        });
        format!("{}:\n{}", structure.name(), fields.collect::<String>())
    };
    caps.iter().map(structure_text).collect()
}

fn value_text(value: &glib::Value) -> String {
    if let Some((_, choice)) = glib::EnumValue::from_value(value) {
        format!("{} ({})", choice.nick(), choice.value())
    } else if let Ok(number) = value.get::<f64>() {
        // This is C's `%g`.
        if number.abs() < 1e6 {
            number.to_string()
        } else {
            format!("{number:.5e}").replace('e', "e+")
        }
    } else if let Ok(structure) = value.get::<gst::Structure>() {
        structure.to_string()
    } else {
        value.serialize().map_or("NULL".into(), String::from)
    }
}

fn range_of(spec: &glib::ParamSpec) -> Option<[glib::Value; 2]> {
    if let Some(spec) = spec.downcast_ref::<glib::ParamSpecDouble>() {
        Some([spec.minimum().into(), spec.maximum().into()])
    } else if let Some(spec) = spec.downcast_ref::<glib::ParamSpecUInt64>() {
        Some([spec.minimum().into(), spec.maximum().into()])
    } else {
        let spec = spec.downcast_ref::<glib::ParamSpecUInt>()?;
        Some([spec.minimum().into(), spec.maximum().into()])
    }
}

fn describe_property(element: &gst::Element, spec: &glib::ParamSpec) -> Value {
    let has = |flag| spec.flags().contains(flag);
    let default = value_text(&element.property_value(spec.name()));
    if has(glib::ParamFlags::WRITABLE) {
        assert_eq!(default, value_text(spec.default_value()), "{}", spec.name());
    }
    let mutable = [
        (gst::PARAM_FLAG_MUTABLE_PLAYING, "playing"),
        (gst::PARAM_FLAG_MUTABLE_PAUSED, "paused"),
        (gst::PARAM_FLAG_MUTABLE_READY, "ready"),
    ];
    let mut property = json!({
        "blurb": spec.blurb(),
        "conditionally-available": has(gst::PARAM_FLAG_CONDITIONALLY_AVAILABLE),
        "construct": has(glib::ParamFlags::CONSTRUCT),
        "construct-only": has(glib::ParamFlags::CONSTRUCT_ONLY),
        "controllable": has(gst::PARAM_FLAG_CONTROLLABLE),
        "default": default,
        "mutable": mutable.iter().find(|(flag, _)| has(*flag)).map_or("null", |(_, state)| state),
        "readable": has(glib::ParamFlags::READABLE),
        "type": spec.value_type().name(),
        "writable": has(glib::ParamFlags::WRITABLE),
    });
    for (key, end) in ["min", "max"].iter().zip(range_of(spec).iter().flatten()) {
        property[key] = value_text(end).into();
    }
    property
}

fn describe_enum(class: &glib::EnumClass) -> Value {
    let describe = |choice: &glib::EnumValue| json!({"desc": choice.name(), "name": choice.nick(), "value": choice.value().to_string()});
    json!({"kind": "enum", "values": class.values().iter().map(describe).collect::<Vec<_>>()})
}

fn describe_element(element: &gst::Element, other_types: &mut Map<String, Value>) -> Value {
    let (type_, factory) = (element.type_(), element.factory().unwrap());
    assert_eq!(factory.rank(), gst::Rank::NONE);
    let mut description = json!({
        "author": factory.author(),
        "description": factory.description(),
        "hierarchy": std::iter::successors(Some(type_), |type_| type_.parent()).map(glib::Type::name).collect::<Vec<_>>(),
        "interfaces": type_.interfaces().iter().map(|interface| interface.name()).collect::<Vec<_>>(),
        "klass": factory.klass(),
        "rank": "none",
    });
    for template in element.pad_template_list() {
        description["pad-templates"][template.name_template()] = json!({
            "caps": caps_text(template.caps()),
            "direction": format!("{:?}", template.direction()).to_lowercase(),
            "presence": format!("{:?}", template.presence()).to_lowercase(),
        });
    }
    for spec in element
        .list_properties()
        .iter()
        .filter(|spec| spec.owner_type() == type_)
    {
        description["properties"][spec.name()] = describe_property(element, spec);
        if let Some(class) = glib::EnumClass::with_type(spec.value_type()) {
            other_types.insert(spec.value_type().name().into(), describe_enum(&class));
        }
    }
    description
}

pub fn describe_plugin() -> Value {
    let mut other_types = Map::new();
    let elements: Map<_, _> = defaults()
        .into_iter()
        .map(|name| (name.into(), describe_element(&make(name), &mut other_types)))
        .collect();
    let plugin = gst::Registry::get().find_plugin("stagehand").unwrap();
    let mut cache = json!({"stagehand": {
        "description": plugin.description().as_str(),
        "elements": elements,
        "filename": "gststagehand",
        "license": plugin.license().as_str(),
        "other-types": other_types,
        "package": "Stagehand audio filters",
        "source": plugin.source().as_str(),
        "tracers": {},
        "url": "Stagehand source release",
    }});
    cache.sort_all_objects();
    cache
}
