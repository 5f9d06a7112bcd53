//! The UltraStar songs among a batch's files, and what each of their files needs.

use std::collections::HashMap;
use std::path::Path;

use super::walk::{Found, Role};
use crate::karaoke::ultrastar::Song;
use crate::new_file::folder_of;

/// What an UltraStar song needs of one of its media files.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    /// It keeps its singer, and only changes key.
    Kept,
    /// So does this one, which also gets a backing beside it.
    KeptAndBacked,
}

#[derive(Default)]
pub struct Songs<'a> {
    /// Each song, and the audio that its new backing is made from, if it needs one.
    pub by_path: HashMap<&'a Path, (Song, Option<&'a Found>)>,
    pub needs: HashMap<&'a Path, Need>,
}

impl<'a> Songs<'a> {
    pub fn among(found: &'a [Found]) -> Self {
        let mut media: HashMap<_, Vec<_>> = HashMap::new();
        for file in found.iter().filter(|file| file.role == Role::Media) {
            media.entry(folder_of(&file.path)).or_default().push(file);
        }
        let mut songs = Self::default();
        for text in found {
            let Some(song) = Song::read(&text.path) else {
                continue;
            };
            let beside = media
                .get(folder_of(&text.path))
                .map_or(&[][..], Vec::as_slice);
            for file in beside.iter().filter(|file| song.uses(&file.path)) {
                songs.needs.entry(&file.path).or_insert(Need::Kept);
            }
            let has_backing = beside.iter().any(|file| song.is_backed_by(&file.path));
            let audio = beside
                .iter()
                .copied()
                .find(|file| !has_backing && song.is_sung_to(&file.path));
            songs
                .needs
                .extend(audio.map(|file| (&*file.path, Need::KeptAndBacked)));
            songs.by_path.insert(&text.path, (song, audio));
        }
        songs
    }
}
