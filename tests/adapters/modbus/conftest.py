import pytest

from tests.adapters.modbus.bench import Bench, Server


@pytest.fixture
async def serve():
    servers = []

    async def start(units):
        servers.append(await Server(units if isinstance(units, dict) else {1: units}).start())
        return servers[-1]

    yield start
    for server in servers:
        await server.stop()


@pytest.fixture
async def bench(serve):
    benches = []

    async def start(units, *devices, settings=()):
        named = [{"id": f"d{number}"} | each for number, each in enumerate(devices, 1)]
        benches.append(Bench(await serve(units), named, settings))
        return benches[-1]

    yield start
    for each in benches:
        each.driver.close()
