"""Settings, from GRIDMEND_* environment variables."""

from typing import Annotated, Literal

from pydantic import AnyHttpUrl, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from gridmend.errors import InputError
from gridmend.planning.options import Options, SolverChoice

PREFIX = "GRIDMEND_"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, allow_inf_nan=False)

    kafka_servers: Annotated[str, Field(pattern=r"^[^,\s]+:\d+(,[^,\s]+:\d+)*$")] = "127.0.0.1:9092"
    kafka_idempotence: bool = True
    kafka_session_timeout_s: Annotated[float, Field(ge=1)] = 10
    #: Goes before the name of every topic, consumer group and Redis key.
    prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{0,100}$")] = ""
    redis_url: SecretStr = SecretStr("redis://127.0.0.1:6379/0")
    http_host: str = "127.0.0.1"
    http_port: Annotated[int, Field(ge=1, le=65535)] = 8080
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["json", "text"] = "json"
    plan_time_limit_s: Annotated[float, Field(gt=0, le=120)] = 9
    plan_threads: Annotated[int, Field(gt=0, le=256)] | None = None
    solver: SolverChoice = "auto"
    osrm_url: AnyHttpUrl | None = None

    @field_validator("redis_url")
    @classmethod
    def _is_a_redis_url(cls, url: SecretStr) -> SecretStr:
        if not url.get_secret_value().startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("must start with redis://, rediss:// or unix://")
        return url

    @property
    def planning(self) -> Options:
        return Options(time_limit_s=self.plan_time_limit_s, solver=self.solver, threads=self.plan_threads)


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        first = error.errors()[0]  # the value is left out, since it may hold a password
        raise InputError(
            f"{PREFIX}{str(first['loc'][0]).upper()}: {first['msg'].removeprefix('Value error, ')}"
        ) from None
