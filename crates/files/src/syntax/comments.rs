//! Vorbis comments, which FLAC and Opus have too.

use crate::bytes::little_endian;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Comments {
    pub vendor: Vec<u8>,
    /// Each is `KEY=value`. A key may come more than once.
    pub fields: Vec<Vec<u8>>,
}

fn take<'a>(bytes: &mut &'a [u8], count: u64) -> Option<&'a [u8]> {
    bytes.split_off(..usize::try_from(count).ok()?)
}

fn take_text(bytes: &mut &[u8]) -> Option<Vec<u8>> {
    let length = little_endian(take(bytes, 4)?);
    take(bytes, length).map(Vec::from)
}

/// Returns the key in upper case.
pub fn key_of(field: &[u8]) -> String {
    let key = field.split(|&byte| byte == b'=').next().unwrap_or_default();
    String::from_utf8_lossy(key).to_uppercase()
}

impl Comments {
    /// Returns `None` if they are cut short.
    pub fn parse(mut bytes: &[u8]) -> Option<Self> {
        let vendor = take_text(&mut bytes)?;
        let count = little_endian(take(&mut bytes, 4)?);
        let fields = (0..count)
            .map(|_| take_text(&mut bytes))
            .collect::<Option<_>>()?;
        Some(Self { vendor, fields })
    }

    /// The first value of a key that is given in upper case.
    pub fn get(&self, key: &str) -> Option<String> {
        let field = self.fields.iter().find(|field| key_of(field) == key)?;
        Some(String::from_utf8_lossy(field.splitn(2, |&byte| byte == b'=').nth(1)?).into_owned())
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let counted = |text: &Vec<u8>| [&(text.len() as u32).to_le_bytes()[..], text].concat();
        let mut bytes = counted(&self.vendor);
        bytes.extend((self.fields.len() as u32).to_le_bytes());
        bytes.extend(self.fields.iter().flat_map(counted));
        bytes
    }
}

/// The keys and values of a chapter, by the Xiph.Org convention.
pub fn chapter_fields(number: usize, seconds: f64, title: Option<&[u8]>) -> Vec<(String, Vec<u8>)> {
    let milliseconds = (seconds * 1_000.0).round() as u64;
    let minutes = milliseconds / 60_000;
    let seconds = (milliseconds % 60_000) as f64 / 1_000.0;
    let time = format!("{:02}:{:02}:{seconds:06.3}", minutes / 60, minutes % 60);
    let mut fields = vec![(format!("CHAPTER{number:03}"), time.into_bytes())];
    fields.extend(title.map(|title| (format!("CHAPTER{number:03}NAME"), title.into())));
    fields
}

/// Returns what follows a field's first equals sign.
pub fn value_of(field: &[u8]) -> String {
    let value = field.splitn(2, |&byte| byte == b'=').nth(1);
    String::from_utf8_lossy(value.unwrap_or_default()).into()
}
