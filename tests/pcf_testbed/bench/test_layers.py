from pcf_testbed.bench.layers import shares


def test_a_sample_counts_for_the_layer_of_its_innermost_frame():
    folded = [
        "step (shared/io/engine/runtime.py:1);deliver (vpcf/procedures.py:2) 5",
        "send (shared/io/http2/connection.py:3);H2Stream.send_data (h2/stream.py:4) 2",
        "Runner.run (asyncio/runners.py:5) 2",
        " 1",
    ]

    assert list(shares(folded).items()) == [
        ("Procedures", 0.5),
        ("Event loop and standard library", 0.3),
        ("h2, hpack and hyperframe", 0.2),
    ]
