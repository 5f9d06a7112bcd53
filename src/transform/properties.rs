//! GObject properties as a table over a plain struct.

use gst::glib::{self, value::FromValue};
use gst::prelude::*;

use super::Filter;

type Getter<F> = Box<dyn Fn(F) -> glib::Value + Send + Sync>;
type Setter<F> = Box<dyn Fn(&mut F, &glib::Value) + Send + Sync>;

pub struct Property<F> {
    pub spec: glib::ParamSpec,
    get: Getter<F>,
    set: Setter<F>,
}

impl<F: Filter> Property<F> {
    /// Ties `spec` to one field of the settings.
    pub fn new<T>(field: fn(&mut F) -> &mut T, spec: glib::ParamSpec) -> Self
    where
        T: ToValue + for<'a> FromValue<'a> + 'static,
    {
        Self {
            spec,
            get: Box::new(move |mut settings| field(&mut settings).to_value()),
            set: Box::new(move |settings, value| {
                // GObject has checked the type, and a panic in a setter would abort the host.
                if let Ok(value) = value.get() {
                    *field(settings) = value;
                }
            }),
        }
    }

    pub fn get(&self, settings: F) -> glib::Value {
        (self.get)(settings)
    }

    pub fn set(&self, settings: &mut F, value: &glib::Value) {
        (self.set)(settings, value);
    }

    pub fn changes_while_playing(&self) -> bool {
        self.spec.flags().contains(gst::PARAM_FLAG_MUTABLE_PLAYING)
    }
}

pub struct PropertyTable<F> {
    pub settings: Vec<Property<F>>,
    /// Those of the settings, then `stats`.
    pub specs: Vec<glib::ParamSpec>,
}

impl<F: Filter> Default for PropertyTable<F> {
    fn default() -> Self {
        let settings = F::properties();
        let stats = F::EVENTS.map(|events| {
            glib::ParamSpecBoxed::builder::<gst::Structure>("stats")
                .nick("Statistics")
                .blurb(&format!(
                    "Since the element started: count (of {events}), total-duration (theirs, in ns) \
                     and processed-duration (of all audio, in ns)"
                ))
                .read_only()
                .build()
        });
        let specs = settings.iter().map(|property| property.spec.clone()).chain(stats).collect();
        Self { settings, specs }
    }
}

impl<F> PropertyTable<F> {
    pub fn find(&self, spec: &glib::ParamSpec) -> Option<&Property<F>> {
        self.settings.iter().find(|property| property.spec.name() == spec.name())
    }
}
