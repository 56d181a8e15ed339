"""Patients through the embedded broker to a websocket client: python broker.py [PATIENTS...]

It exits with status 1 if a sample is lost, or if the 99th percentile of the latency is over the
budget. The latency is from publishing a packet to receiving its events, so it includes the broker.
"""

import argparse
import sys

from builds import THIS_BUILD
from live import BUDGET_MS, report
from load import Ward

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patients", type=int, nargs="*", default=[100])
    parser.add_argument("--seconds", type=float, default=40)
    args = parser.parse_args()
    runs = [report(THIS_BUILD, Ward(count, args.seconds), embedded=True) for count in args.patients]
    kept = all(run.within_budget for run in runs)
    print(f"within the budget of {BUDGET_MS:g} ms: {kept}")
    sys.exit(not kept)
