def command() -> None:
    """List the serial ports, for rig.port."""
    from pathlib import Path

    from serial.tools.list_ports import comports

    # On Linux these names survive a replug, after which ttyUSB0 may come back as ttyUSB1.
    lasting = {str(link.resolve()): str(link) for link in Path("/dev/serial/by-id").glob("*")}
    ports = sorted(comports())
    for port in ports:
        facts = (port.device if port.device in lasting else "", port.description, port.hwid)
        text = "  ".join(fact for fact in facts if fact and fact != "n/a")
        shown = "".join(letter for letter in text if letter.isprintable())
        print(f"{lasting.get(port.device, port.device)}  {shown}".rstrip())
    if not ports:
        print("No serial ports. Plug the device in, or try `foldtrack emulate pendulum`.")
