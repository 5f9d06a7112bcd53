//! HTTP and HTTPS input.
//!
//! The [`Client`] follows redirects and ranges, and asks [`credentials`] what each server may be
//! told. [`input`] finds out what an address serves, and reconnects when it breaks off.

mod client;
mod credentials;
mod decryption;
pub mod input;

pub use client::{Client, Download, HttpOptions, Resource};
pub use decryption::Cipher;
