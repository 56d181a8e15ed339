"""The web server, the page that it serves, and the Holter report.

Start at `station`, which connects the analysis service to the parts below.

- To the viewers: `hub` passes the service's output to one `viewer` queue for each client.
  `alarms` and `catch_up` keep what a client that joins later needs.
- From the viewers: `request_handler` carries out the requests that `protocol` defines.
- HTTP: `app` has the routes, `access` decides who may use them, and `server` runs them.
  `first_start` stands in for the page while the engine is compiled.
- Records: `playback` paces a record's packets, and `player` plays them into the service.
- `admission` adds the patients that a page asks for: its sensors, files and PhysioNet records.
- `static/` is the page, in plain JavaScript with no build step. Start at `static/main.js`.
- `report` makes the printable report, and needs none of the above.
"""
