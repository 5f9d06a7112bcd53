//! The GObject boilerplate of an element. GObject types cannot be generic, so it is a macro.

/// Defines the type `$type_name` for the [`Filter`](super::Filter) `$filter`, and a function `register`.
macro_rules! define_element {
    ($filter:ident, $type_name:literal) => {
        pub use subclass::register;

        mod subclass {
            use std::sync::LazyLock;

            use gst::glib;
            use gst::prelude::*;
            use gst_base::subclass::base_transform::GenerateOutputSuccess;
            use gst_base::subclass::prelude::*;

            use super::$filter as Settings;
            use $crate::stream::{Driver, Filter, PropertyTable};

            static PROPERTIES: LazyLock<PropertyTable<Settings>> = LazyLock::new(PropertyTable::default);

            glib::wrapper! {
                pub struct Element(ObjectSubclass<Imp>) @extends gst_base::BaseTransform, gst::Element, gst::Object;
            }

            pub fn register(plugin: &gst::Plugin) -> Result<(), glib::BoolError> {
                gst::Element::register(Some(plugin), Settings::NAME, gst::Rank::NONE, Element::static_type())
            }

            pub struct Imp(Driver<Settings>);

            #[glib::object_subclass]
            impl ObjectSubclass for Imp {
                const NAME: &'static str = $type_name;
                type Type = Element;
                type ParentType = gst_base::BaseTransform;

                fn new() -> Self {
                    Self(Driver::new(&PROPERTIES))
                }
            }

            impl ObjectImpl for Imp {
                fn properties() -> &'static [glib::ParamSpec] {
                    &PROPERTIES.specs
                }

                fn set_property(&self, _id: usize, value: &glib::Value, spec: &glib::ParamSpec) {
                    self.0.set_property(self.obj().upcast_ref(), spec, value);
                }

                fn property(&self, _id: usize, spec: &glib::ParamSpec) -> glib::Value {
                    self.0.property(spec)
                }
            }

            impl GstObjectImpl for Imp {}

            impl ElementImpl for Imp {
                fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
                    static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
                        let (name, description) = (Settings::LONG_NAME, Settings::DESCRIPTION);
                        gst::subclass::ElementMetadata::new(
                            name,
                            "Filter/Effect/Audio",
                            description,
                            env!("CARGO_PKG_AUTHORS"),
                        )
                    });
                    Some(&METADATA)
                }

                fn pad_templates() -> &'static [gst::PadTemplate] {
                    static TEMPLATES: LazyLock<Vec<gst::PadTemplate>> =
                        LazyLock::new($crate::stream::pad_templates::<Settings>);
                    &TEMPLATES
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
                    self.0.stop();
                    Ok(())
                }

                fn transform_caps(
                    &self,
                    direction: gst::PadDirection,
                    caps: &gst::Caps,
                    filter: Option<&gst::Caps>,
                ) -> Option<gst::Caps> {
                    Some(self.0.transform_caps(direction, caps, filter))
                }

                fn set_caps(&self, input: &gst::Caps, output: &gst::Caps) -> Result<(), gst::LoggableError> {
                    self.0.set_caps(self.obj().upcast_ref(), input, output)
                }

                fn generate_output(&self) -> Result<GenerateOutputSuccess, gst::FlowError> {
                    let output = match self.take_queued_buffer() {
                        Some(input) => self.0.process(self.obj().upcast_ref(), &input)?,
                        None => None,
                    };
                    Ok(output.map_or(GenerateOutputSuccess::NoOutput, GenerateOutputSuccess::Buffer))
                }

                fn sink_event(&self, event: gst::Event) -> bool {
                    self.0.sink_event(self.obj().upcast_ref(), event).is_none_or(|event| self.parent_sink_event(event))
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
