import anyio
import pytest

from foldtrack.sim.clock import VirtualLoop


def test_sleeps_and_time_outs_follow_virtual_time_for_years():
    async def wait():
        await anyio.sleep(2.0**26)
        for _ in range(100):
            await anyio.sleep(0.1)
        with anyio.move_on_after(5):
            await anyio.Event().wait()
        return anyio.current_time()

    now = anyio.run(wait, backend_options={"loop_factory": VirtualLoop})
    assert now == pytest.approx(2.0**26 + 15, abs=1e-3)
