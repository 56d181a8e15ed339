"""What the monitor remembers, in SQLite: alerts with their strips, beats, trends and limits."""

from ecgmon.stream.history.rows import StoredAlert
from ecgmon.stream.history.schema import default_history_path
from ecgmon.stream.history.sink import History
from ecgmon.stream.history.strips import Strip
from ecgmon.stream.history.trend import TrendPoint

__all__ = ["History", "StoredAlert", "Strip", "TrendPoint", "default_history_path"]
