"""Sends numbers from standard input, one a line, to the monitor as one patient's ECG.

    your-sensor | python examples/publish_numbers.py bed-1 --fs 250 --unit adc

A line that is no number, such as the "!" of an AD8232 with a lead off, is a missing sample.
"""

import argparse
import json
import math
import sys
from itertools import islice

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

PACKET_S = 0.1


def sample(line: str) -> float | None:
    try:
        value = float(line)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("patient")
parser.add_argument("--fs", type=float, required=True, help="samples a second")
parser.add_argument("--unit", default="mV", choices=("mV", "uV", "V", "adc"))
parser.add_argument("--host", default="127.0.0.1")
parser.add_argument("--port", type=int, default=1883)
args = parser.parse_args()

client = Client(CallbackAPIVersion.VERSION2)
client.connect(args.host, args.port)
client.loop_start()
index = 0
while samples := [sample(line) for line in islice(sys.stdin, math.ceil(args.fs * PACKET_S))]:
    packet = {"fs": args.fs, "unit": args.unit, "index": index, "samples": samples}
    client.publish(f"ecg/{args.patient}", json.dumps(packet), qos=1).wait_for_publish()
    index += len(samples)
client.disconnect()
