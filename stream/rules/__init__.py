"""The alarm layer: from what the engine observed to raised and cleared alerts.

Start with `condition`, the state machine behind every alert. Each rule turns the records of
`inputs` into evidence for, against or unknown, and knows neither the signal nor the other rules.
`board` alone settles which alert explains or replaces which, `watchdog` makes sure that something
is always said, and `rulebook` joins them.
"""
