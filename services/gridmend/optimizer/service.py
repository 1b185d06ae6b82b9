"""The optimizer."""

import asyncio
from collections.abc import Sequence

from aiokafka import ConsumerRecord

from gridmend.decisions.adoption import adopt, give_up, newest_version
from gridmend.decisions.drafting import Assignment, assignment_for
from gridmend.decisions.messages import PlanRequested
from gridmend.decisions.state import Outcome, PlanRecord
from gridmend.errors import GridmendError
from gridmend.field.district import REGISTRATION
from gridmend.field.interlock import warm_up_limits
from gridmend.optimizer.worker import Worker, WorkerLostError
from gridmend.runtime import metrics
from gridmend.runtime.logs import log
from gridmend.runtime.service import Service, districts_named
from gridmend.runtime.settings import Settings
from gridmend.runtime.store import UnknownDistrictError


class Optimizer(Service):
    NAME, TOPICS = "optimizer", (PlanRequested.TOPIC,)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.worker = Worker(settings.planning, str(settings.osrm_url) if settings.osrm_url else None)

    async def prepare(self) -> None:
        await self.worker.start()
        await asyncio.to_thread(warm_up_limits)

    async def finish(self) -> None:
        await self.worker.stop()

    async def handle(self, records: Sequence[ConsumerRecord]) -> None:
        for district in districts_named(records):
            try:
                await self._plan(district)
            except UnknownDistrictError:
                log.warning("ignored a request for a district that is not registered", district=district[:100])
            except Exception:  # one district's trouble must not stop the others
                metrics.ERRORS.inc()
                log.exception("planning failed", district=district)

    async def _plan(self, district: str) -> None:
        """Answer the latest request, which makes any before it needless."""
        if (due := await self.persist(lambda: self.store.decide(district, _plan_that_is_due))) is None:
            return
        digest, job = due
        try:
            record = await self._draft(await self.persist(lambda: self.store.networks.packed(digest)), job)
        except GridmendError as error:
            reason = str(error)
            log.error("no plan", district=district, version=job.version, reason=reason)
            await self.persist(
                lambda: self.store.decide(district, lambda outcome: give_up(outcome, job.version, reason))
            )
            return
        await self.persist(lambda: self.store.decide(district, lambda outcome: adopt(outcome, record)))
        plan = record.plan
        metrics.PLAN_SECONDS.labels(plan.stage).observe(plan.planning_s or 0)
        metrics.PLAN_NOTES.inc(bool(plan.notes))
        log.info(
            "planned",
            district=district,
            version=job.version,
            stage=plan.stage,
            cost=plan.cost,
            gap=plan.gap,
            notes=plan.notes,
        )

    async def _draft(self, packed_network: bytes, job: Assignment) -> PlanRecord:
        options = self.settings.planning.model_copy(update={"seed": job.version})
        try:
            return await self.worker.draft(packed_network, job, options)
        except WorkerLostError as error:
            log.error("falling back to the dispatch rule", reason=str(error))
            return await self.worker.draft(packed_network, job, options.model_copy(update={"method": "rule"}))


def _plan_that_is_due(outcome: Outcome) -> tuple[str, Assignment] | None:
    district, version = outcome.district, outcome.timer.version
    if version <= newest_version(district):
        return None
    return district.ledger[REGISTRATION][""].value.network, assignment_for(district, version, outcome.now)
