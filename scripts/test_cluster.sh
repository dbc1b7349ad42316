#!/usr/bin/env bash
# Run the recipes in scripts/cluster on a real one-node Slurm, private to this script and on loopback.
# Needs root, and alphaloc and snakemake on the PATH: `make test-cluster` sees to those.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
daemons=()

finish() {
    local status=$?
    ((status == 0)) || find . -name "*.log" -exec tail -n 15 {} + >&2
    timeout 10 scancel --me 2>/dev/null || true
    for ((k = ${#daemons[@]} - 1; k >= 0; k--)); do
        kill "${daemons[k]}" 2>/dev/null && wait "${daemons[k]}" || true
    done
    rm -rf "$work"
}

await() {
    for _ in $(seq 240); do
        eval "$1" && return
        sleep 0.5
    done
    echo "Timed out waiting for: $1" >&2
    return 1
}

tables=(summary assoc chromosomes loci signals)
same_as_whole() {
    for table in "${tables[@]}"; do cmp "whole.$table.tsv" "$1.$table.tsv"; done
    echo "pass: $2"
}

export SLURM_CONF=$work/slurm.conf
trap finish EXIT
read -r controller_port node_port < <(python3 -c '
import socket
held = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(s.getsockname()[1] for s in held))')
cat >slurm.conf <<CONF
ClusterName=alphaloc
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF
mkdir state spool bin
# Snakemake clears the SLURM_ variables inside a job, so each client is told where this cluster is.
for client in sbatch srun squeue scancel scontrol sinfo; do
    printf '#!/bin/sh\nSLURM_CONF=%s exec %s "$@"\n' "$SLURM_CONF" "$(command -v "$client")" >"bin/$client"
done
chmod +x bin/*
PATH=$work/bin:$PATH
# Both daemons listen on the address of the host's name, so they get a host name that means loopback.
on_loopback() { exec unshare --uts sh -c 'hostname localhost && exec "$@"' sh "$@"; }
mungekey --create --keyfile="$work/munge.key"
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
    --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" >munge.log 2>&1 &
daemons+=($!)
await '[[ -S munge.socket ]]'
on_loopback slurmctld -D >slurmctld.log 2>&1 &
daemons+=($!)
on_loopback slurmd -D -N localhost >slurmd.log 2>&1 &
daemons+=($!)
await '[[ $(sinfo -h -o %t 2>/dev/null) == idle ]]'
listening=$(ss -Hltn "( sport = :$controller_port or sport = :$node_port )" | awk '{sub(/:[0-9]+$/, "", $4); print $4}' | sort -u)
[[ $listening == 127.0.0.1 ]] || { echo "Slurm listens on $listening, not on loopback alone" >&2; exit 1; }

cp "$root"/test_data/study.* .
arguments=(--bfile study --pheno study.pheno --pheno-name height,disease --covar study.covar)
alphaloc run "${arguments[@]}" --out whole --quiet

# Task 1 reads its covariates from a pipe that nobody fills, so it is surely in mid-run when it is killed.
mkfifo stalled
cat >stalling <<'WRAPPER'
#!/usr/bin/env bash
[[ -p stalled && ${SLURM_ARRAY_TASK_ID:-} == 1 ]] && exec alphaloc "$@" --covar stalled
exec alphaloc "$@"
WRAPPER
chmod +x stalling
submit() {
    ALPHALOC=$work/stalling SBATCH_OPTIONS="--cpus-per-task=1 --mem=1G" \
        "$root/scripts/cluster/slurm.sh" array "1 2 3" run "${arguments[@]}"
}
job=$(submit | awk '$1 == "array" {print $2}')
await '[[ -e array.part.1.json && -e array.part.3.json ]]'
scancel "${job}_1"
await '[[ -z $(squeue -h) ]]'
grep -q SIGTERM array.task.1.log
[[ -z $(find . -name 'array.part.2.*' -o -name array.json) ]]
echo "pass: the killed task left no file, and the merge did not run"

rm stalled
finished=$(stat -c %y array.part.{1,3}.json)
[[ $(submit) == "array "*" tasks 1"$'\n'"merge "* ]]
await '[[ -z $(squeue -h) ]]'
[[ $(stat -c %y array.part.{1,3}.json) == "$finished" ]]
same_as_whole array "Slurm array, with only the killed task run again"

make -s -f "$root/scripts/cluster/Makefile" -j 2 OUT=made CHROMOSOMES="1 2 3" ARGS="${arguments[*]}" >make.log 2>&1
same_as_whole made "make -j"

workflow() {
    timeout 600 snakemake -s "$root/scripts/cluster/Snakefile" "${@:2}" \
        --config out="$1" chromosomes=1,2,3 threads=1 mem_mb=1000 args="run ${arguments[*]}" >"$1.log" 2>&1
}
workflow local --cores 2
same_as_whole local "Snakemake, locally"
workflow executor --executor slurm --jobs 3 --slurm-no-account --slurm-status-command squeue \
    --slurm-init-seconds-before-status-checks 3 --seconds-between-status-checks 3
same_as_whole executor "Snakemake, through its Slurm executor"

# Thirty genes, each at a marker, with the kinship matrix made first as a job of its own.
awk 'NR == FNR {ids = ids "\t" $2; samples++; next}
    FNR == 1 {print "#chr\tstart\tend\tgene" ids}
    FNR % 30 == 0 {
        printf "%s\t%d\t%d\tgene%d", $1, $4 - 1, $4, FNR
        for (i = 0; i < samples; i++) printf "\t%.4f", rand()
        print ""
    }' study.fam study.bim >genes.bed
arguments=(--bfile study --pheno genes.bed --window-kb 100 --fdr 0.9)
export KINSHIP="--bfile study --maf 0.01"
alphaloc kinship $KINSHIP --out whole --quiet
alphaloc cis "${arguments[@]}" --kinship whole.grm.bin --out whole --quiet
tables=(genes pairs)

SBATCH_OPTIONS="--cpus-per-task=1 --mem=1G" "$root/scripts/cluster/slurm.sh" cis-array "1 2 3" cis "${arguments[@]}" >/dev/null
await '[[ -z $(squeue -h) ]]'
same_as_whole cis-array "cis and kinship, as a Slurm array"
make -s -f "$root/scripts/cluster/Makefile" -j 2 OUT=cis-made COMMAND=cis CHROMOSOMES="1 2 3" ARGS="${arguments[*]}" >make.log 2>&1
same_as_whole cis-made "cis and kinship, by make -j"
timeout 600 snakemake -s "$root/scripts/cluster/Snakefile" --cores 2 \
    --config out=cis-local chromosomes=1,2,3 threads=1 kinship="$KINSHIP" args="cis ${arguments[*]}" >cis-local.log 2>&1
same_as_whole cis-local "cis and kinship, by Snakemake"
