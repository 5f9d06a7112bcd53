//! UltraStar's song files: headers that name the media, and then a line for each note.
//!
//! They come in UTF-8 and in Windows' code pages, so they are edited as bytes, and only where needed.

use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::container::extension_of;

/// The longest songs have about 100 kB.
const MOST_BYTES: u64 = 1 << 20;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
/// `AUDIO` has taken the place of `MP3`, and wins if there are both.
const AUDIO_HEADERS: [&str; 2] = ["AUDIO", "MP3"];
const INSTRUMENTAL: &str = "INSTRUMENTAL";
/// A backing is named after the song, with this before its extension.
const BACKING_MARK: &str = " [INSTR]";
/// The lines of normal, golden, freestyle and rap notes start with these.
const NOTE_TYPES: &[u8] = b":*FRG";

pub struct Song {
    text: Vec<u8>,
}

impl Song {
    /// Returns nothing for any other file.
    pub fn read(path: &Path) -> Option<Self> {
        let mut text = Vec::new();
        let file =
            File::open(Some(path).filter(|path| extension_of(path) == "txt" && path.is_file())?)
                .ok()?;
        file.take(MOST_BYTES + 1).read_to_end(&mut text).ok()?;
        let song = Self { text };
        (song.text.len() as u64 <= MOST_BYTES
            && song.audio().is_some()
            && song.header("BPM").is_some())
        .then_some(song)
    }

    fn lines(&self) -> impl Iterator<Item = &[u8]> {
        self.text.split_inclusive(|byte| b"\r\n".contains(byte))
    }

    fn header(&self, name: &str) -> Option<&[u8]> {
        self.lines()
            .filter_map(|line| value_in(line, name))
            .find(|value| !value.is_empty())
    }

    fn audio(&self) -> Option<&[u8]> {
        AUDIO_HEADERS.into_iter().find_map(|name| self.header(name))
    }

    /// Returns true if this file, beside the song, is its audio.
    pub fn is_sung_to(&self, file: &Path) -> bool {
        self.audio().is_some_and(|value| names(value, file))
    }

    /// Returns true if this file is the song's own backing.
    pub fn is_backed_by(&self, file: &Path) -> bool {
        self.header(INSTRUMENTAL)
            .is_some_and(|value| names(value, file))
    }

    /// Returns true if the song names this file at all.
    pub fn uses(&self, file: &Path) -> bool {
        let mut headers = AUDIO_HEADERS
            .into_iter()
            .chain([INSTRUMENTAL, "VOCALS", "VIDEO"]);
        headers.any(|name| self.header(name).is_some_and(|value| names(value, file)))
    }

    /// Returns the file with its notes moved. With an extension for it, it also names a new backing.
    pub fn rewritten(&self, semitones: i32, backing_extension: Option<&str>) -> Vec<u8> {
        let newline: &[u8] = match self.text.iter().position(|byte| b"\r\n".contains(byte)) {
            Some(at) if self.text[at..].starts_with(b"\r\n") => b"\r\n",
            Some(at) => &self.text[at..=at],
            None => b"\n",
        };
        let mut backing = backing_extension
            .zip(self.audio())
            .map(|(extension, audio)| {
                let stem = audio
                    .iter()
                    .rposition(|&byte| byte == b'.')
                    .map_or(audio, |dot| &audio[..dot]);
                [stem, BACKING_MARK.as_bytes(), b".", extension.as_bytes()].concat()
            });
        let replaces_backing = backing.is_some();
        let mut text = Vec::new();
        if self.text.starts_with(BYTE_ORDER_MARK) {
            text.extend(BYTE_ORDER_MARK);
        }
        let mut has_ended = false;
        let mut skips_newline = false;
        for line in self
            .lines()
            .map(|line| line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line))
        {
            if std::mem::take(&mut skips_newline) && line == b"\n" {
                continue;
            }
            if replaces_backing && value_in(line, INSTRUMENTAL).is_some() {
                skips_newline = true;
                continue;
            }
            if let Some(name) = backing.take_if(|_| {
                AUDIO_HEADERS
                    .iter()
                    .any(|name| value_in(line, name).is_some())
            }) {
                text.extend([b"#", INSTRUMENTAL.as_bytes(), b":", &name, newline].concat());
            }
            has_ended |= line.trim_ascii() == b"E";
            text.extend(
                moved_note(line, semitones)
                    .filter(|_| !has_ended)
                    .as_deref()
                    .unwrap_or(line),
            );
        }
        text
    }
}

