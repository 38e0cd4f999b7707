"""Ways of sampling a rig, as overrides of a campaign."""

# A period holds no whole number of samples even at the start.
SAMPLES = 84.3


def fixed(campaign):
    return {"rig.sample_rate": round(SAMPLES * campaign.forcing.frequency, 1)}


def buffered(campaign):
    """Blocks of a quarter of a period, and a whole period of latency."""
    return {**fixed(campaign), "rig.block": 21, "rig.latency": 84}


def late(campaign, seconds):
    """A card whose queue of three blocks lasts so long."""
    rate = fixed(campaign)["rig.sample_rate"]
    latency = round(seconds * rate)
    return {"rig.sample_rate": rate, "rig.block": max(latency // 3, 1), "rig.latency": latency}


def buffered_and_locked(campaign):
    return {"rig.block": 16, "rig.latency": 64}


def setpoints(campaign):
    """A controller that takes setpoints: at 4 kHz, if that is 80 to 800 samples a period."""
    frequency = campaign.forcing.frequency
    rate = min(max(4000, 80 * frequency), 800 * frequency)
    return {"rig.sample_rate": rate, "rig.loop": "device"}


WAYS = {way.__name__: way for way in (fixed, buffered, buffered_and_locked, setpoints)}
