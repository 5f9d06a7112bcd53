//! The GObject boilerplate of an element. GObject types cannot be generic, so it is a macro.

use gst::glib;
use gst::subclass::ElementMetadata;
use stagehand_core::FilterType;

use super::properties;

/// All that sets one element apart.
pub struct Definition {
    pub filter: &'static FilterType,
    pub sink_caps: gst::Caps,
    pub src_caps: gst::Caps,
}

/// What all instances of an element share.
pub struct Class {
    pub filter: &'static FilterType,
    pub category: gst::DebugCategory,
    pub metadata: ElementMetadata,
    pub pad_templates: [gst::PadTemplate; 2],
    pub properties: Vec<glib::ParamSpec>,
}

impl Class {
    /// Makes the properties and the debug category, once for each element type.
    pub fn new(
        type_name: &str,
        Definition {
            filter,
            sink_caps,
            src_caps,
        }: Definition,
    ) -> Self {
        let template = |name, direction, caps| {
            gst::PadTemplate::new(name, direction, gst::PadPresence::Always, caps)
                .expect("a valid template")
        };
        let authors = env!("CARGO_PKG_AUTHORS");
        Self {
            filter,
            category: gst::DebugCategory::new(
                filter.name,
                gst::DebugColorFlags::empty(),
                Some(filter.title),
            ),
            metadata: ElementMetadata::new(
                filter.title,
                "Filter/Effect/Audio",
                filter.description,
                authors,
            ),
            pad_templates: [
                template("sink", gst::PadDirection::Sink, &sink_caps),
                template("src", gst::PadDirection::Src, &src_caps),
            ],
            properties: properties::param_specs(type_name, filter),
        }
    }
}

/// Defines the type `$type_name`, which hands every call to a [`Transform`](super::Transform), and
/// `register`.
macro_rules! define_element {
    ($type_name:literal, $definition:expr) => {
        pub use imp::register;

        static CLASS: std::sync::LazyLock<$crate::transform::Class> =
            std::sync::LazyLock::new(|| $crate::transform::Class::new($type_name, $definition));

        mod imp {
            use gst::glib;
            use gst::prelude::*;
            use gst_base::prelude::*;
            use gst_base::subclass::base_transform::GenerateOutputSuccess;
            use gst_base::subclass::prelude::*;

            use super::CLASS;
            use $crate::transform::Transform;

            glib::wrapper! {
                pub struct Element(ObjectSubclass<Imp>) @extends gst_base::BaseTransform, gst::Element, gst::Object,
                    @implements gst::Preset;
            }

            /// Adds the element to the plugin.
            pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
                gst::Element::register(Some(plugin), CLASS.filter.name, gst::Rank::NONE, Element::static_type())
            }

            pub struct Imp(Transform);

            #[glib::object_subclass]
            impl ObjectSubclass for Imp {
                const NAME: &'static str = $type_name;
                type Type = Element;
                type ParentType = gst_base::BaseTransform;
                type Interfaces = (gst::Preset,);

                fn new() -> Self {
                    Self(Transform::new(&CLASS))
                }
            }

            impl ObjectImpl for Imp {
                fn constructed(&self) {
                    self.parent_constructed();
                    // It would offer upstream the output's channels first, and a decoder would
                    // downmix to them.
                    self.obj().set_prefer_passthrough(false);
                }

                fn properties() -> &'static [glib::ParamSpec] {
                    &CLASS.properties
                }

                fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
                    self.0.set_property(self.obj().upcast_ref(), spec, value);
                }

                fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
                    self.0.property(spec)
                }
            }

            impl GstObjectImpl for Imp {}

            impl PresetImpl for Imp {}

            impl ElementImpl for Imp {
                fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
                    Some(&CLASS.metadata)
                }

                fn pad_templates() -> &'static [gst::PadTemplate] {
                    &CLASS.pad_templates
                }

                fn change_state(
                    &self,
                    transition: gst::StateChange,
                ) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
                    if transition == gst::StateChange::PausedToReady {
                        self.0.set_flushing(true);
                    }
                    self.parent_change_state(transition)
                }
            }

            impl BaseTransformImpl for Imp {
                const MODE: gst_base::subclass::BaseTransformMode = gst_base::subclass::BaseTransformMode::NeverInPlace;
                const PASSTHROUGH_ON_SAME_CAPS: bool = false;
                const TRANSFORM_IP_ON_PASSTHROUGH: bool = false;

                fn start(&self) -> Result<(), gst::ErrorMessage> {
                    self.0.start();
                    Ok(())
                }

                fn stop(&self) -> Result<(), gst::ErrorMessage> {
                    self.0.stop(self.obj().upcast_ref());
                    Ok(())
                }

                fn transform_caps(
                    &self,
                    direction: gst::PadDirection,
                    caps: &gst::Caps,
                    filter: Option<&gst::Caps>,
                ) -> Option<gst::Caps> {
                    Some(self.0.transform_caps(self.obj().upcast_ref(), direction, caps, filter))
                }

                fn set_caps(&self, input: &gst::Caps, output: &gst::Caps) -> Result<(), gst::LoggableError> {
                    self.0.set_caps(self.obj().upcast_ref(), input, output)
                }

                fn fixate_caps(
                    &self,
                    direction: gst::PadDirection,
                    caps: &gst::Caps,
                    proposed: gst::Caps,
                ) -> gst::Caps {
                    self.0.fixate_caps(self.obj().upcast_ref(), direction, caps, &proposed)
                }

                fn generate_output(&self) -> Result<GenerateOutputSuccess, gst::FlowError> {
                    if let Some(input) = self.take_queued_buffer() {
                        self.0.process(self.obj().upcast_ref(), input)?;
                    }
                    Ok(GenerateOutputSuccess::NoOutput)
                }

                fn sink_event(&self, event: gst::Event) -> bool {
                    self.0.sink_event(self.obj().upcast_ref(), event, |event| self.parent_sink_event(event))
                }

                fn query(&self, direction: gst::PadDirection, query: &mut gst::QueryRef) -> bool {
                    self.0.query(self.obj().upcast_ref(), direction, query, |query| {
                        BaseTransformImplExt::parent_query(self, direction, query)
                    })
                }
            }
        }
    };
}

pub(crate) use define_element;
