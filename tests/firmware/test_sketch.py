def test_the_sketch_links_within_an_unos_memory(avr):
    records = (avr / "Pendulum.hex").read_text().split()
    image = b"".join(bytes.fromhex(record[9:-2]) for record in records)
    assert b"foldtrack Uno pendulum" in image
    assert len(image) < 30_720