/// Returns the name of the backing that goes with this audio.
pub fn backing_name(audio: &Path) -> PathBuf {
    let mut name = OsString::from(audio.file_stem().unwrap_or_default());
    name.push(BACKING_MARK);
    name.push(".");
    name.push(audio.extension().unwrap_or_default());
    audio.with_file_name(name)
}

/// Returns the line's value, if it is this header.
fn value_in<'a>(line: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let line = line
        .strip_prefix(BYTE_ORDER_MARK)
        .unwrap_or(line)
        .trim_ascii()
        .strip_prefix(b"#")?;
    let (key, value) = line.split_at(line.iter().position(|&byte| byte == b':')?);
    key.trim_ascii()
        .eq_ignore_ascii_case(name.as_bytes())
        .then(|| value[1..].trim_ascii())
}

/// Most songs were written on Windows, where case does not matter. In an unknown code page, only the
/// ASCII characters can be compared.
fn names(value: &[u8], file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    match str::from_utf8(value) {
        Ok(value) => value.to_lowercase() == name.to_lowercase(),
        Err(_) => {
            let ascii = |bytes: &[u8]| -> Vec<u8> {
                bytes
                    .iter()
                    .filter(|byte| byte.is_ascii())
                    .map(u8::to_ascii_lowercase)
                    .collect()
            };
            !name.is_ascii() && ascii(value) == ascii(name.as_bytes())
        }
    }
}

/// A note is its type, start, length, pitch and syllable. The syllable's spaces matter.
fn moved_note(line: &[u8], semitones: i32) -> Option<Vec<u8>> {
    let mut rest = line
        .trim_ascii_start()
        .split_first()
        .filter(|(kind, _)| NOTE_TYPES.contains(kind))?
        .1;
    let mut pitch: &[u8] = &[];
    for _ in 0..3 {
        rest = rest.trim_ascii_start();
        (pitch, rest) = rest.split_at(
            rest.iter()
                .take_while(|byte| !byte.is_ascii_whitespace())
                .count(),
        );
    }
    let moved = str::from_utf8(pitch)
        .ok()?
        .parse::<i32>()
        .ok()?
        .checked_add(semitones)?;
    Some(
        [
            &line[..line.len() - rest.len() - pitch.len()],
            moved.to_string().as_bytes(),
            rest,
        ]
        .concat(),
    )
}

#[test]
fn only_the_pitches_and_the_backing_change() {
    let text = b"\xef\xbb\xbf#mp3: Caf\xe9.MP3 \r\n#INSTRUMENTAL:gone.mp3\r\n#BPM:200,5\r\n: 0 4 -1  la \r\n- 6\r\n*\t8 2 9 5\r\nE\r\n: 1 1 1 x";
    let song = Song { text: text.into() };
    assert!(song.is_sung_to(Path::new("songs/café.mp3")) && !song.uses(Path::new("caf.mp3")));
    assert_eq!(song.rewritten(0, None), text);
    assert_eq!(
        song.rewritten(2, Some("mp3")),
        b"\xef\xbb\xbf#INSTRUMENTAL:Caf\xe9 [INSTR].mp3\r\n#mp3: Caf\xe9.MP3 \r\n#BPM:200,5\r\n: 0 4 1  la \r\n- 6\r\n*\t8 2 11 5\r\nE\r\n: 1 1 1 x"
    );
}
