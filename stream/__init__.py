"""From a sensor's messages to events: the analysis, and the live service around it.

Each package imports only from those listed before it:

- `rules`: turns observations into raised and cleared alerts.
- `engine`: analyses one patient's samples. Start reading at `engine.monitor`.
- `ingest`: decodes sensors' messages, and puts their samples on one time line.
- `devices`: reads a Bluetooth strap or a serial port.
- `feed`: joins one live patient's time line to their engine.
- `service`: runs all the feeds in one asyncio loop, and hands their events to sinks.
- `mqtt` and `storage`: the broker; the history and the recordings.
- `notifications`: tells people of alarms when they are away from the page.
- `cluster`: shares the patients among workers through NATS.

The modules beside these packages hold the types that all of them share, such as `events` and
`settings`. `compilation` fills an empty cache of kernels on all cores.
"""
