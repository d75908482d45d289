"""MCAP files, written by the format's own library."""

from mcap.writer import Writer

CDR = b'\0\1\0\0'


def write_mcap(path, records, definitions=None, qos='', **options):
    with path.open('wb') as file:
        writer = Writer(file, **{'chunk_size': 4096, **options})
        writer.start('ros2')
        channels = {}
        for topic, name, time, data in records:
            if topic not in channels:
                text = (definitions or {}).get(name, 'float64 data')
                kind = 'ros2idl' if 'IDL:' in text else 'ros2msg'
                schema = writer.register_schema(name, kind, text.encode())
                metadata = {'offered_qos_profiles': qos}
                channels[topic] = writer.register_channel(topic, 'cdr', schema, metadata)
            writer.add_message(channels[topic], time, data, time)
        writer.finish()
    return path
