#!/bin/bash
# A fit on several nodes that requeues itself. Submit it with the arguments of `bayesopt fit`:
#   sbatch runs/slurm.sh svj3 --prices spx.csv --vix vix.csv --options quotes.csv --chains 16 --out run.h5
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@300
#SBATCH --open-mode=append
set -eu

# A scheduler runs whatever it is sent. Only the holder of this job's key may connect, and only you can read that.
private=$(mktemp -d "$PWD/.dask-XXXXXX")
trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$private"' EXIT
openssl req -x509 -newkey rsa:2048 -nodes -days 365 -subj /CN=bayesopt \
    -keyout "$private/key.pem" -out "$private/cert.pem" 2>/dev/null
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True DASK_DISTRIBUTED__COMM__TLS__CA_FILE="$private/cert.pem"
for role in SCHEDULER WORKER CLIENT; do
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$private/cert.pem"
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$private/key.pem"
done

# Even without a dashboard Dask starts an HTTP server, which asks for no key. It gets no pages, and is then stopped.
export DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES='[]' DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'
cat >"$private/no_http.py" <<'END'
def dask_setup(server):
    server.http_server.stop()
END
common=(--scheduler-file "$private/scheduler.json" --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0)
common+=(--preload "$private/no_http.py")

dask scheduler "${common[@]}" --host "$(hostname)" --port 0 &
scheduler=$!
until address=$(grep -so 'tls://[^"]*"' "$private/scheduler.json"); do
    kill -0 "$scheduler"
    sleep 0.2
done
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" bash -c 'exec dask worker --host "$(hostname)" "$@"' worker \
    "${common[@]}" --nthreads "$SLURM_CPUS_PER_TASK" &

bayesopt fit "$@" --scheduler "${address%\"}" &
fit=$!
trap 'kill -TERM "$fit"; wait "$fit" || true; scontrol requeue "$SLURM_JOB_ID"' USR1
wait "$fit"
