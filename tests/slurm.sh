#!/usr/bin/env bash
# Run the scripts of jobs/ under a private one-node SLURM. It takes about ten minutes.
# For another MPI, set HPC_LCCSD_VENV to another environment (see setup.sh).
#
# As root, on a Debian machine with two cores and the packages slurmctld, slurmd, slurm-client,
# munge and iproute2. The daemons run in a network namespace that has only a loopback address.
set -euo pipefail
if [ -z "${IN_NAMESPACE:-}" ]; then
    IN_NAMESPACE=1 exec unshare --net --uts "$0"
fi
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # name lookups fail while 127.0.0.1 is the only address
hostname localhost
home=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=activate.sh
. "$home/activate.sh"
case $(mpiexec --version 2>&1) in *Open*) pmi=pmix ;; *) pmi=pmi2 ;; esac
export OMPI_MCA_oob_tcp_if_include=lo  # or Open MPI will not start outside srun
unset OMP_NUM_THREADS  # the allocation is to set the threads
small=(--lmax 3 --splines 30)
sodium=(Na "${small[@]}" --states "3-5s,3-5p,3d" --method ccsd)  # long enough to be stopped
long=(K --states "4-9s,4-9p,3-6d" --method sdpt)

work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
daemons=()
trap 'kill "${daemons[@]}"; wait; echo "logs are in $work"' EXIT
export SLURM_CONF=$work/slurm.conf
cat >slurm.conf <<EOF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge.socket,cred_expire=10
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=node NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
PartitionName=all Nodes=node Default=YES
PartitionName=grace Nodes=node GraceTime=60
PartitionName=urgent Nodes=node PriorityTier=2
EOF
echo CgroupPlugin=cgroup/v1 >cgroup.conf
mkdir state spool
mungekey --create --keyfile "$work/munge.key"
munged --foreground --force --key-file munge.key --socket "$work/munge.socket" \
    --pid-file munge.pid --seed-file munge.seed >munged.log 2>&1 &
daemons+=($!)

# Wait up to 200 seconds for a command to succeed.
await() {
    local end=$((SECONDS + 200))
    while [ "$SECONDS" -lt "$end" ]; do
        if "$@" >/dev/null 2>&1; then return; fi
        sleep 0.2
    done
    echo "FAILED: waiting for $*"
    exit 1
}
is() { scontrol show job "$1" | grep -qE "JobState=($2)"; }
idle() { [ "$(sinfo --noheader --format %t)" = idle ]; }
converged() { hpc-lccsd show "$1" --json | grep -q '^  "converged": true'; }
iterating() { await grep -q "core .*iteration   1" "$1.log"; }
saved() {
    await grep -qE "^stopped: SIG(TERM|USR1) was received" "$1.log"
    hpc-lccsd show "$1.h5" --json | grep -q '"residual"'
}
# submit NAME SCRIPT SBATCH_FLAG...: sodium, until it iterates.
submit() {
    job=$(sbatch --parsable --ntasks 2 -o "$1.log" "${@:3}" "$home/jobs/$2.sbatch" \
        "${sodium[@]}" -o "$1.h5")
    iterating "$1"
}
finishes_with_the_same_energies() {
    await is "$job" "COMPLETED|FAILED"
    is "$job" COMPLETED
    grep -qE "goes on from|taken from the stored file" "$1.log"
    python - "$1.h5" <<'EOF'
import sys

import hpc_lccsd

whole, resumed = (hpc_lccsd.load(name).states for name in ("one.h5", sys.argv[1]))
assert all(abs(a.correlation / b.correlation - 1) < 1e-5 for a, b in zip(whole, resumed, strict=True))
EOF
}

await test -S munge.socket
slurmctld -D >slurmctld.log 2>&1 &
daemons+=($!)
slurmd -D -N node >slurmd.log 2>&1 &
daemons+=($!)
await idle

