# shellcheck shell=bash disable=SC2034,SC2154
# Sourced with $project set. Installs the trainer, and names its Python in $trainer_python.

# shellcheck source=scripts/packages.sh
source "$project/scripts/packages.sh"

need_packages ffmpeg fluidsynth g++ python3-dev python3-venv
tools=$project/target/trainer
[[ -x $tools/bin/pip ]] || /usr/bin/python3 -m venv "$tools"
"$tools/bin/pip" install -q -r "$project/training/requirements.txt"
trainer_python=$tools/bin/python

# The networks are too small to gain from threads. Keeping freed memory spares each step its page faults.
export OMP_NUM_THREADS=1 MALLOC_MMAP_THRESHOLD_=4000000000 MALLOC_TRIM_THRESHOLD_=4000000000
