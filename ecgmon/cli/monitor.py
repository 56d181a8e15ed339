"""`ecgmon monitor`."""

from contextlib import ExitStack
from typing import Annotated

import typer

from ecgmon.cli import feed_options as feed
from ecgmon.cli import options, serve
from ecgmon.dsp.errors import EcgmonError

_OWN_BROKER = "mqtt://127.0.0.1:1883"
StartBroker = Annotated[
    bool,
    typer.Option(
        "--start-broker",
        help="Run Mosquitto at the --mqtt address, by default on loopback.",
        rich_help_panel="Broker",
    ),
]
ClientId = Annotated[
    str | None,
    typer.Option(
        "--client-id",
        help="Under which the broker keeps packets while the monitor is away.",
        rich_help_panel="Broker",
    ),
]


def monitor(
    mqtt: feed.OptionalMqtt = None,
    start_broker: StartBroker = False,
    client_id: ClientId = None,
    password_file: feed.PasswordFile = None,
    ca: feed.Ca = None,
    client_cert: feed.Cert = None,
    client_key: feed.Key = None,
    topic: feed.Topic = None,
    samples: feed.Samples = None,
    time: feed.Time = None,
    device: feed.Device = None,
    fs: feed.Fs = None,
    unit: feed.UnitName = None,
    scale: feed.Scale = 1.0,
    rr: feed.Rr = False,
    mains: options.Mains = None,
    detector: options.Detector = None,
    model: options.Model = None,
    config: options.Config = None,
    host: serve.Host = serve.HOST,
    port: serve.Port = serve.PORT,
    token: serve.Token = None,
    no_browser: serve.NoBrowser = False,
    tls_cert: serve.TlsCert = None,
    tls_key: serve.TlsKey = None,
    history: serve.HistoryFile = None,
    record: serve.RecordFolder = None,
) -> None:
    """Show the sensors that publish to an MQTT broker."""
    from ecgmon.stream import own_broker
    from ecgmon.stream.client_id import claimed_client_id
    from ecgmon.stream.mqtt_source import MqttSource

    if mqtt is None and not start_broker:
        raise EcgmonError("no broker is named; give --mqtt mqtt://HOST:PORT, or --start-broker")
    url = _OWN_BROKER if mqtt is None else mqtt
    broker = feed.broker_from(url, password_file, ca, client_cert, client_key)
    settings = options.settings_from(config, mains, detector, model)
    settings = feed.with_feed(settings, topic, samples, time, device, fs, unit, scale, rr)
    with ExitStack() as stack:
        if start_broker:
            given, offered = broker.password, own_broker.secured(broker)
            broker = stack.enter_context(own_broker.running_broker(offered))
            print(own_broker.instructions(offered, show_password=not given), flush=True)
        identity = client_id or stack.enter_context(claimed_client_id(broker))
        serve.serve(
            settings,
            lambda station: station.listen_to(lambda s: MqttSource(s, broker, identity)),
            serve.Serving(host, port, token, no_browser, tls_cert, tls_key, history, record),
        )
