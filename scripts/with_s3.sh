#!/usr/bin/env bash
# Runs a command while SeaweedFS serves S3 on loopback, with the bucket and keys that
# tests/it/s3.rs expects. Needs curl, and `weed` on the PATH: `micromamba install seaweedfs`.
#
#     scripts/with_s3.sh cargo test --test it -- --ignored s3::
set -euo pipefail

# The server takes this port and the next three, and the same four plus 10000.
port="${HLL_TEST_S3_PORT:-18330}"
export HLL_TEST_S3_ENDPOINT="http://127.0.0.1:$port"
folder="$(mktemp -d)"
cat >"$folder/s3.json" <<'JSON'
{"identities": [{"name": "test", "actions": ["Admin", "Read", "Write", "List"],
  "credentials": [{"accessKey": "hll-test", "secretKey": "hll-test"}]}]}
JSON

weed -logtostderr server -dir="$folder" -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false \
    -s3 -s3.config="$folder/s3.json" -s3.port="$port" -s3.port.iceberg=0 \
    -master.port=$((port + 1)) -volume.port=$((port + 2)) -filer.port=$((port + 3)) \
    -filer.localSocket="$folder/filer.sock" -s3.localSocket="$folder/s3.sock" \
    -master.volumeSizeLimitMB=256 -volume.max=64 -volume.minFreeSpace=100MiB \
    >"$folder/log" 2>&1 &
server=$!
trap 'kill -9 "$server"; wait "$server" 2>/dev/null || true; rm -rf "$folder"' EXIT

put() {
    curl --silent --fail --output /dev/null --noproxy '*' --max-time 20 --request PUT \
        --aws-sigv4 aws:amz:us-east-1:s3 --user hll-test:hll-test \
        --header 'x-amz-content-sha256: UNSIGNED-PAYLOAD' "$@"
}
for _ in $(seq 120); do
    put "$HLL_TEST_S3_ENDPOINT/hll-test" || true
    if put --data-binary ready "$HLL_TEST_S3_ENDPOINT/hll-test/ready"; then
        "$@"
        exit
    fi
    sleep 0.5
done
tail "$folder/log" >&2
echo "error: SeaweedFS did not start" >&2
exit 1
