import os
import threading

from structlog.testing import capture_logs

from shared.app import log_buffer


def test_stalled_reader_blocks_no_writer_and_every_line_is_read_or_counted(monkeypatch):
    monkeypatch.setattr(log_buffer, "MAX_OCTETS", 100_000)
    read_end, write_end = os.pipe()
    buffer, dropped, read = log_buffer.LogBuffer(write_end), [], []
    buffer.on_drop = lambda: dropped.append(1)
    with capture_logs() as lines, os.fdopen(read_end) as pipe:
        for number in range(3000):
            buffer.write(f"{number:999}\n")
        reader = threading.Thread(target=read.extend, args=[pipe])
        reader.start()
        buffer.flush(20)
        os.close(write_end)
        reader.join()

    numbers = [int(line) for line in read]
    assert numbers == sorted(numbers)
    assert len(dropped) == 3000 - len(read) > 0
    assert sum(line["count"] for line in lines) == len(dropped)
