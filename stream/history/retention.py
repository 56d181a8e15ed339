"""Deletes what is too old, a little at a time, so that no call holds up the monitor."""

import sqlite3

from ecgmon.stream.history.rows import STANDING

_BLOCKS_A_STEP, _ALERTS_A_STEP, _STRETCHES_A_STEP = 50, 10, 50
_ALERTS_IN_MEMORY = 2000  # with their strips, about 30 MB


def purge_some(db: sqlite3.Connection, before: float, in_memory: bool) -> bool:
    """`before` is a Unix second. Says whether anything was deleted, so that more may be."""
    alerts = db.execute(
        "SELECT id FROM alerts WHERE cleared_at < ? LIMIT ?", (before, _ALERTS_A_STEP)
    ).fetchall()
    if in_memory:
        alerts += db.execute(
            "SELECT id FROM alerts WHERE number <= (SELECT max(number) FROM alerts) - ?"
            f" AND NOT {STANDING} LIMIT ?",
            (_ALERTS_IN_MEMORY, _ALERTS_A_STEP),
        ).fetchall()
    db.executemany("DELETE FROM strips WHERE alert = ?", alerts)
    db.executemany("DELETE FROM alerts WHERE id = ?", alerts)
    blocks = db.execute(
        "DELETE FROM blocks WHERE id IN (SELECT id FROM blocks WHERE sealed_at < ? LIMIT ?)",
        (before, _BLOCKS_A_STEP),
    ).rowcount
    if alerts or blocks:
        return True
    stretches = db.execute(
        "DELETE FROM stretches WHERE id IN (SELECT id FROM stretches AS s WHERE started_at < ?"
        " AND NOT EXISTS (SELECT 1 FROM blocks WHERE stretch = s.id)"
        " AND NOT EXISTS (SELECT 1 FROM alerts WHERE patient = s.patient AND stretch = s.id)"
        " LIMIT ?)",
        (before, _STRETCHES_A_STEP),
    )
    return stretches.rowcount > 0
