//! Karaoke's own files: lyrics beside a song, MP3+CDG in a zip, UltraStar's songs, and key tags.

pub mod archive;
pub mod lyrics;
pub mod musical_key;
pub mod ultrastar;
