"""The service's settings. Each is read from the environment, as TAILCAP_ and its name in capitals."""

from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from tailcap.core.limits import Limits
from tailcap.core.machine import usable_cores, usable_memory

CommaList = Annotated[tuple[str, ...], NoDecode]


class Settings(BaseSettings, Limits):
    """The service's settings and limits."""

    model_config = SettingsConfigDict(env_prefix="TAILCAP_", env_ignore_empty=True, frozen=True, extra="forbid")

    database_url: str = Field("sqlite:///tailcap.db", repr=False)
    """A SQLite file, or `postgresql://user:password@host/database`."""
    workers: NonNegativeInt = 1
    """The number of worker processes that take any run. Unless this is 0, one more takes only short runs."""
    api_processes: PositiveInt = 1
    """The number of API processes behind the port. They share their metrics and rate limits."""
    request_workers: NonNegativeInt = 2
    """How many large requests of each kind an API process hands to other processes at a time. With 0 it computes them
    itself."""
    threads: PositiveInt = Field(default_factory=usable_cores)
    """The number of threads of one simulation. By default one for each core, within a container's quota."""
    worker_niceness: int = Field(5, ge=0, le=19)
    """At 5 a worker gets a quarter of a core that the API or another program also wants. At 19 it gets 1.5%."""
    dask_scheduler: str | None = None
    """The address of a Dask scheduler, whose workers then compute the blocks of queued simulations."""
    dask_wait_seconds: PositiveFloat = 600
    """A simulation fails once the Dask cluster has been unreachable or without workers for this long."""
    database_timeout_seconds: PositiveFloat = 10
    """A request gets 503 once PostgreSQL has not responded for about this long."""
    light_seconds: NonNegativeFloat = 0.25
    """Work that is estimated to take less is done at once, without the queue. Each 100,000 rows add as much again."""
    short_seconds: PositiveFloat = 10
    """Work that is estimated to take less may use the worker for short runs."""
    lease_seconds: PositiveFloat = 30
    """A worker that is silent for this long loses its run to another."""
    grace_seconds: NonNegativeFloat = 10
    """How long a stopping service waits for work in progress before it returns runs to the queue."""
    retention_days: PositiveFloat | None = None
    """Runs and uploads that are older are deleted, unless they are locked or referred to. By default none are."""
    cache_bytes: NonNegativeInt = 256 * 2**20
    """Memory for recently used tables, in each API process and request worker."""
    max_memory_bytes: PositiveInt = Field(default_factory=lambda: max(usable_memory() // 3, 2 * 2**30))
    """The memory of one worker or request worker. By default a third of the machine's or container's, and at least
    2 GiB."""
    max_queue_length: PositiveInt = 10_000
    """The number of runs that may wait for a worker."""
    max_requests_per_minute: PositiveInt = 60_000
    """The request rate of one key, or without a key of one address, at one `tailcap serve`."""
    cors_origins: CommaList = ()
    """Web origins that may call the service from a browser, with commas between them."""
    allowed_hosts: CommaList = ()
    """Names besides loopback's that the Host header may hold. With keys and none of these, it may hold any."""
    webhook_hosts: CommaList = ()
    """The hosts that webhooks may call, each as `host` or `host:port`. With none, this process sends no webhook."""
    root_path: str = Field("", pattern=r"^(/[\w.~-]+)*/?$")
    """The path prefix, such as `/tailcap`, under which a proxy serves the service."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """At `info` each request is logged."""

    @field_validator("cors_origins", "allowed_hosts", "webhook_hosts", mode="before")
    @classmethod
    def _split(cls, given: Any) -> Any:
        return given.lower().replace(",", " ").split() if isinstance(given, str) else given

    def limits(self) -> Limits:
        """Return the limits alone. They may be sent to a cluster, which must not get the database's password."""
        return Limits(**self.model_dump(include=set(Limits.model_fields)))
