"""The commands that set up and run the services."""

from collections.abc import Coroutine
from importlib import import_module
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import typer

from gridmend.cli.arguments import NetworkFile, Policy, RulesFile, read_rules
from gridmend.errors import GridmendError, InputError

Result = TypeVar("Result")


def topics(
    partitions: Annotated[int, typer.Option(min=1, help="The most replicas of a service that can share work.")] = 6,
    replication_factor: Annotated[int, typer.Option(min=1, help="Copies that Kafka keeps.")] = 1,
) -> None:
    """Create the Kafka topics that are missing."""
    from gridmend.runtime.kafka.topics import Layout, create_topics
    from gridmend.runtime.settings import read_settings

    created = once(create_topics(read_settings(), Layout(partitions, replication_factor)))
    print(f"Created {', '.join(created)}" if created else "Every topic exists already")


def register(
    district: Annotated[str, typer.Argument(help="Its name: the subject and Kafka key of its events.")],
    network_file: NetworkFile,
    rules_file: RulesFile = None,
    mode: Annotated[
        Literal["advisory", "supervised", "automatic"] | None, typer.Option(help="Default: advisory.")
    ] = None,
    policy: Policy = None,
) -> None:
    """Register a district's network and rules, or change them."""
    from gridmend.cli.report import printable
    from gridmend.grid.network import read_network
    from gridmend.runtime import registration
    from gridmend.runtime.settings import read_settings
    from gridmend.runtime.store import connected

    network = read_network(network_file)
    rules = read_rules(rules_file, mode=mode, policy=policy)
    settings = read_settings()

    async def run() -> list[str]:
        async with connected(settings, "register") as store:
            return await registration.register(store, district, network, rules)

    mismatches = once(run())
    print(f"Registered {district}: {len(network.buses):,} buses, {rules.mode}")
    for mismatch in mismatches:
        print(f"Note: {printable(mismatch)}")


def serve(name: Literal["tracker", "scheduler", "optimizer", "switching", "gateway"]) -> None:
    """Run one service, configured by GRIDMEND_* variables."""
    import asyncio

    from gridmend.runtime.settings import read_as

    service = getattr(import_module(f"gridmend.apps.{name}.service"), name.title())
    asyncio.run(service(read_as(service.SETTINGS)).run())


def schemas(folder: Annotated[Path, typer.Argument(help="Where to write them.")]) -> None:
    """Write the JSON Schemas, and the AsyncAPI and OpenAPI documents."""
    from gridmend.apps.gateway.app import Api
    from gridmend.cli.schemas import documents

    try:
        for name, text in documents(Api().openapi()).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None


def once(work: Coroutine[object, object, Result]) -> Result:
    """Run a coroutine once, with no retry. Turn a Kafka or Redis failure into an error that names the server."""
    import asyncio
    import logging.handlers

    from aiokafka.errors import KafkaError
    from redis.exceptions import RedisError

    # aiokafka only logs why it could not connect, such as a wrong password.
    complaints = logging.handlers.BufferingHandler(capacity=10_000)
    logging.basicConfig(handlers=[complaints], level=logging.ERROR, force=True)
    try:
        return asyncio.run(work)
    except (KafkaError, TimeoutError) as error:
        causes = [record.getMessage() for record in complaints.buffer if record.name == "aiokafka"]
        reason = ". ".join([str(error.args[0]) if error.args else repr(error), *causes[-1:]])
        if reason.startswith("Unable to bootstrap"):
            reason += ". If a broker listens there, check that GRIDMEND_KAFKA_TLS and the SASL settings suit that port"
        raise GridmendError(f"Kafka (GRIDMEND_KAFKA_SERVERS): {reason}") from None
    except RedisError as error:
        raise GridmendError(f"Redis (GRIDMEND_REDIS_URL): {error}") from None
