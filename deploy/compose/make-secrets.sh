#!/bin/sh
# Makes what compose.yaml needs in secrets/. It keeps whatever is already there.
set -eu
cd "$(dirname "$0")"

if ! command -v cellgauge >/dev/null; then
    echo "The cellgauge command is not on PATH; run 'pip install .' at the project's root." >&2
    exit 1
fi

mkdir -p secrets
chmod 700 secrets
[ -s secrets/jwks.json ] || cellgauge token key -o secrets >/dev/null
[ -s secrets/grafana-password ] || od -An -N18 -tx1 /dev/urandom | tr -d ' \n' >secrets/grafana-password
# Containers read these two as other users. On the host, the folder keeps other users out.
chmod 644 secrets/jwks.json secrets/grafana-password

echo "Grafana's user is admin, and its password is in secrets/grafana-password."
echo "To make a token: cellgauge token issue NAME --key secrets/signing-key.pem"
