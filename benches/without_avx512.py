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


def main() -> None:
    program = built_benchmark().read_bytes()
    if program.count(ASK_THE_PROCESSOR) != 1:
        raise SystemExit("the benchmark does not ask for the processor's registers in the one expected place")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "peers"
        copy.write_bytes(program.replace(ASK_THE_PROCESSOR, ANSWER_AVX_ONLY))
        copy.chmod(0o700)
        raise SystemExit(subprocess.run([copy, *sys.argv[1:]], check=False).returncode)


if __name__ == "__main__":
    main()
