"""The Holter report: one printable page, and its alerts and beats as CSV."""
