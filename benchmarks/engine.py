"""The whole analysis of two leads, against real time and against wfdb's XQRS on one lead."""

from side_by_side import best_seconds, recordings
from wfdb.processing import xqrs_detect

from ecgmon import Monitor

RECORDINGS = recordings(11)
SIGNAL_S = sum(each.duration_s for each in RECORDINGS)


def analyse(packet_s: float) -> None:
    for each in RECORDINGS:
        monitor, packet = Monitor(each.fs_hz, 2), round(packet_s * each.fs_hz)
        for start in range(0, len(each.signal), packet):
            monitor.push(each.signal[start : start + packet])
        monitor.finish()


rivals = {
    "ecgmon, flat out": lambda: analyse(600),
    "ecgmon, 250 ms packets": lambda: analyse(0.25),
    "XQRS, beats of one lead": lambda: [
        xqrs_detect(each.signal[:, 0], each.fs_hz, verbose=False) for each in RECORDINGS
    ],
}
seconds = best_seconds(rivals, rounds=2)
for name, spent in seconds.items():
    ratio = spent / seconds["XQRS, beats of one lead"]
    print(f"{name:26}{SIGNAL_S / spent:7.0f} times real time, {ratio:.2f} of XQRS's time")
