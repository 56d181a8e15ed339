"""The alert rules, and the board on which they raise and clear their alerts."""
