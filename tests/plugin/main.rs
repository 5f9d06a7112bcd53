//! The plugin from outside. Most tests run over every element and method.

mod audio;
mod carriage;
mod centercut;
mod clap;
mod clap_host;
mod declick;
mod dehiss;
mod dialoguelevel;
mod endurance;
mod flaws;
mod holes;
mod interface;
mod ladspa;
mod laughremove;
#[cfg(feature = "model")]
mod model;
mod negotiation;
mod plugin_cache;
mod processors;
mod reuse;
mod rewind;
mod rig;
mod room_tone;
mod samples;
mod sequences;
mod surroundpan;
mod timing;
mod vocalcancel;
mod vst3;
mod vst3_host;
