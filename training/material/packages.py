"""Music, speech, sound effects and drum samples from Debian's packages, which are unpacked but not installed."""

import re
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import soundfile

from audio import at_speed

MUSIC = [
    "colobot-common-sounds",
    "drascula-music",
    "fretsonfire-songs-muldjord",
    "fretsonfire-songs-sectoid",
    "frozen-bubble-data",
    "hedgewars-data",
    "hyperrogue-music",
    "lincity-ng-data",
    "nexuiz-music",
    "singularity-music",
    "starfighter-data",
    "supertux-data",
    "supertuxkart-data",
    "ufoai-music",
    "warzone2100-music",
    "wesnoth-1.16-music",
    "xmoto-data",
]
DIALOGUE = ["fillets-ng-data-cs", "fillets-ng-data-nl"]
# For each package, the paths of its sound effects.
EFFECTS = {
    "tuxpaint-stamps-default": r"/stamps/(?!symbols/)(?!.*_desc)",
    "wesnoth-1.16-data": r"/sounds/",
    "freedroidrpg-data": r"/sound/effects/((item_sounds|bullets)/)?[^/]*$",
    "scratch": r"/Media/Sounds/(Animal|Effects|Electronic|Percussion)/",
    "ufoai-sound": r"/sound/(weapons|ambience|footsteps|misc|geoscape|impact|ui|doors)/",
    "lomiri-sounds": r"/sounds/",
    "flare-game": r"/soundfx/(?!enemies/|npcs/)",
    "warmux-data": r"/sound/default/(weapons|misc)/",
    "supertuxkart-data": r"/data/sfx/",
    "supertux-data": r"/sounds/",
    "colobot-common-sounds": r"/colobot/sounds/",
}
# Screams and grunts are among them: a network that learns to keep those keeps an audience's whoops too.
LIKE_AN_AUDIENCE = re.compile(
    r"laugh|giggle|applau|clap|cheer|crowd|party|hyena|scream|wail|groan|^ugg|^wee|male_"
    r"|^(human|dwarf|elf|orc|goblin|ogre|troll|merm|naga|lich|ghoul|zombie|yeti)",
    re.IGNORECASE,
)
SCORES = ["openttd-openmsx", "simutrans-data"]
DRUMS = "hydrogen-drumkits"
SOUNDFONT = "fluid-soundfont-gm"
PACKAGES = [*MUSIC, *DIALOGUE, *EFFECTS, *SCORES, DRUMS, SOUNDFONT]
# These have a singer, and so are no backing.
SONGS = re.compile(r"/drascula-music/.*/track(1|2|30)\.ogg$")
SMALLEST_TRACK_BYTES = 600_000
DIALOGUE_RATE = 22_050


def unpacked(cache: Path, package: str, pattern: str) -> list[Path]:
    """The package's files that match `pattern`."""
    folder = cache / package
    if not folder.exists():
        cache.mkdir(parents=True, exist_ok=True)
        subprocess.run(["apt-get", "download", "-qq", package], cwd=cache, check=True)
        subprocess.run(["dpkg-deb", "-x", next(cache.glob(f"{package}_*.deb")), folder], check=True)
    for archive in folder.rglob("*.pk3"):
        with zipfile.ZipFile(archive) as contents:
            contents.extractall(archive.parent)
    return [path for path in sorted(folder.rglob(pattern)) if not path.is_symlink()]


def is_readable(path: Path) -> bool:
    """A few files have headers that FFmpeg rejects."""
    return subprocess.run(["ffprobe", "-v", "quiet", path], check=False).returncode == 0


def link_music(cache: Path, out: Path) -> None:
    tracks = [track for package in MUSIC for track in unpacked(cache, package, "*.ogg")]
    for number, track in enumerate(t for t in tracks if t.stat().st_size > SMALLEST_TRACK_BYTES):
        if is_readable(track) and not SONGS.search(str(track)):
            (out / f"part-track-{number}.ogg").symlink_to(track.resolve())


def link_effects(cache: Path, out: Path) -> None:
    for package, wanted in EFFECTS.items():
        sounds = [path for suffix in ("ogg", "wav", "mp3") for path in unpacked(cache, package, f"*.{suffix}")]
        for sound in sounds:
            link = out / f"{package}-{sound.name}"
            is_effect = re.search(wanted, str(sound)) and not LIKE_AN_AUDIENCE.search(sound.name)
            if is_effect and not link.exists() and is_readable(sound):
                link.symlink_to(sound.resolve())


def join_dialogue(cache: Path, out: Path) -> None:
    """One file for each level of the game, from its first lines."""
    for package in DIALOGUE:
        lines = unpacked(cache, package, "*.ogg")
        for number, level in enumerate(sorted({line.parent for line in lines})):
            clips = [soundfile.read(line, always_2d=True) for line in [p for p in lines if p.parent == level][:6]]
            joined = np.concatenate([at_speed(x[:, :1], rate / DIALOGUE_RATE) for x, rate in clips if len(x)])
            soundfile.write(out / f"part-{package}-{number}.wav", joined, DIALOGUE_RATE, "FLOAT")
