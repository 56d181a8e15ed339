"""`ecgmon publish`."""

from ecgmon.cli import options
from ecgmon.cli.serve import start_logging
from ecgmon.cli.terminal import printable, progress_bars

_PATIENCE_S = 60.0  # for a broker that went away


def publish(
    records: options.Records,
    mqtt: options.Mqtt,
    speed: options.Speed = 1.0,
    loop: options.Loop = False,
    start: options.Start = "0",
    lead: options.Lead = None,
    fs: options.Fs = None,
    unit: options.UnitName = None,
) -> None:
    """Play a sensor: send records to an MQTT broker, each on the topic ecg/NAME."""
    import asyncio

    from ecgmon.dashboard.playback import Pace, packets_of
    from ecgmon.replay.record import Record
    from ecgmon.stream.broker import parse_broker
    from ecgmon.stream.mqtt import BrokerLink
    from ecgmon.stream.packets import PACKET_TOPIC, encode, topic_for
    from ecgmon.stream.tasks import running

    start_logging()
    broker, pace = parse_broker(mqtt), Pace(speed, options.seconds_of(start), loop)
    opened = options.Input(lead, fs, unit).open_all(records, pace.start_s)

    async def send(record: Record, link: BrokerLink) -> None:
        task = bars.add_task(printable(record.name), total=None if loop else record.length)
        async for packet in packets_of(record, pace):
            await link.room()
            link.post(topic_for(PACKET_TOPIC, record.name), encode(packet))
            bars.update(task, completed=packet.index)

    async def send_all() -> None:
        link = BrokerLink(broker, patience_s=_PATIENCE_S)
        async with running() as start_task:
            start_task(link.run())
            await asyncio.wait([start_task(send(record, link)) for record in opened])
            await link.delivered()

    with progress_bars() as bars:
        asyncio.run(send_all())
    print(f"sent {len(opened)} record{'s' * (len(opened) > 1)} to {broker}")
