from stream_app.broker import kafka
from stream_app.broker.tailing import read_topic


def test_repeats_and_what_is_no_json_are_left_out_but_not_a_new_letter_at_an_old_offset(settings):
    kafka.ensure_topics(settings)
    topic, notes = kafka.Topics(settings).dead_letters, []
    with kafka.open_producer(settings) as producer:
        for value in (b'"old"', b'"old"', b"{oops", b'"new"'):
            producer.send(topic, value, b"0:7").get(30)
    assert list(read_topic(settings, topic, False, notes.append)) == ["old", "new"]
    assert notes == [f"offset 2 of {topic} is not JSON, and is left out"]