sbatch --wait --ntasks 2 -o one.log "$home/jobs/one-node.sbatch" "${sodium[@]}" -o one.h5
grep -q "2 rank(s)" one.log
converged one.h5
echo "ok: one node"

sbatch --wait --nodes 1 --ntasks-per-node 2 -o many.log "$home/jobs/many-nodes.sbatch" Li "${small[@]}" -o many.h5
grep -q "2 rank(s) of 2 thread(s)" many.log
converged many.h5
echo "ok: ranks with threads"

SPECIES="Li Be+" sbatch --wait --array 0-1 --ntasks 1 "$home/jobs/array.sbatch" "${small[@]}"
converged Li.h5
converged Be+.h5
echo "ok: array"

status=0
sbatch --wait --ntasks 1 --mem-per-cpu 500M -o small.log "$home/jobs/one-node.sbatch" Cs || status=$?
[ "$status" = 2 ]
grep -q "SLURM allocation" small.log
echo "ok: a job that cannot fit its allocation is refused"

if [ $pmi = pmi2 ]; then  # Open MPI refuses by itself
    status=0
    sbatch --wait --ntasks 2 -o copies.log --wrap "srun --mpi=none hpc-lccsd run Li" || status=$?
    [ "$status" = 2 ]
    grep -q "2 copies of rank 0" copies.log
    echo "ok: copies of rank 0 are caught"
fi

PYTHONPATH=$home python -m scaling.study --ranks 1,2 --folder study --sbatch=--mem-per-cpu=1G \
    --launcher "srun --mpi=$pmi" -- Li "${small[@]}"
await test -s study/scaling.png
echo "ok: the scaling study"

status=0
sbatch --wait --ntasks 2 --time 1 -o end.log "$home/jobs/one-node.sbatch" \
    "${long[@]}" -o end.h5 || status=$?
[ "$status" = 75 ]
grep -q "near its end" end.log
echo "ok: a clean stop before the end of the allocation"

submit again requeue
scancel --batch --signal USR1 "$job"
saved again
finishes_with_the_same_energies again
echo "ok: signalled, requeued, and finished with the same energies"

submit cancelled requeue
scancel "$job"
saved cancelled
await idle
is "$job" CANCELLED
echo "ok: scancel saves, and the job stays out of the queue"

for whom in batch full; do
    submit "$whom" one-node
    scancel "--$whom" --signal TERM "$job"
    saved "$whom"
    echo "ok: scancel --$whom --signal TERM saves"
done

for partition in all grace; do
    submit "$partition" requeue --partition "$partition"
    sbatch --partition urgent --ntasks 4 --mem-per-cpu 1G -o /dev/null --wrap true
    saved "$partition"
    finishes_with_the_same_energies "$partition"
    echo "ok: preempted in the partition $partition, and finished with the same energies"
done

# The limit is cut after the run has read it, so SLURM's own signal ends the job.
job=$(sbatch --parsable --ntasks 2 -o cut.log "$home/jobs/one-node.sbatch" "${long[@]}" -o cut.h5)
iterating cut
scontrol update "JobId=$job" TimeLimit=1
saved cut
await is "$job" TIMEOUT
echo "ok: the time limit saves"

# timeout takes SIGALRM to mean that its time is up.
timeout --foreground --signal USR1 600 srun --mpi=$pmi --ntasks 2 --mem-per-cpu 1G \
    hpc-lccsd run "${sodium[@]}" -o timeout.h5 >timeout.log 2>&1 &
iterating timeout
kill -ALRM $!
saved timeout
echo "ok: timeout --signal USR1 srun saves"

for mpi in none $pmi; do
    script --quiet --return --command "srun --mpi=$mpi --ntasks 4 --mem-per-cpu 1G --pty \
        bash --norc -ic 'if [ -t 0 ]; then hpc-lccsd run Li ${small[*]}; exit; fi'" \
        prompt.log </dev/null >/dev/null
    grep -q "1 rank(s)" prompt.log
done
echo "ok: a serial run at the prompt of srun --pty"
