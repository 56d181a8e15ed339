"""`ecgmon monitor`."""

from ecgmon.cli import options, serve


def monitor(
    mqtt: options.Mqtt,
    mains: options.Mains = None,
    detector: options.Detector = None,
    model: options.Model = None,
    config: options.Config = None,
    host: serve.Host = serve.HOST,
    port: serve.Port = serve.PORT,
    token: serve.Token = None,
    no_browser: serve.NoBrowser = False,
) -> None:
    """Show the sensors that publish to an MQTT broker."""
    from ecgmon.stream.broker import parse_broker
    from ecgmon.stream.mqtt_source import MqttSource

    broker, settings = parse_broker(mqtt), options.settings_from(config, mains, detector, model)
    serve.serve(
        settings,
        lambda station: station.listen_to(lambda service: MqttSource(service, broker)),
        host,
        port,
        token,
        no_browser,
    )
