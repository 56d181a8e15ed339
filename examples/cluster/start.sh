#!/usr/bin/env bash
# Three NATS nodes on loopback, until Ctrl-C: clients at 4221 to 4223, sensors at 1881 to 1883.
set -euo pipefail
store=${1:?give a folder for the streams}
export PATH="$PATH:/usr/sbin"
trap 'kill $(jobs -p)' EXIT
for n in 1 2 3; do
  export "ROUTE_$n=\"nats://127.0.0.1:622$n\""
done
for n in 1 2 3; do
  NODE_NAME=node$n STORE_DIR="\"$store/$n\"" CLIENT_ADDRESS="\"127.0.0.1:422$n\"" \
    MQTT_ADDRESS="\"127.0.0.1:188$n\"" ROUTE_ADDRESS="\"127.0.0.1:622$n\"" \
    nats-server --config "$(dirname "$0")/node.conf" &
done
wait
