"""Runs the peers benchmark as on a processor with AVX2 only. Usage: python3 benches/without_avx512.py [FILE...]

Rust asks `xgetbv` which registers the system saves, and uses AVX-512 only if those are among them. So this runs a copy
of the benchmark in which that instruction's answer leaves them out. FFmpeg's peers have no AVX-512 code.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

# xor ecx, ecx; xgetbv; shl rdx, 32
ASK_THE_PROCESSOR = bytes.fromhex("31c9 0f01d0 48c1e220")
# mov eax, 7 (x87, SSE and AVX); xor edx, edx; two nops
ANSWER_AVX_ONLY = bytes.fromhex("b807000000 31d2 9090")


def built_benchmark() -> Path:
    command = ["cargo", "bench", "--bench", "peers", "--no-run", "--message-format=json-render-diagnostics"]
    printed = subprocess.run(command, cwd=Path(__file__).parent.parent, stdout=subprocess.PIPE, check=True).stdout
    artifacts = [message for message in map(json.loads, printed.splitlines()) if message.get("executable")]
    return next(Path(artifact["executable"]) for artifact in artifacts if artifact["target"]["name"] == "peers")


def held_to_avx2(program: Path, folder: Path) -> Path:
    code, copy = program.read_bytes(), folder / program.name
    if ASK_THE_PROCESSOR not in code:
        raise SystemExit(f"{program} does not ask for the processor's registers in the expected way")
    copy.write_bytes(code.replace(ASK_THE_PROCESSOR, ANSWER_AVX_ONLY))
    copy.chmod(0o700)
    return copy


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        copy = held_to_avx2(built_benchmark(), Path(folder))
        raise SystemExit(subprocess.run([copy, *sys.argv[1:]], check=False).returncode)


if __name__ == "__main__":
    main()
