"""Sends a number a line as one patient's ECG: your-sensor | python publish_numbers.py [PORT]"""

import json
import sys
from itertools import islice

from paho.mqtt.publish import single

index, port = 0, int(sys.argv[1]) if sys.argv[1:] else 1883
while samples := [float(line) for line in islice(sys.stdin, 50)]:
    packet = {"fs": 250, "unit": "mV", "index": index, "samples": samples}
    single("ecg/me", json.dumps(packet), qos=1, hostname="127.0.0.1", port=port)
    index += len(samples)
