"""Prints a running monitor's alerts, starting with those that are open.

    python examples/watch_alerts.py ws://127.0.0.1:8765/ws

Set ECGMON_TOKEN if the monitor has a token.
"""

import json
import os
import sys

from websockets.sync.client import connect

token = os.environ.get("ECGMON_TOKEN")
headers = {"Authorization": f"Bearer {token}"} if token else {}

with connect(sys.argv[1], additional_headers=headers, proxy=None) as socket:
    for text in socket:
        message = json.loads(text)
        for event in message if isinstance(message, list) else [message]:
            if event["type"] == "alert":
                print(f"{event['patient']!r} {event['kind']} {event['state']}", flush=True)
